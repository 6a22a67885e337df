//! Whom a node asks for the views, blocks and proposals that it lacks. [`crate::fetch`] has the policy.

use vers_chain::{Hash, NodeIndex};

use super::Engine;
use crate::{Action, Message, Tag};

/// Answers share the node's link, so its wait grows with their number. It stops at this many, since
/// faulty peers may never give theirs.
const MAX_EXPECTED: u32 = 4;

impl Engine {
    fn ask(&mut self, peers: Vec<NodeIndex>, request: &Message) {
        self.actions.extend(peers.into_iter().map(|peer| Action::Send(peer, request.clone())));
    }

    /// Asks the nodes that reported a tag for the view behind it.
    pub(super) fn fetch_view(&mut self, tag: Tag) {
        let me = self.seat.node;
        let reporters = || self.pool.unknown().get(&tag).cloned().unwrap_or_default();
        let lists = || without(me, vec![reporters()]);
        let peers = self.view_fetches.poll(tag, &mut self.alarm, lists, |_| self.timing.retry());
        self.ask(peers, &Message::GetView(self.round(), tag));
    }

    /// Asks for a block, once any node is known to hold it: those that are `likeliest` to, then those
    /// that reported on it or that are `likely` to, and at last all others.
    pub(super) fn fetch_block(
        &mut self,
        hash: Hash,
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
            |answers| self.timing.retry() + self.block_time * MAX_EXPECTED.min(answers as u32);
        let peers = self.block_fetches.poll(hash, &mut self.alarm, lists, wait);
        self.ask(peers, &Message::GetBlock(self.round(), hash));
    }

    /// Asks for a proposal whole: its proposer, then the nodes that prevoted for it, then all others.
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

    /// Asks for the proposal that a quorum has prevoted in the present attempt, if the node lacks it. A
    /// faulty proposer may have withheld it, or have used up its room with two others before the polka
    /// came. It gets a step to arrive by itself.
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
