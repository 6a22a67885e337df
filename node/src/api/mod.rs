//! What clients ask of a node, and the JSON that they get back.

mod epochs;
mod wallet;

use std::fmt;

use serde::{Deserialize, Serialize};
use vers_chain::codec::decimal;
use vers_chain::{
    AccountId, Amendment, AmendmentError, Evidence, Fees, Hash, JailTerm, NodeIndex, Outcome,
    PublicKey, Reason, Round, Shard, Signable, Signature, SignedTransfer, Spec, Transfer, Verdict,
};
use vers_consensus::{Path, Summary, TagGroup};

pub use self::epochs::{EpochInfo, NetworkInfo, Obstacle};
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
}

/// What a node is doing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum State {
    /// Taking part in rounds.
    Running,
    /// Fetching rounds that its peers have finalized.
    Behind,
    /// Rebuilding its tables from its peers' shares.
    Repairing,
    /// Signing nothing for now, because it cannot tell what it signed before.
    Listening,
    /// Connected to too few nodes, or in a round that has gone on for much longer than it should.
    Stalled,
    /// No member any more, and serving its peers until the chain has gone on without it.
    Leaving,
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Running => "running",
            Self::Behind => "behind",
            Self::Repairing => "repairing",
            Self::Listening => "listening",
            Self::Stalled => "stalled",
            Self::Leaving => "leaving",
        })
    }
}

/// A node and its chain.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// The chain id.
    pub chain: Hash,
    /// The chain's name.
    pub name: String,
    /// The number of nodes, N.
    pub nodes: usize,
    /// The number of shards, K.
    pub shards: u16,
    /// The tolerance, a.
    pub liars: u16,
    /// This node.
    pub node: NodeIndex,
    /// The shard that it keeps.
    pub keeps: Option<Shard>,
    /// What it is doing.
    pub state: State,
    /// Its last final round.
    pub round: Round,
    /// The hash of that round's outcome.
    pub hash: Hash,
    /// The attempt of the round in progress.
    pub attempt: u32,
    /// How many rounds it is behind its peers.
    pub lag: u64,
    /// The number of accounts in each shard.
    pub accounts: Vec<u32>,
    /// All fees so far.
    #[serde(with = "decimal")]
    pub burned: u64,
    /// The nodes that are skipped as leaders.
    pub jailed: Vec<NodeIndex>,
    /// The transfers waiting in its mempool.
    pub mempool: usize,
    /// The bytes of its share and of its plain table.
    pub table_bytes: u64,
    /// The bytes of its shares of old rounds.
    pub history_bytes: u64,
    /// The bytes of the blocks of those rounds.
    pub history_block_bytes: u64,
    /// The bytes of its database on disk.
    pub stored_bytes: u64,
    /// How many old rounds it has no share of yet.
    pub missed_rounds: u64,
    /// Its latest repair since it started.
    pub repair: Option<RepairProgress>,
    /// Why some nodes are not connected, as far as it can tell, in words.
    #[serde(default)]
    pub peer_problems: Vec<String>,
    /// The least fee of any transfer.
    #[serde(default, with = "decimal")]
    pub min_fee: u64,
    /// What a transfer that opens an account pays on top of that.
    #[serde(default, with = "decimal")]
    pub opening_fee: u64,
    /// The epoch of the round in progress.
    #[serde(default)]
    pub epoch: u32,
    /// The bytes of its index of its shard's transfers.
    #[serde(default)]
    pub index_bytes: u64,
    /// How many final rounds that index still lacks.
    #[serde(default)]
    pub unindexed_rounds: u64,
}

impl Status {
    /// What the chain asks for a transfer.
    pub fn fees(&self) -> Fees {
        Fees::new(self.min_fee, self.opening_fee)
    }
}

/// How far a repair has come.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RepairProgress {
    /// The rows checked.
    pub checked: u32,
    /// The rows in all.
    pub rows: u32,
    /// The rows found wrong, and mended.
    pub mended: u32,
    /// Whether it is over.
    pub done: bool,
}

/// A verdict without its details.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[expect(missing_docs)]
pub enum VerdictKind {
    Accepted,
    Rejected,
    Equivocated,
    Absent,
}

impl VerdictKind {
    /// A verdict's kind, and its reason if it is a rejection.
    pub fn of(verdict: &Verdict) -> (Self, Option<Reason>) {
        match *verdict {
            Verdict::Accepted(_) => (Self::Accepted, None),
            Verdict::Rejected(_, reason) => (Self::Rejected, Some(reason)),
            Verdict::Equivocated => (Self::Equivocated, None),
            Verdict::Absent => (Self::Absent, None),
        }
    }

    /// The verdict in words, with its reason or the transfers that it applied.
    pub fn describe(self, reason: Option<Reason>, transfers: u32) -> String {
        match (self, reason) {
            (Self::Accepted, _) => format!("accepted ({transfers})"),
            (_, Some(reason)) => format!("{self} ({reason})"),
            (_, None) => self.to_string(),
        }
    }
}

impl fmt::Display for VerdictKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Accepted => "accepted",
            Self::Rejected => "rejected",
            Self::Equivocated => "equivocated",
            Self::Absent => "absent",
        })
    }
}

