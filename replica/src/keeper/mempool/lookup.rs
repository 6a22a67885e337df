//! Finding waiting transfers, and replacing one with a dearer one.

use std::collections::HashMap;

use vers_chain::{AccountId, Hash, Ledger, Payment, SignedTransfer, Spec, Transfer};

use super::{Mempool, Screening};
use vers_client::api::Refusal;

/// Where the transfers with each start of a hash were put. Those that have left are swept out in bulk.
#[derive(Default)]
pub(super) struct Places(HashMap<u64, Place>);

#[derive(Clone, Copy)]
struct Place {
    from: AccountId,
    nonce: u64,
    /// It tells a transfer from one that has replaced it.
    fee: u64,
}

fn prefix(hash: &Hash) -> u64 {
    u64::from_le_bytes(hash.0.as_chunks().0[0])
}

fn signed(from: AccountId, payment: &Payment) -> SignedTransfer {
    let Payment { nonce, to, amount, fee, signature } = *payment;
    SignedTransfer { transfer: Transfer { from, nonce, to, amount, fee }, signature }
}

impl Mempool {
    pub(super) fn note_place(&mut self, transfer: &Transfer, chain: &Hash) {
        if self.places.0.len() > 2 * self.len + 1_024 {
            let queues = &self.queues;
            self.places.0.retain(|_, place| {
                let held = queues.get(&place.from).and_then(|queue| queue.get(place.nonce));
                held.is_some_and(|held| held.fee == place.fee)
            });
            self.places.0.shrink_to(2 * self.len + 1_024);
        }
        let Transfer { from, nonce, fee, .. } = *transfer;
        self.places.0.insert(prefix(&transfer.hash(chain)), Place { from, nonce, fee });
    }

    /// The waiting transfer with this hash.
    pub(crate) fn find(&self, hash: &Hash, chain: &Hash) -> Option<SignedTransfer> {
        let Place { from, nonce, .. } = *self.places.0.get(&prefix(hash))?;
        let found = signed(from, self.queues.get(&from)?.get(nonce)?);
        (found.transfer.hash(chain) == *hash).then_some(found)
    }

    /// A sender's waiting transfers, in order.
    pub(crate) fn waiting(&self, from: AccountId) -> impl Iterator<Item = SignedTransfer> {
        let payments = self.queues.get(&from).into_iter().flat_map(|queue| queue.payments());
        payments.map(move |payment| signed(from, payment))
    }

    /// How many transfers of a sender wait, if any do, and its first nonce that is free.
    pub(crate) fn standing(&self, from: AccountId) -> Option<(usize, u64)> {
        self.queues.get(&from).map(|queue| (queue.len(), queue.free_nonce()))
    }

    /// As [`admit`](Self::admit), but it may take the place of a transfer with its nonce and a lower fee.
    pub(crate) fn replace(
        &mut self,
        new: &SignedTransfer,
        ledger: &Ledger,
        spec: &Spec,
    ) -> Option<Refusal> {
        let Transfer { from, nonce, fee, .. } = new.transfer;
        if !matches!(self.screen(new, ledger), Screening::Refused(Refusal::NonceTaken)) {
            return self.admit(&[*new], ledger, spec).pop().flatten();
        }
        let taken = self.queues.get(&from).and_then(|queue| Some((queue, queue.get(nonce)?)));
        let (Some((queue, old)), Some(account)) = (taken, ledger.account(from)) else {
            return Some(Refusal::NonceTaken);
        };
        if fee <= old.fee {
            return Some(Refusal::FeeTooLow { least: old.fee.saturating_add(1) });
        }
        let available = account.balance.saturating_sub(queue.reserved() - old.amount - old.fee);
        if new.transfer.cost().is_none_or(|cost| cost > available) {
            return Some(Refusal::InsufficientBalance { available });
        }
        if !account.owner.verifies(&new.transfer.message(spec.id()), &new.signature) {
            return Some(Refusal::BadSignature);
        }
        let mut queue = self.take(from)?;
        queue.swap((*new).into(), self.fees);
        self.put(from, queue);
        self.note_place(&new.transfer, spec.id());
        None
    }
}
