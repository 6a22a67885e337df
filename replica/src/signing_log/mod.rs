//! The signing log: all that a node signs, written and synced before it is sent.
//!
//! A node signs in a round only if its log *covers* it: if the log holds all that the node ever
//! signed there. It does not cover the rounds that were pruned, so it protects a node whose database
//! is lost. Once it is missing or damaged it covers none, until the node has found out how far it
//! may have signed.

mod file;
mod format;
#[cfg(test)]
mod tests;
mod version_1;

use std::collections::BTreeMap;
use std::io;

use vers_chain::{Hash, NodeIndex, Round, Spec};
use vers_consensus::Record;

pub use self::file::{DiskFile, LogFile};
use self::format::{Contents, Frame, Header, Loss};

/// The format version that this release writes.
pub const VERSION: u32 = 2;

/// A signing log that cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say what each field is")]
pub enum LogError {
    #[error("cannot read the signing log: {0}")]
    Read(io::Error),
    #[error("cannot write to the signing log: {0}")]
    Write(io::Error),
    #[error(
        "the signing log has format version {0}, and this release reads up to {VERSION}; upgrade vers"
    )]
    Version(u32),
    #[error(
        "the signing log belongs to genesis {found}, but the node's genesis is {expected}; restore the first or use a new folder"
    )]
    OtherChain { found: Hash, expected: Hash },
    #[error("the signing log is that of node {found}, but the key is that of node {expected}")]
    OtherNode { found: NodeIndex, expected: NodeIndex },
    #[error(
        "the signing log contradicts itself in round {0}: replaying it would sign something other \
         than it holds; move signing.log out of the node's folder, and start the node again"
    )]
    Diverged(Round),
}

/// Stands for the index of a node that has yet to be admitted. Its first run takes the log over.
#[doc(hidden)]
pub const UNADMITTED: NodeIndex = NodeIndex(u16::MAX);

/// Starts the log of a node that has never signed anything on this chain.
pub fn create(file: &mut dyn LogFile, spec: &Spec, node: NodeIndex) -> Result<(), LogError> {
    file.replace(&Header::new(*spec.id(), node, Loss::None).to_bytes()).map_err(LogError::Write)
}

/// The last round that a log shows to have been final, unless it claims that its node has never signed anything.
#[doc(hidden)]
pub fn last_final_round(log: &[u8]) -> Result<Option<Round>, LogError> {
    let Some(Contents { header, records, .. }) = format::read(log, Round(0))? else {
        return Ok(Some(Round(0)));
    };
    let last_logged = records.iter().map(|(round, _)| *round).max();
    let is_unused = header.loss == Loss::None && header.pruned == Round(0) && last_logged.is_none();
    Ok((!is_unused).then(|| header.pruned.max(last_logged.unwrap_or_default().minus(1))))
}

/// The records that were appended to a log after it had `first` bytes, for the simulator's checks.
#[doc(hidden)]
pub fn records_from(log: &[u8], first: usize) -> Vec<(Round, Record)> {
    format::records_from(log, first).unwrap_or_default()
}

pub(crate) struct SigningLog {
    file: Box<dyn LogFile>,
    header: Header,
    /// What an earlier run logged for the rounds that are not final here yet.
    earlier: BTreeMap<Round, Vec<Record>>,
    unwritten: Frame,
    written_bytes: usize,
}

impl SigningLog {
    /// Opens the log of a node whose last final round is `tip`. All that it holds is then durable,
    /// and in the present format.
    pub(crate) fn open(
        mut file: Box<dyn LogFile>,
        spec: &Spec,
        node: NodeIndex,
        tip: Round,
    ) -> Result<Self, LogError> {
        let bytes = file.read().map_err(LogError::Read)?;
        let Contents { mut header, records, broken_bytes } = format::read(&bytes, tip)?
            .unwrap_or_else(|| Contents {
                header: Header::new(*spec.id(), node, Loss::Unbounded),
                records: Vec::new(),
                broken_bytes: 0,
            });
        if header.chain != *spec.id() {
            return Err(LogError::OtherChain { found: header.chain, expected: *spec.id() });
        }
        if header.node == UNADMITTED {
            header.node = node;
        }
        if header.node != node {
            return Err(LogError::OtherNode { found: header.node, expected: node });
        }

        let mut earlier: BTreeMap<Round, Vec<Record>> = BTreeMap::new();
        for (round, record) in records {
            earlier.entry(round).or_default().push(record);
        }
        let unwritten = Frame::default();
        let mut log = Self { file, header, earlier, unwritten, written_bytes: bytes.len() };
        if broken_bytes > 0 && !log.is_lost() {
            let bytes = broken_bytes;
            tracing::warn!(bytes, "dropping a write that was cut short from the signing log");
        }
        // A killed process may have left records unsynced, and this one is about to publish them. A sync would not
        // do: after one that has failed, Linux goes on showing bytes that are not on the disk, and takes them for clean.
        log.rewrite()?;
        // The file keeps the rounds up to the tip, which the database may not hold durably yet.
        log.earlier.retain(|&round, _| round > tip);
        Ok(log)
    }

