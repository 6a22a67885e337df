//! What can become of a shard in one round.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Hash;

/// Why a block was rejected.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reason {
    /// A sender's claimed key is not its row's: theft.
    WrongOwner,
    /// A sender's claimed nonce is not its row's: a replay.
    WrongNonce,
    /// A sender's claimed balance is not its row's: an overspend.
    WrongBalance,
    /// A transfer is not signed by the claimed key.
    BadSignature,
    /// The block breaks one of the [`rules`](crate::rules).
    Malformed,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::WrongOwner => "wrong-owner",
            Self::WrongNonce => "wrong-nonce",
            Self::WrongBalance => "wrong-balance",
            Self::BadSignature => "bad-signature",
            Self::Malformed => "malformed",
        })
    }
}

/// What became of one shard in one round.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Verdict {
    /// The block with this hash is applied.
    Accepted(Hash),
    /// The block with this hash is invalid.
    Rejected(Hash, Reason),
    /// The leader signed two blocks, and neither is applied.
    Equivocated,
    /// No block arrived in time.
    Absent,
}

impl Verdict {
    /// The block that the verdict is about, if it is about one.
    pub fn block(&self) -> Option<Hash> {
        match *self {
            Self::Accepted(hash) | Self::Rejected(hash, _) => Some(hash),
            Self::Equivocated | Self::Absent => None,
        }
    }
}
