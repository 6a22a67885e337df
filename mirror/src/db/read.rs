//! Reading accounts, rounds and single transfers.

use std::path::Path;

use rusqlite::{Connection, OpenFlags, OptionalExtension, Row, params};
use vers_chain::{
    Account, AccountId, Block, Hash, Outcome, PublicKey, Receiver, Round, Signature,
    SignedTransfer, Transfer,
};
use vers_client::Epochs;
use vers_client::api::{AccountInfo, RoundInfo, TransferInfo, UtcTime};
use vers_client::spans::{Span, idle_blocks, span_of};

use super::{DbError, PART_BITS, decode, id_of, key_of, transfer_count};

/// A connection that only reads.
pub(crate) struct Reader(Connection);

/// The database as of one round, however much is written meanwhile.
pub(crate) struct Snapshot<'a> {
    pub(super) connection: rusqlite::Transaction<'a>,
    /// That round.
    pub(crate) round: Round,
}

impl Reader {
    pub(crate) fn open(path: &Path) -> Result<Self, DbError> {
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Connection::open_with_flags(path, flags)?;
        connection.set_prepared_statement_cache_capacity(32);
        Ok(Self(connection))
    }

    pub(crate) fn snapshot(&mut self) -> Result<Snapshot<'_>, DbError> {
        let connection = self.0.transaction()?;
        let round = connection
            .prepare_cached("SELECT round FROM chain")?
            .query_one([], |row| row.get(0))?;
        Ok(Snapshot { connection, round: Round(round) })
    }
}

/// The span of a stored round, up to that round.
pub(super) fn span(connection: &Connection, last: Round) -> Result<Span, DbError> {
    let mut query = connection.prepare_cached("SELECT encoded FROM spans WHERE span = ?")?;
    let mut span: Span =
        decode(&query.query_one([span_of(last)], |row| row.get::<_, Vec<u8>>(0))?)?;
    span.truncate(last);
    Ok(span)
}

/// A round that is given to any of these must be from 1 to [`round`](Self::round).
impl Snapshot<'_> {
    fn account_info(&self, row: &Row<'_>) -> rusqlite::Result<AccountInfo> {
        let account =
            Account { owner: PublicKey(row.get(1)?), balance: row.get(2)?, nonce: row.get(3)? };
        Ok(AccountInfo::new(id_of(row.get(0)?), account, self.round))
    }

    /// Up to `count` accounts of one shard, from `first` on.
    pub(crate) fn accounts(
        &self,
        first: AccountId,
        count: u32,
    ) -> Result<Vec<AccountInfo>, DbError> {
        let last = AccountId { row: first.row.saturating_add(count.saturating_sub(1)), ..first };
        let mut query = self
            .connection
            .prepare_cached("SELECT * FROM accounts WHERE id BETWEEN ? AND ? ORDER BY id")?;
        let accounts =
            query.query_map([key_of(first), key_of(last)], |row| self.account_info(row))?;
        Ok(accounts.collect::<Result<_, _>>()?)
    }

    /// Up to `count` accounts of one owner, from `first` on.
    pub(crate) fn accounts_of(
        &self,
        owner: PublicKey,
        first: AccountId,
        count: usize,
    ) -> Result<Vec<AccountInfo>, DbError> {
        let mut query = self.connection.prepare_cached(
            "SELECT * FROM accounts INDEXED BY accounts_by_owner WHERE owner = ? AND id >= ? ORDER BY id LIMIT ?",
        )?;
        let accounts = query
            .query_map(params![owner.0, key_of(first), count], |row| self.account_info(row))?;
        Ok(accounts.collect::<Result<_, _>>()?)
    }

    pub(crate) fn span(&self, last: Round) -> Result<Span, DbError> {
        span(&self.connection, last)
    }

    pub(crate) fn outcome(
        &self,
        round: Round,
        epochs: &Epochs,
    ) -> Result<(Outcome, Option<UtcTime>), DbError> {
        let span = self.span(round)?;
        let outcome = span.run.expand(epochs).last().filter(|outcome| outcome.round == round);
        let time = span.times.last().and_then(|&millis| UtcTime::from_millis(millis));
        Ok((outcome.ok_or(DbError::Damaged("a span lacks a round"))?, time))
    }

    pub(crate) fn round_info(&self, round: Round, epochs: &Epochs) -> Result<RoundInfo, DbError> {
        let (outcome, time) = self.outcome(round, epochs)?;
        let mut counts = vec![0; outcome.verdicts.len()];
        let mut query = self
            .connection
            .prepare_cached("SELECT shard, transfers FROM blocks WHERE round = ?")?;
        for row in query.query_map([round.0], |row| <(usize, u32)>::try_from(row))? {
            let (shard, transfers) = row?;
            *counts.get_mut(shard).ok_or(DbError::Damaged("a block is of no shard"))? = transfers;
        }
        let mut info = RoundInfo::new(&outcome, &counts, None, epochs.at(round));
        info.time = time;
        Ok(info)
    }

    /// The blocks that a round accepted.
    pub(crate) fn blocks(&self, round: Round, epochs: &Epochs) -> Result<Vec<Block>, DbError> {
        let mut query = self
            .connection
            .prepare_cached("SELECT encoded FROM blocks WHERE round = ? ORDER BY shard")?;
        let stored = query.query_map([round.0], |row| row.get::<_, Vec<u8>>(0))?;
        let blocks: Vec<Block> = stored.map(|bytes| decode(&bytes?)).collect::<Result<_, _>>()?;
        if !blocks.is_empty() {
            return Ok(blocks);
        }
        let (outcome, _) = self.outcome(round, epochs)?;
        idle_blocks(&outcome, epochs.at(round)).ok_or(DbError::Damaged("a round lacks its blocks"))
    }

    /// The number of transfers in the chain.
    pub(crate) fn transfer_count(&self) -> Result<u64, DbError> {
        transfer_count(&self.connection)
    }

    pub(crate) fn transfer(&self, hash: Hash) -> Result<Option<TransferInfo>, DbError> {
        let mut query = self.connection.prepare_cached(
            "SELECT round, sender, receiver, opens, owner, transfers.nonce, amount, fee, signature
             FROM transfers INDEXED BY transfers_by_hash JOIN accounts ON id = receiver
             WHERE part = ?1 AND substr(hash, 1, 4) = substr(?2, 1, 4) AND hash = ?2",
        )?;
        let describe = |row: &Row<'_>| {
            let receiver = id_of(row.get(2)?);
            let to = match row.get(3)? {
                true => Receiver::New { shard: receiver.shard, owner: PublicKey(row.get(4)?) },
                false => Receiver::Account(receiver),
            };
            let transfer = Transfer {
                from: id_of(row.get(1)?),
                nonce: row.get(5)?,
                to,
                amount: row.get(6)?,
                fee: row.get(7)?,
            };
            let signed = SignedTransfer { transfer, signature: Signature(row.get(8)?) };
            Ok(TransferInfo::new(hash, Round(row.get(0)?), signed, receiver))
        };
        for part in (0..=self.transfer_count()? >> PART_BITS).rev() {
            if let Some(found) = query.query_row(params![part, hash.0], describe).optional()? {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }
}
