//! Adding audited rounds to the database.

use rusqlite::{Connection, params};
use vers_chain::{AccountId, Block, Outcome, Receiver, Round, Signature, Spec, Transfer, codec};
use vers_client::api::UtcTime;
use vers_client::spans::{OutcomeRun, SPAN_ROUNDS, Span, span_of};
use vers_client::{CertifiedOutcome, Epochs};

use super::wal::{LogLimit, MAX_LOG_BYTES};
use super::{DbError, Stored, key_of, read, transfer_count};
use crate::audit::{Applied, Ledger};

/// How far an upstream's clock may be ahead of this one, in milliseconds.
const CLOCK_SKEW_MS: u64 = 60_000;
/// A mirror whose last round is older than this is still fetching the past.
const RECENT_MS: u64 = 3_600_000;

/// The one connection that writes. Readers see nothing of a round until the next [`commit`](Self::commit).
pub(crate) struct Writer {
    connection: Connection,
    /// The outcomes of the latest span so far, and their times.
    outcomes: Vec<Outcome>,
    times: Vec<u64>,
    latest_time: u64,
    next_number: u64,
    /// The accounts that have changed since the last commit, with repeats.
    changed: Vec<AccountId>,
    log_limit: LogLimit,
}

impl Writer {
    pub(super) fn new(connection: Connection, stored: &Stored) -> Result<Self, DbError> {
        let round = stored.ledger.tip.round;
        let (mut outcomes, mut times) = (Vec::new(), Vec::new());
        if round > Round(0) {
            let span = read::span(&connection, round)?;
            outcomes.extend(span.run.expand(&stored.epochs));
            times = span.times;
            if outcomes.last().map(Outcome::tip).as_ref() != Some(&stored.ledger.tip) {
                return Err(DbError::Damaged("the outcomes do not end with the last round"));
            }
        }
        let latest: Option<u64> =
            connection.query_one("SELECT max(time) FROM rounds", [], |row| row.get(0))?;
        let latest_time = times.iter().copied().chain(latest).max().unwrap_or(0);
        let next_number = transfer_count(&connection)?;
        let log_limit = LogLimit::new(MAX_LOG_BYTES);
        Ok(Self {
            connection,
            outcomes,
            times,
            latest_time,
            next_number,
            changed: Vec::new(),
            log_limit,
        })
    }

    /// Whether there are rounds that readers do not see yet.
    pub(crate) fn is_open(&self) -> bool {
        !self.connection.is_autocommit()
    }

    /// The time to store for a round whose upstream gives this one, or 0 for none. Nothing proves a time, but those that
    /// are stored never decrease, so that consecutive statements neither overlap nor leave a gap.
    pub(crate) fn admit_time(&mut self, claimed: u64, now: Option<UtcTime>) -> u64 {
        if claimed == 0 {
            return 0;
        }
        let now = now.map_or(0, UtcTime::millis);
        let plausible = match claimed > now + CLOCK_SKEW_MS {
            false => claimed,
            true if self.latest_time + RECENT_MS > now => now,
            // The present time would misdate every old round that is still to come.
            true => self.latest_time,
        };
        self.latest_time = self.latest_time.max(plausible);
        self.latest_time
    }

    /// Adds the next round's outcome. This comes first for every round.
    pub(crate) fn add_outcome(
        &mut self,
        outcome: Outcome,
        time: u64,
        epochs: &Epochs,
    ) -> Result<(), DbError> {
        if !self.is_open() {
            self.connection.execute_batch("BEGIN IMMEDIATE")?;
        }
        if self.outcomes.len() as u64 == SPAN_ROUNDS {
            self.write_span(epochs)?;
            self.outcomes.clear();
            self.times.clear();
        }
        self.outcomes.push(outcome);
        self.times.push(time);
        Ok(())
    }

