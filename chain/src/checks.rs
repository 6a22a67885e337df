//! A record of signature checks, for many simulated nodes that share one [`Spec`](crate::Spec).

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use crate::{Hash, PublicKey, Signature, SignatureBatch, SignedTransfer};

/// The most valid signatures of one kind that are remembered: some rounds of a large network.
const MAX_REMEMBERED: usize = 1 << 16;

/// Valid signatures, each with its key and with the bytes that stand for what it signs.
#[derive(Debug, Default)]
struct Valid(Mutex<HashMap<Signature, (PublicKey, Vec<u8>)>>);

impl Valid {
    fn contains(&self, key: &PublicKey, signed: &[u8], signature: &Signature) -> bool {
        let valid = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        valid.get(signature).is_some_and(|known| known.0 == *key && known.1 == signed)
    }

    fn insert(&self, key: PublicKey, signed: Vec<u8>, signature: Signature) {
        let mut valid = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if valid.len() == MAX_REMEMBERED {
            valid.clear();
        }
        valid.insert(signature, (key, signed));
    }
}

/// A node signs a digest, and an owner signs a transfer itself, so the two are remembered apart.
#[derive(Debug, Default)]
pub(crate) struct Checks {
    count: AtomicU64,
    of_nodes: Valid,
    of_transfers: Valid,
}

impl Checks {
    /// The checks of nodes' signatures so far.
    pub(crate) fn count(&self) -> u64 {
        self.count.load(Ordering::Relaxed)
    }

    /// Counts a check of a node's signature, and runs it unless this very signature has passed it before. `signed`
    /// must determine the digest. It need not be the digest, since comparing a statement is quicker than hashing it.
    pub(crate) fn run(
        &self,
        key: PublicKey,
        signed: Vec<u8>,
        signature: Signature,
        verify: impl FnOnce() -> bool,
    ) -> bool {
        self.count.fetch_add(1, Ordering::Relaxed);
        if self.of_nodes.contains(&key, &signed, &signature) {
            return true;
        }
        let holds = verify();
        if holds {
            self.of_nodes.insert(key, signed, signature);
        }
        holds
    }

    /// Whether each transfer's signature holds. Only those that have not passed before are checked.
    pub(crate) fn run_on_transfers(
        &self,
        transfers: &[(PublicKey, SignedTransfer)],
        chain: &Hash,
    ) -> Vec<bool> {
        let is_known = |place: usize| {
            let (key, SignedTransfer { transfer, signature }) = &transfers[place];
            self.of_transfers.contains(key, &transfer.message(chain), signature)
        };
        let places: Vec<_> = (0..transfers.len()).filter(|&place| !is_known(place)).collect();
        let mut verdicts = vec![true; transfers.len()];
        if places.is_empty() {
            return verdicts;
        }
        let unknown: Vec<_> = places.iter().map(|&place| transfers[place]).collect();
        for (place, holds) in
            places.into_iter().zip(SignatureBatch::of_transfers(&unknown, chain).verify_each())
        {
            verdicts[place] = holds;
            if holds {
                let (key, SignedTransfer { transfer, signature }) = transfers[place];
                self.of_transfers.insert(key, transfer.message(chain), signature);
            }
        }
        verdicts
    }
}
