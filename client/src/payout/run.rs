//! Signing rows, offering them, and following the chain until all are paid.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::thread;
use std::time::{Duration, Instant};

use vers_chain::{AccountId, Fees, SecretKey};
use vers_files::text::FileError;

use super::book::{Attempt, Record};
use super::scan::scan;
use super::{Payout, PayoutError};
use crate::ClientError;
use crate::api::Refusal;

/// The most rows under way at once, and the most that are signed and offered together.
const WINDOW: usize = 4_096;
const BATCH: usize = 1_024;
/// How often the live rows are offered again, since mempools do not outlast a restart.
const OFFER_AGAIN: Duration = Duration::from_secs(2);
/// For how long a node may show no new round before another is asked.
const PATIENCE: Duration = Duration::from_secs(5);
const POLL: Duration = Duration::from_millis(40);

/// When things last happened in a run.
struct Timeline {
    paid: Instant,
    scanned: Instant,
    /// When all live rows were last offered.
    offered: Option<Instant>,
    last_problem: Option<String>,
}

impl Payout<'_> {
    /// Pays the rows that are left. It makes a [`plan`](Self::plan) first, unless that has been done.
    ///
    /// `watch` is told again and again how many rows are paid, and may interrupt the payout.
    pub fn pay(
        &mut self,
        keys: &dyn Fn(AccountId) -> SecretKey,
        watch: &mut dyn FnMut(usize) -> ControlFlow<()>,
    ) -> Result<(), PayoutError> {
        if self.fees.is_none() {
            self.plan(keys)?;
        }
        let fees = self.fees.unwrap_or_default();
        self.raise_dropped_fees(keys, fees)?;
        let now = Instant::now();
        let mut timeline = Timeline { paid: now, scanned: now, offered: None, last_problem: None };
        while let unpaid @ 1.. = self.book.unpaid_count() {
            if watch(self.book.rows.len() - unpaid).is_break() {
                return Err(PayoutError::Interrupted { unpaid });
            }
            if timeline.paid.elapsed() > self.options.timeout {
                let seconds = self.options.timeout.as_secs();
                return Err(PayoutError::Undecided {
                    unpaid,
                    seconds,
                    last_problem: timeline.last_problem,
                });
            }
            match self.step(keys, fees, &mut timeline) {
                Err(PayoutError::Client(error)) => {
                    timeline.last_problem = Some(error.to_string());
                    self.nodes.recover(&error);
                }
                stepped => stepped?,
            }
        }
        Ok(())
    }

    fn step(
        &mut self,
        keys: &dyn Fn(AccountId) -> SecretKey,
        fees: Fees,
        timeline: &mut Timeline,
    ) -> Result<(), PayoutError> {
        let status = self.nodes.client.status()?;
        let has_news = status.round > self.book.scanned;
        if has_news {
            let record = scan(&self.nodes.client, &mut self.book, status.round, keys)?;
            self.commit(&record)?;
            timeline.scanned = Instant::now();
            if !record.paid.is_empty() {
                timeline.paid = timeline.scanned;
            }
        } else if timeline.scanned.elapsed() > PATIENCE {
            timeline.last_problem.get_or_insert_with(|| "the chain shows no new round".into());
            self.nodes.switch();
            timeline.scanned = Instant::now();
        }
        let has_risen =
            |attempt: Attempt| attempt.fee < status.fees().least(self.book.rows[attempt.row].to);
        if status.fees() != fees
            && self.book.scanned >= status.round
            && self.book.live().any(has_risen)
        {
            self.fees = None;
            return Err(PayoutError::Outpriced { unpaid: self.book.unpaid_count() });
        }

        if timeline.offered.is_none_or(|offered| offered.elapsed() > OFFER_AGAIN) {
            timeline.offered = Some(Instant::now());
            self.offer(&self.book.live().collect::<Vec<_>>(), timeline)?;
        }
        let signed = self.sign_more(keys, fees)?;
        if signed.is_empty() && !has_news {
            thread::sleep(POLL);
        }
        Ok(self.offer(&signed, timeline)?)
    }

    /// Makes a record durable, and applies it. One that only moves the scanned round need not be kept.
    pub(super) fn commit(&mut self, record: &Record) -> Result<(), PayoutError> {
        if !(record.paid.is_empty() && record.displaced.is_empty() && record.signed.is_empty()) {
            self.journal.append(record)?;
        }
        let contradiction =
            || FileError::new(self.journal.path(), "the node has shown one nonce as spent twice");
        Ok(self.book.apply(record).ok_or_else(contradiction)?)
    }

    fn sign(
        &self,
        row: usize,
        nonce: u64,
        fee: u64,
        keys: &dyn Fn(AccountId) -> SecretKey,
    ) -> Attempt {
        let transfer = self.book.rows[row].transfer(nonce, fee);
        Attempt {
            row,
            nonce,
            fee,
            signature: keys(transfer.from).sign_uniquely(&transfer.message(&self.book.chain)),
        }
    }

    /// Signs anew, under the same nonces, the live rows whose fees the chain no longer takes.
    fn raise_dropped_fees(
        &mut self,
        keys: &dyn Fn(AccountId) -> SecretKey,
        fees: Fees,
    ) -> Result<(), PayoutError> {
        let mut signed = Vec::new();
        for attempt in self.book.live() {
            let fee = self.fee_of(attempt.row, fees)?;
            if fee != attempt.fee {
                signed.push(self.sign(attempt.row, attempt.nonce, fee, keys));
            }
        }
        self.commit(&Record { scanned: self.book.scanned, signed, ..Record::default() })
    }

    /// Signs the next rows that the window has room for, and journals them.
    fn sign_more(
        &mut self,
        keys: &dyn Fn(AccountId) -> SecretKey,
        fees: Fees,
    ) -> Result<Vec<Attempt>, PayoutError> {
        let room = WINDOW.saturating_sub(self.book.live_count()).min(BATCH);
        let mut next_nonces = BTreeMap::new();
        let mut signed = Vec::new();
        for row in self.book.unsigned().take(room) {
            let from = self.book.rows[row].from;
            let Some(nonce) =
                next_nonces.get(&from).copied().or_else(|| self.book.free_nonce(from))
            else {
                continue;
            };
            next_nonces.insert(from, nonce.saturating_add(1));
            signed.push(self.sign(row, nonce, self.fee_of(row, fees)?, keys));
        }
        let record = Record { scanned: self.book.scanned, signed, ..Record::default() };
        self.commit(&record)?;
        Ok(record.signed)
    }

    /// Submits attempts. A refusal settles nothing, since a keeper may hold the transfer all the same.
    fn offer(&self, attempts: &[Attempt], timeline: &mut Timeline) -> Result<(), ClientError> {
        for batch in attempts.chunks(BATCH) {
            let transfers: Vec<_> =
                batch.iter().map(|&attempt| self.book.signed_transfer(attempt)).collect();
            let admissions = self.nodes.client.submit_batch(&transfers)?;
            let mut refusals = batch
                .iter()
                .zip(admissions)
                .filter_map(|(attempt, answer)| Some((attempt, answer.refusal?)));
            if let Some((attempt, refusal)) =
                refusals.find(|(_, refusal)| !matches!(refusal, Refusal::NonceUsed { .. }))
            {
                let line = self.book.rows[attempt.row].line;
                timeline.last_problem =
                    Some(format!("the row on line {line} was refused: {refusal}"));
            }
        }
        Ok(())
    }
}
