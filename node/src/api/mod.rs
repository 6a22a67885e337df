//! What clients ask of a node, and the JSON that they get back.

mod epochs;
mod rounds;
mod status;
mod transfers;
mod wallet;

use serde::Serialize;
use vers_chain::{AccountId, Amendment, AmendmentError, Hash, Round, Shard, SignedTransfer};

pub use self::epochs::{EpochInfo, NetworkInfo, Obstacle};
pub use self::rounds::{BlockInfo, EvidenceInfo, JailInfo, RoundInfo, VerdictInfo, VerdictKind};
pub use self::status::{Fork, PeerInfo, RepairProgress, State, Status};
pub use self::transfers::{AccountInfo, Admission, Refusal, TransferInfo};
pub use self::wallet::{OwnedAccounts, Pending, Receipt, WaitingTransfer};
use crate::{AccountProof, Hints, Lookup};

/// The most transfers in one submission.
pub const MAX_TRANSFERS: usize = 8_192;
/// The most accounts in one query.
pub const MAX_ACCOUNTS: u32 = crate::message::MAX_SHARE_ROWS;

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
        /// Whether to do so whatever [`Obstacle`] there is.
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
    EpochProof(crate::EpochProof),
}

/// Why a request got no answer.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say what each field is")]
pub enum ApiError {
    #[error("{}", match last {
        Round(0) => "no round is final yet".to_owned(),
        _ => format!("round {round} is not final; final rounds are 1 to {last}"),
    })]
    NoSuchRound { round: Round, last: Round },
    #[error("round {0} was missed by this node, which is still fetching it; ask another node")]
    Missed(Round),
    #[error("there is no account {id}: shard {} has {rows} accounts, counted from 0", id.shard)]
    NoSuchAccount { id: AccountId, rows: u32 },
    #[error("there is no shard {shard}: the shards are 0 to {last}")]
    NoSuchShard { shard: Shard, last: u16 },
    #[error("too few nodes answered with sound shares: {answers} did, and {needed} must agree")]
    TooFewShares { answers: usize, needed: usize },
    #[error("the node is busy; try again shortly")]
    Busy,
    #[error(transparent)]
    Amendment(#[from] AmendmentError),
    #[error("the network is not ready for this change: {}; try again once that has passed, or --force overrides this", epochs::in_words(.0))]
    NotReady(Vec<Obstacle>),
    #[error("another amendment, which is good until round {0}, waits to be accepted")]
    Superseded(Round),
    #[error("no keeper of shard {0} is able to answer now")]
    NoKeeper(Shard),
    #[error(
        "this node knows no such account, but it is behind or has too few peers; try again shortly, or ask another"
    )]
    Behind,
    #[error("this node has stopped at a fork: {0}; ask another node")]
    Forked(Fork),
}
