//! Whom a node asks for the views, blocks and proposals that it lacks. [`crate::fetch`] has the
//! retry policy.
//!
//! | missing | asked, in this order |
//! |---|---|
//! | a view | the nodes that reported its tag; then all others |
//! | a block | the nodes that reported on it, or that proposed or certified accepting it; then all others |
//! | a block that a proposal rejects | the proposer; then the nodes that reported on it; then all others |
//! | a proposal | its proposer; then the nodes that prevoted it; then all others |
//!
//! A try lasts 3 steps. For a block, it also gets the time that the answers take on the node's
//! link, counting at most [`MAX_EXPECTED`] of them.
//!
//! A node fetches a proposal when it cannot rebuild a [brief](super::briefs), or one step after it
//! sees a polka for a proposal that it lacks. A faulty proposer may have withheld that proposal, or
//! have first sent two others, which are all that a node stores for an attempt without a polka.

use vers_chain::{Hash, NodeIndex};

use super::Engine;
use crate::{Action, Host, Message, Tag};

/// The most answers that a try allows time for. Answers share the node's link, so more of them take
/// longer, but faulty peers may never send theirs.
const MAX_EXPECTED: u32 = 4;

impl Engine {
    fn ask(&mut self, peers: Vec<NodeIndex>, request: &Message) {
        self.actions.extend(peers.into_iter().map(|peer| Action::Send(peer, request.clone())));
    }

    /// Asks for the view behind a tag. A faulty reporter may have shown it to only some nodes.
    pub(super) fn fetch_view(&mut self, tag: Tag) {
        let me = self.seat.node;
        let reporters = || self.pool.unknown().get(&tag).cloned().unwrap_or_default();
        let lists = || without(me, vec![reporters(), self.spec.nodes().collect()]);
        let peers = self.view_fetches.poll(tag, &mut self.alarm, lists, |_| self.timing.retry());
        self.ask(peers, &Message::GetView(self.round(), tag));
    }

    /// Asks for a block: first the `likeliest` nodes, then those that reported on it or are
    /// `likely`, and then all others. Nobody is asked until some node is known to hold the block.
    pub(super) fn fetch_block(
        &mut self,
        hash: Hash,
        host: &impl Host,
        likeliest: &[NodeIndex],
        likely: impl FnOnce() -> Vec<NodeIndex>,
    ) {
        let me = self.seat.node;
        let lists = || {
            let holders = [self.pool.reporters_on(hash), likely()].concat();
            if likeliest.is_empty() && holders.is_empty() {
                return Vec::new();
            }
            without(me, vec![likeliest.to_vec(), holders, self.spec.nodes().collect()])
        };
        let wait =
            |answers| self.timing.retry() + host.block_time() * MAX_EXPECTED.min(answers as u32);
        let peers = self.block_fetches.poll(hash, &mut self.alarm, lists, wait);
        self.ask(peers, &Message::GetBlock(self.round(), hash));
    }

    /// Asks for a proposal with its outcome and proof.
    pub(super) fn fetch_proposal(&mut self, outcome: Hash, attempt: u32) {
        let proposer = self.spec.proposer(self.round(), attempt);
        let lists = || {
            let voters = self.finality.prevoters(attempt, outcome);
            without(self.seat.node, vec![vec![proposer], voters, self.spec.nodes().collect()])
        };
        let wait = |_| self.timing.retry();
        let peers = self.proposal_fetches.poll((attempt, outcome), &mut self.alarm, lists, wait);
        self.ask(peers, &Message::GetProposal(self.round(), outcome));
    }

    /// Asks for the proposal that a quorum has prevoted in the present attempt, if the node still
    /// lacks it a step after it saw the polka.
    pub(super) fn fetch_prevoted_proposals(&mut self) {
        let attempt = self.attempt();
        let Some(outcome) = self.finality.polka_without_proposal() else { return };
        let since = *self.bare_polkas.entry((attempt, outcome)).or_insert(self.alarm.now());
        if self.alarm.is_due_or_set(since + self.timing.step) {
            self.fetch_proposal(outcome, attempt);
        }
    }
}

fn without(me: NodeIndex, mut lists: Vec<Vec<NodeIndex>>) -> Vec<Vec<NodeIndex>> {
    for list in &mut lists {
        list.retain(|&node| node != me);
    }
    lists
}
