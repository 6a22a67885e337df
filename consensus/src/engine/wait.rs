//! Whom a node waits for, and for how long. No verdict's soundness depends on any of it.

use vers_chain::{NodeIndex, Shard};

use super::Engine;
use crate::finality::TimeoutPolicy;
use crate::{Action, Host, Message, Time, Timing, Wait};

impl Engine {
    pub(super) fn report_deadline(&self) -> Time {
        self.started + self.timing.deadline()
    }

    /// Until when a leader waits for more transfers. Among far nodes they have gathered during the
    /// last round's votes already, and a slow network is no reason to wait longer.
    pub(super) fn gathered_at(&self, host: &impl Host) -> Time {
        self.started + Timing::new(self.spec.settings()).gather().saturating_sub(host.round_trip())
    }

    fn wait_for_leader(&self, shard: Shard, host: &impl Host) -> Wait {
        self.spec.leader(shard, &self.tip).map_or(Wait::Never, |leader| host.wait_for(leader))
    }

    /// Notes when the round gets going, which is when leaders stop waiting for transfers. A leader
    /// whose short wait starts then is told, since it may not have noticed.
    pub(super) fn note_going(&mut self, host: &impl Host) {
        if self.going_since.is_some() {
            return;
        }
        let must_wake = self.must_wake_or_set(host);
        let is_going = must_wake
            || host.is_called()
            || self.blocks.has_header()
            || self.pool.reporters() > self.spec.liars()
            || self.alarm.is_due_or_set(self.started + self.timing.idle);
        if !is_going {
            return;
        }
        self.going_since = Some(self.alarm.now());

        let mut called = Vec::new();
        if must_wake {
            called.extend(self.spec.nodes());
        } else {
            for shard in self.spec.shards() {
                let is_short = self.wait_for_leader(shard, host) == Wait::Short;
                if is_short && self.blocks.slot(shard).header.is_none() {
                    called.extend(self.spec.leader(shard, &self.tip));
                }
            }
        }
        for node in called {
            if node != self.seat.node {
                self.actions.push(Action::Send(node, Message::Call(self.round())));
            }
        }
    }

    /// Whether this keeper has transfers whose leader is unlikely to start the round, so that the
    /// next keeper's turn would be an idle time away.
    fn must_wake_or_set(&mut self, host: &impl Host) -> bool {
        let Some(shard) = self.spec.kept_shard(self.seat.node) else { return false };
        if !host.has_transfers()
            || self.blocks.has_header()
            || self.wait_for_leader(shard, host) == Wait::Usual
        {
            return false;
        }
        self.alarm.is_due_or_set(self.gathered_at(host))
    }

    /// When this node stops waiting for the blocks that it lacks.
    pub(super) fn first_report_time(&self, host: &impl Host) -> Time {
        let deadline = self.report_deadline();
        let going = self.going_since.unwrap_or(deadline);
        let lacking = self.spec.shards().filter(|&shard| self.blocks.slot(shard).held.is_empty());
        let end_of_wait = |shard| match self.wait_for_leader(shard, host) {
            Wait::Usual => deadline,
            Wait::Short => deadline.min(going + self.timing.short_wait()),
            Wait::Never => going,
        };
        lacking.map(end_of_wait).max().unwrap_or(self.started)
    }

    /// Whether every node that is waited for has reported, and every view is known.
    pub(super) fn has_all_reports(&self, host: &impl Host) -> bool {
        let is_done = |node| self.pool.has_report_of(node) || host.wait_for(node) == Wait::Never;
        self.pool.unknown().is_empty() && self.spec.nodes().all(is_done)
    }

    /// The a+1 nodes that check a shard's signatures, with a stand-in for each that is down.
    pub(super) fn checkers(&self, shard: Shard, host: &impl Host) -> Vec<NodeIndex> {
        let rota = self.spec.checker_rota(shard, self.round());
        rota.filter(|&node| host.wait_for(node) != Wait::Never)
            .take(self.spec.liars() + 1)
            .collect()
    }

    pub(super) fn handle_timeouts(&mut self, host: &impl Host) {
        let policy = TimeoutPolicy {
            timing: self.timing,
            report_deadline: self.report_deadline(),
            awaits: &|node| host.wait_for(node) != Wait::Never,
        };
        self.finality.handle_timeouts(&mut self.alarm, &policy);
    }
}
