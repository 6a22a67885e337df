//! Which nodes a node waits for, and for how long. These rules affect only speed: every verdict is
//! sound whatever the waits are.
//!
//! # When a round gets going
//! An idle chain should not spin, so leaders without transfers hold their blocks back until the
//! round *gets going*. For one node, that is the first of these events:
//!
//! - It sees a leader's header, or the reports of a+1 nodes.
//! - A peer has sent it a `Call`, and [`Host::is_called`] says to obey it.
//! - It is a keeper with transfers, and their leader is down or missed its last turn. After the
//!   time for gathering transfers, it then calls every node, so that the next keeper's turn does
//!   not have to wait for `idle_ms`.
//! - `idle_ms` has passed since the round started.
//!
//! # Waiting for blocks
//! A node sends its first report once every shard either has a block or has used up its wait. The
//! *report deadline* is `idle_ms` and 8 steps after the round's start. The host chooses a [`Wait`]
//! for each leader:
//!
//! | wait | meant for a leader that | lasts until |
//! |---|---|---|
//! | `Usual` | is in good standing | the report deadline |
//! | `Short` | is up, but whose last block never came | 2 steps after the round gets going |
//! | `Never` | is disconnected or silent | the round gets going |
//!
//! A leader on a short wait may not have noticed that the round is going, so the node sends it a
//! `Call` when that wait begins.
//!
//! # Waiting for reports, vouchers and proposals
//! A proposer that has enough reports for a proof waits up to one more step for the others, because
//! a late report may expose an equivocation. A node marked `Never` is not waited for as a reporter
//! or as a proposer, and the next node in the rotation checks signatures in its place.

use vers_chain::{NodeIndex, Shard};

use super::Engine;
use crate::finality::TimeoutPolicy;
use crate::{Action, Host, Message, Time, Timing, Wait};

impl Engine {
    pub(super) fn report_deadline(&self) -> Time {
        self.started + self.timing.deadline()
    }

    /// Until when a leader gathers transfers: one step, or `idle_ms` if that is shorter, less the
    /// round trip to its median peer. The round trip is subtracted because transfers have already
    /// gathered during the last round's votes. The step is not stretched, since a slow network is
    /// no reason to wait longer.
    pub(super) fn gathered_at(&self, host: &impl Host) -> Time {
        self.started + Timing::new(self.spec.settings()).gather().saturating_sub(host.round_trip())
    }

    fn wait_for_leader(&self, shard: Shard, host: &impl Host) -> Wait {
        self.spec.leader(shard, &self.tip).map_or(Wait::Never, |leader| host.wait_for(leader))
    }

    /// Notes when the round gets going, and sends the calls that are due then.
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

    /// Whether this node must call every other node. That is when it keeps transfers and their
    /// leader is unlikely to start the round, so that they would otherwise wait for `idle_ms`.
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
    pub(super) fn checkers(
        &self,
        shard: Shard,
        host: &impl Host,
    ) -> impl Iterator<Item = NodeIndex> {
        let rota = self.spec.checker_rota(shard, self.round());
        rota.filter(move |&node| host.wait_for(node) != Wait::Never).take(self.spec.liars() + 1)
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
