//! Fetching old rounds one at a time, with the queries that every release answers.
//!
//! It is slow, at four rounds a step. It serves for the round that the node has jumped to, for peers that do not speak
//! wire version 3, and for the rounds whose shares are in two formats. Rounds go newest first, and one that cannot be
//! rebuilt is tried again after all the others.

use std::collections::VecDeque;

use vers_chain::{Hash, Round};
use vers_consensus::Time;

use super::rebuild::Wanted;
use crate::context::{Context, Timer};
use crate::shares::{Purpose, Queries};
use crate::wire::ShareOf;

#[derive(Default)]
pub(super) struct Singles {
    /// The rounds that could not be rebuilt in bulk.
    queue: VecDeque<Wanted>,
    /// The round of a gap that was last asked for.
    asked_in_gap: Option<Round>,
    /// Whether a query is under way.
    is_asking: bool,
    next_query: Time,
}

impl Singles {
    pub(super) fn is_idle(&self) -> bool {
        self.queue.is_empty() && !self.is_asking
    }

    pub(super) fn take_over(&mut self, rounds: impl Iterator<Item = Wanted>) {
        self.queue.extend(rounds);
    }

    pub(super) fn fetch_tip(&mut self, context: &mut Context, queries: &mut Queries) {
        let (round, hash) = (context.tip().round, context.tip().hash);
        if self.may_ask(context, queries) {
            self.asked_in_gap = None;
            queries.start(context, ShareOf::History(round), Purpose::Backfill(Some(hash)));
        }
    }

    /// Asks for the next round of the queue, or else of the gaps if this is the way that `closes_gaps`.
    pub(super) fn tend(&mut self, context: &mut Context, queries: &mut Queries, closes_gaps: bool) {
        if self.is_asking && !is_under_way(queries) {
            self.is_asking = false;
            context.timers.wake_at_once();
        }
        if let Some(&Wanted { round, hash, is_missed }) = self.queue.front() {
            if self.may_ask(context, queries) {
                self.queue.pop_front();
                self.is_asking = true;
                let purpose = if is_missed { Purpose::Backfill } else { Purpose::Index };
                queries.start(context, ShareOf::History(round), purpose(Some(hash)));
            }
        } else if closes_gaps
            && let Some((round, hash)) = self.next_in_gap(context)
            && self.may_ask(context, queries)
        {
            self.asked_in_gap = Some(round);
            queries.start(context, ShareOf::History(round), Purpose::Backfill(hash));
        }
    }

    /// The next round of the gaps, with the hash of its outcome if the node knows that.
    fn next_in_gap(&self, context: &Context) -> Option<(Round, Option<Hash>)> {
        let last_before = |end: Round| {
            let gap = context.chain.archive.last_gap_before(end)?;
            Some(if gap.last < end { (gap.last, Some(gap.hash)) } else { (end.minus(1), None) })
        };
        self.asked_in_gap.and_then(last_before).or_else(|| last_before(context.round()))
    }

    fn may_ask(&mut self, context: &mut Context, queries: &Queries) -> bool {
        let pause = context.timing.step / 4;
        !is_under_way(queries)
            && context.timers.alarm(Timer::History).repeats(&mut self.next_query, pause)
    }
}

fn is_under_way(queries: &Queries) -> bool {
    queries.has(|purpose| matches!(purpose, Purpose::Backfill(_) | Purpose::Index(_)))
}
