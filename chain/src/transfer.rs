//! Transfers, as their senders sign them.

use serde::{Deserialize, Serialize};

use crate::codec::decimal;
use crate::{AccountId, Hash, PublicKey, SecretKey, Shard, Signature};

/// Where a transfer's amount goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Receiver {
    /// An account that exists, in any shard.
    Account(AccountId),
    /// A new account, which takes its shard's next row.
    New {
        /// The shard to open it in.
        shard: Shard,
        /// Its owner.
        owner: PublicKey,
    },
}

/// An order to move an amount.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Transfer {
    /// The sender.
    pub from: AccountId,
    /// How many transfers the sender made before this one.
    #[serde(with = "decimal")]
    pub nonce: u64,
    /// The receiver.
    pub to: Receiver,
    /// What the receiver gets.
    #[serde(with = "decimal")]
    pub amount: u64,
    /// What the sender pays on top. It is burned.
    #[serde(with = "decimal")]
    pub fee: u64,
}

impl Transfer {
    /// The bytes that the sender signs. They are laid out by hand because clients in other
    /// languages build them too.
    pub fn message(&self, chain: &Hash) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(112);
        bytes.extend_from_slice(b"vers 1 transfer");
        bytes.extend(chain.0);
        bytes.extend(self.from.shard.0.to_le_bytes());
        bytes.extend(self.from.row.to_le_bytes());
        bytes.extend(self.nonce.to_le_bytes());
        match self.to {
            Receiver::Account(AccountId { shard, row }) => {
                bytes.push(0);
                bytes.extend(shard.0.to_le_bytes());
                bytes.extend(row.to_le_bytes());
            }
            Receiver::New { shard, owner } => {
                bytes.push(1);
                bytes.extend(shard.0.to_le_bytes());
                bytes.extend(owner.0);
            }
        }
        bytes.extend(self.amount.to_le_bytes());
        bytes.extend(self.fee.to_le_bytes());
        bytes
    }

    /// The transfer's name: the plain BLAKE3 hash of its message, whatever its signature.
    pub fn hash(&self, chain: &Hash) -> Hash {
        Hash(blake3::hash(&self.message(chain)).into())
    }

    /// The amount and the fee together, unless that overflows.
    pub fn cost(&self) -> Option<u64> {
        self.amount.checked_add(self.fee)
    }

    /// Signs the transfer for one chain.
    pub fn sign(self, key: &SecretKey, chain: &Hash) -> SignedTransfer {
        SignedTransfer { signature: key.sign(&self.message(chain)), transfer: self }
    }
}

/// A transfer with a signature, which may or may not have been checked.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SignedTransfer {
    /// The transfer.
    pub transfer: Transfer,
    /// The signature of the sender's owner over [`Transfer::message`].
    pub signature: Signature,
}
