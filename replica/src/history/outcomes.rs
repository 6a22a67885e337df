//! Fetching the outcomes of the rounds in a gap, newest first.
//!
//! Every node keeps every outcome, so one peer is asked at a time. The node knows the hash of the gap's last outcome,
//! and each outcome names the one before, so an answer proves itself.

use std::collections::BTreeSet;
use std::time::Duration;

use vers_chain::store::StoreError;
use vers_chain::{NodeIndex, Outcome};
use vers_client::Epochs;
use vers_consensus::{Judgement, Time};

use super::pace::Pace;
use super::{PAUSE_AFTER_FAILURE, SOURCES, bulk_peers};
use crate::context::{Context, Timer};
use crate::inquiry::{Inquiries, Question};
use crate::job::{Task, Urgency};
use crate::recovery::forks;
use crate::storage::{FetchedOutcomes, Gap};
use crate::wire::span::{MAX_BULK_ROUNDS, SPAN_ROUNDS, span_around};
use crate::wire::{Message, OutcomeRun};

/// About what an idle round takes in an answer, before that is compressed, and what each shard adds.
const ROUND_BYTES: usize = 49;
const SHARD_BYTES: usize = 1;
/// An answer with fewer rounds than this is taken only if no peer has more. An honest peer gives at least so many, even
/// of rounds that it has not sealed.
const FEW_ROUNDS: u64 = 2 * SPAN_ROUNDS;

struct Asked {
    /// The part of a gap that is asked for.
    gap: Gap,
    answer_time: Duration,
    /// The jobs that check the answers so far, with their senders.
    checks: Vec<(NodeIndex, Task<Option<FetchedOutcomes>>)>,
    /// The longest answer that has held, with its sender.
    best: Option<(NodeIndex, FetchedOutcomes)>,
}

impl Asked {
    /// How many rounds the best answer lacks.
    fn lacking(&self) -> u64 {
        let end = self.best.as_ref().map_or(self.gap.last.next(), |(_, best)| best.oldest.round);
        end.0 - self.gap.first.0
    }

    fn take_checks(&mut self) {
        self.checks.retain_mut(|(from, job)| {
            let Some(checked) = job.take() else { return true };
            let answers = self.best.take().into_iter().chain(checked.map(|found| (*from, found)));
            self.best = answers.min_by_key(|(_, fetched)| fetched.oldest.round);
            false
        });
    }

    fn has_enough(&self) -> bool {
        let all = self.gap.last.0 - self.gap.first.0 + 1;
        all - self.lacking() >= all.min(FEW_ROUNDS)
    }
}

impl Question for Asked {
    const TIMER: Timer = Timer::HistoryOutcomes;

    fn message(&self, id: u64) -> Message {
        Message::GetOutcomes(id, self.gap.first, self.gap.last)
    }

    fn tries(&self, awaited: &BTreeSet<NodeIndex>, context: &Context) -> u32 {
        u32::from(awaited.iter().any(|&node| node != context.me()))
    }

    fn answer_cost(&self) -> usize {
        super::serve::MAX_COST
    }

    fn answer_time(&self) -> Duration {
        self.answer_time
    }

    fn is_busy(&self) -> bool {
        !self.checks.is_empty()
    }
}

/// The outcomes of an answer that lead up to the gap's last one, as far back as they do.
fn check(runs: &[OutcomeRun], gap: Gap, epochs: &Epochs) -> Option<FetchedOutcomes> {
    let mut proven: Vec<Vec<Outcome>> = Vec::new();
    let (mut last, mut hash) = (gap.last, gap.hash);
    for run in runs {
        let outcomes =
            run.expand(epochs).filter(|outcome| (gap.first..=last).contains(&outcome.round));
        let outcomes: Vec<_> = outcomes.collect();
        let (Some(oldest), Some(newest)) = (outcomes.first(), outcomes.last()) else { break };
        if newest.hash() != hash {
            break;
        }
        (last, hash) = (oldest.round.minus(1), oldest.parent);
        proven.push(outcomes);
    }
    FetchedOutcomes::new(&Vec::from_iter(proven.into_iter().rev().flatten()), epochs)
}

