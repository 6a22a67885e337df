//! The last final round, and the public state after it.

use serde::{Deserialize, Serialize};

use crate::{AccountId, Hash, NodeIndex, Round, Shard};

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

/// A node's latest proven equivocation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct JailTerm {
    /// The node.
    pub node: NodeIndex,
    /// The round in which it signed two blocks. Evidence from this round or an earlier one is not
    /// punished again.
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
}
