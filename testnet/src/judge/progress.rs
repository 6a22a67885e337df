//! The invariant `progress`, as far as it is about calm rounds: an honest leader's block is
//! accepted, and holds the transfers that were submitted in time for it.
//!
//! Only the simulator knows that its links are quick, so only its runs have calm rounds.

use std::collections::{BTreeMap, BTreeSet};

use vers_chain::{AccountId, Block, NodeIndex, Round, Shard, Spec, Tip, Verdict};
use vers_consensus::Timing;

use super::facts::Facts;
use super::trace::{Observation, Trace};
use crate::Scenario;
use crate::report::{Check, Failure, Mode};
use crate::scenario::Kind;

/// A transfer is due in any block this many rounds after the one in which it was submitted.
const ROUNDS_TO_BLOCK: u64 = 2;

pub(super) struct Progress<'a> {
    scenario: &'a Scenario,
    spec: &'a Spec,
    calm: BTreeSet<Round>,
    /// The senders whose transfers are not final yet, each with the round of its submission.
    waiting: BTreeMap<AccountId, Round>,
    /// The senders whose transfers are. A node that restarts may submit one again.
    paid: BTreeSet<AccountId>,
}

/// The rounds with no outage, partition or repair in them. After one, calm returns once every
/// honest node has kept up for a round.
fn calm_rounds(trace: &Trace, scenario: &Scenario, spec: &Spec) -> BTreeSet<Round> {
    let honest = spec.nodes().filter(|&node| !scenario.is_faulty(node)).count();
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
                    is_recovering = is_disturbed || is_recovering && at_tip.len() < honest;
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
    pub(super) fn new(trace: &Trace, scenario: &'a Scenario, spec: &'a Spec, mode: Mode) -> Self {
        let links = scenario.links.unwrap_or_default();
        let is_quick = links.delay + links.jitter <= Timing::new(spec.settings()).step / 2;
        let can_be_calm =
            mode == Mode::Sim && is_quick && links.loss == 0.0 && scenario.is_within_tolerance();
        let calm = if can_be_calm { calm_rounds(trace, scenario, spec) } else { BTreeSet::new() };
        Self { scenario, spec, calm, waiting: BTreeMap::new(), paid: BTreeSet::new() }
    }

    fn is_led_honestly(&self, shard: Shard, tip: &Tip) -> bool {
        let is_attack = |kind: &Kind| match kind {
            Kind::Discrepancy { shards, .. }
            | Kind::InvalidBlock { shards, .. }
            | Kind::Withhold { shards, .. } => shards.contains(&shard),
            _ => false,
        };
        self.spec.leader(shard, tip).is_some_and(|leader| !self.scenario.is_faulty(leader))
            && !self.scenario.attacks_in(tip.round.next()).any(is_attack)
    }

    /// Checks the round after `tip`.
    pub(super) fn check(&mut self, tip: &Tip, facts: &Facts) -> Vec<Failure> {
        let round = tip.round.next();
        let Some(ending) = facts.endings.first() else { return Vec::new() };
        let is_calm = self.calm.contains(&round);
        self.waiting.extend(facts.submitted.iter().map(|&from| (from, round)));
        if !is_calm {
            // A keeper that restarts forgets its mempool.
            self.waiting.clear();
        }

        let mut failures = Vec::new();
        for (shard, verdict) in self.spec.shards().zip(&ending.outcome.verdicts) {
            let block = match verdict {
                Verdict::Accepted(hash) => facts.block(hash),
                _ => None,
            };
            if let Some(body) = block.and_then(|block| block.decode().ok()) {
                self.paid.extend(body.senders.iter().map(|sender| sender.id));
            }
            if !is_calm || !self.is_led_honestly(shard, tip) {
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
        if 2 * block.body.len() > self.spec.settings().max_block_bytes as usize {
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
