//! The rounds that a node has jumped over, and storing them as they are fetched.
//!
//! A missed round is first in a *gap*, of which the node knows only the hash of the last outcome. Once it has fetched
//! the outcome, the round is *unshared* until the node has its share too, or has found that the round was idle.

use std::ops::RangeInclusive;

use vers_chain::codec::Blob;
use vers_chain::store::{Batch, Key, StoreError};
use vers_chain::{Body, Hash, Outcome, Round};
use vers_client::{Epochs, amending};
use vers_coding::Element;
use vers_consensus::Summary;

use super::span_record::{SpanRecord, pack};
use super::{Archive, Coded, Gap, bodies};
use crate::storage::{History, Runs};
use crate::wire::span::{SPAN_ROUNDS, span_of};

/// Consecutive outcomes that are known to be the chain's, ready to be stored.
pub(crate) struct FetchedOutcomes {
    pub(crate) oldest: Outcome,
    last: Round,
    /// The records of the spans that they fill, by number.
    spans: Vec<(u64, Blob)>,
    /// Those of the spans that they fill only in part.
    others: Vec<Outcome>,
}

impl FetchedOutcomes {
    pub(crate) fn new(outcomes: &[Outcome], epochs: &Epochs) -> Option<Self> {
        let (oldest, last) = (outcomes.first()?.clone(), outcomes.last()?.round);
        let mut fetched = Self { oldest, last, spans: Vec::new(), others: Vec::new() };
        for span in outcomes.chunk_by(|a, b| span_of(a.round) == span_of(b.round)) {
            if span.len() as u64 == SPAN_ROUNDS {
                let record = SpanRecord::new(span, Vec::new(), epochs)?;
                fetched.spans.push((span_of(span[0].round), pack(&record)));
            } else {
                fetched.others.extend_from_slice(span);
            }
        }
        Some(fetched)
    }
}

/// What a node stores of a missed round, beside its outcome.
pub(crate) struct Rebuilt {
    coded: Coded,
    /// How many transfers each shard applied.
    transfers: Vec<u32>,
    ends_epoch: bool,
}

impl Rebuilt {
    /// `bodies` are those of the history's blocks, and `coefficients` the node's own in its epoch.
    pub(crate) fn of(history: &History, bodies: &[Body], coefficients: &[Element]) -> Self {
        let transfers = history.transfer_counts(bodies);
        let ends_epoch = amending(&history.blocks).is_some();
        Self { coded: Coded::of(history, coefficients), transfers, ends_epoch }
    }
}

impl Archive {
    pub(crate) fn gap_with(&self, round: Round) -> Option<Gap> {
        self.last_gap_before(round.next()).filter(|gap| gap.last >= round)
    }

    /// The latest gap that begins before `end`.
    pub(crate) fn last_gap_before(&self, end: Round) -> Option<Gap> {
        let gaps = &self.extent.gaps;
        gaps[..gaps.partition_point(|gap| gap.first < end)].last().copied()
    }

    pub(crate) fn unshared(&self) -> &Runs {
        &self.arrears.unshared
    }

    pub(crate) fn is_missed(&self, round: Round) -> bool {
        self.gap_with(round).is_some() || self.arrears.unshared.contains(round)
    }

    /// All the rounds that the node has no share of.
    pub(crate) fn missed(&self) -> Runs {
        let mut missed = self.arrears.unshared.clone();
        for gap in &self.extent.gaps {
            missed.insert(gap.first..=gap.last);
        }
        missed
    }

    pub(crate) fn missed_rounds(&self) -> u64 {
        let in_gaps = self.extent.gaps.iter().map(|gap| gap.last.0 - gap.first.0 + 1);
        in_gaps.sum::<u64>() + self.arrears.unshared.count()
    }

