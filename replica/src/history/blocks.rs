//! Rebuilding the blocks of many old rounds at once, for the node's own share of them and for its transfer index.
//!
//! The node walks back through the rounds that it has outcomes for and needs blocks of. An idle round is done with at
//! once. The others are queued, and asked for in batches, of which several are under way. Any K shares of a round
//! rebuild it, and its outcome checks the result. What a batch cannot rebuild is left to [`Singles`], and after that
//! to the next walk.

use std::collections::{BTreeSet, VecDeque};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use vers_chain::store::StoreError;
use vers_chain::{Hash, NodeIndex, Round, Shard};
use vers_consensus::{Judgement, Time};

use super::pace::Pace;
use super::rebuild::{Attempt, Rebuilder, Wanted};
use super::singles::Singles;
use super::{SOURCES, bulk_peers, serve};
use crate::context::{Context, Timer};
use crate::inquiry::{Inquiries, Question};
use crate::job::{Task, Urgency};
use crate::keeper::Indexer;
use crate::wire::span::{BULK_SHARE_BYTES, MAX_BULK_SHARES, MAX_PACING, each_round, span_around};
use crate::wire::{BulkShare, Message};

/// The most batches under way.
const MAX_BATCHES: usize = 4;
/// The walk pauses once it has read this many records. A sealed span is one record, and any other has one for each round.
const RECORDS_AT_ONCE: u64 = 64;
const WALK_PAUSE: Duration = Duration::from_millis(10);

struct Batch {
    rounds: Vec<Wanted>,
    /// The length of a share of each of those, once it has been rebuilt.
    lengths: Vec<Option<usize>>,
    /// The shard whose transfers are to be indexed.
    shard: Option<Shard>,
    /// The bytes of answers that the pace has been charged for, and that have not come yet.
    prepaid: usize,
    answer_time: Duration,
    answers: Vec<(NodeIndex, Arc<[BulkShare]>)>,
    /// How many of them the latest job was given.
    tried: usize,
    job: Option<Task<Attempt>>,
}

impl Question for Batch {
    const TIMER: Timer = Timer::HistoryShares;

    fn message(&self, id: u64) -> Message {
        Message::GetShares(id, self.rounds.iter().map(|wanted| wanted.round).collect())
    }

    fn tries(&self, awaited: &BTreeSet<NodeIndex>, context: &Context) -> u32 {
        u32::from(awaited.iter().any(|&node| node != context.me()) || self.answers.is_empty())
    }

    fn answer_cost(&self) -> usize {
        self.rounds.len() * serve::SHARE_COST
    }

    fn answer_time(&self) -> Duration {
        self.answer_time
    }

    fn is_busy(&self) -> bool {
        self.job.is_some()
    }
}

impl Batch {
    fn undone(&self) -> impl DoubleEndedIterator<Item = Wanted> {
        self.rounds
            .iter()
            .zip(&self.lengths)
            .filter(|(_, length)| length.is_none())
            .map(|(wanted, _)| *wanted)
    }

    /// Puts the rounds that are left at the front of the queue, in their order.
    fn put_back(&self, queue: &mut VecDeque<Wanted>) {
        for wanted in self.undone().rev() {
            queue.push_front(wanted);
        }
    }

    /// Starts to rebuild the rounds that are left, if there are answers that have not been tried.
    fn start_job(&mut self, context: &mut Context) {
        let oldest = self.rounds.last().map_or(Round(0), |wanted| wanted.round);
        let fewest = context.epochs().at(oldest).shards().len();
        if self.job.is_some() || self.answers.len() < fewest.max(self.tried + 1) {
            return;
        }
        self.tried = self.answers.len();
        let rebuilder = Rebuilder {
            epochs: context.epochs().clone(),
            me: context.me(),
            shard: self.shard,
            answers: self.answers.clone(),
            order: Hash::of("vers 3 order of shares", &(context.seat.key.seed(), context.now())),
        };
        let (rounds, lengths) = (self.rounds.clone(), self.lengths.clone());
        self.job =
            Some(context.start_job(Urgency::Background, move || rebuilder.run(&rounds, &lengths)));
    }
}

