//! Steps 3 and 4: fetching the views and blocks that a node lacks, and resending its own messages.
//!
//! - **Views.** A node that has reported asks for the view behind an unknown tag at once. One that
//!   has not first waits a step, because the blocks that are on their way usually give it that same
//!   tag.
//! - **Blocks.** A node asks for a block that it has only heard of once it has sent its first
//!   report. If D+1+a first reports lack the block, it waits 3 steps after that report, because the
//!   round is likely to end with the block absent.
//! - **Resending.** A partition or a restart can lose messages. If the round is undecided 3 steps
//!   after the report deadline, the node resends its last report, its evidence, and its proposal
//!   and votes of the present attempt. It repeats that every 10 steps. A node that restarts with a
//!   log of the round resends at once.

use std::sync::Arc;

use vers_chain::Shard;

use super::Engine;
use crate::report::Viewed;
use crate::{Action, Host, Mark, Message, Path};

impl Engine {
    /// Asks for the views behind unknown tags, once that is due.
    pub(super) fn fetch_views(&mut self) {
        if self.pool.unknown().is_empty() {
            return;
        }
        let from = *self.fetch_from.get_or_insert(self.alarm.now() + self.timing.step);
        if !self.has_reported() {
            let has_waited = self.alarm.is_due_or_set(from);
            if !has_waited {
                return;
            }
        }
        let unknown: Vec<_> = self.pool.unknown().keys().copied().collect();
        for tag in unknown {
            self.fetch_view(tag);
        }
    }

    /// Asks for the blocks that others have in their views. Nothing is asked for before the first
    /// report, so that this report shows only what the leaders dealt to this node.
    pub(super) fn fetch_blocks(&mut self, host: &impl Host) {
        if !self.has_reported() {
            return;
        }
        for shard in self.spec.shards() {
            let slot = self.blocks.slot(shard);
            let is_lacking = slot.held.is_empty() && slot.evidence.is_none();
            let Some(header) = slot.header.as_ref().filter(|_| is_lacking) else { continue };
            let hash = header.hash;
            if self.is_worth_fetching_or_set(shard) {
                self.fetch_block(hash, host, &[], Vec::new);
            }
        }
    }

    /// Whether to fetch a shard's block now. A block that D+1+a nodes lack is about to be proven
    /// absent, and may be late because its leader's link is saturated, so it is fetched only if the
    /// round drags on.
    fn is_worth_fetching_or_set(&mut self, shard: Shard) -> bool {
        let first_reports = self.pool.select(Path::FirstView);
        let lacks = |viewed: &&Viewed| viewed.marks.get(shard.index()) == Some(&Mark::Absent);
        let lacking = first_reports.iter().filter(lacks).count() as u64;
        if lacking < self.spec.verification_params().group_threshold() {
            return true;
        }
        self.alarm.is_due_or_set(self.reported_at.unwrap_or(self.started) + self.timing.converge())
    }

    /// Sends again what a partition or a restart may have lost.
    pub(super) fn resend(&mut self) {
        let overdue = self.report_deadline() + self.timing.converge();
        if !self.alarm.is_due_or_set(self.next_resend.unwrap_or(overdue)) {
            return;
        }
        let next = self.alarm.now() + self.timing.resend();
        self.next_resend = Some(next);
        self.alarm.set(next);
        if let Some(last) = self.own.last() {
            self.publish(Message::Report(Arc::clone(&last.report)));
        }
        for evidence in self.evidence() {
            self.actions.push(Action::Broadcast(Message::Evidence(evidence)));
        }
        self.finality.resend();
    }
}
