//! A record of signature checks, for many simulated nodes that share one [`Spec`](crate::Spec).

use std::collections::HashSet;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use crate::{Hash, PublicKey, Signature, SignatureBatch, SignedTransfer};

/// The most valid signatures of one kind that are remembered: some rounds of a large network.
const MAX_REMEMBERED: usize = 1 << 16;

type Signed = (PublicKey, Hash, Signature);

#[derive(Debug, Default)]
struct Valid(Mutex<HashSet<Signed>>);

impl Valid {
    fn contains(&self, signed: &Signed) -> bool {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).contains(signed)
    }

    fn insert(&self, signed: Signed) {
        let mut valid = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if valid.len() == MAX_REMEMBERED {
            valid.clear();
        }
        valid.insert(signed);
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

    /// Counts a check of a node's signature, and runs it unless this very signature has passed it before.
    pub(crate) fn run(&self, signed: Signed, verify: impl FnOnce() -> bool) -> bool {
        self.count.fetch_add(1, Ordering::Relaxed);
        if self.of_nodes.contains(&signed) {
            return true;
        }
        let holds = verify();
        if holds {
            self.of_nodes.insert(signed);
        }
        holds
    }

    /// Whether each transfer's signature holds. Only those that have not passed before are checked.
    pub(crate) fn run_on_transfers(
        &self,
        transfers: &[(PublicKey, SignedTransfer)],
        chain: &Hash,
    ) -> Vec<bool> {
        let signed = |place: usize| {
            let (key, SignedTransfer { transfer, signature }) = transfers[place];
            (key, transfer.hash(chain), signature)
        };
        let places: Vec<_> = (0..transfers.len())
            .filter(|&place| !self.of_transfers.contains(&signed(place)))
            .collect();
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
                self.of_transfers.insert(signed(place));
            }
        }
        verdicts
    }
}
