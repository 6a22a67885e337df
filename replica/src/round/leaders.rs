//! How long to wait for each leader, by what this node has received itself.
//!
//! A leader that is heard from but missed its last turn gets a short wait in its next: two steps from when
//! the round gets going. One block in time earns the usual wait back.
//!
//! When the latest blocks of a+1 leaders came late, or within two steps of the deadline, one of those leaders
//! is honest, so it is the network that is slow. The node then *stretches* its step 2, 4 or 8 times, and
//! shrinks it when blocks are early again. `Timing::max_stretch` allows more for a very short step.

use vers_chain::{NodeIndex, Round};
use vers_consensus::{Timing, Wait};

use crate::context::Context;
use crate::peers::{AsLeader, Peers, Turn};

pub(super) fn wait_for(peers: &Peers, node: NodeIndex) -> Wait {
    match peers.get(node).filter(|peer| !peer.is_silent()) {
        None => Wait::Never,
        Some(peer) if peer.as_leader.has_missed => Wait::Short,
        Some(_) => Wait::Usual,
    }
}

/// Opens the turns of the new round's leaders.
pub(super) fn round_started(context: &mut Context) {
    let (spec, tip) = (&context.seat.spec, context.chain.tip());
    let leaders = spec.shards().filter_map(|shard| spec.leader(shard, tip));
    for node in leaders.filter(|&node| node != context.seat.node) {
        if let Some(peer) = context.peers.get_mut(node) {
            let turn =
                Turn { round: tip.round.next(), started: context.timers.now(), is_over: false };
            peer.as_leader.open_turn = Some(turn);
        }
    }
}

pub(super) struct Leaders {
    /// The chain's timing, against which the peers' records were measured.
    timing: Timing,
    /// How many leaders it takes to show that the network is slow.
    witnesses: usize,
    stretch: u32,
}

impl Leaders {
    pub(super) fn new(context: &mut Context) -> Self {
        let mut leaders = Self { timing: context.timing, witnesses: 1, stretch: 1 };
        leaders.epoch_entered(context);
        leaders
    }

    /// Takes an epoch's keepers and terms. What was measured against another step no longer holds.
    pub(super) fn epoch_entered(&mut self, context: &mut Context) {
        let (spec, me) = (&context.seat.spec, context.seat.node);
        let is_keeper = |node: NodeIndex| node != me && spec.kept_shard(node).is_some();
        for (node, peer) in context.peers.iter_mut() {
            if !is_keeper(node) || context.timing.step != self.timing.step {
                peer.as_leader = AsLeader::default();
            }
        }
        let keepers = spec.nodes().filter(|&node| is_keeper(node)).count();
        self.witnesses = keepers.clamp(1, spec.liars() + 1);
        self.timing = context.timing;
        self.update_stretch(&context.peers);
    }

    pub(super) fn stretch(&self) -> u32 {
        self.stretch
    }

    /// Notes a leader's block. One that comes after its round, but by the usual deadline, would have
    /// counted under the usual wait, and so earns that back too.
    pub(super) fn note_block(&mut self, context: &mut Context, node: NodeIndex, round: Round) {
        let now = context.now();
        let Some(leader) = context.peers.get_mut(node).map(|peer| &mut peer.as_leader) else {
            return;
        };
        let Some(turn) = leader.open_turn.take_if(|turn| turn.round == round) else { return };
        let delay = now.saturating_sub(turn.started);
        if !turn.is_over || delay <= self.timing.stretched(self.stretch).deadline() {
            leader.has_missed = false;
        }

        let is_enough = |stretch| {
            let timing = self.timing.stretched(stretch);
            delay + 2 * timing.step <= timing.deadline()
        };
        leader.needed_stretch = 1;
        while leader.needed_stretch < self.timing.max_stretch() && !is_enough(leader.needed_stretch)
        {
            leader.needed_stretch *= 2;
        }
        self.update_stretch(&context.peers);
    }

    /// Ends a round. Nobody has missed it if this node took no part in it, and nor has a leader
    /// that was not waited for.
    pub(super) fn round_ended(&mut self, peers: &mut Peers, took_part: bool) {
        for (_, peer) in peers.iter_mut() {
            let is_silent = peer.is_silent();
            let leader = &mut peer.as_leader;
            if is_silent {
                leader.needed_stretch = 1;
            }
            if let Some(turn) = leader.open_turn.as_mut().filter(|turn| !turn.is_over) {
                turn.is_over = true;
                leader.has_missed |= took_part && !is_silent;
            }
        }
        self.update_stretch(peers);
    }

    fn update_stretch(&mut self, peers: &Peers) {
        let needs = peers.iter().map(|(_, peer)| peer.as_leader.needed_stretch);
        let mut needs: Vec<u32> = needs.filter(|&stretch| stretch > 1).collect();
        needs.sort_unstable_by(|a, b| b.cmp(a));
        self.stretch = needs.get(self.witnesses - 1).copied().unwrap_or(1);
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::testing::Network;

    /// Node 4 has begun round 1, which nodes 0 and 1 lead. Its deadline is at 1.3 s.
    fn started() -> (Leaders, Context) {
        let mut context = Network::new().context(4);
        round_started(&mut context);
        (Leaders::new(&mut context), context)
    }

    fn block_comes(leaders: &mut Leaders, context: &mut Context, leader: u16, at: Duration) {
        context.timers.begin_turn(at);
        leaders.note_block(context, NodeIndex(leader), Round(1));
    }

    #[test]
    fn timeouts_stretch_only_for_more_late_leaders_than_may_lie_and_shrink_again() {
        let (mut leaders, mut context) = started();
        block_comes(&mut leaders, &mut context, 0, Duration::from_secs(1_000));
        assert_eq!(leaders.stretch(), 1);
        block_comes(&mut leaders, &mut context, 1, Duration::from_secs(1_000));
        assert_eq!(leaders.stretch(), Timing::MAX_STRETCH);

        for (millis, stretch) in [(2_000, 4), (1_400, 2), (600, 1)] {
            round_started(&mut context);
            let at = context.now() + Duration::from_millis(millis);
            block_comes(&mut leaders, &mut context, 0, at);
            assert_eq!(leaders.stretch(), stretch, "after {millis} ms");
        }
    }

    #[test]
    fn a_block_after_its_round_earns_the_usual_wait_back_only_by_the_deadline() {
        let (mut leaders, mut context) = started();
        leaders.round_ended(&mut context.peers, true);
        block_comes(&mut leaders, &mut context, 0, Duration::from_millis(1_200));
        block_comes(&mut leaders, &mut context, 1, Duration::from_millis(1_400));
        let waits = [0, 1].map(|node| wait_for(&context.peers, NodeIndex(node)));
        assert_eq!(waits, [Wait::Usual, Wait::Short]);
    }
}
