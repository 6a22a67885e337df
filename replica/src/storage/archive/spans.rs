//! Sealing old rounds in spans, and reading them back.
//!
//! A span is *sealed* once all of its rounds have left the window. One record then takes the place of their outcomes
//! and summaries. The shares of its idle rounds go too, since those follow from the outcomes. A round with transfers
//! keeps its share as a record of its own, so that one round can be rebuilt without the rest of its span.
//!
//! Sealing is one atomic batch, and needs nothing from peers. A database of an earlier version is migrated in the same
//! way, span by span. It waits while any member may speak only wire version 1, since such a node rebuilds even an idle
//! round from shares that include the headers' signatures.

use std::ops::RangeInclusive;

use vers_chain::store::{Batch, Key, StoreError};
use vers_chain::{Hash, Outcome, Round, Spec, codec};
use vers_client::spans::Span;

use super::Archive;
use super::span_record::{SpanRecord, pack, read_packed};
use crate::storage::Format;
use crate::wire::OutcomeRun;
use crate::wire::span::{SPAN_ROUNDS, each_round, idle_blocks, span_around, span_of};

/// What it costs to expand a span, in the bytes of a peer's budget: a hash for each block and for each outcome.
pub(crate) fn span_cost(spec: &Spec) -> usize {
    32 * SPAN_ROUNDS as usize * (spec.shards().len() + 1)
}

impl Archive {
    /// The record of the span that holds a round, if that is sealed.
    pub(super) fn span(&self, round: Round) -> Result<Option<SpanRecord>, StoreError> {
        let key = Key::Span(span_of(round));
        match read_packed::<SpanRecord>(&self.store, key)? {
            Some(SpanRecord { run, .. })
                if run.first != *span_around(round).start()
                    || run.outcomes.len() as u64 != SPAN_ROUNDS =>
            {
                Err(StoreError::Inconsistent(key))
            }
            record => Ok(record),
        }
    }

    pub(super) fn sealed_outcome(&self, round: Round) -> Result<Option<Outcome>, StoreError> {
        let Some(span) = self.span(round)?.filter(|_| round > Round(0)) else { return Ok(None) };
        self.expanded_spans.update(|count| count + 1);
        let outcome = span.run.expand(&self.epochs).find(|outcome| outcome.round == round);
        outcome.map(Some).ok_or(StoreError::Inconsistent(Key::Span(span_of(round))))
    }

    /// How many sealed spans have been expanded so far. Whoever has asked for that pays a [`span_cost`] for each.
    pub(crate) fn expanded_spans(&self) -> u64 {
        self.expanded_spans.get()
    }

    /// The outcomes of the span that holds `last`. If that is not sealed, they are only those up to `last`, as far back
    /// as the node has them without a break.
    pub(crate) fn outcome_run(&self, last: Round) -> Result<Option<OutcomeRun>, StoreError> {
        if let Some(span) = self.span(last)? {
            return Ok(Some(span.run));
        }
        let mut outcomes = Vec::new();
        for round in each_round(&(*span_around(last).start()..=last)).rev() {
            let Some(outcome) = self.store.get(Key::Outcome(round))? else { break };
            outcomes.push(outcome);
        }
        outcomes.reverse();
        Ok(OutcomeRun::of(&outcomes, &self.epochs))
    }

    /// The outcomes and the times of a span's rounds up to `last`, unless the node has yet to fetch some of them.
    pub(crate) fn span_up_to(&self, last: Round) -> Result<Option<Span>, StoreError> {
        let rounds = *span_around(last).start()..=last;
        let run = self.outcome_run(last)?.filter(|run| run.first == *rounds.start());
        let times = self.times(&rounds)?;
        let is_awaited = |(round, &time)| time == 0 && self.arrears.untimed.contains(round);
        let has_times = !each_round(&rounds).zip(&times).any(is_awaited);
        let Some(run) = run.filter(|_| has_times) else { return Ok(None) };
        let mut span = Span { run, times };
        span.truncate(last);
        Ok(Some(span))
    }

