//! What the network decides in a round, and the public state that follows.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{AccountId, Change, Changes, Evidence, Hash, NodeIndex, Round, Shard, Spec};

/// Why a block was rejected.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reason {
    /// A sender's claimed key is not its row's: theft.
    WrongOwner,
    /// A sender's claimed nonce is not its row's: a replay.
    WrongNonce,
    /// A sender's claimed balance is not its row's: an overspend.
    WrongBalance,
    /// A transfer is not signed by the claimed key.
    BadSignature,
    /// The block breaks one of the [`rules`](crate::rules).
    Malformed,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::WrongOwner => "wrong-owner",
            Self::WrongNonce => "wrong-nonce",
            Self::WrongBalance => "wrong-balance",
            Self::BadSignature => "bad-signature",
            Self::Malformed => "malformed",
        })
    }
}

/// What became of one shard in one round.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Verdict {
    /// The block with this hash is applied.
    Accepted(Hash),
    /// The block with this hash is invalid.
    Rejected(Hash, Reason),
    /// The leader signed two blocks, and neither is applied.
    Equivocated,
    /// No block arrived in time.
    Absent,
}

impl Verdict {
    /// The block that the verdict is about, if it is about one.
    pub fn block(&self) -> Option<Hash> {
        match *self {
            Self::Accepted(hash) | Self::Rejected(hash, _) => Some(hash),
            Self::Equivocated | Self::Absent => None,
        }
    }
}

/// A node's latest proven equivocation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct JailTerm {
    /// The node.
    pub node: NodeIndex,
    /// The round in which it signed two blocks. Evidence up to this round is spent.
    pub offence: Round,
    /// The last round in which it is skipped as leader.
    pub until: Round,
}

/// The part of the state that every node holds in the clear.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct PublicState {
    /// The number of accounts in each shard.
    pub rows: Vec<u32>,
    /// All fees so far.
    pub burned: u64,
    /// One term for each node that ever equivocated, in the order of the nodes.
    pub jail: Vec<JailTerm>,
}

impl PublicState {
    /// The number of accounts in a shard, or `None` if there is no such shard.
    pub fn rows_of(&self, shard: Shard) -> Option<u32> {
        self.rows.get(shard.index()).copied()
    }

    /// The number of rows in a share: that of the longest table.
    pub fn share_rows(&self) -> u32 {
        self.rows.iter().copied().max().unwrap_or(0)
    }

    /// Whether the account exists.
    pub fn has(&self, account: AccountId) -> bool {
        self.rows_of(account.shard).is_some_and(|rows| account.row < rows)
    }

    /// Whether `node` is skipped as leader in `round`.
    pub fn is_jailed(&self, node: NodeIndex, round: Round) -> bool {
        self.jail.iter().any(|term| term.node == node && round <= term.until)
    }

    /// Whether the evidence is of a later offence than any its leader was jailed for.
    pub fn is_new(&self, evidence: &Evidence) -> bool {
        let header = &evidence.first;
        self.jail.iter().all(|term| term.node != header.leader || term.offence < header.round)
    }

    /// The state after `round` made these changes and brought this evidence.
    pub fn after(
        &self,
        round: Round,
        changes: &Changes,
        evidence: &[Evidence],
        spec: &Spec,
    ) -> Self {
        let mut jail = self.jail.clone();
        for Evidence { first, .. } in evidence {
            jail.retain(|term| term.node != first.leader);
            let until = round.plus(spec.settings().jail_rounds.into());
            jail.push(JailTerm { node: first.leader, offence: first.round, until });
        }
        jail.sort_by_key(|term| term.node);
        Self {
            rows: changes.rows().to_vec(),
            burned: self.burned.saturating_add(changes.fees()),
            jail,
        }
    }

    /// The same once its round has also accepted this change. A new key inherits no jail term.
    pub fn amended(mut self, change: &Change) -> Self {
        self.jail.retain(|term| Some(term.node) != change.leaver());
        if matches!(change, Change::AddShard { .. }) {
            self.rows.push(0);
        }
        self
    }
}

/// The decision of one round.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outcome {
    /// The round.
    pub round: Round,
    /// The hash of the previous outcome, or the chain id.
    pub parent: Hash,
    /// One verdict per shard.
    pub verdicts: Vec<Verdict>,
    /// Equivocations that were not punished before, one per leader, in the order of the leaders.
    pub evidence: Vec<Evidence>,
    /// The public state after the round, so that a node under repair can trust it.
    pub state: PublicState,
    /// The hash of the proof. The proof itself is dropped once the round leaves the window.
    pub proof: Hash,
}

impl Outcome {
    /// The hash that nodes vote on.
    pub fn hash(&self) -> Hash {
        Hash::of("vers 1 outcome", self)
    }

    /// The hashes of the accepted blocks, in the order of their shards.
    pub fn accepted(&self) -> impl Iterator<Item = Hash> {
        self.verdicts.iter().filter_map(|verdict| match verdict {
            Verdict::Accepted(hash) => Some(*hash),
            _ => None,
        })
    }

    /// The chain's tip once this outcome is final.
    pub fn tip(&self) -> Tip {
        Tip { round: self.round, hash: self.hash(), state: self.state.clone() }
    }
}

/// The last final round: all that the next round builds on, apart from the tables.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tip {
    /// The round.
    pub round: Round,
    /// The hash of its outcome, or the chain id.
    pub hash: Hash,
    /// The public state after it.
    pub state: PublicState,
}
