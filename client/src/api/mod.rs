//! The results and the errors of a node's RPC methods. Each type has the shape of its JSON.

mod blocks;
mod epochs;
mod history;
mod members;
mod rounds;
mod status;
mod time;
mod transfers;
mod wallet;

use vers_chain::{AccountId, AmendmentError, Hash, Round, Shard};

pub use self::blocks::{Applied, BlockInfo};
pub use self::epochs::{EpochInfo, NetworkInfo, Obstacle};
pub use self::history::{
    Entry, Feed, HistoryPage, HistoryQuery, MAX_FEED_ACCOUNTS, MAX_HISTORY_PAGE,
};
pub use self::members::MemberInfo;
pub use self::rounds::{EvidenceInfo, JailInfo, RoundInfo, VerdictInfo, VerdictKind};
pub use self::status::{Fork, HistoryProgress, PeerInfo, RepairProgress, State, Status};
pub use self::time::{UtcTime, UtcTimeError};
#[doc(hidden)]
pub use self::transfers::RefusalKind;
pub use self::transfers::{AccountInfo, Admission, Refusal, TransferInfo};
pub use self::wallet::{OwnedAccounts, Pending, Receipt, WaitingTransfer};

/// The most transfers in one submission.
pub const MAX_TRANSFERS: usize = 8_192;
/// The most accounts in one query.
pub const MAX_ACCOUNTS: u32 = 4_096;
/// The most rounds in one call for raw blocks.
#[doc(hidden)]
pub const MAX_RAW_ROUNDS: usize = 128;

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
    #[error(
        "a voting node keeps no history of accounts, but a mirror does; `vers mirror` runs one, and so does \
         `vers testnet up --mirror`"
    )]
    NeedsMirror,
    #[error("this is a mirror, which has no shares to repair; ask a voting node")]
    NeedsNode,
    #[error("no transfer {0} is final, as far as this node can find")]
    NoSuchTransfer(Hash),
    #[error(
        "too few members attested the round: {answers} did, and a proof needs {needed}; \
         only members that are up and run release 0.1.2 or later can"
    )]
    TooFewAttestations { answers: usize, needed: usize },
}
