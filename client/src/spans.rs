//! Spans of rounds, and the short form in which their outcomes are stored and sent.
//!
//! Most of an outcome follows from the one before it: its round, its parent, usually its public state, and the hash of
//! every empty block, whose header names only things that are known. The short form leaves those out, so of an idle
//! round little more than the hash of its proof is left. Expanding a run gives back the very outcomes, and the hash of
//! the last one vouches for all of them.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use vers_chain::{Block, Evidence, Hash, Outcome, PublicState, Round, Shard, Spec, Tip, Verdict};

use crate::Epochs;

/// The rounds in a span. Reading one round expands those before it in its span, and sealing reads a whole span in one
/// turn, so spans are short and a message carries many.
pub const SPAN_ROUNDS: u64 = 64;
/// The most rounds in one answer with outcomes or times, to a peer or to a client.
pub const MAX_BULK_ROUNDS: u64 = 64 * SPAN_ROUNDS;
/// A client's answer with outcomes takes no further span once it has this many bytes.
pub const FULL_ANSWER_BYTES: usize = 512 << 10;

/// The number of the span that holds a round. Span 0 begins with round 1.
pub fn span_of(round: Round) -> u64 {
    round.0.saturating_sub(1) / SPAN_ROUNDS
}

/// The rounds of the span that holds this one.
pub fn span_around(round: Round) -> RangeInclusive<Round> {
    let before = Round(span_of(round) * SPAN_ROUNDS);
    before.next()..=before.plus(SPAN_ROUNDS)
}

/// Every round of a range, in order.
pub fn each_round(
    rounds: &RangeInclusive<Round>,
) -> impl DoubleEndedIterator<Item = Round> + use<> {
    (rounds.start().0..=rounds.end().0).map(Round)
}

/// The outcomes of consecutive rounds of one span, in the short form.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct OutcomeRun {
    pub first: Round,
    /// The parent of the first outcome.
    pub parent: Hash,
    pub outcomes: Vec<ShortOutcome>,
}

/// What does not follow from the outcome before.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ShortOutcome {
    /// `None` stands for an empty block that was accepted from the leader whose turn it was.
    pub verdicts: Vec<Option<Verdict>>,
    pub evidence: Vec<Evidence>,
    /// `None` if it has not changed since the outcome before, within the run.
    pub state: Option<PublicState>,
    pub proof: Hash,
}

impl ShortOutcome {
    /// Whether the round accepted only empty blocks, so that its history follows from its outcome.
    pub fn is_idle(&self) -> bool {
        !self.verdicts.iter().any(|verdict| matches!(verdict, Some(Verdict::Accepted(_))))
    }
}

/// The tip that an outcome followed, with the outcome's own state in place of the one before. That gives the right
/// leaders unless the round has changed the jail, and a wrong guess only costs the round its short form.
pub fn guess_parent(outcome: &Outcome) -> Tip {
    Tip { round: outcome.round.minus(1), hash: outcome.parent, state: outcome.state.clone() }
}

/// The blocks that an outcome accepted, without their signatures, if all of them are empty.
pub fn idle_blocks(outcome: &Outcome, spec: &Spec) -> Option<Vec<Block>> {
    let parent = guess_parent(outcome);
    let mut blocks = Vec::new();
    for (shard, verdict) in (0..).map(Shard).zip(&outcome.verdicts) {
        if let Verdict::Accepted(hash) = verdict {
            let block = Block::empty(shard, &parent, spec)?;
            blocks.push(Some(block).filter(|block| block.hash(spec) == *hash)?);
        }
    }
    Some(blocks)
}

fn empty_verdict(shard: Shard, parent: &Tip, spec: &Spec) -> Option<Verdict> {
    Block::empty(shard, parent, spec).map(|block| Verdict::Accepted(block.hash(spec)))
}

impl OutcomeRun {
    /// The short form of consecutive outcomes, unless there are none.
    pub fn of(outcomes: &[Outcome], epochs: &Epochs) -> Option<Self> {
        let first = outcomes.first()?;
        let mut run = Self { first: first.round, parent: first.parent, outcomes: Vec::new() };
        let mut last_state = None;
        for outcome in outcomes {
            let (spec, parent) = (epochs.at(outcome.round), guess_parent(outcome));
            let shorten = |(shard, &verdict): (Shard, &Verdict)| {
                Some(verdict).filter(|_| empty_verdict(shard, &parent, spec) != Some(verdict))
            };
            let has_changed = last_state.replace(&outcome.state) != Some(&outcome.state);
            run.outcomes.push(ShortOutcome {
                verdicts: (0..).map(Shard).zip(&outcome.verdicts).map(shorten).collect(),
                evidence: outcome.evidence.clone(),
                state: has_changed.then(|| outcome.state.clone()),
                proof: outcome.proof,
            });
        }
        Some(run)
    }

    /// The outcomes, in order. They end early at one that no chain could have, so a forged run expands to no more
    /// than a true one may.
    pub fn expand<'a>(&'a self, epochs: &'a Epochs) -> impl Iterator<Item = Outcome> + 'a {
        let mut before: Option<Tip> = None;
        self.outcomes.iter().take(SPAN_ROUNDS as usize).map_while(move |short| {
            let parent = match before.take() {
                Some(tip) => Tip { state: short.state.clone().unwrap_or(tip.state), ..tip },
                None => Tip {
                    round: self.first.minus(1),
                    hash: self.parent,
                    state: short.state.clone()?,
                },
            };
            let outcome = short.expand(parent, epochs)?;
            before = Some(outcome.tip());
            Some(outcome)
        })
    }
}

impl ShortOutcome {
    /// `parent` is as [`guess_parent`] gives it.
    fn expand(&self, parent: Tip, epochs: &Epochs) -> Option<Outcome> {
        let round = parent.round.next();
        let spec = epochs.at(round);
        // The round may have added a shard.
        let is_possible = self.verdicts.len() == spec.shards().len()
            && parent.state.rows.len() <= spec.shards().len() + 1
            && parent.state.jail.len() <= spec.indices();
        if !is_possible {
            return None;
        }
        let in_full = |(shard, verdict): (Shard, &Option<Verdict>)| {
            verdict.or_else(|| empty_verdict(shard, &parent, spec))
        };
        Some(Outcome {
            round,
            parent: parent.hash,
            verdicts: spec.shards().zip(&self.verdicts).map(in_full).collect::<Option<_>>()?,
            evidence: self.evidence.clone(),
            state: parent.state,
            proof: self.proof,
        })
    }
}

/// The outcomes of a span from its first round on, as `vers_outcomes` gives them and a mirror stores them.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    pub run: OutcomeRun,
    /// For each round, the milliseconds since 1970, or 0 if it has no time.
    pub times: Vec<u64>,
}

impl Span {
    /// Drops the rounds after `last`.
    pub fn truncate(&mut self, last: Round) {
        let count = last.next().minus(self.run.first.0).0.min(SPAN_ROUNDS) as usize;
        self.run.outcomes.truncate(count);
        self.times.truncate(count);
    }
}
