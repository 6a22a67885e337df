//! Genesis: the nodes, settings and accounts that a chain starts with.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::codec::decimal;
use crate::{NUMBER_LIMIT, PublicKey, Shard};

/// A genesis from which no chain can run.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say what each field is")]
pub enum GenesisError {
    #[error(
        "genesis has format version {0}, and this release reads version {v}; upgrade vers",
        v = Genesis::VERSION
    )]
    Version(u32),
    #[error("{name} is {found}, expected {min} to {max}")]
    Range { name: &'static str, found: u64, min: u64, max: u64 },
    #[error(
        "{nodes} nodes are too few for {shards} shards and {liars} liars, which need {needed} \
         (at least 3a+1, and 2(K−1)+1+2a); add nodes, or lower the shards{}",
        if *liars > 0 { " or the liars" } else { "" }
    )]
    TooFewNodes { nodes: usize, shards: u16, liars: u16, needed: usize },
    #[error("{what} {index} is in shard {shard}, but the shards are 0 to {last}")]
    UnknownShard { what: &'static str, index: usize, shard: Shard, last: u16 },
    #[error("shard {0} has no keeper; give it at least one node")]
    NoKeeper(Shard),
    #[error("nodes {0} and {1} have the same key; each node needs its own")]
    RepeatedKey(usize, usize),
    #[error("the key of node {0} is not an Ed25519 public key")]
    InvalidKey(usize),
    #[error("the balances add up to {0}, and the supply must be below 2^63 = {NUMBER_LIMIT}")]
    Supply(u128),
    #[error(transparent)]
    Code(#[from] vers_coding::ParamsError),
}

/// The parameters that all nodes of a chain must share.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// The number of shards, K.
    pub shards: u16,
    /// How many nodes may lie, be damaged or be down: the tolerance a.
    pub liars: u16,
    /// For how many rounds a proven equivocator is skipped as leader.
    pub jail_rounds: u32,
    /// The most bytes in a block's body.
    pub max_block_bytes: u32,
    /// How long a leader with no transfers waits before it proposes an empty block.
    pub idle_ms: u32,
    /// A generous time for a message to arrive. Every timeout is a multiple of it.
    pub step_ms: u32,
}

impl Settings {
    /// The most nodes in a chain.
    pub const MAX_NODES: u16 = 1_024;
    /// The most shards in a chain.
    pub const MAX_SHARDS: u16 = 256;

    /// The usual settings, with the largest tolerance that `nodes` and `shards` allow.
    pub fn new(nodes: usize, shards: u16) -> Self {
        let by_votes = nodes.saturating_sub(1) / 3;
        let by_code = nodes.saturating_sub(Self::nodes_needed(shards, 0)) / 2;
        let liars = u16::try_from(by_votes.min(by_code)).unwrap_or(u16::MAX);
        Self {
            shards,
            liars,
            jail_rounds: 10,
            max_block_bytes: 1 << 20,
            idle_ms: 500,
            step_ms: 100,
        }
    }

    /// The fewest nodes of a chain with these shards and this tolerance: enough to vote
    /// (3a+1) and enough to decode once views have converged (D+1+2a).
    pub fn nodes_needed(shards: u16, liars: u16) -> usize {
        let code = crate::verification::params(shards, liars).converged_threshold() as usize;
        code.max(3 * usize::from(liars) + 1)
    }

    /// Checks that a chain of `nodes` can run with these settings.
    pub fn check(&self, nodes: usize) -> Result<(), GenesisError> {
        let Self { shards, liars, .. } = *self;
        for (name, found, min, max) in [
            ("the number of nodes", nodes as u64, 1, Self::MAX_NODES.into()),
            ("the number of shards", shards.into(), 1, Self::MAX_SHARDS.into()),
            ("max_block_bytes", self.max_block_bytes.into(), 1 << 10, 1 << 23),
            ("idle_ms", self.idle_ms.into(), 0, 3_600_000),
            ("step_ms", self.step_ms.into(), 1, 60_000),
        ] {
            if !(min..=max).contains(&found) {
                return Err(GenesisError::Range { name, found, min, max });
            }
        }
        let needed = Self::nodes_needed(shards, liars);
        if nodes < needed {
            return Err(GenesisError::TooFewNodes { nodes, shards, liars, needed });
        }
        Ok(())
    }
}

