//! What is known of each row. It changes only by the journal's records, so a later run rebuilds it exactly.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use vers_chain::codec::decimal;
use vers_chain::{AccountId, Hash, Round, Signature, SignedTransfer};

use super::PaidRow;
use super::file::Row;

/// A transfer that has been signed for a row.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Attempt {
    /// The row's place in the file, from 0.
    pub(super) row: usize,
    #[serde(with = "decimal")]
    pub(super) nonce: u64,
    #[serde(with = "decimal")]
    pub(super) fee: u64,
    pub(super) signature: Signature,
}

/// An attempt that has become final.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Payment {
    pub(super) row: usize,
    #[serde(with = "decimal")]
    pub(super) fee: u64,
    pub(super) round: Round,
    pub(super) receiver: AccountId,
}

/// One line of the journal.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Record {
    /// With this record, every attempt whose nonce was spent up to this round is settled.
    pub(super) scanned: Round,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) paid: Vec<Payment>,
    /// The rows whose nonces other transfers have spent.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) displaced: Vec<usize>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) signed: Vec<Attempt>,
}

enum State {
    Unsigned,
    /// These attempts may become final. They have one nonce, so at most one will. The last has the highest fee.
    Live(Vec<Attempt>),
    Paid {
        nonce: u64,
        payment: Payment,
    },
}

pub(super) struct Book {
    pub(super) rows: Vec<Row>,
    pub(super) chain: Hash,
    states: Vec<State>,
    /// The row that holds each sender's nonce, for the live rows.
    live: BTreeMap<(AccountId, u64), usize>,
    /// No row before this one is unsigned.
    first_unsigned: usize,
    unpaid: usize,
    pub(super) scanned: Round,
    /// The next nonce of each sender that has rows to pay, as of the scanned round or a later one.
    pub(super) nonces: BTreeMap<AccountId, u64>,
}

impl Book {
    pub(super) fn new(rows: Vec<Row>, chain: Hash) -> Self {
        Self {
            states: rows.iter().map(|_| State::Unsigned).collect(),
            unpaid: rows.len(),
            rows,
            chain,
            live: BTreeMap::new(),
            first_unsigned: 0,
            scanned: Round(0),
            nonces: BTreeMap::new(),
        }
    }

    /// Applies a record, unless it contradicts those before it.
    pub(super) fn apply(&mut self, record: &Record) -> Option<()> {
        self.scanned = record.scanned;
        for &payment in &record.paid {
            let nonce = self.settle(payment.row)?;
            self.states[payment.row] = State::Paid { nonce, payment };
            self.unpaid -= 1;
        }
        for &row in &record.displaced {
            self.settle(row)?;
            self.states[row] = State::Unsigned;
            self.first_unsigned = self.first_unsigned.min(row);
        }
        for &attempt in &record.signed {
            let holder =
                self.live.insert((self.rows.get(attempt.row)?.from, attempt.nonce), attempt.row);
            match &mut self.states[attempt.row] {
                state @ State::Unsigned if holder.is_none() => *state = State::Live(vec![attempt]),
                State::Live(attempts) if holder == Some(attempt.row) => attempts.push(attempt),
                _ => return None,
            }
        }
        let first_unsigned = self.unsigned().next();
        self.first_unsigned = first_unsigned.unwrap_or(self.rows.len());
        Some(())
    }

    /// Frees the nonce of a live row, and gives it.
    fn settle(&mut self, row: usize) -> Option<u64> {
        let nonce = self.attempts(row).first()?.nonce;
        self.live.remove(&(self.rows[row].from, nonce)).map(|_| nonce)
    }

    /// The attempts of a row that may become final.
    pub(super) fn attempts(&self, row: usize) -> &[Attempt] {
        match self.states.get(row) {
            Some(State::Live(attempts)) => attempts,
            _ => &[],
        }
    }

    /// The live row that has this sender and nonce.
    pub(super) fn holder(&self, from: AccountId, nonce: u64) -> Option<usize> {
        self.live.get(&(from, nonce)).copied()
    }

    /// The latest attempt of each live row, by sender and nonce.
    pub(super) fn live(&self) -> impl Iterator<Item = Attempt> {
        self.live.values().filter_map(|&row| self.attempts(row).last().copied())
    }

    pub(super) fn live_count(&self) -> usize {
        self.live.len()
    }

    /// The nonce after the last that a sender has spent, or that a live row holds.
    pub(super) fn free_nonce(&self, from: AccountId) -> Option<u64> {
        let last_live = self.live.range((from, 0)..=(from, u64::MAX)).next_back();
        let after_live = last_live.map_or(0, |((_, nonce), _)| nonce.saturating_add(1));
        self.nonces.get(&from).map(|&next| next.max(after_live))
    }

    /// The rows that have no attempt, in order.
    pub(super) fn unsigned(&self) -> impl Iterator<Item = usize> {
        (self.first_unsigned..self.rows.len())
            .filter(|&row| matches!(self.states[row], State::Unsigned))
    }

    /// The rows that are not known to be paid, in order.
    pub(super) fn unpaid(&self) -> impl Iterator<Item = usize> {
        (0..self.rows.len()).filter(|&row| !matches!(self.states[row], State::Paid { .. }))
    }

    pub(super) fn unpaid_count(&self) -> usize {
        self.unpaid
    }

    pub(super) fn signed_transfer(&self, attempt: Attempt) -> SignedTransfer {
        let transfer = self.rows[attempt.row].transfer(attempt.nonce, attempt.fee);
        SignedTransfer { transfer, signature: attempt.signature }
    }

    pub(super) fn paid(&self) -> impl Iterator<Item = PaidRow> {
        self.rows.iter().zip(&self.states).filter_map(|(row, state)| {
            let State::Paid { nonce, payment: Payment { fee, round, receiver, .. } } = *state
            else {
                return None;
            };
            let hash = row.transfer(nonce, fee).hash(&self.chain);
            Some(PaidRow {
                line: row.line,
                hash,
                round,
                from: row.from,
                to: receiver,
                amount: row.amount,
                fee,
            })
        })
    }
}
