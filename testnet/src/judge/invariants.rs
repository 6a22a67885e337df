//! The invariants of safety, checked round by round against the plain ledger.

use std::collections::{BTreeMap, BTreeSet};

use vers_chain::{Evidence, Genesis, Hash, NodeIndex, Outcome, Round, Shard, Verdict};
use vers_consensus::Mark;

use super::facts::{Ending, Facts};
use super::plain::{Faults, Plain};
use super::timeline::Timeline;
use crate::Scenario;
use crate::report::{Check, Failure};
use crate::scenario::Script;

pub(super) struct Auditor<'a> {
    timeline: &'a Timeline,
    rounds: &'a BTreeMap<Round, Facts<'a>>,
    supply: u128,
    pub(super) plain: Plain<'a>,
    parent: Hash,
    /// The nodes whose shares were corrupted, and have not been seen right since.
    damaged: BTreeSet<NodeIndex>,
    /// For each node, the last round that it finalized with tables that it trusted.
    reached: BTreeMap<NodeIndex, Round>,
    /// Whether [`close`](Self::close) found every honest node at the end of the run.
    pub(super) all_reached_the_end: bool,
    pub(super) failures: Vec<Failure>,
}

impl<'a> Auditor<'a> {
    pub(super) fn new(
        genesis: &Genesis,
        script: &'a Script,
        timeline: &'a Timeline,
        rounds: &'a BTreeMap<Round, Facts<'a>>,
    ) -> Self {
        Self {
            timeline,
            rounds,
            supply: genesis.supply(),
            plain: Plain::new(genesis, script),
            parent: *timeline.last().id(),
            damaged: BTreeSet::new(),
            reached: BTreeMap::new(),
            all_reached_the_end: false,
            failures: Vec::new(),
        }
    }

    fn fail(
        &mut self,
        check: Check,
        round: Round,
        expected: impl Into<String>,
        found: impl Into<String>,
    ) {
        self.failures.push(Failure::new(check, round, expected, found));
    }

    /// Checks a round, which may have stalled, and applies it to the plain ledger.
    pub(super) fn check(&mut self, round: Round, facts: &Facts) {
        self.damaged.extend(&facts.corrupted);
        self.blame(round, facts);
        let Some(first) = facts.endings.first() else { return };
        self.agreement(round, first, facts);
        self.verdicts(first, facts);
        self.state(first.outcome, facts);
        self.supply(first.outcome, facts);
    }

    /// Checks that every honest node reached the end of a run that did not stall, with an
    /// undamaged share.
    pub(super) fn close(&mut self, scenario: &Scenario) {
        let closing = scenario.closing_round();
        self.all_reached_the_end = true;
        for node in self.timeline.last().nodes().filter(|&node| !scenario.is_faulty(node)) {
            let reached = self.reached.get(&node).copied().unwrap_or_default();
            if reached < closing {
                self.all_reached_the_end = false;
                self.fail(
                    Check::Progress,
                    closing,
                    format!("node {node} reaches this round"),
                    format!("it got to round {reached}"),
                );
            } else if self.damaged.contains(&node) {
                self.fail(
                    Check::State,
                    closing,
                    format!("node {node} repairs its share"),
                    "it is still damaged",
                );
            }
        }
    }

    fn agreement(&mut self, round: Round, first: &Ending, facts: &Facts) {
        let hash = first.outcome.hash();
        if let Some(other) = facts.endings.iter().find(|other| other.outcome != first.outcome) {
            let found = format!(
                "{hash:.12} at node {} and {:.12} at node {}",
                first.node,
                other.outcome.hash(),
                other.node
            );
            self.fail(Check::Agreement, round, "one outcome", found);
        }
        let parent = std::mem::replace(&mut self.parent, hash);
        if first.outcome.parent != parent {
            self.fail(
                Check::Agreement,
                round,
                format!("the parent {parent:.12}"),
                format!("{:.12}", first.outcome.parent),
            );
        }
    }

    fn verdicts(&mut self, Ending { outcome, transfers, .. }: &Ending, facts: &Facts) {
        let spec = self.timeline.at(outcome.round);
        let mut bodies = Vec::new();
        let mut amends = false;
        for ((shard, verdict), &applied) in spec.shards().zip(&outcome.verdicts).zip(*transfers) {
            let block = verdict
                .block()
                .and_then(|hash| facts.block(&hash))
                .filter(|block| block.header.shard == shard);
            let faults = block.map(|block| self.plain.faults(block, spec));
            let is_right = match verdict {
                Verdict::Accepted(_) if faults == Some(Faults::NoneButAmends) => {
                    let is_first = !std::mem::replace(&mut amends, true);
                    is_first && applied == 0
                }
                Verdict::Accepted(_) => {
                    let body = block
                        .filter(|_| faults == Some(Faults::NONE))
                        .and_then(|block| block.decode().ok());
                    let is_right =
                        body.as_ref().is_some_and(|body| body.transfer_count() == applied as usize);
                    bodies.extend(body);
                    is_right
                }
                Verdict::Rejected(_, reason) => {
                    faults.is_some_and(|faults| faults.include(*reason))
                }
                Verdict::Equivocated => {
                    spec.keepers(shard).iter().any(|&keeper| facts.blocks_signed_by(keeper) > 1)
                }
                Verdict::Absent => {
                    facts.views.values().any(|marks| marks[shard.index()] == Mark::Absent)
                }
            };
            if !is_right {
                let expected =
                    format!("for shard {shard}, {}", expected_verdict(shard, faults, facts));
                self.fail(Check::Verdicts, outcome.round, expected, format!("{verdict:?}"));
            }
        }
        for body in &bodies {
            self.plain.apply(body);
        }
        if amends {
            self.plain.amend();
        }
    }

