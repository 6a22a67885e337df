//! What a wallet is told of transfers that are not final, and of a key's accounts.

use serde::{Deserialize, Serialize};
use vers_chain::codec::decimal;
use vers_chain::{AccountId, Hash, Round, Shard, Transfer};

use super::{AccountInfo, TransferInfo};

/// What has become of a transfer.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "state", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Receipt {
    /// A round has applied it.
    Final(TransferInfo),
    /// A keeper holds it.
    Waiting(WaitingTransfer),
    /// No keeper that answered knows of it.
    Unknown {
        /// The shards of which not all rounds could be searched.
        unsearched_shards: Vec<Shard>,
    },
}

/// A transfer in a keeper's mempool, signed by its sender's owner.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WaitingTransfer {
    /// Its hash.
    pub hash: Hash,
    /// The transfer.
    pub transfer: Transfer,
    /// An earlier nonce of its sender that no transfer has. Without one, it waits only for a block.
    #[serde(with = "vers_chain::codec::optional_decimal")]
    pub missing_nonce: Option<u64>,
}

impl WaitingTransfer {
    #[doc(hidden)]
    pub fn new(transfer: Transfer, chain: &Hash, next_free_nonce: u64) -> Self {
        let missing_nonce = (next_free_nonce < transfer.nonce).then_some(next_free_nonce);
        Self { hash: transfer.hash(chain), transfer, missing_nonce }
    }
}

/// An account's waiting transfers.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Pending {
    /// The account.
    pub id: AccountId,
    /// The final round as of which `nonce` is given.
    pub round: Round,
    /// The nonce of its next transfer to become final.
    #[serde(with = "decimal")]
    pub nonce: u64,
    /// The first nonce that is neither used nor waiting.
    #[serde(with = "decimal")]
    pub next_free_nonce: u64,
    /// That nonce again, if transfers wait behind it.
    #[serde(with = "vers_chain::codec::optional_decimal")]
    pub gap: Option<u64>,
    /// How many transfers wait.
    pub count: usize,
    /// The first of them, in order.
    pub transfers: Vec<WaitingTransfer>,
}

impl Pending {
    #[doc(hidden)]
    pub fn new(
        sender: &AccountInfo,
        next_free_nonce: u64,
        count: usize,
        transfers: Vec<WaitingTransfer>,
    ) -> Self {
        let AccountInfo { id, round, nonce, .. } = *sender;
        let has_gap = count as u64 > next_free_nonce - nonce;
        let gap = has_gap.then_some(next_free_nonce);
        Self { id, round, nonce, next_free_nonce, gap, count, transfers }
    }
}

/// Some of a key's accounts.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OwnedAccounts {
    /// The accounts, in order.
    pub accounts: Vec<AccountInfo>,
    /// Where to go on, if there may be more.
    pub next: Option<AccountId>,
    /// The shards of which no keeper answered that is up to date.
    pub unsearched_shards: Vec<Shard>,
}

impl OwnedAccounts {
    #[doc(hidden)]
    pub fn new(
        accounts: Vec<AccountInfo>,
        next: Option<AccountId>,
        unsearched_shards: Vec<Shard>,
    ) -> Self {
        Self { accounts, next, unsearched_shards }
    }
}