    /// Makes the rounds among these that are in a gap unshared. `parent` is that of the first one's outcome.
    fn close_gaps(&mut self, rounds: RangeInclusive<Round>, parent: Hash) {
        let (first, last) = rounds.into_inner();
        for gap in std::mem::take(&mut self.extent.gaps) {
            if gap.last < first || last < gap.first {
                self.extent.gaps.push(gap);
                continue;
            }
            self.arrears.unshared.insert(gap.first.max(first)..=gap.last.min(last));
            let before = Gap { last: first.minus(1), hash: parent, ..gap };
            let after = Gap { first: last.next(), ..gap };
            self.extent
                .gaps
                .extend([before, after].into_iter().filter(|gap| gap.first <= gap.last));
        }
    }

    /// Adds the outcome of a round in a gap to a batch, as a record of its own until its span is sealed.
    fn put_outcome(&mut self, outcome: &Outcome, batch: &mut Batch) {
        if self.gap_with(outcome.round).is_some() {
            batch.put(Key::Outcome(outcome.round), outcome);
            self.arrears.unsealed.insert(outcome.round..=outcome.round);
        }
    }

    pub(crate) fn store_outcomes(&mut self, fetched: &FetchedOutcomes) -> Result<(), StoreError> {
        let mut batch = Batch::default();
        for (span, record) in &fetched.spans {
            // Its rounds may have been fetched one by one meanwhile. It may then be sealed, with more than their outcomes.
            let rounds = (1..=SPAN_ROUNDS).map(|place| Round(span * SPAN_ROUNDS + place));
            if rounds.into_iter().any(|round| self.gap_with(round).is_some()) {
                batch.put(Key::Span(*span), record);
            }
        }
        for outcome in &fetched.others {
            self.put_outcome(outcome, &mut batch);
        }
        self.close_gaps(fetched.oldest.round..=fetched.last, fetched.oldest.parent);
        self.write(batch)
    }

    /// Notes that a round needs no share, if it was missed. That is stored with the next batch.
    pub(crate) fn note_idle(&mut self, round: Round) {
        self.arrears.unshared.remove(round..=round);
    }

    /// Stores such notes, if there are any.
    pub(crate) fn store_arrears(&mut self) -> Result<(), StoreError> {
        let is_stored =
            self.stored.1.as_ref().is_none_or(|stored| stored.unshared == self.arrears.unshared);
        if is_stored { Ok(()) } else { self.write(Batch::default()) }
    }

    /// Stores the node's shares of the unshared ones among some rounds.
    pub(crate) fn store_rebuilt<'a>(
        &mut self,
        rounds: impl IntoIterator<Item = &'a Rebuilt>,
    ) -> Result<(), StoreError> {
        let mut batch = Batch::default();
        for rebuilt in rounds {
            self.put_rebuilt(rebuilt, &mut batch);
        }
        self.write(batch)
    }

    /// A round that ended an epoch stays missed until the node has the proof of that.
    fn put_rebuilt(&mut self, rebuilt: &Rebuilt, batch: &mut Batch) {
        let round = rebuilt.coded.round;
        let lacks_epoch = rebuilt.ends_epoch && self.epochs.ending(round).is_none();
        if !lacks_epoch && self.arrears.unshared.remove(round..=round) {
            batch.put(Key::Summary(round), &(&rebuilt.transfers, None::<Summary>));
            self.put_share(&rebuilt.coded, batch);
        }
    }

    /// Stores the outcome and the node's share of a round that is known to be the chain's, if it was missed.
    pub(crate) fn fill(&mut self, history: &History) -> Result<(), StoreError> {
        let History { outcome, blocks } = history;
        let round = outcome.round;
        if !self.is_missed(round) || self.lacks_epoch_of(round, blocks) {
            return Ok(());
        }
        let mut batch = Batch::default();
        self.put_outcome(outcome, &mut batch);
        self.close_gaps(round..=round, outcome.parent);
        self.put_rebuilt(
            &Rebuilt::of(history, &bodies(blocks), &self.coefficients(round)),
            &mut batch,
        );
        self.write(batch)
    }
}
