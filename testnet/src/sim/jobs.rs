//! A node's jobs. Each takes a random time of its own, so they end late and in any order.

use vers_chain::NodeIndex;
use vers_consensus::Time;
use vers_node::{Input, Job};

use super::Simulation;

/// How many jobs a node is told that it can run at once.
pub(super) const WORKERS: usize = 2;

pub(super) struct RunningJob {
    pub(super) ends: Time,
    job: Job,
}

impl Simulation {
    pub(super) fn start_job(&mut self, node: NodeIndex, job: Job) {
        let ends = self.now + self.up_to(self.links.job_time);
        self.hosts[node.index()].jobs.push(RunningJob { ends, job });
    }

    /// Runs the jobs whose time is up, and tells their nodes.
    pub(super) fn end_jobs(&mut self) {
        for host in &mut self.hosts {
            for RunningJob { job, .. } in host.jobs.extract_if(.., |job| job.ends <= self.now) {
                job.run();
                host.inbox.push(Input::JobDone);
            }
        }
    }
}
