//! Finding out what is left to pay, and checking all of it before anything is signed.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Serialize, Serializer};
use vers_chain::{AccountId, Fees, Receiver, SecretKey, Shard};
use vers_files::text::FileError;

use super::nodes::account_since;
use super::scan::scan;
use super::{Payout, PayoutError};
use crate::api::{AccountInfo, Status};

/// What a payout has left to do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Plan {
    /// The rows in the file.
    pub rows: usize,
    /// Those that earlier runs have paid.
    pub paid_rows: usize,
    /// What the receivers of the other rows get.
    #[serde(serialize_with = "decimal")]
    pub amount: u128,
    /// What their senders pay on top.
    #[serde(serialize_with = "decimal")]
    pub fees: u128,
    /// How many of those rows open an account.
    pub new_accounts: usize,
    /// How many accounts pay them.
    pub senders: usize,
}

fn decimal<S: Serializer>(value: &u128, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(value)
}

impl Payout<'_> {
    /// Learns what has become of an earlier run's transfers, and checks that the rest can be paid. It submits nothing.
    /// `keys` gives each sender's key.
    pub fn plan(&mut self, keys: &dyn Fn(AccountId) -> SecretKey) -> Result<Plan, PayoutError> {
        let status = self.nodes.insist(self.options.timeout, |client| client.status())?;
        self.check_accounts_exist(&status)?;
        let senders = self.read_senders()?;
        self.catch_up(&senders, keys)?;

        let fees = status.fees();
        let rows = self.book.rows.len();
        let mut plan = Plan {
            rows,
            paid_rows: rows - self.book.unpaid_count(),
            amount: 0,
            fees: 0,
            new_accounts: 0,
            senders: 0,
        };
        let mut costs: BTreeMap<AccountId, u128> = BTreeMap::new();
        for place in self.book.unpaid() {
            let (row, fee) = (self.book.rows[place], u128::from(self.fee_of(place, fees)?));
            plan.amount += u128::from(row.amount);
            plan.fees += fee;
            plan.new_accounts += usize::from(matches!(row.to, Receiver::New { .. }));
            *costs.entry(row.from).or_default() += u128::from(row.amount) + fee;
        }
        plan.senders = costs.len();
        for AccountInfo { id: from, owner, balance: available, .. } in senders {
            let Some(&needed) = costs.get(&from) else { continue };
            if keys(from).public() != owner {
                return Err(PayoutError::NotOwner { from, owner });
            }
            if needed > available.into() {
                return Err(PayoutError::InsufficientBalance { from, needed, available });
            }
        }
        self.fees = Some(fees);
        Ok(plan)
    }

    /// The fee that a row pays on a chain that asks for `fees`. An attempt that pays enough is left as it is.
    pub(super) fn fee_of(&self, place: usize, fees: Fees) -> Result<u64, PayoutError> {
        let row = self.book.rows[place];
        let least = fees.least(row.to);
        let signed =
            self.book.attempts(place).last().map(|attempt| attempt.fee).filter(|&fee| fee >= least);
        match signed.or(self.options.fee) {
            Some(fee) if fee < least => Err(PayoutError::FeeTooLow { fee, least, line: row.line }),
            fee => Ok(fee.unwrap_or(least)),
        }
    }

    fn check_accounts_exist(&self, status: &Status) -> Result<(), FileError> {
        let rows_of = |shard: Shard| {
            let last = status.accounts.len().saturating_sub(1);
            let rows = status.accounts.get(shard.index()).copied();
            rows.ok_or_else(|| format!("there is no shard {shard}: the shards are 0 to {last}"))
        };
        let exists = |id: AccountId| match rows_of(id.shard)? {
            rows if id.row < rows => Ok(()),
            rows => Err(format!(
                "there is no account {id}: shard {} has {rows} accounts, counted from 0",
                id.shard
            )),
        };
        for row in self.book.unsigned().map(|place| self.book.rows[place]) {
            let receiver = match row.to {
                Receiver::Account(id) => exists(id),
                Receiver::New { shard, .. } => rows_of(shard).map(drop),
            };
            exists(row.from)
                .and(receiver)
                .map_err(|problem| FileError::new(&self.path, problem).at(row.line))?;
        }
        Ok(())
    }

    /// The senders that have rows to pay, each as of the scanned round or a later one.
    fn read_senders(&mut self) -> Result<Vec<AccountInfo>, PayoutError> {
        let ids: BTreeSet<AccountId> =
            self.book.unpaid().map(|place| self.book.rows[place].from).collect();
        let (scanned, timeout) = (self.book.scanned, self.options.timeout);
        let read = |id| self.nodes.insist(timeout, |client| account_since(client, id, scanned));
        let senders: Vec<_> = ids.into_iter().map(read).collect::<Result<_, _>>()?;
        self.book.nonces = senders.iter().map(|sender| (sender.id, sender.nonce)).collect();
        Ok(senders)
    }

    /// Scans until every attempt whose nonce is spent is settled. The rounds after that hold nothing of the payout's, and
    /// are skipped however many they are.
    fn catch_up(
        &mut self,
        senders: &[AccountInfo],
        keys: &dyn Fn(AccountId) -> SecretKey,
    ) -> Result<(), PayoutError> {
        let rounds = senders.iter().map(|sender| sender.round);
        let (Some(earliest), Some(latest)) = (rounds.clone().min(), rounds.max()) else {
            return Ok(());
        };
        while self.has_spent_attempts() && self.book.scanned < latest {
            let Self { nodes, book, options, .. } = self;
            let record =
                nodes.insist(options.timeout, |client| scan(client, book, latest, keys))?;
            self.commit(&record)?;
        }
        self.book.scanned = self.book.scanned.max(earliest);
        Ok(())
    }

    fn has_spent_attempts(&self) -> bool {
        let next_nonce = |row: usize| self.book.nonces.get(&self.book.rows[row].from).copied();
        self.book.live().any(|attempt| next_nonce(attempt.row) > Some(attempt.nonce))
    }
}
