//! An epoch's nodes and terms, and the changes that lead from one epoch's to the next.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Fees, Genesis, GenesisError, NodeIndex, PublicKey, Settings, Shard};

/// One change to a chain's nodes, shards or terms.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
#[non_exhaustive]
pub enum Change {
    /// A node joins, under the next index that was never used.
    AddNode {
        /// Its key.
        key: PublicKey,
        /// The shard that it keeps, if any.
        keeps: Option<Shard>,
    },
    /// A node leaves. No other ever gets its index.
    RemoveNode {
        /// The node.
        node: NodeIndex,
    },
    /// Another key takes a node's index, and so its share and its shard.
    ReplaceNode {
        /// The node.
        node: NodeIndex,
        /// The new key.
        key: PublicKey,
    },
    /// A node keeps another shard.
    MoveNode {
        /// The node.
        node: NodeIndex,
        /// That shard.
        keeps: Shard,
    },
    /// An empty shard is added.
    AddShard {
        /// The nodes that keep it, in place of the shards that they kept.
        keepers: Vec<NodeIndex>,
    },
    /// Some terms take new values.
    Terms(Terms),
}

/// New values for some of a chain's [`Settings`] and [`Fees`]. What is `None` stays as it is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
#[expect(missing_docs)]
pub struct Terms {
    pub liars: Option<u16>,
    pub jail_rounds: Option<u32>,
    pub max_block_bytes: Option<u32>,
    pub idle_ms: Option<u32>,
    pub step_ms: Option<u32>,
    #[serde(with = "crate::codec::optional_decimal")]
    pub min_fee: Option<u64>,
    #[serde(with = "crate::codec::optional_decimal")]
    pub opening_fee: Option<u64>,
}

/// A change that a network cannot take.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ChangeError {
    /// It names a node that is no member.
    #[error("there is no node {0} in this epoch")]
    UnknownNode(NodeIndex),
    /// It names a shard that does not exist.
    #[error("there is no shard {shard}: the shards are 0 to {last}")]
    UnknownShard {
        /// That shard.
        shard: Shard,
        /// The last one that does.
        last: u16,
    },
    /// The new key is or was a member's. A key keeps its index permanently, and cannot be used
    /// again.
    #[error("the key {0} is or was a node's on this chain; `vers key new` makes another")]
    UsedKey(PublicKey),
    /// The new key is not a point of the curve, or is a weak key that anybody can sign for.
    #[error("anybody or nobody can sign for the key {0}: it is weak, or is not an Ed25519 key")]
    UnsafeKey(PublicKey),
    /// The new shard's keepers name a node twice.
    #[error("node {0} is listed twice")]
    RepeatedKeeper(NodeIndex),
    /// All indices are used up.
    #[error("no index is left for a new node; replace a node instead")]
    NoIndex,
    /// The network would be the same.
    #[error("this would change nothing")]
    Nothing,
    /// The network would break a rule of genesis.
    #[error("after this change, {0}")]
    Rule(#[from] GenesisError),
}

/// A node of an epoch.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Member {
    /// Its index, which is also its evaluation point.
    pub node: NodeIndex,
    /// The key with which it signs and connects.
    pub key: PublicKey,
    /// The shard that it keeps, if any.
    pub keeps: Option<Shard>,
}

/// An epoch's nodes and terms.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Network {
    /// The shared parameters.
    pub settings: Settings,
    /// What the chain asks for a transfer.
    pub fees: Fees,
    /// The nodes, in the order of their indices.
    pub members: Vec<Member>,
    /// The index of the next node to be added.
    pub next_node: NodeIndex,
    /// The keys that were removed or replaced.
    pub former_keys: Vec<PublicKey>,
}

impl Network {
    /// The network of a checked genesis.
    pub(crate) fn of(genesis: &Genesis, fees: Fees) -> Self {
        let members = (0..).map(NodeIndex).zip(&genesis.nodes);
        Self {
            settings: genesis.settings,
            fees,
            members: members
                .map(|(node, listed)| Member { node, key: listed.key, keeps: listed.keeps })
                .collect(),
            next_node: NodeIndex(genesis.nodes.len() as u16),
            former_keys: Vec::new(),
        }
    }

    /// The node that has this index.
    pub fn member(&self, node: NodeIndex) -> Option<&Member> {
        self.place(node).ok().map(|place| &self.members[place])
    }

    pub(crate) fn place(&self, node: NodeIndex) -> Result<usize, ChangeError> {
        // Until a node is removed, each is at its index.
        if self.members.get(node.index()).is_some_and(|member| member.node == node) {
            return Ok(node.index());
        }
        let place = self.members.binary_search_by_key(&node, |member| member.node);
        place.map_err(|_| ChangeError::UnknownNode(node))
    }

    /// The network after a change, if that keeps the rules of genesis.
    pub fn changed(&self, change: &Change) -> Result<Self, ChangeError> {
        let mut next = self.clone();
        next.apply(change)?;
        if next == *self {
            return Err(ChangeError::Nothing);
        }
        next.check()?;
        Ok(next)
    }