fn bytes_of(rounds: u64, context: &Context) -> usize {
    rounds as usize * (ROUND_BYTES + SHARD_BYTES * context.spec().shards().len())
}

pub(crate) struct OutcomeFetch {
    inquiries: Inquiries<Asked>,
    /// Set while the last question has failed.
    retry_at: Option<Time>,
}

impl OutcomeFetch {
    pub(super) fn new(context: &Context) -> Self {
        Self { inquiries: Inquiries::new(context), retry_at: None }
    }

    pub(super) fn cancel(&mut self) {
        self.inquiries.cancel(|_| true);
    }

    /// Whether there is reason to expect that the gaps will be closed this way.
    pub(super) fn is_working(&self, context: &Context) -> bool {
        self.retry_at.is_none() && bulk_peers(context) > 0
    }

    pub(crate) fn receive(
        &mut self,
        context: &mut Context,
        from: NodeIndex,
        id: u64,
        runs: Vec<OutcomeRun>,
    ) -> Judgement {
        if runs.len() as u64 > MAX_BULK_ROUNDS / SPAN_ROUNDS {
            return Judgement::Invalid;
        }
        if let Some(inquiry) = self.inquiries.answered(id)
            && inquiry.accept_if_asked(from, context)
        {
            let (gap, epochs) = (inquiry.question.gap, context.epochs().clone());
            let job = context.start_job(Urgency::Background, move || check(&runs, gap, &epochs));
            inquiry.question.checks.push((from, job));
        }
        Judgement::Ignore
    }

    pub(super) fn tend(
        &mut self,
        context: &mut Context,
        pace: &mut Pace,
    ) -> Result<(), StoreError> {
        let mut ended = self.take_answered(context);
        if ended.is_some() {
            self.retry_at = None;
        } else if self.inquiries.questions().next().is_none() {
            self.ask(context, pace);
        }
        if let Some(failed) = self.inquiries.tend(context).pop() {
            self.retry_at = Some(context.now() + PAUSE_AFTER_FAILURE * context.patience());
            ended = Some(failed);
        }

        let Some(asked) = ended else { return Ok(()) };
        context.timers.wake_at_once();
        pace.refund(bytes_of(asked.lacking(), context));
        // The oldest outcome must join the node's own rounds before the gap.
        if let Some((_, fetched)) = asked.best
            && !forks::stop_if_forked(context, &fetched.oldest, None)?
        {
            context.chain.archive.store_outcomes(&fetched)?;
        }
        Ok(())
    }

    /// Ends the inquiry if an answer with enough rounds has held.
    fn take_answered(&mut self, context: &Context) -> Option<Asked> {
        let (id, inquiry) = self.inquiries.iter_mut().next()?;
        let asked = &mut inquiry.question;
        asked.take_checks();
        let (from, _) = asked.best.as_ref().filter(|_| asked.has_enough())?;
        // A peer that sends only some of the rounds, however promptly, would otherwise set the pace.
        let right = (asked.lacking() == 0).then_some(*from);
        self.inquiries.finish_and_rank(id, right.as_slice(), context)
    }

    fn ask(&mut self, context: &mut Context, pace: &mut Pace) {
        let Some(gap) = context.chain.archive.last_gap_before(context.round()) else { return };
        let is_due = |time| context.timers.alarm(Timer::History).is_due_or_set(time);
        if !self.retry_at.is_none_or(is_due)
            || bulk_peers(context) == 0
            || !pace.is_free_or_set(context)
        {
            return;
        }
        let first = span_around(gap.last).end().minus(MAX_BULK_ROUNDS).next().max(gap.first);
        let bytes = bytes_of(gap.last.0 - first.0 + 1, context);
        let answer_time = pace.spend_on_question(bytes, context.now());
        let asked =
            Asked { gap: Gap { first, ..gap }, answer_time, checks: Vec::new(), best: None };
        self.inquiries.start_gradually(context, SOURCES, asked, 1, false);
    }
}