/// One shard in one round.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct VerdictInfo {
    /// The shard.
    pub shard: Shard,
    /// The verdict on its block.
    pub verdict: VerdictKind,
    /// Why its block was rejected.
    pub reason: Option<Reason>,
    /// How many transfers were applied.
    pub transfers: u32,
    /// Its leader. Not known for a round that the node missed and rebuilt.
    pub leader: Option<NodeIndex>,
    /// The block that was accepted or rejected.
    pub block: Option<Hash>,
}

impl fmt::Display for VerdictInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.verdict.describe(self.reason, self.transfers))
    }
}

/// Two blocks that one leader signed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct EvidenceInfo {
    /// The round that they were for.
    pub round: Round,
    /// Their shard.
    pub shard: Shard,
    /// Their signer.
    pub leader: NodeIndex,
    /// Their hashes.
    pub blocks: [Hash; 2],
}

impl EvidenceInfo {
    pub(crate) fn new(Evidence { first, second }: &Evidence, spec: &Spec) -> Self {
        let blocks = [first.digest(spec), second.digest(spec)];
        Self { round: first.round, shard: first.shard, leader: first.leader, blocks }
    }
}

/// A node's latest proven equivocation, and its term.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct JailInfo {
    /// The node, the round of its offence, and the last round of its term.
    #[serde(flatten)]
    pub term: JailTerm,
    /// The evidence, unless this node missed the round that carried it.
    pub evidence: Option<EvidenceInfo>,
}

/// A final round. The verdicts and the evidence are agreed on; the groups and the liars are what
/// the answering node saw.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RoundInfo {
    /// The round.
    pub round: Round,
    /// The hash of its outcome.
    pub hash: Hash,
    /// The hash of the outcome before it.
    pub parent: Hash,
    /// What its proof is made of. Not known for a round that the node missed and rebuilt.
    pub path: Option<Path>,
    /// The attempt that decided it. Not known for a round that the node missed and rebuilt.
    pub attempt: Option<u32>,
    /// The sizes of the tag groups among first reports, largest first.
    pub groups: Vec<usize>,
    /// Those groups in full.
    pub tags: Vec<TagGroup>,
    /// The degree of the results, D = 2(K−1). A group of at most D reports proves nothing.
    pub degree: u64,
    /// How many agreeing reports prove a group by itself: D+1+a.
    pub threshold: u64,
    /// The nodes whose results were off a proven polynomial.
    pub liars: Vec<NodeIndex>,
    /// One verdict per shard.
    pub verdicts: Vec<VerdictInfo>,
    /// The equivocations that it punished.
    pub evidence: Vec<EvidenceInfo>,
    /// Its epoch.
    #[serde(default)]
    pub epoch: u32,
}

impl RoundInfo {
    /// Describes an outcome of the epoch `spec`. `transfers` has one count per shard.
    pub fn new(
        outcome: &Outcome,
        transfers: &[u32],
        summary: Option<&Summary>,
        spec: &Spec,
    ) -> Self {
        let mut verdicts = Vec::new();
        for ((shard, verdict), &transfers) in spec.shards().zip(&outcome.verdicts).zip(transfers) {
            let (kind, reason) = VerdictKind::of(verdict);
            let leader = summary.and_then(|summary| summary.leaders.get(shard.index()).copied());
            let block = verdict.block();
            verdicts.push(VerdictInfo { shard, verdict: kind, reason, transfers, leader, block });
        }
        let tags = summary.map(|summary| summary.groups.clone()).unwrap_or_default();
        let params = spec.verification_params();
        Self {
            epoch: spec.epoch(),
            round: outcome.round,
            hash: outcome.hash(),
            parent: outcome.parent,
            path: summary.map(|summary| summary.path),
            attempt: summary.map(|summary| summary.attempt),
            groups: tags.iter().map(|group| group.nodes.len()).collect(),
            tags,
            degree: params.result_degree(),
            threshold: params.group_threshold(),
            liars: summary.map(|summary| summary.liars.clone()).unwrap_or_default(),
            verdicts,
            evidence: outcome
                .evidence
                .iter()
                .map(|evidence| EvidenceInfo::new(evidence, spec))
                .collect(),
        }
    }

    /// The transfers applied in all shards.
    pub fn transfers(&self) -> u64 {
        self.verdicts.iter().map(|verdict| u64::from(verdict.transfers)).sum()
    }
}

/// An accepted block.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BlockInfo {
    /// Its shard.
    pub shard: Shard,
    /// Its hash.
    pub hash: Hash,
    /// The bytes in its body.
    pub bytes: usize,
    /// Its transfers, in order.
    pub transfers: Vec<Transfer>,
}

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
    /// The signature with which it was applied. A node of the first release does not tell it.
    pub signature: Option<Signature>,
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

/// Why a transfer is not in a mempool.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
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
    pub(crate) fn of_unsafe_key(transfer: &Transfer) -> Option<Self> {
        match transfer.to {
            vers_chain::Receiver::New { owner, .. } if !owner.is_safe() => Some(Self::UnsafeKey),
            _ => None,
        }
    }
}

/// A node that this one is connected to.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PeerInfo {
    /// The node.
    pub node: NodeIndex,
    /// The shard that it keeps.
    pub keeps: Option<Shard>,
    /// The far end of the connection.
    pub address: String,
    /// The last round trip, in microseconds.
    pub ping_us: Option<u64>,
}
