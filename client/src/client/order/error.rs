//! How an order ends without a final transfer.

use vers_chain::{AccountId, Hash, PublicKey, Round};

use crate::ClientError;
use crate::api::Refusal;

/// Why an order did not end in a final transfer.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say what each field is")]
pub enum OrderError {
    #[error("no node is known to ask")]
    NoNode,
    /// The sender's account could not be read, and nothing was signed.
    #[error(transparent)]
    Client(#[from] ClientError),
    #[error("{from} is owned by {owner}, which is not the key given")]
    NotOwner { from: AccountId, owner: PublicKey },
    /// Another transfer has spent the given nonce. This order has paid nothing, and never will.
    #[error(
        "the transfer was refused: {}; an earlier try of this payment, if that used it, is \
         transfer {hash}",
        Refusal::NonceUsed { next: *next }
    )]
    NonceSpent { hash: Hash, next: u64 },
    /// The given nonce was spent by an equal transfer, such as an earlier try of this order.
    #[error(
        "an equal transfer with this nonce, {hash}, is final in round {round}, so nothing more was \
         paid"
    )]
    PaidAlready { hash: Hash, round: Round },
    /// Only a node that does not give a transfer's signature leaves this open.
    #[error(
        "transfer {hash} is final in round {round}, but this node cannot tell whether it is this \
         payment or an equal one; ask a node that has been upgraded"
    )]
    Ambiguous { hash: Hash, round: Round },
    /// Other transfers spent each nonce first. This order has paid nothing, and never will.
    #[error(
        "nothing was paid: for {seconds} s, other transfers of the sender spent each nonce first"
    )]
    Outrun { seconds: u64 },
    /// A faulty keeper could still have it made final, until its nonce is spent.
    #[error("the transfer was refused: {refusal}")]
    Refused { hash: Hash, nonce: u64, refusal: Refusal },
    #[error(
        "transfer {hash} is not final after {seconds} s, but may still become so{}",
        last_problem.as_ref().map(|problem| format!(" ({problem})")).unwrap_or_default()
    )]
    Undecided { hash: Hash, nonce: u64, seconds: u64, last_problem: Option<String> },
    /// The chain has raised its fees above this transfer's, so the keepers have dropped it. It could still become final
    /// if they were lowered again, until its nonce is spent.
    #[error(
        "transfer {hash} was not paid, and waits no longer: the chain's least fee has risen to {least}, \
         which is more than it pays"
    )]
    Outpriced { hash: Hash, nonce: u64, least: u64 },
    /// The given nonce is spent, and the node cannot search all rounds for an earlier try of this order.
    #[error(
        "nonce {nonce} is used, but this node cannot tell now whether transfer {hash}, an earlier try of \
         this payment, used it ({cause}); try again later with the same nonce"
    )]
    Unsearched { hash: Hash, nonce: u64, cause: String },
}

impl OrderError {
    /// The nonce of a transfer that the order has signed and that may still become final. An order
    /// that is tried again must be given this [`nonce`](super::Order::nonce), or both may be paid.
    pub fn live_nonce(&self) -> Option<u64> {
        match *self {
            Self::Refused { nonce, .. }
            | Self::Undecided { nonce, .. }
            | Self::Outpriced { nonce, .. } => Some(nonce),
            _ => None,
        }
    }

    /// The hash of the transfer that the error is about.
    pub fn hash(&self) -> Option<Hash> {
        match *self {
            Self::NonceSpent { hash, .. }
            | Self::PaidAlready { hash, .. }
            | Self::Ambiguous { hash, .. }
            | Self::Refused { hash, .. }
            | Self::Undecided { hash, .. }
            | Self::Outpriced { hash, .. }
            | Self::Unsearched { hash, .. } => Some(hash),
            Self::NoNode | Self::Client(_) | Self::NotOwner { .. } | Self::Outrun { .. } => None,
        }
    }

    /// A fixed word for the error, for scripts.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::NoNode => "unreachable",
            Self::Client(error) => error.kind(),
            Self::NotOwner { .. } => "not-owner",
            Self::NonceSpent { .. } => "nonce-spent",
            Self::PaidAlready { .. } => "already-paid",
            Self::Ambiguous { .. } | Self::Unsearched { .. } => "ambiguous",
            Self::Outrun { .. } => "outrun",
            Self::Refused { .. } => "refused",
            Self::Undecided { .. } => "undecided",
            Self::Outpriced { .. } => "outpriced",
        }
    }
}
