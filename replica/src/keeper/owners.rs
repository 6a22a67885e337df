//! A keeper's index of its shard's accounts, by owner.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};

use vers_chain::{Account, AccountId, Ledger, PublicKey};

use crate::wire::MAX_HINTED_ROWS;

/// The kept shard's rows by a salted hash of their owners, so that no key can be made to match the rows of
/// another. It is built when it is first asked, and is never stored.
#[derive(Default)]
pub(super) struct Owners {
    rows: BTreeSet<(u64, u32)>,
    hasher: RandomState,
}

impl Owners {
    /// The owner's first rows from `first` on, in a sound ledger that keeps the shard of `first`.
    pub(super) fn rows_of(
        &mut self,
        owner: &PublicKey,
        first: AccountId,
        ledger: &Ledger,
    ) -> Vec<u32> {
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
