//! Checking many signatures together.
//!
//! The portable build uses the batch verifier of ed25519-zebra. A build for a processor with AVX-512 IFMA uses
//! ed25519-simd. Both follow ZIP-215, as single checks do. Nodes that disagreed on a signature would fork, so
//! `tests/suite/signatures.rs` holds whichever is built against single checks on the edge cases of that standard.

use crate::{Hash, PublicKey, Signature, SignedTransfer};

struct Entry {
    key: PublicKey,
    message: Vec<u8>,
    signature: Signature,
}

/// Signatures to check together, at well under half the cost of checking each.
#[derive(Default)]
pub struct SignatureBatch {
    entries: Vec<Entry>,
}

impl SignatureBatch {
    /// The library that checks batches in this build.
    pub const VERIFIER: &str = verifier::NAME;

    /// The signatures of transfers on this `chain`, each under the key that comes with it.
    pub fn of_transfers(transfers: &[(PublicKey, SignedTransfer)], chain: &Hash) -> Self {
        let entry =
            |&(key, SignedTransfer { transfer, signature }): &(PublicKey, SignedTransfer)| Entry {
                key,
                message: transfer.message(chain),
                signature,
            };
        Self { entries: transfers.iter().map(entry).collect() }
    }

    /// Adds one signature.
    pub fn push(&mut self, key: &PublicKey, message: &[u8], signature: &Signature) {
        self.entries.push(Entry { key: *key, message: message.to_vec(), signature: *signature });
    }

    /// Whether every signature holds.
    pub fn verify(self) -> bool {
        verifier::all_hold(&self.entries)
    }

    /// Whether each signature holds, in the order in which they were added.
    pub fn verify_each(self) -> Vec<bool> {
        verifier::each_holds(&self.entries)
    }
}

std::cfg_select! {
    all(target_arch = "x86_64", target_feature = "avx512f", target_feature = "avx512bw", target_feature = "avx512dq", target_feature = "avx512ifma") => {
        mod verifier {
            use std::cell::RefCell;

            use ed25519_simd::{VerifyInput, Zip215Verifier};

            use super::Entry;

            pub(super) const NAME: &str = "ed25519-simd";

            thread_local! {
                /// Making one takes a table of multiples of the base point.
                static VERIFIER: RefCell<Zip215Verifier> = RefCell::new(Zip215Verifier::new());
            }

            fn input(Entry { key, message, signature }: &Entry) -> VerifyInput<'_> {
                VerifyInput { public_key: key.0, signature: signature.0, message }
            }

            pub(super) fn each_holds(entries: &[Entry]) -> Vec<bool> {
                let inputs: Vec<_> = entries.iter().map(input).collect();
                let mut verdicts = vec![false; entries.len()];
                VERIFIER.with_borrow_mut(|verifier| verifier.verify_batch(&inputs, &mut verdicts));
                verdicts
            }

            pub(super) fn all_hold(entries: &[Entry]) -> bool {
                !each_holds(entries).contains(&false)
            }
        }
    }
    _ => {
        mod verifier {
            use ed25519_zebra::{Signature, VerificationKeyBytes, batch};

            use super::Entry;

            pub(super) const NAME: &str = "ed25519-zebra";

            /// A batch only tells whether all of it holds, so one that fails is checked again singly.
            pub(super) fn each_holds(entries: &[Entry]) -> Vec<bool> {
                if all_hold(entries) {
                    return vec![true; entries.len()];
                }
                let holds = |entry: &Entry| entry.key.verifies(&entry.message, &entry.signature);
                entries.iter().map(holds).collect()
            }

            pub(super) fn all_hold(entries: &[Entry]) -> bool {
                let mut verifier = batch::Verifier::new();
                for Entry { key, message, signature } in entries {
                    let key = VerificationKeyBytes::from(key.0);
                    verifier.queue((key, Signature::from(signature.0), message));
                }
                verifier.verify(rand_08::thread_rng()).is_ok()
            }
        }
    }
}