pub(crate) struct BlockFetch {
    inquiries: Inquiries<Batch>,
    /// The walk has passed the rounds from this one on.
    passed: Round,
    /// When it may go on.
    next_step: Time,
    /// When the next walk may begin.
    next_walk: Time,
    /// The rounds that it has found, newest first.
    queue: VecDeque<Wanted>,
    /// The mean length of a share in the latest batch.
    share_bytes: usize,
}

impl BlockFetch {
    pub(super) fn new(context: &Context) -> Self {
        Self {
            inquiries: Inquiries::new(context),
            passed: Round(u64::MAX),
            next_step: Time::ZERO,
            next_walk: Time::ZERO,
            queue: VecDeque::new(),
            share_bytes: BULK_SHARE_BYTES,
        }
    }

    #[cfg(test)]
    pub(super) fn expect_shares_of(&mut self, bytes: usize) {
        self.share_bytes = bytes;
    }

    pub(super) fn cancel(&mut self) {
        self.inquiries.cancel(|_| true);
        self.queue.clear();
        self.passed = Round(u64::MAX);
    }

    pub(crate) fn receive(
        &mut self,
        context: &mut Context,
        from: NodeIndex,
        id: u64,
        shares: Vec<BulkShare>,
    ) -> Judgement {
        if shares.len() > MAX_BULK_SHARES {
            return Judgement::Invalid;
        }
        let elements = shares.iter().map(|share| share.elements.len()).sum();
        let cost = crate::shares::serve::history_cost(elements, context);
        context.peers.note_query(from, cost, context.timers.now());
        if let Some(inquiry) = self.inquiries.answered(id)
            && inquiry.accept_if_asked(from, context)
        {
            inquiry.question.answers.push((from, shares.into()));
        }
        Judgement::Ignore
    }

    pub(super) fn tend(
        &mut self,
        context: &mut Context,
        indexer: &mut Indexer,
        pace: &mut Pace,
        singles: &mut Singles,
    ) -> Result<(), StoreError> {
        self.finish_jobs(context, indexer, pace)?;
        if singles.is_idle() {
            self.walk(context, indexer)?;
            self.ask(context, indexer.shard(), pace, singles);
        }
        for failed in self.inquiries.tend(context) {
            // An answer may have had no room for the next round, which then comes first in another batch.
            if failed.lengths[0].is_some() {
                failed.put_back(&mut self.queue);
            } else {
                singles.take_over(failed.undone());
            }
            context.timers.wake_at_once();
        }
        Ok(())
    }

    /// Stores what the jobs have rebuilt, and ends each batch whose answers have given all that they had room for.
    fn finish_jobs(
        &mut self,
        context: &mut Context,
        indexer: &mut Indexer,
        pace: &mut Pace,
    ) -> Result<(), StoreError> {
        let mut finished = Vec::new();
        for (id, inquiry) in self.inquiries.iter_mut() {
            let batch = &mut inquiry.question;
            batch.start_job(context);
            let Some(attempt) = batch.job.as_mut().and_then(Task::take) else { continue };
            batch.job = None;

            context
                .chain
                .archive
                .store_rebuilt(attempt.found.iter().map(|found| &found.rebuilt))?;
            for found in &attempt.found {
                batch.lengths[found.place] = Some(found.share_bytes);
                indexer.add_hashes(batch.rounds[found.place].round, batch.shard, &found.transfers);
            }
            let share_bytes: usize = attempt.found.iter().map(|found| found.share_bytes).sum();
            if let Some(mean) = share_bytes.checked_div(attempt.found.len()) {
                self.share_bytes = mean;
            }
            let bytes = share_bytes * context.spec().shards().len();
            pace.spend(bytes.saturating_sub(std::mem::take(&mut batch.prepaid)), context.now());

            if attempt.is_complete {
                batch.put_back(&mut self.queue);
                finished.push((id, attempt.right));
            } else {
                batch.start_job(context);
            }
        }
        for (id, right) in finished {
            self.inquiries.finish_and_rank(id, &right, context);
        }
        Ok(())
    }

