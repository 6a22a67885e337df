//! Keeping a shard: holding the transfers that wait for its blocks, and finding its transfers and accounts.
//!
//! | file | holds |
//! |---|---|
//! | `intake/` | transfers that peers have offered, until their signatures are checked |
//! | `mempool/` | the checked transfers, and the filling of a block from them |
//! | `indexer.rs`, `trie.rs` | the index of the shard's final transfers, by hash |
//! | `owners.rs` | the index of its accounts, by owner |
//! | `hints.rs` | answering lookups from those |
//!
//! A node that keeps no shard has all of these too, and they stay empty.

use std::collections::BTreeMap;

mod hints;
mod indexer;
mod intake;
mod mempool;
mod owners;
mod trie;

use vers_chain::store::StoreError;
use vers_chain::{Body, NodeIndex, SignedTransfer, Spec};
use vers_client::api::Refusal;

pub(crate) use self::indexer::{Indexer, transfer_hashes};
use self::intake::Intake;
use self::mempool::Mempool;

use self::owners::Owners;
use crate::context::Context;
use crate::wire::{Lookup, Message};

pub(crate) struct Keeper {
    pub(crate) intake: Intake,
    pub(crate) mempool: Mempool,
    pub(crate) indexer: Indexer,
    owners: Owners,
    /// The lookups that wait for that index to be built, by peer and id.
    held_lookups: BTreeMap<NodeIndex, BTreeMap<u64, Lookup>>,
}

impl Keeper {
    pub(crate) fn open(context: &Context, mempool_capacity: usize) -> Result<Self, StoreError> {
        Ok(Self {
            intake: Intake::default(),
            mempool: Mempool::new(mempool_capacity, context.spec().fees()),
            indexer: Indexer::open(context)?,
            owners: Owners::default(),
            held_lookups: BTreeMap::new(),
        })
    }

    /// Takes a transfer that may replace a waiting one. It is checked at once, since it comes alone.
    pub(crate) fn receive_replacement(
        &mut self,
        context: &mut Context,
        from: NodeIndex,
        id: u64,
        signed: &SignedTransfer,
    ) {
        let condition = context.condition();
        let refusal = if condition.shard_to_serve() == Some(signed.transfer.from.shard) {
            let refusal = self.mempool.replace(signed, &context.chain.ledger, context.spec());
            refusal.map(|refusal| condition.refusal_to_give(refusal))
        } else {
            Some(Refusal::Unreachable)
        };
        context.send(from, Message::Admissions(id, vec![refusal]));
    }

    /// Does a little of the indexing that is owed.
    pub(crate) fn tend(&mut self, context: &mut Context) -> Result<(), StoreError> {
        if self.owners.tend(context) {
            self.serve_held_lookups(context)?;
        }
        self.indexer.tend(context)
    }

    /// Indexes the round that has just become final, whose accepted blocks have these bodies, and drops its
    /// transfers from the mempool.
    pub(crate) fn round_committed(&mut self, context: &Context, bodies: &[Body]) {
        self.intake.round_committed();
        self.indexer.follow(context);
        self.indexer.add(context, context.tip().round, bodies);
        if context.condition().may_use_tables() {
            self.mempool.settle(bodies, &context.chain.ledger);
        }
    }

    /// Checks everything that was derived from the tables again, since any row may have changed.
    pub(crate) fn tables_repaired(&mut self, context: &Context) {
        self.mempool.review_all(&context.chain.ledger);
        self.owners = Owners::default();
    }

    /// Takes the new epoch's fees, and tells whether the node keeps another shard than in the epoch that it
    /// has `left`. In that case it starts with an empty mempool.
    pub(crate) fn epoch_entered(&mut self, context: &Context, left: &Spec) -> bool {
        let spec = context.spec();
        let has_moved = spec.kept_shard(context.me()) != left.kept_shard(context.me());
        if has_moved {
            self.owners = Owners::default();
            self.mempool = Mempool::new(self.mempool.capacity(), spec.fees());
        } else {
            self.mempool.set_fees(spec.fees());
        }
        has_moved
    }
}
