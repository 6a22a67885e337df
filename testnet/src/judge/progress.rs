//! The invariant `progress`, as far as it is about calm rounds: an honest leader's block is
//! accepted, and holds the transfers that were submitted in time for it.
//!
//! Only the simulator knows what its links are like, so only its runs have calm rounds.

use std::collections::{BTreeMap, BTreeSet};

use vers_chain::{AccountId, Block, NodeIndex, Round, Shard, Tip, Verdict};
use vers_consensus::Timing;

use super::amendments::{self, proposing_shard};
use super::facts::Facts;
use super::timeline::Timeline;
use super::trace::{Observation, Trace};
use crate::Scenario;
use crate::report::{Check, Failure, Mode};
use crate::scenario::{Equivocation, Kind};

/// A transfer is due in any block this many rounds after the one in which it was submitted.
const ROUNDS_TO_BLOCK: u64 = 2;
/// The longest delay, in steps, that nodes must adapt to.
const MAX_STEADY_STEPS: u32 = 16;
/// The least rate, in bytes a second, that they must adapt to: 1 Mbit/s.
const MIN_STEADY_RATE: f64 = 125_000.0;
/// The least that a leader limits its block to on a link with a rate, and on one without.
const MIN_BLOCK_LIMIT: usize = 1 << 10;
const SMALL_BLOCK_LIMIT: usize = 16 << 10;

pub(super) struct Progress<'a> {
    scenario: &'a Scenario,
    timeline: &'a Timeline,
    calm: BTreeSet<Round>,
    /// The rounds that would be calm if the links were quick.
    undisturbed: BTreeSet<Round>,
    amendment: amendments::Wait,
    /// The senders whose transfers are not final yet, each with the round of its submission.
    waiting: BTreeMap<AccountId, Round>,
    /// The senders whose transfers are. A node that restarts may submit one again.
    paid: BTreeSet<AccountId>,
    /// The leaders that have had a block called absent, and so may keep their blocks small.
    were_late: BTreeSet<NodeIndex>,
}

/// The rounds with no outage, partition or repair in them. After one, calm returns once every
/// honest node has kept up for a round.
fn calm_rounds(trace: &Trace, scenario: &Scenario, timeline: &Timeline) -> BTreeSet<Round> {
    let mut calm = BTreeSet::new();
    let mut tip = Round(0);
    let mut at_tip = BTreeSet::<NodeIndex>::new();
    let mut is_disturbed = false;
    let mut is_recovering = false;
    for (node, observation) in trace {
        match observation {
            Observation::Disturbed | Observation::Corrupted(_) => is_disturbed = true,
            Observation::Final { outcome, .. } if !scenario.is_faulty(*node) => {
                if outcome.round > tip {
                    tip = outcome.round;
                    if !is_disturbed && !is_recovering {
                        calm.insert(tip);
                    }
                    let mut honest =
                        timeline.at(tip).nodes().filter(|&node| !scenario.is_faulty(node));
                    is_recovering =
                        is_disturbed || is_recovering && honest.any(|node| !at_tip.contains(&node));
                    is_disturbed = false;
                    at_tip.clear();
                }
                if outcome.round == tip {
                    at_tip.insert(*node);
                }
            }
            _ => {}
        }
    }
    calm
}

impl<'a> Progress<'a> {
    pub(super) fn new(
        trace: &Trace,
        scenario: &'a Scenario,
        timeline: &'a Timeline,
        mode: Mode,
    ) -> Self {
        let links = scenario.links.unwrap_or_default();
        let steps =
            scenario.script.networks().iter().map(|network| Timing::new(&network.settings).step);
        let step = steps.min().unwrap_or_default();
        let is_quick = links.are_quick(step);
        let is_steady = links.delay <= MAX_STEADY_STEPS * step
            && links.jitter <= step / 2
            && links.job_time <= step / 8
            && links.rate.is_none_or(|rate| rate >= MIN_STEADY_RATE);
        let can_be_calm = mode == Mode::Sim && links.loss == 0.0 && scenario.is_within_tolerance();

        let undisturbed =
            if can_be_calm { calm_rounds(trace, scenario, timeline) } else { BTreeSet::new() };
        let has_attacks = !scenario.attacks.is_empty() || !scenario.rules.is_empty();
        let mut calm = BTreeSet::new();
        if is_quick {
            calm = undisturbed.clone();
        } else if is_steady && !has_attacks && scenario.script.is_empty() {
            // Nodes have adapted to slower links once every keeper has had a turn.
            let spec = timeline.last();
            let turns = spec.shards().map(|shard| spec.keepers(shard).len()).max().unwrap_or(0);
            calm = undisturbed.clone().split_off(&Round(turns as u64 + 1));
        }
        Self {
            scenario,
            timeline,
            calm,
            undisturbed,
            amendment: amendments::Wait::new(is_quick),
            waiting: BTreeMap::new(),
            paid: BTreeSet::new(),
            were_late: BTreeSet::new(),
        }
    }