    fn state(&mut self, outcome: &Outcome, facts: &Facts) {
        if outcome.state.rows != self.plain.rows() {
            self.fail(
                Check::State,
                outcome.round,
                format!("{:?} accounts", self.plain.rows()),
                format!("{:?}", outcome.state.rows),
            );
        }
        // A round leaves the tables in the code of the next.
        let spec = self.timeline.at(outcome.round.next());
        let mut right = BTreeSet::new();
        let mut wrong = BTreeSet::new();
        for &Ending { node, tables, .. } in &facts.endings {
            let Some(tables) = tables else { continue };
            self.reached.insert(node, outcome.round);
            let table = spec.kept_shard(node).map(|shard| self.plain.table_digest(shard));
            let is_right = tables.share == self.plain.share_digest(node)
                && tables.plain.map(|plain| plain.digest) == table;
            if is_right {
                right.insert(node);
            } else {
                wrong.insert(node);
            }
        }
        let unexplained: Vec<_> = wrong.difference(&self.damaged).copied().collect();
        if !unexplained.is_empty() {
            let found = format!("other tables at {}", crate::report::listed("node", &unexplained));
            self.fail(Check::State, outcome.round, "the encoding of the plain state", found);
        }
        self.damaged.retain(|node| wrong.contains(node) || !right.contains(node));
    }

    /// Checks the supply. A shard's balances come from a keeper's table if one showed it, and
    /// otherwise from the plain ledger.
    fn supply(&mut self, outcome: &Outcome, facts: &Facts) {
        let spec = self.timeline.at(outcome.round.next());
        let total = |shard| {
            let mut keepers =
                facts.endings.iter().filter(|ending| spec.kept_shard(ending.node) == Some(shard));
            keepers
                .find_map(|keeper| keeper.tables?.plain)
                .map_or_else(|| self.plain.total(shard), |plain| plain.total_balance)
        };
        let balances: u128 = spec.shards().map(total).sum();
        let burned = u128::from(outcome.state.burned);
        if balances + burned != self.supply || burned != self.plain.burned {
            let expected = format!("{} in all, {} of it burned", self.supply, self.plain.burned);
            self.fail(
                Check::Supply,
                outcome.round,
                expected,
                format!("{balances} in balances and {burned} burned"),
            );
        }
    }

    fn blame(&mut self, round: Round, facts: &Facts) {
        for node in facts.named.difference(&facts.lied) {
            if !self.damaged.contains(node) {
                self.fail(
                    Check::Blame,
                    round,
                    "only a node that lied or was damaged is named",
                    format!("node {node} is named"),
                );
            }
        }
        for Evidence { first, .. } in
            facts.endings.first().map_or(&[][..], |ending| &ending.outcome.evidence)
        {
            if self
                .rounds
                .get(&first.round)
                .is_none_or(|then| then.blocks_signed_by(first.leader) < 2)
            {
                self.fail(
                    Check::Blame,
                    round,
                    "only a node that signed two blocks is jailed",
                    format!("node {} is jailed", first.leader),
                );
            }
        }
        for ((node, slot), _) in facts.signed.iter().filter(|(_, digests)| digests.len() > 1) {
            self.fail(
                Check::Blame,
                round,
                "honest code signs nothing that conflicts",
                format!("node {node} signed twice for {slot:?}"),
            );
        }
    }
}

/// The verdict that the plain ledger would give.
fn expected_verdict(shard: Shard, faults: Option<Faults>, facts: &Facts) -> String {
    match faults {
        Some(Faults::NONE) => "accepted with all its transfers".into(),
        Some(Faults::NoneButAmends) => "at most one amendment, which moves nothing".into(),
        Some(Faults::Malformed) => "rejected as malformed".into(),
        Some(Faults::Found { claim: Some(reason), .. }) => format!("rejected as {reason}"),
        Some(Faults::Found { .. }) => "rejected as bad-signature".into(),
        None => {
            let sent = facts.blocks.iter().filter(|(_, block)| block.header.shard == shard).count();
            format!("a verdict that fits the {sent} blocks that its leader sent")
        }
    }
}
