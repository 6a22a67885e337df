//! How far the peers have got, by their own word.
//!
//! Nobody checks a peer's tip. So the node believes only what a+1 peers agree on, since one of those is
//! honest.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::RangeBounds;

use vers_chain::{NodeIndex, Round, Spec};

use super::Peers;

/// A node counts as behind once it lacks this many rounds.
const BEHIND_ROUNDS: u64 = 3;

/// Where a node stands against its peers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
    /// An honest peer is at most moments ahead.
    CaughtUp,
    /// An honest peer is several rounds ahead.
    Behind,
    /// The node has heard from too few peers to tell how old its tables are.
    Unknown,
}

/// How many peers have each tip. The node asks where it stands in every turn, and its peers have few different tips, so
/// this saves a pass over all of their records.
#[derive(Default)]
pub(super) struct TipCounts(BTreeMap<Round, usize>);

impl TipCounts {
    /// Changes one peer's tip. Every change goes through here, or the counts would be wrong.
    pub(super) fn change(&mut self, tip: &mut Option<Round>, new: Option<Round>) {
        if let Some(Entry::Occupied(mut count)) = tip.map(|old| self.0.entry(old)) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
        if let Some(new) = new {
            *self.0.entry(new).or_default() += 1;
        }
        *tip = new;
    }

    fn within(&self, rounds: impl RangeBounds<Round>) -> usize {
        self.0.range(rounds).map(|(_, count)| count).sum()
    }
}

impl Peers {
    /// Notes that a peer seems to have finalized `tip`.
    pub(crate) fn note_tip(&mut self, node: NodeIndex, tip: Round) {
        if let Some(peer) = self.records.get_mut(node.index())
            && node != self.me
            && peer.tip < Some(tip)
        {
            self.tips.change(&mut peer.tip, Some(tip));
            peer.as_member.tip = peer.tip;
        }
    }

    /// Whether any peer seems to have finalized `round`.
    pub(crate) fn any_seems_to_have(&self, round: Round) -> bool {
        self.tips.within(round..) > 0
    }

    /// By how many rounds `tip` is behind the latest round that a+1 peers say they have.
    pub(crate) fn lag(&self, tip: Round, roster: &Spec) -> u64 {
        let mut peers = 0;
        for (theirs, count) in self.tips.0.range(tip..).rev() {
            peers += count;
            if peers > roster.liars() {
                return theirs.0 - tip.0;
            }
        }
        0
    }

    /// Where a node whose last final round is `tip` stands.
    pub(crate) fn progress(&self, tip: Round, roster: &Spec) -> Progress {
        debug_assert_eq!(
            self.tips.within(..),
            self.records.iter().filter(|peer| peer.tip.is_some()).count(),
            "every peer with a tip is counted once"
        );
        let far = self.tips.within(tip.plus(BEHIND_ROUNDS)..);
        let near = self.tips.within(..) - far;
        if far > roster.liars() {
            Progress::Behind
        } else if near >= (roster.liars() + 1).min(roster.nodes().len() - 1) {
            Progress::CaughtUp
        } else {
            Progress::Unknown
        }
    }

    /// Whether a quorum, this node included, has stated a tip no later than `tip`.
    pub(crate) fn is_level_with_quorum(&self, tip: Round, spec: &Spec) -> bool {
        let stated = self.records.iter().filter(|peer| peer.as_source.has_stated_tip);
        let level = stated.filter(|peer| peer.tip.is_some_and(|theirs| theirs <= tip));
        level.count() + 1 >= spec.quorum()
    }
}

#[cfg(test)]
mod tests {
    use vers_consensus::Time;

    use super::*;
    use crate::testing::Network;

    /// The peers of node 0, from node 1 on, have these tips.
    fn with_tips(spec: &Spec, tips: &[u64]) -> Peers {
        let mut peers = Peers::new(spec, NodeIndex(0), Time::ZERO, Round(1));
        for (node, &tip) in (1..).zip(tips) {
            peers.note_tip(NodeIndex(node), Round(tip));
        }
        peers
    }

    #[test]
    fn lag_is_what_more_peers_than_may_lie_agree_on() {
        let spec = Network::new().spec;
        assert_eq!(with_tips(&spec, &[1_000]).lag(Round(2), &spec), 0, "one peer may lie");
        assert_eq!(with_tips(&spec, &[1_000, 7]).lag(Round(2), &spec), 5);
    }

    #[test]
    fn a_tip_counts_only_until_its_peer_moves_on_or_disconnects() {
        let spec = Network::new().spec;
        let mut peers = with_tips(&spec, &[7, 7]);
        peers.note_tip(NodeIndex(1), Round(9));
        peers.note_tip(NodeIndex(2), Round(3));
        assert_eq!(peers.lag(Round(2), &spec), 5);
        peers.note_disconnected(NodeIndex(1), Round(3));
        assert_eq!(peers.lag(Round(2), &spec), 0);
        assert_eq!([7, 8].map(|round| peers.any_seems_to_have(Round(round))), [true, false]);
    }

    #[test]
    fn one_liar_makes_a_node_neither_caught_up_nor_behind() {
        let spec = Network::new().spec;
        let progress = |tips: &[u64]| with_tips(&spec, tips).progress(Round(2), &spec);
        assert_eq!(progress(&[]), Progress::Unknown);
        assert_eq!(progress(&[2]), Progress::Unknown);
        assert_eq!(progress(&[2, 1_000]), Progress::Unknown);
        assert_eq!(progress(&[2, 1_000, 3]), Progress::CaughtUp);
        assert_eq!(progress(&[2, 1_000, 3, 1_000]), Progress::Behind);
    }
}
