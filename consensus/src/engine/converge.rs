//! Steps 3 and 4: fetching the views and blocks that a node lacks, and sending its own again.

use std::sync::Arc;

use vers_chain::{Hash, NodeIndex};

use super::Engine;
use crate::{Action, Mark, Message};

impl Engine {
    /// Asks for the views behind unknown tags. A node that has not reported first gives its own
    /// blocks a moment to arrive, since they usually make the tag its own.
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
        for (&tag, reporters) in self.pool.unknown() {
            if let Some(node) = self.view_fetcher.poll(tag, &mut self.alarm, || reporters.clone()) {
                self.actions.push(Action::Send(node, Message::GetView(self.round(), tag)));
            }
        }
    }

    /// Asks for the blocks that others have in their views. Nothing is asked for before the first
    /// report, so that this report shows only what the leaders dealt to this node.
    pub(super) fn fetch_blocks(&mut self) {
        if !self.has_reported() {
            return;
        }
        let lacking = self
            .blocks
            .slots()
            .iter()
            .filter(|slot| slot.held.is_empty() && slot.evidence.is_none());
        let lacking: Vec<Hash> =
            lacking.filter_map(|slot| Some(slot.header.as_ref()?.hash)).collect();
        for hash in lacking {
            self.fetch_block(hash, Vec::new);
        }
    }

    /// Asks for a block from the nodes that reported on it, and from `others`.
    pub(super) fn fetch_block(&mut self, hash: Hash, others: impl FnOnce() -> Vec<NodeIndex>) {
        let holders = self.pool.viewed().filter(|viewed| viewed.marks.contains(&Mark::Block(hash)));
        let sources = || holders.map(|viewed| viewed.report.node).chain(others()).collect();
        if let Some(node) = self.block_fetcher.poll(hash, &mut self.alarm, sources) {
            self.actions.push(Action::Send(node, Message::GetBlock(self.round(), hash)));
        }
    }

    /// Sends again what a partition or a restart may have lost.
    pub(super) fn resend(&mut self) {
        if !self.alarm.repeats(&mut self.next_resend, self.timing.resend()) {
            return;
        }
        if let Some(last) = self.own.last() {
            self.publish(Message::Report(Arc::clone(&last.report)));
        }
        for evidence in self.evidence() {
            self.actions.push(Action::Broadcast(Message::Evidence(evidence)));
        }
        self.finality.resend();
    }
}
