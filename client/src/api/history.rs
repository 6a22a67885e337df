//! What a mirror tells of accounts' transfers: statements, and the feed.

use serde::{Deserialize, Serialize};
use vers_chain::codec::decimal;
use vers_chain::{AccountId, Hash, Round};

use super::UtcTime;

/// The most transfers in one page of a history.
pub const MAX_HISTORY_PAGE: u32 = 1_000;
/// The most accounts that one feed follows.
pub const MAX_FEED_ACCOUNTS: usize = 65_536;

/// A final transfer, as a line in the statement of its sender or its receiver.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Entry {
    /// The account whose statement this is.
    pub account: AccountId,
    /// The round that applied the transfer.
    pub round: Round,
    /// When that round became final, if it has a [time](super::RoundInfo::time).
    pub time: Option<UtcTime>,
    /// The transfer's hash.
    pub hash: Hash,
    /// The sender.
    pub from: AccountId,
    /// The receiver.
    pub to: AccountId,
    /// What the receiver got.
    #[serde(with = "decimal")]
    pub amount: u64,
    /// What the sender paid on top.
    #[serde(with = "decimal")]
    pub fee: u64,
    /// What `account` held after the transfer.
    #[serde(with = "decimal")]
    pub balance: u64,
}

impl Entry {
    /// `balance` starts at 0.
    #[doc(hidden)]
    pub fn new(
        account: AccountId,
        (round, time): (Round, Option<UtcTime>),
        hash: Hash,
        (from, to): (AccountId, AccountId),
        (amount, fee): (u64, u64),
    ) -> Self {
        Self { account, round, time, hash, from, to, amount, fee, balance: 0 }
    }

    /// What the transfer added to the account's balance. It is negative for a payment.
    pub fn change(&self) -> i128 {
        let received = if self.to == self.account { self.amount } else { 0 };
        let cost = i128::from(self.amount) + i128::from(self.fee);
        i128::from(received) - if self.from == self.account { cost } else { 0 }
    }

    /// Whether the account was paid by another.
    pub fn is_deposit(&self) -> bool {
        self.to == self.account && self.from != self.account
    }
}

/// Which page of an account's history is wanted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct HistoryQuery {
    /// The account.
    pub id: AccountId,
    /// Only transfers at this time or later.
    #[serde(default)]
    pub since: Option<UtcTime>,
    /// Only transfers before this time.
    #[serde(default)]
    pub until: Option<UtcTime>,
    /// The `next` of the page before.
    #[serde(default)]
    pub first: Option<u64>,
    /// The most transfers in the page: 100 by default, and at most [`MAX_HISTORY_PAGE`].
    #[serde(default)]
    pub limit: Option<u32>,
}

impl HistoryQuery {
    /// The first page of an account's whole history.
    pub fn new(id: AccountId) -> Self {
        Self { id, since: None, until: None, first: None, limit: None }
    }
}

/// One page of an account's transfers.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HistoryPage {
    /// The mirror's last round.
    pub round: Round,
    /// What the account held where the page begins.
    #[serde(with = "decimal")]
    pub opening_balance: u64,
    /// The transfers, oldest first.
    pub transfers: Vec<Entry>,
    /// Where to go on, if there are more. It numbers the chain's transfers, so it holds for every mirror.
    pub next: Option<u64>,
    /// The last of some rounds that have no time, if the query's `since` or `until` may fall among them. They count as
    /// earlier than that bound, so the page may have too many transfers or too few.
    pub undated_round: Option<Round>,
}

impl HistoryPage {
    #[doc(hidden)]
    pub fn new(
        round: Round,
        opening_balance: u64,
        transfers: Vec<Entry>,
        next: Option<u64>,
    ) -> Self {
        Self { round, opening_balance, transfers, next, undated_round: None }
    }
}

/// The transfers of some accounts in some rounds.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Feed {
    /// In the order of the chain, and all of each round's. A transfer between two of the accounts has an entry for each.
    pub transfers: Vec<Entry>,
    /// The first round that this has not covered. Store it together with the transfers, and go on from it.
    pub next: Round,
    /// The mirror's last round. While `next` is not past it, more can be had at once.
    pub round: Round,
}

impl Feed {
    #[doc(hidden)]
    pub fn new(transfers: Vec<Entry>, next: Round, round: Round) -> Self {
        Self { transfers, next, round }
    }
}
