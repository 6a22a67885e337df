//! What nodes ask of keepers on a client's behalf. A keeper's answer is only a hint, which the asking
//! node checks against a round's blocks, a decoded row or a signature.

use serde::{Deserialize, Serialize};
use vers_chain::{AccountId, Hash, PublicKey, Round, SignedTransfer};

/// The most rounds, accounts and transfers in one [`Hint`].
pub(crate) const MAX_HINTED_ROUNDS: usize = 3;
pub(crate) const MAX_HINTED_ROWS: usize = 64;
pub(crate) const MAX_HINTED_TRANSFERS: usize = 128;

/// A question for keepers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Lookup {
    /// The round that applied a transfer, or else the transfer if it waits.
    Transfer(Hash),
    /// A key's accounts, from this one on.
    Owner(PublicKey, AccountId),
    /// An account's first waiting transfers.
    Pending(AccountId),
}

/// A keeper's answer to a [`Lookup`], about its own shard. What was not asked for is empty.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Hint {
    /// Whether the keeper has searched all that there is.
    pub is_complete: bool,
    /// The rounds that may hold the transfer.
    pub rounds: Vec<Round>,
    /// The owner's rows, in order.
    pub rows: Vec<u32>,
    /// The waiting transfers, in order.
    pub waiting: Vec<SignedTransfer>,
    /// How many transfers of their sender wait in all.
    pub queued: u32,
    /// The first nonce of that sender's that is neither used nor waiting.
    pub free_nonce: u64,
}

impl Hint {
    /// Whether its lists are within the limits.
    pub(crate) fn fits(&self) -> bool {
        self.rounds.len() <= MAX_HINTED_ROUNDS
            && self.rows.len() <= MAX_HINTED_ROWS
            && self.waiting.len() <= MAX_HINTED_TRANSFERS
    }
}
