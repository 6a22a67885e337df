//! Statements signed by a node.

use std::ops::Deref;

use serde::{Deserialize, Serialize};

use crate::{Hash, NodeIndex, SecretKey, Signature, Spec};

/// A statement that names the node making it.
pub trait Signable: Serialize {
    /// Keeps this kind of statement from being mistaken for another.
    const DOMAIN: &'static str;

    /// The node whose signature it needs.
    fn signer(&self) -> NodeIndex;

    /// What is signed: a hash of the domain, the epoch's hash and the statement.
    fn digest(&self, spec: &Spec) -> Hash {
        Hash::of(Self::DOMAIN, &(spec.epoch_hash(), self))
    }
}

/// A statement with a signature, which may or may not have been checked.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Signed<T> {
    /// The statement.
    pub value: T,
    /// The signature over its digest.
    pub signature: Signature,
}

impl<T: Signable> Signed<T> {
    /// Signs `value` for one epoch of one chain.
    pub fn new(value: T, key: &SecretKey, spec: &Spec) -> Self {
        Self { signature: key.sign(&value.digest(spec).0), value }
    }

    /// Whether the signer is a node of this epoch, and the signature is that node's.
    pub fn verify(&self, spec: &Spec) -> bool {
        spec.verifies_statement(self)
    }
}

impl<T> Deref for Signed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}
