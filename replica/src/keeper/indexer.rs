//! A keeper's index of its shard's final transfers, by hash.
//!
//! Each round is indexed as it becomes final. The index *owes* any other round: one that the node has jumped
//! over, has stored before it had an index, or has lived through as the keeper of another shard. It takes those
//! of the window from the node's own store, and `history` rebuilds the older ones from shares.

use serde::{Deserialize, Serialize};
use vers_chain::store::{Batch, Key, StoreError};
use vers_chain::{Body, Hash, Round, Shard};

use super::trie::{Fingerprint, Shape, Trie};
use crate::context::Context;
use crate::storage::{Archive, Runs, bodies};

/// The index is stored at least once in so many rounds. A start indexes those since again.
const SAVE_ROUNDS: u64 = 64;

/// The most rounds without transfers that are passed over at a time.
const SKIPPED_AT_ONCE: usize = 64;

/// Which rounds are indexed for one shard.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Coverage {
    shard: Option<Shard>,
    /// A fingerprint under the salt of the entries. A database may be carried over to a new key, whose salt
    /// is another, and is then indexed again.
    salt_check: Fingerprint,
    through: Round,
    /// The rounds up to `through` that are not indexed.
    owed: Runs,
}

/// The hashes of one shard's transfers among some bodies.
pub(crate) fn transfer_hashes(bodies: &[Body], shard: Option<Shard>, chain: &Hash) -> Vec<Hash> {
    let senders = bodies.iter().flat_map(|body| &body.senders);
    let transfers = senders
        .filter(|sender| Some(sender.id.shard) == shard)
        .flat_map(|sender| sender.transfers());
    transfers.map(|signed| signed.transfer.hash(chain)).collect()
}

pub(crate) struct Indexer {
    /// A secret of the node's, so that nobody can make up transfers that share a fingerprint.
    salt: Hash,
    trie: Trie,
    coverage: Coverage,
    /// The rounds that were indexed since it was last stored.
    unsaved: u64,
}

impl Indexer {
    pub(crate) fn open(context: &Context) -> Result<Self, StoreError> {
        let archive = &context.chain.archive;
        let (coverage, shape): (Coverage, Shape) =
            archive.store().get(Key::IndexState)?.unwrap_or_default();
        if !coverage.owed.end_by(coverage.through) {
            return Err(StoreError::Inconsistent(Key::IndexState));
        }
        Ok(Self {
            salt: Hash::of_bytes("vers 2 index salt", &context.seat.key.seed()),
            trie: Trie::open(archive.store(), shape)?,
            coverage,
            unsaved: 0,
        })
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.trie.bytes()
    }

    /// How many final rounds are not indexed yet.
    pub(crate) fn owed_rounds(&self) -> u64 {
        self.coverage.owed.count()
    }

    pub(crate) fn owed(&self) -> &Runs {
        &self.coverage.owed
    }

    /// The shard that it indexes.
    pub(crate) fn shard(&self) -> Option<Shard> {
        self.coverage.shard
    }

    /// Whether a round with these counts of transfers by shard has any to index.
    pub(crate) fn has_any_of(&self, counts: &[u32]) -> bool {
        self.shard().and_then(|shard| counts.get(shard.index())).is_some_and(|&count| count > 0)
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
        let (coverage, tip) = (&mut self.coverage, context.tip().round);
        if shard.is_some() && tip > coverage.through {
            coverage.owed.insert(coverage.through.next()..=tip);
            coverage.through = tip;
        }
    }

    /// Indexes the accepted bodies of a round, if that is owed.
    pub(crate) fn add(&mut self, context: &Context, round: Round, bodies: &[Body]) {
        if self.coverage.owed.contains(round) {
            let hashes = transfer_hashes(bodies, self.shard(), context.spec().id());
            self.add_hashes(round, self.shard(), &hashes);
        }
    }

    /// The same from the hashes of its transfers in `shard`, unless the node keeps another by now.
    pub(crate) fn add_hashes(&mut self, round: Round, shard: Option<Shard>, hashes: &[Hash]) {
        if shard != self.shard() || !self.coverage.owed.remove(round..=round) {
            return;
        }
        for hash in hashes {
            self.trie.insert(self.fingerprint(hash), round);
        }
        self.unsaved += 1;
    }

    /// Does a little of what is owed, and stores the index if it is time to.
    pub(crate) fn tend(&mut self, context: &mut Context) -> Result<(), StoreError> {
        self.follow(context);
        self.index_window(context)?;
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

    /// Indexes owed rounds of the window, newest first, up to the first that has transfers.
    fn index_window(&mut self, context: &mut Context) -> Result<(), StoreError> {
        let archive = &context.chain.archive;
        for _ in 0..SKIPPED_AT_ONCE {
            let newest = self.coverage.owed.last_run_before(context.round()).map(|run| *run.end());
            let Some(round) = newest.filter(|&round| round >= archive.first_whole()) else {
                return Ok(());
            };
            if archive.transfer_counts(round)?.is_some_and(|counts| !self.has_any_of(&counts)) {
                self.add(context, round, &[]);
                continue;
            }
            let whole = archive.whole(round)?.ok_or(StoreError::Missing(Key::Contents(round)))?;
            self.add(context, round, &bodies(&whole.blocks));
            break;
        }
        context.timers.wake_at_once();
        Ok(())
    }
}