    /// The latest rounds before `end` that have outcomes and whose blocks are needed, within one span.
    fn needed_before(
        end: Round,
        context: &Context,
        indexer: &Indexer,
    ) -> Option<RangeInclusive<Round>> {
        let archive = &context.chain.archive;
        // The index takes the rounds of the window from the node's own store.
        let mut owed_end = end.min(archive.first_whole());
        let owed = loop {
            let Some(run) = indexer.owed().last_run_before(owed_end) else { break None };
            match archive.last_gap_before(run.end().next()) {
                Some(gap) if gap.last >= *run.end() => owed_end = gap.first,
                Some(gap) => break Some(gap.last.next().max(*run.start())..=*run.end()),
                None => break Some(run),
            }
        };
        let runs = owed.into_iter().chain(archive.unshared().last_run_before(end));
        let (first, last) = runs.max_by_key(|run| *run.end())?.into_inner();
        Some(first.max(*span_around(last).start())..=last)
    }

    /// Walks on until a batch's worth of rounds is queued.
    fn walk(&mut self, context: &mut Context, indexer: &mut Indexer) -> Result<(), StoreError> {
        let enough = serve::records_read(context) + RECORDS_AT_ONCE;
        while self.queue.len() < MAX_BULK_SHARES {
            let Some(rounds) = Self::needed_before(self.passed, context, indexer) else {
                self.begin_again(context, indexer);
                break;
            };
            if serve::records_read(context) >= enough {
                self.next_step = context.now() + WALK_PAUSE;
            }
            if !context.timers.alarm(Timer::History).is_due_or_set(self.next_step) {
                break;
            }
            self.passed = *rounds.start();
            self.sort_out(context, indexer, rounds)?;
        }
        context.chain.archive.store_arrears()
    }

    /// Begins another walk after a pause, if the last one has left any rounds behind and nothing is under way.
    fn begin_again(&mut self, context: &mut Context, indexer: &Indexer) {
        let is_busy = !self.queue.is_empty() || self.inquiries.questions().next().is_some();
        if is_busy || Self::needed_before(Round(u64::MAX), context, indexer).is_none() {
            return;
        }
        let pause = context.patience();
        if context.timers.alarm(Timer::History).repeats(&mut self.next_walk, pause) {
            self.passed = Round(u64::MAX);
            context.timers.wake_at_once();
        }
    }

    /// Queues those of some rounds whose blocks are needed, and marks the others as done.
    fn sort_out(
        &mut self,
        context: &mut Context,
        indexer: &mut Indexer,
        rounds: RangeInclusive<Round>,
    ) -> Result<(), StoreError> {
        let archive = &mut context.chain.archive;
        let mut wanted: Vec<(Round, Hash)> = Vec::new();
        for (round, hash) in archive.busy_rounds(&rounds)? {
            let counts = archive.transfer_counts(round)?;
            if counts.is_none_or(|counts| indexer.has_any_of(&counts)) {
                wanted.push((round, hash));
            }
        }
        for round in each_round(&rounds).rev() {
            if let Some((_, hash)) = wanted.pop_if(|(latest, _)| *latest == round) {
                self.queue.push_back(Wanted { round, hash, is_missed: archive.is_missed(round) });
            } else {
                archive.note_idle(round);
                indexer.add_hashes(round, indexer.shard(), &[]);
            }
        }
        Ok(())
    }

    fn ask(
        &mut self,
        context: &mut Context,
        shard: Option<Shard>,
        pace: &mut Pace,
        singles: &mut Singles,
    ) {
        let Some(newest) = self.queue.front() else { return };
        let has_own_share = !newest.is_missed;
        let shards = context.epochs().at(newest.round).shards().len();
        if bulk_peers(context) + usize::from(has_own_share) < shards {
            singles.take_over(self.queue.drain(..));
            return;
        }
        if self.inquiries.questions().count() >= MAX_BATCHES || !pace.is_free_or_set(context) {
            return;
        }

        let fitting = BULK_SHARE_BYTES.div_ceil(self.share_bytes.max(1));
        let count = fitting.min(MAX_BULK_SHARES).min(self.queue.len());
        let prepaid = count * self.share_bytes * shards;
        let batch = Batch {
            rounds: self.queue.drain(..count).collect(),
            lengths: vec![None; count],
            shard,
            prepaid,
            answer_time: pace.spend_on_question(prepaid, context.now()) + MAX_PACING,
            answers: Vec::new(),
            tried: 0,
            job: None,
        };
        self.inquiries.start_gradually(context, SOURCES, batch, shards, has_own_share);
    }
}
