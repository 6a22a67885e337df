//! Answering lookups, as a keeper.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};

use vers_chain::store::StoreError;
use vers_chain::{Account, AccountId, Ledger, NodeIndex, PublicKey};

use super::Replica;
use crate::lookup::{MAX_HINTED_ROUNDS, MAX_HINTED_ROWS, MAX_HINTED_TRANSFERS};
use crate::{Hint, Lookup, Message};

/// The kept shard's rows by a salted hash of their owners, so that no key can be made to match the rows of
/// another. It is built when it is first asked, and is never stored.
#[derive(Default)]
pub(super) struct Owners {
    rows: BTreeSet<(u64, u32)>,
    hasher: RandomState,
}

impl Owners {
    /// The owner's first rows from `first` on, in a sound ledger that keeps the shard of `first`.
    fn rows_of(&mut self, owner: &PublicKey, first: AccountId, ledger: &Ledger) -> Vec<u32> {
        let known = self.rows.len();
        let new =
            ledger.tables().nth(1).and_then(|table| table.rows().get(known..)).unwrap_or_default();
        let new = new
            .iter()
            .zip(known as u32..)
            .map(|(row, number)| (self.hasher.hash_one(Account::from_row(row).owner), number));
        if known == 0 {
            self.rows = new.collect();
        } else {
            self.rows.extend(new);
        }
        let hash = self.hasher.hash_one(owner);
        self.rows
            .range((hash, first.row)..=(hash, u32::MAX))
            .map(|&(_, row)| row)
            .take(MAX_HINTED_ROWS)
            .collect()
    }
}

impl Replica {
    pub(super) fn serve_hint(
        &mut self,
        to: NodeIndex,
        id: u64,
        lookup: Lookup,
    ) -> Result<(), StoreError> {
        let is_current = self.is_current();
        let Self { context, chain, mempool, indexer, .. } = self;
        let shard = context.spec().kept_shard(context.me()).filter(|_| chain.is_sound());
        let mut hint = Hint { is_complete: shard.is_some(), ..Hint::default() };
        let mut sender = None;
        match (lookup, shard) {
            (Lookup::Transfer(hash), _) => {
                let (rounds, bytes) = indexer.find(&chain.archive, &hash)?;
                context.budgets.charge(to, bytes);
                hint.is_complete &= is_current && indexer.owed_rounds() == 0;
                hint.rounds = rounds.into_iter().take(MAX_HINTED_ROUNDS).collect();
                hint.waiting.extend(mempool.find(&hash, context.spec().id()));
                sender = hint.waiting.first().map(|signed| signed.transfer.from);
            }
            (Lookup::Owner(owner, first), Some(shard)) if shard >= first.shard => {
                let first = first.max(AccountId::new(shard, 0));
                hint.is_complete &= is_current;
                hint.rows = self.owners.rows_of(&owner, first, &chain.ledger);
            }
            (Lookup::Pending(id), Some(_)) => {
                hint.waiting = mempool.waiting(id).take(MAX_HINTED_TRANSFERS).collect();
                sender = Some(id);
            }
            _ => {}
        }
        if let Some((queued, free_nonce)) = sender.and_then(|id| mempool.standing(id)) {
            hint.queued = queued as u32;
            hint.free_nonce = free_nonce;
        }
        let answer = Message::Hint(id, hint);
        context.budgets.charge(to, vers_chain::codec::size(&answer));
        context.send(to, answer);
        Ok(())
    }
}