    fn apply(&mut self, change: &Change) -> Result<(), ChangeError> {
        match *change {
            Change::AddNode { key, keeps } => {
                self.check_new_key(key)?;
                let node = self.next_node;
                self.next_node = NodeIndex(node.0.checked_add(1).ok_or(ChangeError::NoIndex)?);
                self.members.push(Member { node, key, keeps });
            }
            Change::RemoveNode { node } => {
                let removed = self.members.remove(self.place(node)?);
                self.former_keys.push(removed.key);
            }
            Change::ReplaceNode { node, key } => {
                let place = self.place(node)?;
                self.check_new_key(key)?;
                self.former_keys.push(std::mem::replace(&mut self.members[place].key, key));
            }
            Change::MoveNode { node, keeps } => {
                let place = self.place(node)?;
                self.members[place].keeps = Some(keeps);
            }
            Change::AddShard { ref keepers } => {
                let shard = Shard(self.settings.shards);
                self.settings.shards = shard.0.saturating_add(1);
                for &node in keepers {
                    let place = self.place(node)?;
                    if self.members[place].keeps.replace(shard) == Some(shard) {
                        return Err(ChangeError::RepeatedKeeper(node));
                    }
                }
            }
            Change::Terms(terms) => self.set_terms(terms),
        }
        Ok(())
    }

    fn set_terms(&mut self, terms: Terms) {
        let Self { settings, fees, .. } = self;
        settings.liars = terms.liars.unwrap_or(settings.liars);
        settings.jail_rounds = terms.jail_rounds.unwrap_or(settings.jail_rounds);
        settings.max_block_bytes = terms.max_block_bytes.unwrap_or(settings.max_block_bytes);
        settings.idle_ms = terms.idle_ms.unwrap_or(settings.idle_ms);
        settings.step_ms = terms.step_ms.unwrap_or(settings.step_ms);
        fees.min_fee = terms.min_fee.unwrap_or(fees.min_fee);
        fees.opening_fee = terms.opening_fee.unwrap_or(fees.opening_fee);
    }

    fn check_new_key(&self, key: PublicKey) -> Result<(), ChangeError> {
        if self.members.iter().any(|member| member.key == key) || self.former_keys.contains(&key) {
            return Err(ChangeError::UsedKey(key));
        }
        if !key.is_safe() {
            return Err(ChangeError::UnsafeKey(key));
        }
        Ok(())
    }

    fn check(&self) -> Result<(), ChangeError> {
        self.settings.check(self.members.len())?;
        self.fees.check()?;
        let last = self.settings.shards - 1;
        let mut kept = BTreeSet::new();
        for shard in self.members.iter().filter_map(|member| member.keeps) {
            if shard.0 > last {
                return Err(ChangeError::UnknownShard { shard, last });
            }
            kept.insert(shard);
        }
        match (0..=last).map(Shard).find(|shard| !kept.contains(shard)) {
            Some(shard) => Err(GenesisError::NoKeeper(shard).into()),
            None => Ok(()),
        }
    }
}

impl Change {
    /// The node whose key is no member afterwards.
    pub fn leaver(&self) -> Option<NodeIndex> {
        match *self {
            Self::RemoveNode { node } | Self::ReplaceNode { node, .. } => Some(node),
            _ => None,
        }
    }

    /// The key that is a member only afterwards.
    pub fn joiner(&self) -> Option<PublicKey> {
        match *self {
            Self::AddNode { key, .. } | Self::ReplaceNode { key, .. } => Some(key),
            _ => None,
        }
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::AddNode { key, keeps: Some(shard) } => {
                write!(f, "add a keeper of shard {shard} with the key {key}")
            }
            Self::AddNode { key, keeps: None } => {
                write!(f, "add a node that keeps no shard, with the key {key}")
            }
            Self::RemoveNode { node } => write!(f, "remove node {node}"),
            Self::ReplaceNode { node, key } => write!(f, "replace node {node} with the key {key}"),
            Self::MoveNode { node, keeps } => write!(f, "move node {node} to shard {keeps}"),
            Self::AddShard { keepers } => {
                let noun = if keepers.len() == 1 { "node" } else { "nodes" };
                let keepers: Vec<_> = keepers.iter().map(NodeIndex::to_string).collect();
                write!(f, "add a shard, kept by {noun} {}", keepers.join(", "))
            }
            Self::Terms(terms) => write!(f, "set {terms}"),
        }
    }
}

impl fmt::Display for Terms {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let values = [
            ("liars", self.liars.map(u64::from)),
            ("jail_rounds", self.jail_rounds.map(u64::from)),
            ("max_block_bytes", self.max_block_bytes.map(u64::from)),
            ("idle_ms", self.idle_ms.map(u64::from)),
            ("step_ms", self.step_ms.map(u64::from)),
            ("min_fee", self.min_fee),
            ("opening_fee", self.opening_fee),
        ];
        let set =
            values.iter().filter_map(|(name, value)| Some(format!("{name} to {}", (*value)?)));
        f.write_str(&set.collect::<Vec<_>>().join(", "))
    }
}
