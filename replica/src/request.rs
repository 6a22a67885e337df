//! What a client asks of a replica, and what the replica answers.

use serde::Serialize;
use vers_chain::{AccountId, Amendment, Hash, Round, SignedTransfer};
use vers_client::api::{
    AccountInfo, Admission, BlockInfo, EpochInfo, JailInfo, NetworkInfo, RepairProgress, RoundInfo,
    Status, TransferInfo,
};
use vers_client::{AccountProof, EpochProof};

use crate::{Hints, Lookup};

/// A client's request.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Request {
    /// How the node is doing.
    Status,
    /// A final round, or the last one.
    Round(Option<Round>),
    /// The transfers of a final round, rebuilt from peers' shares if it has left the window.
    Blocks(Round),
    /// Up to this many accounts of one shard, from this one on, decoded from peers' shares.
    Accounts(AccountId, u32),
    /// Offer transfers to their shards' keepers.
    Submit(Vec<SignedTransfer>),
    /// A transfer that became final within the window.
    Transfer(Hash),
    /// The latest proven equivocation of each node.
    Evidence,
    /// Check the node's tables against its peers' shares, and mend them.
    Repair,
    /// A transfer, if this final round applied it. The round may have left the window. The answer
    /// is that to `Transfer`.
    TransferIn(Hash, Round),
    /// Every epoch that the node knows.
    Epochs,
    /// The present epoch's nodes and terms.
    Network,
    /// Have the leaders propose an amendment. The answer is its digest.
    Amend {
        /// The amendment.
        amendment: Box<Amendment>,
        /// Whether to do so whatever [`Obstacle`](vers_client::api::Obstacle) there is.
        force: bool,
    },
    /// An account, with the signed shares that prove it.
    AccountProof(AccountId),
    /// The first rounds that prove the epochs after this one.
    EpochProof(u32),
    /// What keepers say, unchecked.
    Lookup(Lookup),
    /// As `Submit`, for a transfer that may take the place of a waiting one with a lower fee.
    Replace(Box<SignedTransfer>),
}

/// The answer to the [`Request`] of the same name.
#[derive(Debug, Clone, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
#[expect(missing_docs)]
pub enum Response {
    Status(Box<Status>),
    Round(Box<RoundInfo>),
    Blocks(Vec<BlockInfo>),
    Accounts(Vec<AccountInfo>),
    Submit(Vec<Admission>),
    Transfer(Option<Box<TransferInfo>>),
    Evidence(Vec<JailInfo>),
    Repair(RepairProgress),
    Epochs(Vec<EpochInfo>),
    Network(Box<NetworkInfo>),
    Amend(Hash),
    AccountProof(Box<AccountProof>),
    Lookup(Hints),
    #[serde(skip)]
    EpochProof(EpochProof),
}
