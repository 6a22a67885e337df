//! Names for shards, nodes, rounds and accounts.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::codec;

macro_rules! number {
    ($(#[$doc:meta])* $name:ident($type:ty)) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(pub $type);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

number! {
    /// A shard, counted from 0: one of the paper's K data owners.
    Shard(u16)
}
number! {
    /// A node's place in its chain, counted from 0: one of the paper's N workers.
    NodeIndex(u16)
}
number! {
    /// A round, counted from 1. Round 0 is genesis.
    Round(u64)
}

impl Shard {
    /// The shard as an index.
    pub fn index(self) -> usize {
        self.0.into()
    }
}

impl NodeIndex {
    /// The node as an index.
    pub fn index(self) -> usize {
        self.0.into()
    }

    /// The node as a worker of `vers_coding`.
    pub fn worker(self) -> u32 {
        self.0.into()
    }
}

impl Round {
    /// The round after this one.
    pub fn next(self) -> Self {
        self.plus(1)
    }

    /// The round that comes `rounds` later.
    pub fn plus(self, rounds: u64) -> Self {
        Self(self.0.saturating_add(rounds))
    }

    /// The round that came `rounds` earlier, or genesis.
    pub fn minus(self, rounds: u64) -> Self {
        Self(self.0.saturating_sub(rounds))
    }
}

/// An account: a row of a shard's table. Written `SHARD.ROW`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AccountId {
    /// The shard whose table holds the account.
    pub shard: Shard,
    /// Its row there.
    pub row: u32,
}

impl AccountId {
    /// The account at `row` of `shard`.
    pub const fn new(shard: Shard, row: u32) -> Self {
        Self { shard, row }
    }
}

/// Text that is not an account.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("found {0:?}, expected an account as SHARD.ROW, such as 2.17")]
pub struct ParseAccountError(String);

impl FromStr for AccountId {
    type Err = ParseAccountError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = |(shard, row): (&str, &str)| {
            Some(Self::new(Shard(shard.parse().ok()?), row.parse().ok()?))
        };
        text.split_once('.')
            .and_then(parse)
            .ok_or_else(|| ParseAccountError(text.chars().take(80).collect()))
    }
}

impl fmt::Display for AccountId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{}.{}", self.shard, self.row))
    }
}

codec::text_or_binary!(AccountId, (Shard, u32), |id| (id.shard, id.row), |(shard, row)| {
    AccountId { shard, row }
});
