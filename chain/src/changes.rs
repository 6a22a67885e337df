//! What a round's accepted blocks do to the plain tables.
//!
//! Every node has every accepted block, so a cross-shard transfer is debited and credited in one
//! round, with no message between shards. The changes are differences and not new values, so that
//! they can be added to a share.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use vers_coding::Element;
use vers_coding::field::{self, PrimeCharacteristicRing};

use crate::account::{BALANCE, NONCE};
use crate::{Account, AccountId, Body, Receiver, Row};

/// A difference in one account's balance and nonce.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Update {
    pub(crate) id: AccountId,
    balance: Element,
    nonce: Element,
}

impl Update {
    pub(crate) fn add_to(&self, row: &mut Row, factor: Element) {
        row[BALANCE] += factor * self.balance;
        row[NONCE] += factor * self.nonce;
    }
}

/// The changes of one round.
#[derive(Debug, Clone)]
pub struct Changes {
    rows: Vec<u32>,
    opened: Vec<(AccountId, Account)>,
    updated: Vec<Update>,
    fees: u64,
}

/// The [`Changes`] of a round as they are stored. The new rows follow from the tables that they are applied to.
#[doc(hidden)]
#[derive(Serialize, Deserialize)]
pub struct StoredChanges<'a> {
    opened: Cow<'a, [(AccountId, Account)]>,
    updated: Cow<'a, [Update]>,
    fees: u64,
}

impl StoredChanges<'_> {
    /// The changes to tables of `rows` accounts each, unless their new accounts do not follow on from those.
    pub fn after(self, rows: &[u32]) -> Option<Changes> {
        let mut rows = rows.to_vec();
        for (id, _) in self.opened.iter() {
            let next = rows.get_mut(id.shard.index()).filter(|next| **next == id.row)?;
            *next = next.checked_add(1)?;
        }
        let (opened, updated) = (self.opened.into_owned(), self.updated.into_owned());
        Some(Changes { rows, opened, updated, fees: self.fees })
    }
}

impl Changes {
    #[doc(hidden)]
    pub fn stored(&self) -> StoredChanges<'_> {
        let (opened, updated) = (self.opened.as_slice().into(), self.updated.as_slice().into());
        StoredChanges { opened, updated, fees: self.fees }
    }

    /// About how many bytes they take, in memory or stored.
    #[doc(hidden)]
    pub fn bytes(&self) -> usize {
        size_of_val(&self.opened[..]) + size_of_val(&self.updated[..])
    }

    /// The changes made by accepted bodies, given in the order of their shards, to tables that
    /// have `rows` accounts each.
    pub fn new<'a>(bodies: impl IntoIterator<Item = &'a Body>, rows: &[u32]) -> Self {
        let mut changes =
            Self { rows: rows.to_vec(), opened: Vec::new(), updated: Vec::new(), fees: 0 };
        for sender in bodies.into_iter().flat_map(|body| &body.senders) {
            let mut spent = Element::ZERO;
            for payment in &sender.payments {
                spent += Element::new(payment.amount) + Element::new(payment.fee);
                changes.fees = changes.fees.saturating_add(payment.fee);
                changes.credit(payment.to, payment.amount);
            }
            let nonce = Element::from_usize(sender.payments.len());
            changes.updated.push(Update { id: sender.id, balance: -spent, nonce });
        }
        changes
    }

    /// Like [`new`](Self::new), but `rows` gives the number of accounts in each shard after the
    /// round.
    pub fn ending_with(bodies: &[Body], rows: &[u32]) -> Self {
        let mut before = rows.to_vec();
        for signed in bodies.iter().flat_map(Body::transfers) {
            if let Receiver::New { shard, .. } = signed.transfer.to
                && let Some(rows) = before.get_mut(shard.index())
            {
                *rows = rows.saturating_sub(1);
            }
        }
        Self::new(bodies, &before)
    }

    fn credit(&mut self, receiver: Receiver, amount: u64) {
        match receiver {
            Receiver::Account(id) => {
                self.updated.push(Update {
                    id,
                    balance: Element::new(amount),
                    nonce: Element::ZERO,
                });
            }
            Receiver::New { shard, owner } => {
                if let Some(rows) = self.rows.get_mut(shard.index()) {
                    let account = Account { owner, balance: amount, nonce: 0 };
                    self.opened.push((AccountId::new(shard, *rows), account));
                    *rows = rows.saturating_add(1);
                }
            }
        }
    }

    /// The number of accounts in each shard afterwards.
    pub fn rows(&self) -> &[u32] {
        &self.rows
    }

    /// The new accounts, in the order of the transfers that opened them.
    pub fn opened(&self) -> &[(AccountId, Account)] {
        &self.opened
    }

    /// The fees burned.
    pub fn fees(&self) -> u64 {
        self.fees
    }

    pub(crate) fn updated(&self) -> &[Update] {
        &self.updated
    }

    /// Takes these changes back out of `rows`: a copy of the rows from `first` on of a table with
    /// these coefficients. This is how a node serves its share as of an earlier round.
    pub fn undo(&self, rows: &mut [Row], first: u32, coefficients: &[Element]) {
        let count = rows.len();
        let offset_of = |id: AccountId| {
            let offset = id.row.checked_sub(first)? as usize;
            (offset < count).then_some(offset)
        };
        for (id, account) in &self.opened {
            if let Some(offset) = offset_of(*id)
                && let Some(&gamma) = coefficients.get(id.shard.index())
            {
                field::add_scaled(&mut rows[offset], -gamma, &account.to_row());
            }
        }
        for update in &self.updated {
            if let Some(offset) = offset_of(update.id)
                && let Some(&gamma) = coefficients.get(update.id.shard.index())
            {
                update.add_to(&mut rows[offset], -gamma);
            }
        }
    }
}
