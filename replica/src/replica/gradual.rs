//! Asking for a round's shares a few nodes at a time.
//!
//! A node that knows the outcome's hash can check any K shares, so it asks K nodes, and twice as many
//! again whenever those are late or their shares do not fit.

use std::collections::BTreeSet;
use std::time::Duration;

use vers_chain::NodeIndex;
use vers_consensus::{Fetch, Ranking, Time};

use super::context::Context;
use super::peers::Peers;
use super::shares::Shares;

pub(super) struct Gradual {
    fetch: Fetch,
    unasked: BTreeSet<NodeIndex>,
    /// The nodes that have answered, and how long each took.
    answers: Vec<(NodeIndex, Duration)>,
}

impl Gradual {
    /// `has_own` tells whether this node's share is one that can be used.
    pub(super) fn new(context: &Context, shares: &Shares, has_own: bool) -> Self {
        let fetch = Fetch::new(context.now(), shares.code().shards().len(), usize::MAX);
        let unasked = context.roster.nodes().filter(|&node| has_own || node != context.me());
        Self { fetch, unasked: unasked.collect(), answers: Vec::new() }
    }

    pub(super) fn has_unasked(&self) -> bool {
        !self.unasked.is_empty()
    }

    /// Whom to ask now, if it is time to. The node's own share costs nothing, and a peer that seems to
    /// be down comes last.
    pub(super) fn poll(
        &mut self,
        context: &mut Context,
        peers: &Peers,
        ranking: &mut Ranking,
    ) -> Vec<NodeIndex> {
        let (me, patience) = (context.me(), context.patience());
        let lists = || {
            let own = self.unasked.get(&me).copied();
            let (up, down) = self.unasked.iter().partition(|&&node| peers.is_up(node));
            vec![Vec::from_iter(own), up, down]
        };
        let nodes = self.fetch.poll(&mut context.alarm, ranking, lists, |_| patience);
        self.unasked.retain(|node| !nodes.contains(node));
        nodes
    }

    pub(super) fn note_answer(&mut self, from: NodeIndex, now: Time) {
        if let Some(delay) = self.fetch.answered(from, now) {
            self.answers.push((from, delay));
            self.fetch.hurry(now);
        }
    }

    /// Ranks the nodes that were asked, once the shares of the `right` ones have given the round. A wrong
    /// share counts as none.
    pub(super) fn rank(&self, right: &[NodeIndex], context: &Context, ranking: &mut Ranking) {
        let now = context.now();
        self.fetch.note_unanswered(now, ranking);
        for &(node, delay) in &self.answers {
            let delay = if right.contains(&node) { delay } else { delay.max(context.patience()) };
            ranking.note(node, delay, now);
        }
    }
}