    fn write_span(&self, epochs: &Epochs) -> Result<(), DbError> {
        let Some(run) = OutcomeRun::of(&self.outcomes, epochs) else { return Ok(()) };
        let number = span_of(run.first);
        let span = codec::encode(&Span { run, times: self.times.clone() });
        self.connection
            .prepare_cached("REPLACE INTO spans VALUES (?, ?)")?
            .execute(params![number, span])?;
        Ok(())
    }

    /// Adds the blocks and the transfers of the round that `ledger` has just applied.
    pub(crate) fn add_blocks(
        &mut self,
        ledger: &Ledger,
        time: u64,
        blocks: Vec<Block>,
        transfers: &[Applied],
    ) -> Result<(), DbError> {
        let round = ledger.tip.round.0;
        let time = (time > 0).then_some(time);
        self.connection
            .prepare_cached("INSERT INTO rounds VALUES (?, ?, ?, ?)")?
            .execute(params![round, time, ledger.tip.hash.0, self.next_number])?;

        for mut block in blocks {
            // No hash covers a header's signature, so nothing vouches for it.
            block.header.signature = Signature([0; 64]);
            let shard = block.header.shard;
            let count = transfers
                .iter()
                .filter(|applied| applied.signed.transfer.from.shard == shard)
                .count();
            self.connection
                .prepare_cached("INSERT INTO blocks VALUES (?, ?, ?, ?)")?
                .execute(params![round, shard.0, count, codec::encode(&block)])?;
        }

        let mut open =
            self.connection.prepare_cached("INSERT INTO accounts VALUES (?, ?, 0, 0)")?;
        let mut insert = self
            .connection
            .prepare_cached("INSERT INTO transfers VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?;
        for Applied { signed, hash, receiver, balances } in transfers {
            let Transfer { from, nonce, to, amount, fee } = signed.transfer;
            if let Receiver::New { owner, .. } = to {
                open.execute(params![key_of(*receiver), owner.0])?;
            }
            insert.execute(params![
                self.next_number,
                round,
                hash.0,
                key_of(from),
                key_of(*receiver),
                matches!(to, Receiver::New { .. }),
                nonce,
                amount,
                fee,
                balances.0,
                balances.1,
                signed.signature.0,
            ])?;
            self.next_number += 1;
            self.changed.extend([from, *receiver]);
        }
        Ok(())
    }

    /// Adds the latest of `epochs`, which the last round has begun.
    pub(crate) fn add_epoch(&self, epochs: &Epochs) -> Result<(), DbError> {
        let spec: &Spec = epochs.latest();
        let origin = epochs
            .origin(spec.epoch())
            .ok_or(DbError::Damaged("genesis was taken for a new epoch"))?;
        self.connection.execute(
            "INSERT INTO epochs VALUES (?, ?, ?, ?)",
            params![spec.epoch(), spec.first_round().0, spec.epoch_hash().0, codec::encode(origin)],
        )?;
        Ok(())
    }

    /// Shows readers every round so far. `ledger` is the state after the last of them.
    pub(crate) fn commit(
        &mut self,
        ledger: &Ledger,
        epochs: &Epochs,
        certified: Option<&CertifiedOutcome>,
    ) -> Result<(), DbError> {
        self.write_span(epochs)?;
        self.changed.sort_unstable();
        self.changed.dedup();
        let mut update = self
            .connection
            .prepare_cached("UPDATE accounts SET balance = ?, nonce = ? WHERE id = ?")?;
        for id in self.changed.drain(..) {
            let account = ledger.account(id);
            update.execute(params![account.balance, account.nonce, key_of(id)])?;
        }
        let head = codec::encode(&(&ledger.tip, certified));
        self.connection
            .prepare_cached("UPDATE chain SET round = ?, encoded = ?")?
            .execute(params![ledger.tip.round.0, head])?;
        self.connection.execute_batch("COMMIT")?;
        Ok(self.log_limit.enforce(&self.connection)?)
    }
}
