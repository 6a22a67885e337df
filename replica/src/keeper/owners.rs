//! A keeper's index of its shard's accounts, by owner.
//!
//! It is built when it is first asked, a few thousand rows in each turn, and is never stored.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};

use vers_chain::{Account, AccountId, Ledger, PublicKey};

use crate::context::Context;
use crate::wire::MAX_HINTED_ROWS;

/// Indexing this many rows takes about a millisecond.
const ROWS_AT_ONCE: usize = 4_096;

#[derive(Default)]
pub(super) struct Owners {
    /// The rows by a salted hash of their owners, so that no key can be made to match the rows of another.
    rows: BTreeSet<(u64, u32)>,
    hasher: RandomState,
    is_wanted: bool,
}

impl Owners {
    /// Indexes some more rows, and tells whether that was all of them.
    fn extend(&mut self, ledger: &Ledger) -> bool {
        let known = self.rows.len();
        let plain = ledger.tables().nth(1);
        let new = plain.and_then(|table| table.rows().get(known..)).unwrap_or_default();
        for (row, number) in new.iter().zip(known as u32..).take(ROWS_AT_ONCE) {
            self.rows.insert((self.hasher.hash_one(Account::from_row(row).owner), number));
        }
        new.len() <= ROWS_AT_ONCE
    }

    /// Keeps the index up with the table, once anybody has asked for it. Tells whether there is nothing left to do.
    pub(super) fn tend(&mut self, context: &mut Context) -> bool {
        let is_done = !self.is_wanted
            || !context.condition().may_use_tables()
            || self.extend(&context.chain.ledger);
        if !is_done {
            context.timers.wake_at_once();
        }
        is_done
    }

    /// The owner's first rows from `first` on, in a sound ledger that keeps the shard of `first`. It is `None` while
    /// the index is being built.
    pub(super) fn rows_of(
        &mut self,
        owner: &PublicKey,
        first: AccountId,
        ledger: &Ledger,
    ) -> Option<Vec<u32>> {
        self.is_wanted = true;
        if !self.extend(ledger) {
            return None;
        }
        let hash = self.hasher.hash_one(owner);
        let found = self.rows.range((hash, first.row)..=(hash, u32::MAX));
        Some(found.map(|&(_, row)| row).take(MAX_HINTED_ROWS).collect())
    }
}
