//! Answering lookups, as a keeper.

use std::collections::BTreeSet;

use vers_chain::store::StoreError;
use vers_chain::{Account, AccountId, Ledger, NodeIndex, PublicKey};

use super::Replica;
use crate::lookup::{MAX_HINTED_ROUNDS, MAX_HINTED_ROWS, MAX_HINTED_TRANSFERS};
use crate::{Hint, Lookup, Message};

/// The kept shard's rows by the start of their owners' keys. It is built when it is first asked, and is
/// never stored.
#[derive(Default)]
pub(super) struct Owners(BTreeSet<(u64, u32)>);

fn prefix(key: &PublicKey) -> u64 {
    u64::from_le_bytes(key.0.as_chunks().0[0])
}

impl Owners {
    /// The owner's first rows from `first` on, in a sound ledger that keeps the shard of `first`.
    fn rows_of(&mut self, owner: &PublicKey, first: AccountId, ledger: &Ledger) -> Vec<u32> {
        let rows = ledger.tables().nth(1).map_or(&[][..], |table| table.rows());
        let new = (0..).zip(rows).skip(self.0.len());
        let new = new.map(|(number, row)| (prefix(&Account::from_row(row).owner), number));
        if self.0.is_empty() {
            self.0 = new.collect();
        } else {
            self.0.extend(new);
        }
        let alike = self.0.range((prefix(owner), first.row)..=(prefix(owner), u32::MAX));
        let is_owned = |&row: &u32| {
            ledger
                .account(AccountId { row, ..first })
                .is_some_and(|account| account.owner == *owner)
        };
        alike.map(|&(_, row)| row).filter(is_owned).take(MAX_HINTED_ROWS).collect()
    }
}

impl Replica {
    pub(super) fn serve_hint(
        &mut self,
        to: NodeIndex,
        id: u64,
        lookup: Lookup,
    ) -> Result<(), StoreError> {
        let Self { context, chain, mempool, indexer, .. } = self;
        let shard = context.spec().kept_shard(context.me()).filter(|_| chain.is_sound());
        let mut hint = Hint { is_complete: shard.is_some(), ..Hint::default() };
        let mut sender = None;
        match (lookup, shard) {
            (Lookup::Transfer(hash), _) => {
                let (rounds, bytes) = indexer.find(&chain.archive, &hash)?;
                context.budgets.charge(to, bytes);
                hint.is_complete &= indexer.owed_rounds() == 0;
                hint.rounds = rounds.into_iter().take(MAX_HINTED_ROUNDS).collect();
                hint.waiting.extend(mempool.find(&hash, context.spec().id()));
                sender = hint.waiting.first().map(|signed| signed.transfer.from);
            }
            (Lookup::Owner(owner, first), Some(shard)) if shard >= first.shard => {
                let first = first.max(AccountId::new(shard, 0));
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
