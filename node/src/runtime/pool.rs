//! The threads that run a replica's jobs: one for each core, with the round's jobs first.

use std::collections::VecDeque;
use std::io;
use std::num::NonZero;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};

use vers_replica::Job;

use crate::mailbox::Mailbox;

/// A replica hands out no more work at once than this many threads can do.
const MAX_WORKERS: usize = 16;

#[derive(Default)]
struct Queues {
    for_round: VecDeque<Job>,
    others: VecDeque<Job>,
    is_closed: bool,
}

#[derive(Default)]
struct Shared {
    queues: Mutex<Queues>,
    changed: Condvar,
}

impl Shared {
    fn queues(&self) -> MutexGuard<'_, Queues> {
        self.queues.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits for a job, or for the pool to close.
    fn next_job(&self) -> Option<Job> {
        let mut queues = self.queues();
        while !queues.is_closed {
            if let Some(job) = queues.for_round.pop_front().or_else(|| queues.others.pop_front()) {
                return Some(job);
            }
            queues = self.changed.wait(queues).unwrap_or_else(PoisonError::into_inner);
        }
        None
    }
}

/// Dropping it drops the jobs that have not begun, and waits for the others.
pub(super) struct Pool {
    shared: Arc<Shared>,
    workers: Vec<JoinHandle<()>>,
}

impl Pool {
    /// Starts the threads. Each tells `mailbox` when it has run a job.
    pub(super) fn start(mailbox: &Mailbox) -> io::Result<Self> {
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        let mut pool = Self { shared: Arc::default(), workers: Vec::new() };
        for _ in 0..cores.min(MAX_WORKERS) {
            let (shared, mailbox) = (Arc::clone(&pool.shared), mailbox.clone());
            let work = move || {
                while let Some(job) = shared.next_job() {
                    mailbox.job_done(panic::catch_unwind(AssertUnwindSafe(|| job.run())));
                }
            };
            pool.workers.push(thread::Builder::new().name("jobs".into()).spawn(work)?);
        }
        Ok(pool)
    }

    pub(super) fn workers(&self) -> usize {
        self.workers.len()
    }

    pub(super) fn push(&self, job: Job) {
        let mut queues = self.shared.queues();
        if job.is_for_round() {
            queues.for_round.push_back(job);
        } else {
            queues.others.push_back(job);
        }
        drop(queues);
        self.shared.changed.notify_one();
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.shared.queues().is_closed = true;
        self.shared.changed.notify_all();
        for worker in self.workers.drain(..) {
            // A worker catches its jobs' panics, so it cannot fail.
            let _ = worker.join();
        }
    }
}