    /// Those of some rounds of one span that are not idle, in order, each with the hash of its outcome.
    pub(crate) fn busy_rounds(
        &self,
        rounds: &RangeInclusive<Round>,
    ) -> Result<Vec<(Round, Hash)>, StoreError> {
        let run = self.outcome_run(*rounds.end())?.filter(|run| run.first <= *rounds.start());
        let run = run.ok_or(StoreError::Missing(Key::Outcome(*rounds.start())))?;
        if run.outcomes.iter().all(|short| short.is_idle()) {
            return Ok(Vec::new());
        }
        let outcomes = run.expand(&self.epochs).zip(&run.outcomes);
        let busy =
            outcomes.filter(|(outcome, short)| rounds.contains(&outcome.round) && !short.is_idle());
        Ok(busy.map(|(outcome, _)| (outcome.round, outcome.hash())).collect())
    }

    pub(crate) fn may_seal(&self) -> bool {
        self.arrears.may_seal
    }

    /// Notes that no member needs the headers' signatures any more. No node goes back to an older release.
    pub(crate) fn allow_sealing(&mut self) {
        self.arrears.may_seal = true;
    }

    /// How many rounds have left the window and are not sealed yet.
    pub(crate) fn unsealed_rounds(&self) -> u64 {
        self.arrears.unsealed.count()
    }

    /// The oldest span that is not sealed, if all of its rounds are coded.
    pub(crate) fn span_to_seal(&self) -> Option<RangeInclusive<Round>> {
        let span = span_around(self.arrears.unsealed.first()?);
        let first_whole = self.backlog.uncoded.first().unwrap_or(self.first_whole());
        (self.arrears.may_seal && *span.end() < first_whole).then_some(span)
    }

    /// Seals that span. One that lacks an outcome is passed over, and is due again once that has been fetched.
    pub(crate) fn seal(&mut self, span: RangeInclusive<Round>) -> Result<(), StoreError> {
        self.arrears.unsealed.remove(span.clone());
        if each_round(&span).any(|round| self.gap_with(round).is_some()) {
            return Ok(());
        }
        let first = *span.start();
        let run = self.outcome_run(*span.end())?.filter(|run| run.first == first);
        let run = run.ok_or(StoreError::Missing(Key::Outcome(first)))?;
        let outcomes: Vec<_> = run.expand(&self.epochs).collect();
        let earlier = self.span(first)?;

        let mut batch = Batch::default();
        let mut seen = Vec::new();
        for outcome in &outcomes {
            let round = outcome.round;
            let sealed = || earlier.as_ref()?.seen(outcome, self.epochs.at(round));
            seen.push(self.store.get(Key::Summary(round))?.or_else(sealed));
            batch.remove(Key::Outcome(round));
            batch.remove(Key::Summary(round));
            self.drop_share_if_idle(outcome, &mut batch)?;
        }
        let key = Key::Span(span_of(first));
        let record = SpanRecord::new(&outcomes, seen, &self.epochs)
            .filter(|_| outcomes.len() as u64 == SPAN_ROUNDS)
            .ok_or(StoreError::Inconsistent(key))?;
        batch.put(key, &pack(&record));
        tracing::debug!(%first, "sealing a span");
        self.write(batch)
    }

    fn drop_share_if_idle(
        &mut self,
        outcome: &Outcome,
        batch: &mut Batch,
    ) -> Result<(), StoreError> {
        let round = outcome.round;
        let Some(blocks) = idle_blocks(outcome, self.epochs.at(round)) else { return Ok(()) };
        let Some((format, share)) = self.stored_share(round, Format::Unsigned)?.share else {
            return Ok(());
        };
        batch.remove(match format {
            Format::Unsigned => Key::UnsignedHistory(round),
            Format::Signed => Key::History(round),
        });
        let extent = &mut self.extent;
        extent.history_bytes = extent.history_bytes.saturating_sub(size_of_val(&share[..]) as u64);
        extent.history_block_bytes =
            extent.history_block_bytes.saturating_sub(codec::size(&blocks) as u64);
        Ok(())
    }
}
