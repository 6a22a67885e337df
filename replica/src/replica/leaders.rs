//! How each leader's latest turn went, by what this node received itself.
//!
//! A leader that missed its turn gets a short wait in its next. When more leaders are late than may
//! be faulty, it is the network that is slow, and the node stretches its timeouts.

use std::collections::BTreeMap;

use vers_chain::{NodeIndex, Round, Spec, Tip};
use vers_consensus::{Time, Timing};

use super::peers::Peers;

/// A turn whose block has not come yet.
struct Turn {
    round: Round,
    started: Time,
    is_over: bool,
}

#[derive(Default)]
struct Leader {
    open_turn: Option<Turn>,
    has_missed: bool,
    /// The stretch under which its latest block would have come in good time.
    needs: u32,
}

pub(super) struct Leaders {
    me: NodeIndex,
    /// The chain's own, not stretched.
    timing: Timing,
    /// How many leaders it takes to show that the network is slow.
    witnesses: usize,
    leaders: BTreeMap<NodeIndex, Leader>,
    stretch: u32,
}

impl Leaders {
    pub(super) fn new(spec: &Spec, me: NodeIndex) -> Self {
        let timing = Timing::new(spec.settings());
        let mut leaders = Self { me, timing, witnesses: 1, leaders: BTreeMap::new(), stretch: 1 };
        leaders.enter(spec);
        leaders
    }

    /// Takes an epoch's keepers and terms. What was measured against another step no longer holds.
    pub(super) fn enter(&mut self, spec: &Spec) {
        let timing = Timing::new(spec.settings());
        let is_keeper = |node: NodeIndex| node != self.me && spec.kept_shard(node).is_some();
        self.leaders.retain(|&node, _| is_keeper(node) && timing.step == self.timing.step);
        let keepers = spec.nodes().filter(|&node| is_keeper(node)).count();
        self.witnesses = keepers.clamp(1, spec.liars() + 1);
        self.timing = timing;
        self.update_stretch();
    }

    pub(super) fn has_missed(&self, node: NodeIndex) -> bool {
        self.leaders.get(&node).is_some_and(|leader| leader.has_missed)
    }

    pub(super) fn stretch(&self) -> u32 {
        self.stretch
    }

    pub(super) fn round_started(&mut self, spec: &Spec, tip: &Tip, now: Time) {
        for node in spec.shards().filter_map(|shard| spec.leader(shard, tip)) {
            if node != self.me {
                let turn = Turn { round: tip.round.next(), started: now, is_over: false };
                self.leaders.entry(node).or_default().open_turn = Some(turn);
            }
        }
    }

    /// Notes a leader's block. One that comes after its round, but by the usual deadline, would have
    /// counted under the usual wait, and so earns that back too.
    pub(super) fn note_block(&mut self, node: NodeIndex, round: Round, now: Time) {
        let Some(leader) = self.leaders.get_mut(&node) else { return };
        let Some(turn) = leader.open_turn.take_if(|turn| turn.round == round) else { return };
        let delay = now.saturating_sub(turn.started);
        if !turn.is_over || delay <= self.timing.stretched(self.stretch).deadline() {
            leader.has_missed = false;
        }

        let is_enough = |stretch| {
            let timing = self.timing.stretched(stretch);
            delay + 2 * timing.step <= timing.deadline()
        };
        leader.needs = 1;
        while leader.needs < self.timing.max_stretch() && !is_enough(leader.needs) {
            leader.needs *= 2;
        }
        self.update_stretch();
    }

    /// Ends a round. Nobody has missed it if this node took no part in it, and nor has a leader
    /// that was not waited for.
    pub(super) fn round_ended(&mut self, peers: &Peers, took_part: bool) {
        for (&node, leader) in &mut self.leaders {
            if peers.is_silent(node) {
                leader.needs = 1;
            }
            if let Some(turn) = leader.open_turn.as_mut().filter(|turn| !turn.is_over) {
                turn.is_over = true;
                leader.has_missed |= took_part && !peers.is_silent(node);
            }
        }
        self.update_stretch();
    }

    fn update_stretch(&mut self) {
        let mut needs: Vec<u32> = self.leaders.values().map(|leader| leader.needs).collect();
        needs.sort_unstable_by(|a, b| b.cmp(a));
        self.stretch = needs.get(self.witnesses - 1).map_or(1, |&stretch| stretch.max(1));
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::replica::testing::Network;

    /// Node 4 has begun round 1, which nodes 0 and 1 lead. Its deadline is at 1.3 s.
    fn started(spec: &Spec) -> Leaders {
        let mut leaders = Leaders::new(spec, NodeIndex(4));
        leaders.round_started(spec, &spec.genesis_tip(), Time::ZERO);
        leaders
    }

    #[test]
    fn timeouts_stretch_only_for_more_late_leaders_than_may_lie_and_shrink_again() {
        let spec = Network::new().spec;
        let mut leaders = started(&spec);
        leaders.note_block(NodeIndex(0), Round(1), Duration::from_secs(1_000));
        assert_eq!(leaders.stretch(), 1);
        leaders.note_block(NodeIndex(1), Round(1), Duration::from_secs(1_000));
        assert_eq!(leaders.stretch(), Timing::MAX_STRETCH);

        for (millis, stretch) in [(2_000, 4), (1_400, 2), (600, 1)] {
            leaders.round_started(&spec, &spec.genesis_tip(), Time::ZERO);
            leaders.note_block(NodeIndex(0), Round(1), Duration::from_millis(millis));
            assert_eq!(leaders.stretch(), stretch, "after {millis} ms");
        }
    }

    #[test]
    fn a_block_after_its_round_earns_the_usual_wait_back_only_by_the_deadline() {
        let spec = Network::new().spec;
        let mut leaders = started(&spec);
        leaders.round_ended(&Peers::new(&spec, NodeIndex(4), Time::ZERO, Round(1)), true);
        leaders.note_block(NodeIndex(0), Round(1), Duration::from_millis(1_200));
        leaders.note_block(NodeIndex(1), Round(1), Duration::from_millis(1_400));
        assert_eq!([0, 1].map(|node| leaders.has_missed(NodeIndex(node))), [false, true]);
    }
}
