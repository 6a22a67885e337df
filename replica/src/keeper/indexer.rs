//! A keeper's index of its shard's final transfers, by hash.
//!
//! Each round is indexed as it becomes final. The index *owes* any other round: one that the node has jumped
//! over, has stored before it had an index, or has lived through as the keeper of another shard. Those are
//! rebuilt from shares in the background.

use serde::{Deserialize, Serialize};
use vers_chain::store::{Batch, Key, StoreError};
use vers_chain::{Body, Hash, Round, Shard};
use vers_consensus::Time;

use super::trie::{Fingerprint, Shape, Trie};
use crate::context::{Context, Timer};
use crate::shares::{Purpose, Queries};
use crate::storage::{Archive, bodies};
use crate::wire::ShareOf;

/// The index is stored at least once in so many rounds. A start indexes those since again.
const SAVE_ROUNDS: u64 = 64;

/// The most rounds without transfers that are passed over at a time.
const SKIPPED_AT_ONCE: usize = 256;

/// Which rounds are indexed for one shard.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Coverage {
    shard: Option<Shard>,
    /// A fingerprint under the salt of the entries. A database may be carried over to a new key, whose salt
    /// is another, and is then indexed again.
    salt_check: Fingerprint,
    through: Round,
    /// The rounds up to `through` that are not indexed: the first and the last of each run, in order.
    owed: Vec<(Round, Round)>,
}

impl Coverage {
    /// Moves on to `tip`, owing all rounds on the way.
    fn owe_through(&mut self, tip: Round) {
        if tip <= self.through {
            return;
        }
        match self.owed.last_mut() {
            Some((_, last)) if *last == self.through => *last = tip,
            _ => self.owed.push((self.through.next(), tip)),
        }
        self.through = tip;
    }

    /// Marks a round as indexed, and tells whether it was owed.
    fn settle(&mut self, round: Round) -> bool {
        let holds = |&(first, last): &(Round, Round)| (first..=last).contains(&round);
        let Some(place) = self.owed.iter().rposition(holds) else { return false };
        let (first, last) = self.owed[place];
        let rest = [(first, round.minus(1)), (round.next(), last)];
        self.owed.splice(place..=place, rest.into_iter().filter(|(first, last)| first <= last));
        true
    }

    fn last_owed_before(&self, end: Round) -> Option<Round> {
        let &(_, last) = self.owed.iter().rfind(|(first, _)| *first < end)?;
        Some(last.min(end.minus(1)))
    }
}

pub(crate) struct Indexer {
    /// A secret of the node's, so that nobody can make up transfers that share a fingerprint.
    salt: Hash,
    trie: Trie,
    coverage: Coverage,
    /// The rounds that were indexed since it was last stored.
    unsaved: u64,
    /// The owed round that was last asked for, and when the next may be.
    asked: Option<Round>,
    next_query: Time,
}

impl Indexer {
    pub(crate) fn open(context: &Context) -> Result<Self, StoreError> {
        let archive = &context.chain.archive;
        let (coverage, shape): (Coverage, Shape) =
            archive.store().get(Key::IndexState)?.unwrap_or_default();
        if !coverage
            .owed
            .iter()
            .flat_map(|&(first, last)| [first, last])
            .chain([coverage.through])
            .is_sorted()
        {
            return Err(StoreError::Inconsistent(Key::IndexState));
        }
        Ok(Self {
            salt: Hash::of_bytes("vers 2 index salt", &context.seat.key.seed()),
            trie: Trie::open(archive.store(), shape)?,
            coverage,
            unsaved: 0,
            asked: None,
            next_query: Time::ZERO,
        })
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.trie.bytes()
    }

    /// How many final rounds are not indexed yet.
    pub(crate) fn owed_rounds(&self) -> u64 {
        self.coverage.owed.iter().map(|(first, last)| (last.0 - first.0).saturating_add(1)).sum()
    }

    fn fingerprint(&self, transfer: &Hash) -> Fingerprint {
        blake3::keyed_hash(&self.salt.0, &transfer.0).as_bytes().as_chunks().0[0]
    }

