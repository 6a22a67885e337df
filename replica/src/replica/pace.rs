//! How a node paces its rounds: whom it waits for, for how long, and how large it makes its block.
//! It is all the node's own choice, and no rule of the chain.

use std::time::Duration;

use vers_chain::{NodeIndex, Spec, Tip};
use vers_consensus::{FinalRound, Time, Timing, Wait};

use super::block_size::BlockSize;
use super::calls::Calls;
use super::context::Context;
use super::leaders::Leaders;
use super::peers::Peers;
use super::spread::Spread;

/// A round that has just ended, as this node lived it.
pub(super) struct Ended<'a> {
    pub(super) round: &'a FinalRound,
    pub(super) started: Time,
    /// Whether it reported. One that only caught up learned nothing of its peers.
    pub(super) took_part: bool,
    pub(super) had_transfers: bool,
}

pub(super) struct Pace {
    pub(super) peers: Peers,
    pub(super) leaders: Leaders,
    pub(super) calls: Calls,
    pub(super) block_size: BlockSize,
    pub(super) spread: Spread,
    pub(super) round_trip: Duration,
}

impl Pace {
    pub(super) fn new(context: &Context, tip: &Tip) -> Self {
        let mut pace = Self {
            peers: Peers::new(&context.roster, context.me(), context.now(), tip.round.next()),
            leaders: Leaders::new(context.spec(), context.me()),
            calls: Calls::default(),
            block_size: BlockSize::new(context.spec().settings().max_block_bytes as usize),
            spread: Spread::default(),
            round_trip: Duration::ZERO,
        };
        pace.round_started(context, tip);
        pace
    }

    /// Takes the terms of a new epoch.
    pub(super) fn enter(&mut self, spec: &Spec) {
        self.leaders.enter(spec);
        self.block_size.set_most(spec.settings().max_block_bytes as usize);
    }

    pub(super) fn wait_for(&self, node: NodeIndex) -> Wait {
        if self.peers.is_silent(node) {
            Wait::Never
        } else if self.leaders.has_missed(node) {
            Wait::Short
        } else {
            Wait::Usual
        }
    }

    /// The chain's timing, stretched to fit the network.
    pub(super) fn timing(&self, context: &Context) -> Timing {
        context.timing.stretched(self.leaders.stretch())
    }

    /// The most bytes in this node's next block.
    pub(super) fn block_limit(&self, context: &Context) -> usize {
        self.block_size.limit(self.spread.block_bytes(context, &self.peers))
    }

    pub(super) fn round_started(&mut self, context: &Context, tip: &Tip) {
        self.leaders.round_started(context.spec(), tip, context.now());
        self.spread.round_started();
    }

    pub(super) fn round_ended(&mut self, context: &Context, ended: &Ended) {
        let now = context.now();
        let timing = self.timing(context);
        let by_rate = self.spread.block_bytes(context, &self.peers);
        self.block_size.round_ended(ended.round, by_rate, now, timing);
        self.peers.round_ended(ended.round.outcome().round, now, timing);
        if ended.took_part {
            self.peers.note_silence(ended.started, now, timing);
        }
        self.leaders.round_ended(&self.peers, ended.took_part);
        self.calls.round_ended(ended.round.outcome().round, ended.had_transfers);
    }
}
