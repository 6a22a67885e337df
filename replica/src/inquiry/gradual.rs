//! Asking an audience a few nodes at a time.
//!
//! Where a few answers are enough and each is large, those of all nodes could crowd the rounds off a slow
//! link. So the node asks as many as it needs, and twice as many again whenever those are late or their
//! answers do not fit.

use std::collections::BTreeSet;
use std::time::Duration;

use vers_chain::NodeIndex;
use vers_consensus::{Fetch, Ranking, Time};

use crate::context::{Context, Timer};

pub(super) struct Gradual {
    fetch: Fetch,
    unasked: BTreeSet<NodeIndex>,
    /// The nodes that have answered, and how long each took.
    answers: Vec<(NodeIndex, Duration)>,
}

impl Gradual {
    pub(super) fn new(nodes: Vec<NodeIndex>, width: usize, now: Time) -> Self {
        let fetch = Fetch::new(now, width, usize::MAX);
        Self { fetch, unasked: nodes.into_iter().collect(), answers: Vec::new() }
    }

    pub(super) fn has_unasked(&self) -> bool {
        !self.unasked.is_empty()
    }

    pub(super) fn has_asked(&self, node: NodeIndex) -> bool {
        !self.unasked.contains(&node)
    }

    /// Whom to ask now, if it is time to. The node's own answer costs nothing, and a peer that seems to
    /// be down comes last.
    pub(super) fn poll(
        &mut self,
        context: &mut Context,
        timer: Timer,
        ranking: &mut Ranking,
        patience: Duration,
    ) -> Vec<NodeIndex> {
        let me = context.me();
        let lists = || {
            let own = self.unasked.get(&me).copied();
            let (up, down) = self.unasked.iter().partition(|&&node| context.peers.is_up(node));
            vec![Vec::from_iter(own), up, down]
        };
        let nodes = self.fetch.poll(context.timers.alarm(timer), ranking, lists, |_| patience);
        self.unasked.retain(|node| !nodes.contains(node));
        nodes
    }

    pub(super) fn note_answer(&mut self, from: NodeIndex, now: Time) {
        if let Some(delay) = self.fetch.answered(from, now) {
            self.answers.push((from, delay));
            self.fetch.hurry(now);
        }
    }

    /// Ranks the nodes that were asked, once the answers of the `right` ones have been enough. A wrong
    /// answer counts as one that took the whole of a try, which lasts for `patience`.
    pub(super) fn rank(
        &self,
        right: &[NodeIndex],
        patience: Duration,
        now: Time,
        ranking: &mut Ranking,
    ) {
        self.fetch.note_unanswered(now, ranking);
        for &(node, delay) in &self.answers {
            let delay = if right.contains(&node) { delay } else { delay.max(patience) };
            ranking.note(node, delay, now);
        }
    }
}
