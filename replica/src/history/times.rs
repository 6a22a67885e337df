//! Asking peers when the rounds that this node has fetched became final.
//!
//! Nothing proves a time, so the node takes the median of at least 2a+1 peers' times, which lies among the honest ones'.
//! It waits until so many peers can be asked. A round for which fewer of them have a time gets none, since a false time
//! would be stored permanently, and would drag those of all earlier rounds along.

use std::collections::BTreeSet;
use std::ops::{Range, RangeInclusive};
use std::time::Duration;

use vers_chain::store::StoreError;
use vers_chain::{NodeIndex, Round};
use vers_consensus::{Judgement, Time};

use super::pace::Pace;
use super::{PAUSE_AFTER_FAILURE, SOURCES, bulk_peers};
use crate::context::{Context, Timer};
use crate::inquiry::{Inquiries, Question, TRIES};
use crate::wire::Message;
use crate::wire::span::{MAX_BULK_ROUNDS, each_round};

struct Asked {
    rounds: RangeInclusive<Round>,
    liars: usize,
    answer_time: Duration,
    answers: Vec<Vec<u64>>,
    /// Their senders.
    sources: Vec<NodeIndex>,
}

impl Question for Asked {
    const TIMER: Timer = Timer::HistoryTimes;

    fn message(&self, id: u64) -> Message {
        Message::GetTimes(id, *self.rounds.start(), *self.rounds.end())
    }

    fn tries(&self, awaited: &BTreeSet<NodeIndex>, context: &Context) -> u32 {
        if awaited.iter().any(|&node| context.peers.is_connected(node)) { TRIES } else { 0 }
    }

    fn answer_cost(&self) -> usize {
        super::serve::MAX_COST
    }

    fn answer_time(&self) -> Duration {
        self.answer_time
    }
}

impl Asked {
    fn places(&self) -> Range<usize> {
        0..each_round(&self.rounds).count()
    }

    /// The times that the answers have for one round.
    fn times(&self, place: usize) -> impl Iterator<Item = u64> {
        self.answers.iter().map(move |times| times[place]).filter(|&time| time > 0)
    }

    /// The time of one round, or 0 if too few answers have one.
    fn median(&self, place: usize) -> u64 {
        let mut times: Vec<_> = self.times(place).collect();
        let middle = times.len() / 2;
        if times.len() > 2 * self.liars { *times.select_nth_unstable(middle).1 } else { 0 }
    }

    fn has_enough_answers(&self) -> bool {
        self.answers.len() > 2 * self.liars
    }

    /// Whether each round has its median, or some honest peer has no time for it either.
    fn is_settled(&self) -> bool {
        self.has_enough_answers()
            && self.places().all(|place| {
                let timed = self.times(place).count();
                timed > 2 * self.liars || self.answers.len() - timed > self.liars
            })
    }
}

pub(crate) struct TimeFetch {
    inquiries: Inquiries<Asked>,
    /// Set while the last question has ended unsettled.
    retry_at: Option<Time>,
}

impl TimeFetch {
    pub(super) fn new(context: &Context) -> Self {
        Self { inquiries: Inquiries::new(context), retry_at: None }
    }

    pub(super) fn cancel(&mut self) {
        self.inquiries.cancel(|_| true);
    }

    pub(crate) fn receive(
        &mut self,
        context: &Context,
        from: NodeIndex,
        id: u64,
        times: Vec<u64>,
    ) -> Judgement {
        if times.len() as u64 > MAX_BULK_ROUNDS {
            return Judgement::Invalid;
        }
        if let Some(inquiry) = self.inquiries.answered(id)
            && inquiry.accept_if_asked(from, context)
            && times.len() == inquiry.question.places().len()
        {
            inquiry.question.answers.push(times);
            inquiry.question.sources.push(from);
        }
        Judgement::Ignore
    }

    pub(super) fn tend(
        &mut self,
        context: &mut Context,
        pace: &mut Pace,
    ) -> Result<(), StoreError> {
        if self.inquiries.questions().next().is_none() {
            self.ask(context, pace);
        }
        if let Some(asked) = self.take_settled(context) {
            self.retry_at = None;
            store(asked, context)?;
        }
        for asked in self.inquiries.tend(context) {
            // More peers may connect during one pause. After that, a round without a time must not hold up the others.
            if self.retry_at.is_some() && asked.has_enough_answers() {
                store(asked, context)?;
            } else {
                self.retry_at = Some(context.now() + PAUSE_AFTER_FAILURE * context.patience());
                context.timers.wake_at_once();
            }
        }
        Ok(())
    }

    fn take_settled(&mut self, context: &Context) -> Option<Asked> {
        let (id, inquiry) = self.inquiries.iter_mut().next()?;
        let sources = inquiry.question.is_settled().then(|| inquiry.question.sources.clone())?;
        self.inquiries.finish_and_rank(id, &sources, context)
    }

    fn ask(&mut self, context: &mut Context, pace: &mut Pace) {
        let archive = &context.chain.archive;
        let Some((first, last)) = archive.last_untimed().map(RangeInclusive::into_inner) else {
            return;
        };
        // The times follow the outcomes. A node that is catching up waits, in order to ask once for all.
        let after_gap = archive.last_gap_before(last.next()).map_or(first, |gap| gap.last.next());
        let rounds = first.max(after_gap).max(last.minus(MAX_BULK_ROUNDS).next())..=last;
        let liars = context.roster.liars();
        let wanted = 2 * liars + 1;
        if rounds.is_empty()
            || bulk_peers(context) < wanted
            || context.condition().is_behind()
            || !context
                .timers
                .alarm(Timer::History)
                .is_due_or_set(self.retry_at.unwrap_or_default())
            || !pace.is_free_or_set(context)
        {
            return;
        }
        let bytes = wanted * each_round(&rounds).count() * size_of::<u64>();
        let answer_time = pace.spend_on_question(bytes, context.now());
        let asked = Asked { rounds, liars, answer_time, answers: Vec::new(), sources: Vec::new() };
        self.inquiries.start_gradually(context, SOURCES, asked, wanted, false);
    }
}

fn store(asked: Asked, context: &mut Context) -> Result<(), StoreError> {
    let times: Vec<_> = asked.places().map(|place| asked.median(place)).collect();
    let clock = context.clock();
    context.timers.wake_at_once();
    context.chain.archive.store_times(asked.rounds, &times, clock)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_liar_can_neither_move_a_time_past_the_honest_ones_nor_date_a_round_that_has_none() {
        let outcome_of = |times: &[u64]| {
            let asked = Asked {
                rounds: Round(1)..=Round(1),
                liars: 1,
                answer_time: Duration::ZERO,
                answers: times.iter().map(|&time| vec![time]).collect(),
                sources: Vec::new(),
            };
            asked.is_settled().then(|| asked.median(0))
        };
        assert_eq!(outcome_of(&[100, 104, u64::MAX]), Some(104));
        assert_eq!(outcome_of(&[1, 100, 104]), Some(100));
        assert_eq!(outcome_of(&[0, 100, 104]), None);
        assert_eq!(outcome_of(&[0, 100, 104, 102]), Some(102));
        assert_eq!(outcome_of(&[0, 0, 7]), Some(0));
        assert_eq!(outcome_of(&[100]), None);
    }
}