    fn is_led_honestly(&self, shard: Shard, tip: &Tip) -> bool {
        let is_attack = |kind: &Kind| match kind {
            Kind::Discrepancy(Equivocation { shards, .. })
            | Kind::InvalidBlock { shards, .. }
            | Kind::Withhold { shards, .. } => shards.contains(&shard),
            _ => false,
        };
        self.timeline
            .at(tip.round.next())
            .leader(shard, tip)
            .is_some_and(|leader| !self.scenario.is_faulty(leader))
            && !self.scenario.attacks_in(tip.round.next()).any(is_attack)
    }

    /// Whether anybody may turn an amendment down in the first attempts of a round, up to this one: a
    /// faulty proposer, or any proposer for the sake of an honest node that speaks wire version 1.
    fn may_refuse_amendment(&self, round: Round, attempt: u32) -> bool {
        let spec = self.timeline.at(round);
        let is_faulty = |node| self.scenario.is_faulty(node);
        (0..=attempt).any(|attempt| is_faulty(spec.proposer(round, attempt)))
            || !self.scenario.version_1.iter().copied().all(is_faulty)
    }

    fn check_amendment(&mut self, tip: &Tip, facts: &Facts) -> Option<Failure> {
        let round = tip.round.next();
        let spec = self.timeline.at(round);
        if self.timeline.at(round.next()).epoch() > spec.epoch() {
            self.amendment.end();
            return None;
        }
        let shard = proposing_shard(tip, spec);
        // A scenario's amendments lapse with its last round.
        let is_fair = round <= self.scenario.rounds
            && self.undisturbed.contains(&round)
            && self.is_led_honestly(shard, tip)
            && !self.may_refuse_amendment(round, 0);
        self.amendment.check(tip, spec.leader(shard, tip).filter(|_| is_fair), facts)
    }

    /// Checks the round after `tip`.
    pub(super) fn check(&mut self, tip: &Tip, facts: &Facts) -> Vec<Failure> {
        let round = tip.round.next();
        let Some(ending) = facts.endings.first() else { return Vec::new() };
        let spec = self.timeline.at(round);
        let is_calm = self.calm.contains(&round);
        self.waiting.extend(facts.submitted.iter().map(|&from| (from, round)));
        if !is_calm || round == spec.first_round() && spec.epoch() > 0 {
            // A keeper forgets its mempool when it restarts or moves, and new fees may empty it.
            self.waiting.clear();
        }

        let mut failures = Vec::from_iter(self.check_amendment(tip, facts));
        for (shard, verdict) in spec.shards().zip(&ending.outcome.verdicts) {
            let block = match verdict {
                Verdict::Accepted(hash) => facts.block(hash),
                _ => None,
            };
            if let Some(body) = block.and_then(|block| block.decode().ok()) {
                self.paid.extend(body.senders.iter().map(|sender| sender.id));
            }
            if *verdict == Verdict::Absent {
                self.were_late.extend(spec.leader(shard, tip));
            }
            if !is_calm || !self.is_led_honestly(shard, tip) {
                continue;
            }
            let amends =
                verdict.block().and_then(|hash| facts.block(&hash)).is_some_and(Block::is_amending);
            if amends && (block.is_some() || self.may_refuse_amendment(round, ending.attempt)) {
                continue;
            }
            match block {
                Some(block) => failures.extend(self.left_out(block)),
                None => {
                    let expected = format!("the honest block of shard {shard} to be accepted");
                    let found = format!("{verdict:?}");
                    failures.push(Failure::new(Check::Progress, round, expected, found));
                }
            }
        }
        failures
    }

    /// A transfer that is due in this block, which has room for it, and is not there.
    fn left_out(&self, block: &Block) -> Option<Failure> {
        let round = block.header.round;
        let has_rate = self.scenario.links.is_some_and(|links| links.rate.is_some());
        let mut limit = self.timeline.at(round).settings().max_block_bytes as usize;
        if has_rate {
            limit = MIN_BLOCK_LIMIT;
        } else if self.were_late.contains(&block.header.leader) {
            limit = limit.min(SMALL_BLOCK_LIMIT);
        }
        if 2 * block.body.len() > limit {
            return None;
        }
        let (from, since) = self.waiting.iter().find(|(from, since)| {
            from.shard == block.header.shard
                && since.plus(ROUNDS_TO_BLOCK) <= round
                && !self.paid.contains(from)
        })?;
        let expected = format!("the transfer that {from} sent in round {since} to be final");
        Some(Failure::new(Check::Progress, round, expected, "it is left out"))
    }
}