    /// Whether the log was lost, and it is not yet known how far the node may have signed.
    pub(crate) fn is_lost(&self) -> bool {
        self.header.loss == Loss::Unbounded
    }

    /// Whether a loss may have taken something that the node signed in `round`.
    pub(crate) fn may_lack(&self, round: Round) -> bool {
        match self.header.loss {
            Loss::None => false,
            Loss::Unbounded => true,
            Loss::Through(last) => round <= last,
        }
    }

    /// Whether the log holds all that the node ever signed in `round`.
    pub(crate) fn covers(&self, round: Round) -> bool {
        round > self.header.pruned && !self.may_lack(round)
    }

    pub(crate) fn earlier(&self, round: Round) -> &[Record] {
        self.earlier.get(&round).map_or(&[], Vec::as_slice)
    }

    /// The last round that the log shows to have been final at this node in an earlier run.
    pub(crate) fn implied_tip(&self) -> Round {
        let last_logged = self.earlier.keys().next_back().copied().unwrap_or_default();
        self.header.pruned.max(last_logged.minus(1))
    }

    /// The log's length.
    pub(crate) fn bytes(&self) -> usize {
        self.written_bytes + self.unwritten.len()
    }

    pub(crate) fn append(&mut self, round: Round, record: &Record) {
        self.unwritten.push(round, record);
    }

    pub(crate) fn sync(&mut self) -> Result<(), LogError> {
        if self.unwritten.is_empty() {
            return Ok(());
        }
        let frame = self.unwritten.finish(&self.header);
        self.file.append(frame).map_err(LogError::Write)?;
        self.written_bytes += frame.len();
        self.unwritten.clear();
        self.file.sync().map_err(LogError::Write)
    }

    /// Forgets the rounds up to `durable`, which the database must hold durably. Nothing may have
    /// been appended for a later one.
    pub(crate) fn prune(&mut self, durable: Round) -> Result<(), LogError> {
        self.earlier.retain(|&round, _| round > durable);
        self.header.pruned = self.header.pruned.max(durable);
        self.rewrite()
    }

    /// Notes that what was lost holds nothing after round `last`, and [prunes](Self::prune).
    pub(crate) fn bound_loss(&mut self, durable: Round, last: Round) -> Result<(), LogError> {
        self.header.loss = Loss::Through(last);
        self.prune(durable)
    }

    /// Drops a round's records, and [prunes](Self::prune) those before it.
    pub(crate) fn forget(&mut self, round: Round) -> Result<(), LogError> {
        self.earlier.remove(&round);
        self.prune(round.minus(1))
    }

    /// If the loss was found to end with this round, it is no longer known where it ends.
    pub(crate) fn reopen_loss_through(&mut self, round: Round) -> Result<(), LogError> {
        // The node has then signed nothing since the last prune, so a rewrite loses nothing.
        if self.header.loss == Loss::Through(round) {
            self.header.loss = Loss::Unbounded;
            self.rewrite()?;
        }
        Ok(())
    }

    fn rewrite(&mut self) -> Result<(), LogError> {
        // Under a new key, stale blocks of the old file cannot pass for frames of this one.
        self.header.key = Hash(rand::random());
        let mut frame = Frame::default();
        for (&round, records) in &self.earlier {
            for record in records {
                frame.push(round, record);
            }
        }
        let mut bytes = self.header.to_bytes();
        bytes.extend(frame.finish(&self.header));
        // An empty frame follows, so that damage to the records never passes for a torn append.
        bytes.extend(Frame::default().finish(&self.header));
        self.written_bytes = bytes.len();
        self.unwritten.clear();
        self.file.replace(&bytes).map_err(LogError::Write)
    }
}