    /// The rounds that may hold a transfer, and the bytes that were read for them.
    pub(crate) fn find(
        &self,
        archive: &Archive,
        transfer: &Hash,
    ) -> Result<(Vec<Round>, usize), StoreError> {
        self.trie.find(archive.store(), self.fingerprint(transfer))
    }

    /// Owes the final rounds that it has not seen. After a move that is all of them, and the entries of the
    /// former shard stay.
    pub(crate) fn follow(&mut self, context: &Context) {
        let shard = context.roster.kept_shard(context.me());
        let salt_check = self.fingerprint(&Hash::default());
        if (shard, salt_check) != (self.coverage.shard, self.coverage.salt_check) {
            self.coverage = Coverage { shard, salt_check, ..Coverage::default() };
        }
        if shard.is_some() {
            self.coverage.owe_through(context.tip().round);
        }
    }

    /// Indexes the accepted bodies of a round, if that is owed.
    pub(crate) fn add(&mut self, context: &Context, round: Round, bodies: &[Body]) {
        if !self.coverage.settle(round) {
            return;
        }
        let senders = bodies.iter().flat_map(|body| &body.senders);
        for sender in senders.filter(|sender| Some(sender.id.shard) == self.coverage.shard) {
            for signed in sender.transfers() {
                let fingerprint = self.fingerprint(&signed.transfer.hash(context.spec().id()));
                self.trie.insert(fingerprint, round);
            }
        }
        self.unsaved += 1;
    }

    /// Does a little of what is owed, and stores the index if it is time to.
    pub(crate) fn tend(
        &mut self,
        context: &mut Context,
        queries: &mut Queries,
    ) -> Result<(), StoreError> {
        self.follow(context);
        // A repair has the link to itself.
        if context.condition().may_use_tables()
            && !queries.has(|purpose| matches!(purpose, Purpose::Index(_)))
        {
            self.index_owed(context, queries)?;
        }
        if self.trie.has_full_page() || self.unsaved >= SAVE_ROUNDS {
            let mut batch = Batch::default();
            self.trie.save(context.chain.archive.store(), &mut batch)?;
            batch.put(Key::IndexState, &(&self.coverage, self.trie.shape()));
            context.chain.archive.write(batch)?;
            self.unsaved = 0;
            context.timers.wake_at_once();
        }
        Ok(())
    }

    /// Goes through the owed rounds, newest first. One that cannot be rebuilt is tried again after all
    /// the others.
    fn index_owed(
        &mut self,
        context: &mut Context,
        queries: &mut Queries,
    ) -> Result<(), StoreError> {
        for _ in 0..SKIPPED_AT_ONCE {
            let end = self.asked.unwrap_or(Round(u64::MAX));
            let Some(round) = self.coverage.last_owed_before(end) else {
                if self.asked.take().is_some() && !self.coverage.owed.is_empty() {
                    self.next_query = context.now() + context.patience();
                }
                return Ok(());
            };
            let archive = &context.chain.archive;
            // A round that the node has missed is indexed when `recovery` fetches it.
            let Some(counts) = archive.transfer_counts(round)? else {
                self.asked = Some(archive.first_missed_with(round));
                continue;
            };
            let count = self.coverage.shard.and_then(|shard| counts.get(shard.index()));
            if count.is_none_or(|&count| count == 0) {
                self.add(context, round, &[]);
            } else if let Some(whole) = archive.whole(round)? {
                self.add(context, round, &bodies(&whole.blocks));
                break;
            } else {
                let pause = context.timing.step / 4;
                if context.timers.alarm(Timer::Index).repeats(&mut self.next_query, pause) {
                    self.asked = Some(round);
                    let hash = archive.outcome(round)?.map(|outcome| outcome.hash());
                    queries.start(context, ShareOf::History(round), Purpose::Index(hash));
                }
                return Ok(());
            }
        }
        context.timers.wake_at_once();
        Ok(())
    }
}
