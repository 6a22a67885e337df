//! What a client asks of a replica, and what the replica answers.

use serde::Serialize;
use vers_chain::{
    AccountId, Amendment, Block, Hash, NodeIndex, Outcome, PublicKey, Round, Shard, SignedTransfer,
};
use vers_client::api::{
    AccountInfo, Admission, BlockInfo, EpochInfo, JailInfo, MemberInfo, NetworkInfo, OwnedAccounts,
    Pending, Receipt, RepairProgress, RoundInfo, Status, TransferInfo,
};
use vers_client::spans::{MAX_BULK_ROUNDS, Span};
use vers_client::{AccountProof, Attestation, Encoded, EpochProof};
use vers_consensus::Certificate;

use crate::wire::{Hint, Lookup};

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
    /// A transfer that became final lately: within the window, and at most 1,024 rounds or 524,288 transfers ago.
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
    /// A final transfer of any age, found through its keepers' hints. The answer is that to `Transfer`.
    FinalTransfer(Hash),
    /// Whether a transfer is final, waits or is unknown.
    Receipt(Hash),
    /// An account's waiting transfers.
    Pending(AccountId),
    /// A key's accounts, from this one on.
    OwnedAccounts(PublicKey, AccountId),
    /// Every member, and whether it answers.
    Members,
    /// The spans that hold the rounds from the first to the last, newest first, or as many as fit in an answer.
    #[doc(hidden)]
    Outcomes(Round, Round),
    /// A final round's outcome and blocks as they are.
    #[doc(hidden)]
    RawRound(Round),
    /// The signed word of a+1 members that a round's outcome is final.
    #[doc(hidden)]
    Attestations(Round),
}

impl Request {
    /// What the request counts as under a limit on the rate of requests, roughly by the node's work. One
    /// that takes several steps pays here for the first, and for each later one by an
    /// [`Output::Charge`](crate::Output::Charge). Reading a round also costs its bytes, which
    /// [`Options::client_bytes_per_second`](crate::Options::client_bytes_per_second) limits.
    #[doc(hidden)]
    pub fn weight(&self) -> u32 {
        match self {
            Self::Status
            | Self::Round(_)
            | Self::Replace(_)
            | Self::Evidence
            | Self::Repair
            | Self::Members => 1,
            Self::Submit(transfers) => 1 + (transfers.len() / 32) as u32,
            Self::Accounts(_, count) => 2 + count / 128,
            Self::Transfer(_) | Self::FinalTransfer(_) | Self::Receipt(_) => 4,
            Self::Epochs
            | Self::Network
            | Self::AccountProof(_)
            | Self::Lookup(_)
            | Self::Pending(_)
            | Self::OwnedAccounts(..)
            | Self::Blocks(_)
            | Self::TransferIn(..) => 10,
            Self::RawRound(_) => 2,
            Self::Outcomes(first, last) => {
                10 + (last.minus(first.0).0.min(MAX_BULK_ROUNDS) / 512) as u32
            }
            Self::EpochProof(_) | Self::Attestations(_) => 20,
            Self::Amend { amendment, .. } => 50 + amendment.approvals.len().min(1_024) as u32,
        }
    }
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
    Receipt(Box<Receipt>),
    Pending(Pending),
    OwnedAccounts(OwnedAccounts),
    Members(Vec<MemberInfo>),
    #[doc(hidden)]
    Outcomes(Encoded<Vec<Span>>),
    #[doc(hidden)]
    #[serde(skip)]
    RawRound(Box<RawRound>),
    /// With the epoch whose members have signed.
    #[doc(hidden)]
    Attestations(u32, Vec<Attestation>),
}

/// A final round as the chain encodes it.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct RawRound {
    pub outcome: Outcome,
    pub blocks: Vec<Block>,
    /// The node has it only while the round is in its window.
    pub certificate: Option<Certificate>,
}

/// The hints that a lookup has brought.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Hints {
    /// Each with its keeper and that one's shard.
    pub hints: Vec<(NodeIndex, Shard, Hint)>,
    /// The shards of which no keeper says that it has searched all that there is.
    pub unsearched: Vec<Shard>,
    /// The asking node's last final round.
    pub tip: Round,
}
