//! The mirror's own copy of the chain: the ledger, the database, and what clients are told, kept in step.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::watch;
use vers_chain::{Block, Hash, Round, Tip};
use vers_client::api::UtcTime;
use vers_client::spans::idle_blocks;
use vers_client::{CertifiedOutcome, Epochs};

use super::goal::Proven;
use crate::audit::Ledger;
use crate::db::{DbError, Reader, Stored, Writer};
use crate::progress::Progress;
use crate::{MirrorError, Violation};

/// While the mirror catches up, a transaction takes the rounds of this much time. Longer ones would save little.
const COMMIT_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct LocalChain {
    path: PathBuf,
    writer: Writer,
    ledger: Ledger,
    epochs: Epochs,
    certified: Option<Arc<CertifiedOutcome>>,
    checked_signatures: u64,
    committed: Instant,
    progress: watch::Sender<Progress>,
    /// The last committed round, for subscribers.
    tip: watch::Sender<Round>,
}

impl LocalChain {
    /// `path` is that of the database.
    pub(crate) fn new(path: PathBuf, writer: Writer, stored: Stored, upstreams: usize) -> Self {
        let Stored { ledger, epochs, certified } = stored;
        let certified = certified.map(Arc::new);
        let progress = watch::Sender::new(Progress {
            tip: ledger.tip.clone(),
            epochs: epochs.clone(),
            certified: certified.clone(),
            goal: ledger.tip.round,
            advanced: None,
            upstream: 0,
            problems: vec![None; upstreams],
            faults: 0,
            checked_signatures: 0,
        });
        let tip = watch::Sender::new(ledger.tip.round);
        Self {
            path,
            writer,
            ledger,
            epochs,
            certified,
            checked_signatures: 0,
            committed: Instant::now(),
            progress,
            tip,
        }
    }

    pub(crate) fn watch(&self) -> (watch::Receiver<Progress>, watch::Receiver<Round>) {
        (self.progress.subscribe(), self.tip.subscribe())
    }

    pub(super) fn report(&self, change: impl FnOnce(&mut Progress)) {
        self.progress.send_modify(change);
    }

    /// The last round that has been audited. It may not be committed yet.
    pub(crate) fn tip(&self) -> &Tip {
        &self.ledger.tip
    }

    pub(super) fn epochs(&self) -> &Epochs {
        &self.epochs
    }

    fn failed(&self, error: DbError) -> MirrorError {
        error.at(&self.path).into()
    }

    /// The hash of a committed round.
    pub(super) fn hash_of(&self, round: Round) -> Result<Hash, MirrorError> {
        let read = || Reader::open(&self.path)?.snapshot()?.outcome(round, &self.epochs);
        read().map(|(outcome, _)| outcome.hash()).map_err(|error| self.failed(error))
    }

    /// Audits the round after the tip, and adds it. `blocks` are those that it accepted, unless it is idle.
    pub(super) fn add(
        &mut self,
        round: Proven,
        blocks: Option<Vec<Block>>,
    ) -> Result<(), MirrorError> {
        let Proven { outcome, hash, time, .. } = round;
        let spec = self.epochs.latest();
        let invalid = |cause| MirrorError::InvalidRound { round: outcome.round, cause };
        let transfers = match &blocks {
            Some(blocks) => self.ledger.apply(&outcome, blocks, spec).map_err(invalid)?,
            // Its verdicts were derived from this very tip, and it has changed nothing.
            None if outcome.state == self.ledger.tip.state && outcome.evidence.is_empty() => {
                (self.ledger.tip.round, self.ledger.tip.hash) = (outcome.round, hash);
                Vec::new()
            }
            None => {
                let empty = idle_blocks(&outcome, spec).ok_or(Violation::State).map_err(invalid)?;
                self.ledger.apply(&outcome, &empty, spec).map_err(invalid)?
            }
        };
        self.checked_signatures += transfers.len() as u64;

        let time = self.writer.admit_time(time, UtcTime::now());
        let written =
            self.writer.add_outcome(outcome, time, &self.epochs).and_then(|()| match blocks {
                Some(blocks) => self.writer.add_blocks(&self.ledger, time, blocks, &transfers),
                None => Ok(()),
            });
        written.map_err(|error| self.failed(error))
    }

    /// Enters the epoch that the last round has begun. `proven` has that epoch.
    pub(super) fn enter_epoch(&mut self, proven: &Epochs) -> Result<(), MirrorError> {
        let Some(origin) = proven.ending(self.tip().round) else { return Ok(()) };
        self.epochs.push(origin).map_err(MirrorError::Epoch)?;
        self.certified = Some(Arc::new(CertifiedOutcome::of(origin)));
        tracing::info!(epoch = self.epochs.latest().epoch(), round = %self.tip().round.next(), "a new epoch");
        self.writer.add_epoch(&self.epochs).map_err(|error| self.failed(error))
    }

    /// Keeps the last round's certificate, for mirrors that follow this one.
    pub(super) fn certify(&mut self, certified: CertifiedOutcome) {
        self.certified = Some(Arc::new(certified));
    }

    pub(super) fn commit_if_due(&mut self) -> Result<(), MirrorError> {
        if self.committed.elapsed() < COMMIT_INTERVAL { Ok(()) } else { self.commit() }
    }

    /// Shows clients every round that has been added.
    pub(super) fn commit(&mut self) -> Result<(), MirrorError> {
        if !self.writer.is_open() {
            return Ok(());
        }
        self.report(|progress| progress.epochs = self.epochs.clone());
        let committed = self.writer.commit(&self.ledger, &self.epochs, self.certified.as_deref());
        committed.map_err(|error| self.failed(error))?;
        self.committed = Instant::now();
        self.report(|progress| {
            progress.tip = self.ledger.tip.clone();
            progress.certified.clone_from(&self.certified);
            progress.checked_signatures = self.checked_signatures;
        });
        self.tip.send_replace(self.ledger.tip.round);
        Ok(())
    }
}
