//! Reading the transfers of accounts: a statement by its indexes, and a feed in the order of the chain.

use rusqlite::{OptionalExtension, Row, ToSql, params};
use vers_chain::{AccountId, Hash, Round};
use vers_client::api::{AccountInfo, Entry, Feed, HistoryPage, HistoryQuery, UtcTime};

use super::{DbError, PART_BITS, Snapshot, id_of, key_of};

/// The transfers in a page, unless the client names another number.
const PAGE: u32 = 100;
/// A feed's answer ends with the round in which it has found so many entries, or has looked at so many transfers.
const FEED_ENTRIES: usize = 1_000;
const FEED_SCAN: u64 = 32_768;

/// The number, and then what [`entry`] reads.
macro_rules! select_entries {
    ($rest:literal) => {
        concat!(
            "SELECT number, round, sender, receiver, amount, fee, sender_balance, receiver_balance, hash,
                    (SELECT time FROM rounds WHERE rounds.round = transfers.round)
             FROM transfers ",
            $rest
        )
    };
}

/// A transfer as a line in the statement of `account`, which is its sender or its receiver.
fn entry(account: AccountId, row: &Row<'_>) -> rusqlite::Result<Entry> {
    let (from, to) = (id_of(row.get(2)?), id_of(row.get(3)?));
    let time = row.get::<_, Option<u64>>(9)?.and_then(UtcTime::from_millis);
    let amounts = (row.get(4)?, row.get(5)?);
    let mut entry =
        Entry::new(account, (Round(row.get(1)?), time), Hash(row.get(8)?), (from, to), amounts);
    entry.balance = row.get(if account == from { 6 } else { 7 })?;
    Ok(entry)
}

impl Snapshot<'_> {
    /// The first transfer of the round that `query` finds, or else the number of the chain's next transfer.
    fn first_transfer(&self, query: &str, bound: impl ToSql) -> Result<u64, DbError> {
        let first = self
            .connection
            .prepare_cached(query)?
            .query_row([bound], |row| row.get(0))
            .optional()?;
        first.map_or_else(|| self.transfer_count(), Ok)
    }

    fn first_transfer_at(&self, time: UtcTime) -> Result<u64, DbError> {
        self.first_transfer(
            "SELECT first_transfer FROM rounds WHERE time >= ? ORDER BY time, round LIMIT 1",
            time.millis(),
        )
    }

    /// The last stored round that counts as earlier than `time`, if that is only because it has no time.
    fn undated_round_before(&self, time: UtcTime) -> Result<Option<Round>, DbError> {
        let mut query = self.connection.prepare_cached(
            "SELECT round, time IS NULL FROM rounds
             WHERE round < coalesce((SELECT round FROM rounds WHERE time >= ?1 ORDER BY time, round LIMIT 1), ?2)
             ORDER BY round DESC LIMIT 1",
        )?;
        let last: Option<(u64, bool)> = query
            .query_row([time.millis(), self.round.next().0], |row| row.try_into())
            .optional()?;
        Ok(last.and_then(|(round, is_undated)| is_undated.then_some(Round(round))))
    }

    fn first_transfer_in(&self, round: Round) -> Result<u64, DbError> {
        self.first_transfer(
            "SELECT first_transfer FROM rounds WHERE round >= ? ORDER BY round LIMIT 1",
            round.0,
        )
    }

    /// The numbers of an account's first `count` transfers from the number `start` on.
    fn numbers(&self, account: AccountId, start: u64, count: usize) -> Result<Vec<u64>, DbError> {
        let mut query = self.connection.prepare_cached(
            "SELECT number FROM transfers INDEXED BY transfers_by_sender WHERE part = ?1 AND sender = ?2 AND number >= ?3
             UNION
             SELECT number FROM transfers INDEXED BY transfers_by_receiver WHERE part = ?1 AND receiver = ?2 AND number >= ?3
             ORDER BY number LIMIT ?4",
        )?;
        let mut numbers = Vec::new();
        for part in start >> PART_BITS..=self.transfer_count()? >> PART_BITS {
            let wanted = count - numbers.len();
            if wanted == 0 {
                break;
            }
            for number in
                query.query_map(params![part, key_of(account), start, wanted], |row| row.get(0))?
            {
                numbers.push(number?);
            }
        }
        Ok(numbers)
    }

    /// One page of the history of `account`, which is the query's.
    pub(crate) fn history(
        &self,
        query: &HistoryQuery,
        account: &AccountInfo,
    ) -> Result<HistoryPage, DbError> {
        let count = self.transfer_count()?;
        let since = query.since.map_or(Ok(0), |time| self.first_transfer_at(time))?;
        let end = query.until.map_or(Ok(count), |time| self.first_transfer_at(time))?;
        let start = since.max(query.first.unwrap_or(0)).min(count);
        let limit = query.limit.unwrap_or(PAGE) as usize;

        let numbers = self.numbers(account.id, start, limit + 1)?;
        let mut read = self.connection.prepare_cached(select_entries!("WHERE number = ?"))?;
        let mut entry_at = |number: u64| read.query_one([number], |row| entry(account.id, row));
        // The account's next transfer tells what it held before, even if that transfer is past the end.
        let opening_balance = match numbers.first() {
            Some(&first) => {
                entry_at(first).map(|first| (i128::from(first.balance) - first.change()) as u64)?
            }
            None => account.balance,
        };
        let mut in_range = numbers.into_iter().take_while(|&number| number < end);
        let transfers = in_range.by_ref().take(limit).map(entry_at).collect::<Result<_, _>>()?;
        let mut page = HistoryPage::new(self.round, opening_balance, transfers, in_range.next());
        for bound in [query.since, query.until].into_iter().flatten() {
            page.undated_round = page.undated_round.max(self.undated_round_before(bound)?);
        }
        Ok(page)
    }

    /// The transfers of `accounts`, which are sorted, in whole rounds from `from` on. It also gives how many transfers
    /// were looked at.
    pub(crate) fn feed(&self, accounts: &[AccountId], from: Round) -> Result<(Feed, u64), DbError> {
        let mut next = from.max(self.round.next());
        let start = self.first_transfer_in(from.min(self.round.next()))?;
        let mut scan = self
            .connection
            .prepare_cached("SELECT number, round, sender, receiver FROM transfers WHERE number >= ? ORDER BY number")?;
        let mut read = self.connection.prepare_cached(select_entries!("WHERE number = ?"))?;
        let mut rows = scan.query([start])?;
        let (mut entries, mut scanned, mut last_round) = (Vec::new(), 0, None);
        while let Some(row) = rows.next()? {
            let (number, round, sender, receiver): (u64, u64, i64, i64) = row.try_into()?;
            let begins_round = last_round.replace(round) != Some(round);
            if begins_round && (entries.len() >= FEED_ENTRIES || scanned >= FEED_SCAN) {
                next = Round(round);
                break;
            }
            scanned += 1;
            let parties = [Some(sender), Some(receiver).filter(|_| receiver != sender)];
            for account in parties.into_iter().flatten().map(id_of) {
                if accounts.binary_search(&account).is_ok() {
                    entries.push(read.query_one([number], |row| entry(account, row))?);
                }
            }
        }
        Ok((Feed::new(entries, next, self.round), scanned))
    }
}
