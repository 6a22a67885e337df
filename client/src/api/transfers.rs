//! What clients are told of an account, and of a transfer that was submitted or is final.

use serde::{Deserialize, Serialize};
use vers_chain::codec::decimal;
use vers_chain::{
    Account, AccountId, Hash, PublicKey, Round, Shard, Signature, SignedTransfer, Transfer,
};

/// An account, as of a final round.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AccountInfo {
    /// The account.
    pub id: AccountId,
    /// What it holds.
    #[serde(with = "decimal")]
    pub balance: u64,
    /// The nonce of its next transfer.
    #[serde(with = "decimal")]
    pub nonce: u64,
    /// The key that may spend from it.
    pub owner: PublicKey,
    /// The round.
    pub round: Round,
}

impl AccountInfo {
    #[doc(hidden)]
    pub fn new(id: AccountId, account: Account, round: Round) -> Self {
        let Account { owner, balance, nonce } = account;
        Self { id, balance, nonce, owner, round }
    }
}

/// A final transfer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TransferInfo {
    /// Its hash.
    pub hash: Hash,
    /// The round that applied it.
    pub round: Round,
    /// The transfer.
    pub transfer: Transfer,
    /// The account that got the amount. A new account has no id until its transfer is final.
    pub receiver: AccountId,
    /// The signature with which it was applied. It is `None` from a node whose answer lacks this
    /// field.
    pub signature: Option<Signature>,
}

impl TransferInfo {
    #[doc(hidden)]
    pub fn new(hash: Hash, round: Round, signed: SignedTransfer, receiver: AccountId) -> Self {
        let SignedTransfer { transfer, signature } = signed;
        Self { hash, round, transfer, receiver, signature: Some(signature) }
    }
}

/// What the keepers made of a submitted transfer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Admission {
    /// The transfer's hash.
    pub hash: Hash,
    /// Why it was refused, or nothing if a keeper holds it.
    pub refusal: Option<Refusal>,
}

impl Admission {
    #[doc(hidden)]
    pub fn new(hash: Hash, refusal: Option<Refusal>) -> Self {
        Self { hash, refusal }
    }
}

/// Why a transfer is not in a mempool.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    thiserror::Error,
    strum::EnumDiscriminants,
)]
// Refusals go over the wire too. With this exhaustive list, a new one does not compile until it has a
// form in every older wire version.
#[strum_discriminants(name(RefusalKind), doc(hidden), allow(missing_docs))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say what each variant is")]
pub enum Refusal {
    #[error("there is no account {0}")]
    UnknownAccount(AccountId),
    #[error("there is no shard {0}")]
    UnknownShard(Shard),
    #[error("the signature is not that of the sender's owner, for this chain")]
    BadSignature,
    #[error("the nonce is already used; the sender's next is {next}")]
    NonceUsed {
        #[serde(with = "decimal")]
        next: u64,
    },
    #[error("another transfer with this nonce is already waiting")]
    NonceTaken,
    #[error("the amount and the fee exceed the {available} that the sender has left")]
    InsufficientBalance {
        #[serde(with = "decimal")]
        available: u64,
    },
    #[error("the mempool is full; try again once some rounds have passed, or with a higher fee")]
    PoolFull,
    #[error("no keeper of the sender's shard is able to take it now")]
    Unreachable,
    #[error("anybody or nobody can sign for the new account's key")]
    UnsafeKey,
    #[error("the fee is less than the {least} that the chain asks for this transfer")]
    FeeTooLow {
        #[serde(with = "decimal")]
        least: u64,
    },
}

impl Refusal {
    /// Refuses a transfer that would open an account whose funds are not safe.
    #[doc(hidden)]
    pub fn of_unsafe_key(transfer: &Transfer) -> Option<Self> {
        match transfer.to {
            vers_chain::Receiver::New { owner, .. } if !owner.is_safe() => Some(Self::UnsafeKey),
            _ => None,
        }
    }
}