/// A node, as genesis lists it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GenesisNode {
    /// The key with which it signs and connects.
    pub key: PublicKey,
    /// The shard that it keeps, if any.
    pub keeps: Option<Shard>,
}

/// A funded account. Each takes its shard's next row.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GenesisAccount {
    /// Its shard.
    pub shard: Shard,
    /// Its owner.
    pub owner: PublicKey,
    /// What it holds.
    #[serde(with = "decimal")]
    pub balance: u64,
}

/// The start of a chain, apart from its [`Fees`](crate::Fees). The hash of both is the chain id.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Genesis {
    /// The format's version: [`Genesis::VERSION`].
    pub version: u32,
    /// A name for people. It also sets apart two chains that are otherwise alike.
    pub name: String,
    /// The shared parameters.
    pub settings: Settings,
    /// Every node, in the order of their indices.
    pub nodes: Vec<GenesisNode>,
    /// The funded accounts.
    pub accounts: Vec<GenesisAccount>,
}

impl Genesis {
    /// The format version of a genesis that sets no fees.
    pub const VERSION: u32 = 1;

    /// A genesis in which node n keeps shard n mod K.
    pub fn new(
        name: String,
        settings: Settings,
        keys: &[PublicKey],
        accounts: Vec<GenesisAccount>,
    ) -> Self {
        let shards = (0..settings.shards.max(1)).map(Shard).cycle();
        let nodes =
            keys.iter().zip(shards).map(|(&key, shard)| GenesisNode { key, keeps: Some(shard) });
        Self { version: Self::VERSION, name, settings, nodes: nodes.collect(), accounts }
    }

    /// The same with only the first `keepers` keepers of each shard, if that is given.
    pub fn with_keepers(mut self, keepers: Option<u16>) -> Self {
        let keeping = keepers
            .map_or(usize::MAX, |keepers| usize::from(keepers) * usize::from(self.settings.shards));
        for node in self.nodes.iter_mut().skip(keeping) {
            node.keeps = None;
        }
        self
    }

    /// Checks that a chain can run from this.
    pub fn check(&self) -> Result<(), GenesisError> {
        if self.version != Self::VERSION {
            return Err(GenesisError::Version(self.version));
        }
        self.settings.check(self.nodes.len())?;
        let last = self.settings.shards - 1;
        let check_shard = |what, index, shard: Shard| {
            if shard.0 > last {
                return Err(GenesisError::UnknownShard { what, index, shard, last });
            }
            Ok(())
        };

        let mut keys = BTreeMap::new();
        for (index, node) in self.nodes.iter().enumerate() {
            if let Some(shard) = node.keeps {
                check_shard("node", index, shard)?;
            }
            if !node.key.is_valid() {
                return Err(GenesisError::InvalidKey(index));
            }
            if let Some(earlier) = keys.insert(node.key, index) {
                return Err(GenesisError::RepeatedKey(earlier, index));
            }
        }
        let unkept = |&shard: &Shard| self.nodes.iter().all(|node| node.keeps != Some(shard));
        if let Some(shard) = (0..=last).map(Shard).find(unkept) {
            return Err(GenesisError::NoKeeper(shard));
        }

        for (index, account) in self.accounts.iter().enumerate() {
            check_shard("account", index, account.shard)?;
        }
        match self.supply() {
            supply if supply < NUMBER_LIMIT.into() => Ok(()),
            supply => Err(GenesisError::Supply(supply)),
        }
    }

    /// The sum of all balances.
    pub fn supply(&self) -> u128 {
        self.accounts.iter().map(|account| u128::from(account.balance)).sum()
    }
}
