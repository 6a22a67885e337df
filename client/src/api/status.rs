//! What clients are told of a node and its peers.

use std::fmt;

use serde::{Deserialize, Serialize};
use vers_chain::codec::decimal;
use vers_chain::{Fees, Hash, NodeIndex, Round, Shard, Spec, Tip};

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
    /// Signing nothing until its operator acts, because it has found a [`Fork`].
    Forked,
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
            Self::Forked => "forked",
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
    /// This node. A mirror is no member, and gives 65,535.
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
    /// Why some nodes are not connected, as far as it can tell, and whose keys run in two places, in words.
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
    /// The fork that it has found, if any.
    #[serde(default)]
    pub fork: Option<Fork>,
    /// How many signatures of transfers it has checked since it started.
    #[serde(default)]
    pub checked_signatures: u64,
    /// The release that it runs. Releases before 0.1.2 do not say.
    #[serde(default)]
    pub version: Option<String>,
    /// The members that do not answer it.
    #[serde(default)]
    pub down_nodes: Vec<NodeIndex>,
    /// How many more members may fail before rounds stop.
    #[serde(default)]
    pub spare_nodes: usize,
    /// How many keepers of each shard answer it. A shard with none takes no transfers.
    #[serde(default)]
    pub live_keepers: Vec<usize>,
    /// How many rounds have left its window and are not sealed yet.
    #[serde(default)]
    pub unsealed_rounds: u64,
    /// How far it has come with the history that it is fetching or indexing, if any.
    #[serde(default)]
    pub history_progress: Option<HistoryProgress>,
    /// On a mirror, the URL that it follows, without any secrets. A voting node has none.
    #[serde(default)]
    pub upstream: Option<String>,
}

/// How far a node has come with fetching and indexing old rounds, since it started.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HistoryProgress {
    /// The rounds that are done.
    pub done: u64,
    /// The rounds in all.
    pub rounds: u64,
    /// The recent pace.
    pub rounds_per_second: u64,
    /// How long the rest would take at that pace, unless nothing has come lately.
    pub seconds_left: Option<u64>,
}

/// A round that is final with one outcome at this node, and with another at its peers. Either more nodes
/// were faulty than the chain tolerates, or nodes signed again after losing their signing logs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fork {
    /// The round. The two chains may have parted earlier.
    pub round: Round,
    /// The hash of this node's outcome.
    pub own: Hash,
    /// The hash of the other one.
    pub other: Hash,
}

impl Fork {
    #[doc(hidden)]
    pub fn new(round: Round, own: Hash, other: Hash) -> Self {
        Self { round, own, other }
    }
}

impl fmt::Display for Fork {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { round, own, other } = self;
        write!(f, "round {round} is final as {own} at this node, and as {other} at its peers")
    }
}

impl Status {
    /// The fields that follow from the chain. Those that describe the node's own work start at zero.
    #[doc(hidden)]
    pub fn new(spec: &Spec, node: NodeIndex, tip: &Tip, state: State) -> Self {
        let is_jailed = |&node: &NodeIndex| tip.state.is_jailed(node, tip.round.next());
        Self {
            chain: *spec.id(),
            name: spec.name().to_owned(),
            nodes: spec.nodes().len(),
            shards: spec.settings().shards,
            liars: spec.settings().liars,
            node,
            keeps: spec.kept_shard(node),
            state,
            round: tip.round,
            hash: tip.hash,
            attempt: 0,
            lag: 0,
            accounts: tip.state.rows.clone(),
            burned: tip.state.burned,
            jailed: spec.nodes().filter(is_jailed).collect(),
            mempool: 0,
            table_bytes: 0,
            history_bytes: 0,
            history_block_bytes: 0,
            stored_bytes: 0,
            missed_rounds: 0,
            repair: None,
            peer_problems: Vec::new(),
            min_fee: spec.fees().min_fee,
            opening_fee: spec.fees().opening_fee,
            epoch: spec.epoch(),
            index_bytes: 0,
            unindexed_rounds: 0,
            fork: None,
            checked_signatures: 0,
            version: Some(env!("CARGO_PKG_VERSION").to_owned()),
            down_nodes: Vec::new(),
            spare_nodes: 0,
            live_keepers: Vec::new(),
            unsealed_rounds: 0,
            history_progress: None,
            upstream: None,
        }
    }

    /// The size of a node's share, as a part of the whole state. A share is as long as the largest shard, so this is 1/K
    /// only while the shards are equal.
    pub fn share_ratio(&self) -> f64 {
        let largest = self.accounts.iter().copied().max().unwrap_or(0);
        let all: u64 = self.accounts.iter().copied().map(u64::from).sum();
        f64::from(largest) / all.max(1) as f64
    }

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
    /// The last round trip, in microseconds. There is none while the node does not answer.
    pub ping_us: Option<u64>,
    /// The addresses of two processes, while both run under the node's key.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub duplicate_addresses: Option<[String; 2]>,
}

impl PeerInfo {
    #[doc(hidden)]
    pub fn new(node: NodeIndex, keeps: Option<Shard>, address: String) -> Self {
        Self { node, keeps, address, ping_us: None, duplicate_addresses: None }
    }
}
