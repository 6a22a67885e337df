//! Listing an account's waiting transfers.
//!
//! The node asks the keepers first and decodes the account afterwards. In that order, a transfer that becomes
//! final meanwhile is counted once.

use std::collections::BTreeMap;

use vers_chain::{AccountId, Hash, SignedTransfer};
use vers_client::api::{AccountInfo, ApiError, Pending, WaitingTransfer};

use super::{Answer, Searcher, Step, is_signed_by, mismatch};
use crate::context::Context;
use crate::request::{Hints, Request, Response};
use crate::wire::{Lookup, MAX_HINTED_TRANSFERS};

pub(super) struct PendingSearch {
    id: AccountId,
    hints: Hints,
}

impl PendingSearch {
    pub(super) fn new(id: AccountId) -> Self {
        Self { id, hints: Hints::default() }
    }
}

impl Searcher for PendingSearch {
    fn first_request(&self) -> Request {
        Request::Lookup(Lookup::Pending(self.id))
    }

    fn resume(&mut self, context: &mut Context, answer: Answer) -> Result<Step, ApiError> {
        match answer? {
            Response::Lookup(hints) => {
                self.hints = hints;
                Ok(Step::Ask(Request::Accounts(self.id, 1)))
            }
            Response::Accounts(accounts) => {
                let sender = accounts.first().ok_or(ApiError::Busy)?;
                if let Some(&shard) = self.hints.unsearched.first() {
                    return Err(ApiError::NoKeeper(shard));
                }
                Ok(Step::Done(Response::Pending(merge(&self.hints, sender, context.spec().id()))))
            }
            other => Err(mismatch(&other)),
        }
    }
}

/// The genuine transfers in all keepers' lists, by nonce. Of two with one nonce, that with the higher fee
/// stands. A list counts only up to its first forgery, so a liar costs one failed signature check.
fn genuine_transfers(
    hints: &Hints,
    sender: &AccountInfo,
    chain: &Hash,
) -> BTreeMap<u64, SignedTransfer> {
    let mut by_nonce = BTreeMap::<u64, SignedTransfer>::new();
    for (.., hint) in &hints.hints {
        for signed in hint.waiting.iter().filter(|signed| signed.transfer.nonce >= sender.nonce) {
            let known = by_nonce.get(&signed.transfer.nonce);
            if known != Some(signed) && !is_signed_by(sender, signed, chain) {
                break;
            }
            if known.is_none_or(|known| known.transfer.fee < signed.transfer.fee) {
                by_nonce.insert(signed.transfer.nonce, *signed);
            }
        }
    }
    by_nonce
}

fn merge(hints: &Hints, sender: &AccountInfo, chain: &Hash) -> Pending {
    let by_nonce = genuine_transfers(hints, sender, chain);

    // A hint lists only so many transfers. If every list is full, the count and the first free nonce are taken
    // on the keepers' word, and only as far as they all go.
    let mut complete: Vec<_> =
        hints.hints.iter().map(|(.., hint)| hint).filter(|hint| hint.is_complete).collect();
    if complete.iter().any(|hint| hint.waiting.len() < MAX_HINTED_TRANSFERS) {
        complete.clear();
    }
    let claimed_nonce = complete.iter().map(|hint| hint.free_nonce).min().unwrap_or(0);
    let claimed_count = complete.iter().map(|hint| hint.queued as usize).min().unwrap_or(0);

    let mut free_nonce = claimed_nonce.max(sender.nonce);
    while by_nonce.contains_key(&free_nonce) && free_nonce < u64::MAX {
        free_nonce += 1;
    }
    let listed = by_nonce.values().take(MAX_HINTED_TRANSFERS);
    let transfers =
        listed.map(|signed| WaitingTransfer::new(signed.transfer, chain, free_nonce)).collect();
    Pending::new(sender, free_nonce, claimed_count.max(by_nonce.len()), transfers)
}
