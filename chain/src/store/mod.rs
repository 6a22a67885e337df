//! A node's database.
//!
//! Tables live in memory. The store holds each round's records, written in one atomic [`Batch`],
//! and a checkpoint of the tables in pages. It is stamped with a format version, the chain id and
//! the node, and refuses to open for any other.

#[cfg(feature = "disk")]
mod disk;

use std::io;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

#[cfg(feature = "disk")]
pub use disk::DiskBackend;

use crate::codec::{self, DecodeError};
use crate::{Hash, Ledger, NodeIndex, Round, Row, Spec, Table, Tip};

/// The earlier name of [`DiskBackend`].
#[cfg(feature = "disk")]
#[deprecated(since = "0.1.2", note = "use `DiskBackend`")]
pub type Sled = DiskBackend;

/// The format version that this release writes.
pub const VERSION: u32 = 2;

/// A store that cannot be opened, read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say what each field is")]
pub enum StoreError {
    #[error("cannot read the database: {0}")]
    Read(io::Error),
    #[error("cannot write to the database: {0}")]
    Write(io::Error),
    #[error(
        "the database has format version {0}, and this release reads up to {VERSION}; upgrade vers"
    )]
    Version(u32),
    #[error(
        "the database belongs to genesis {found}, but the node's genesis is {expected}; restore the database's genesis, or use a new folder"
    )]
    OtherChain { found: Hash, expected: Hash },
    #[error("the database holds the share of node {found}, but the key is that of node {expected}")]
    OtherNode { found: NodeIndex, expected: NodeIndex },
    #[error("the database's {0:?} record is damaged: {1}")]
    Damaged(Key, DecodeError),
    #[error("the database lacks its {0:?} record")]
    Missing(Key),
    #[error("the database's {0:?} record contradicts the others")]
    Inconsistent(Key),
}

impl StoreError {
    /// Whether the database does not hold what was written to it, so that trying again is no use.
    /// A full disk, a missing permission and a database of another node are not damage.
    pub fn is_damage(&self) -> bool {
        match self {
            Self::Read(error) | Self::Write(error) => error.kind() == io::ErrorKind::InvalidData,
            Self::Damaged(..) | Self::Missing(_) | Self::Inconsistent(_) => true,
            Self::Version(_) | Self::OtherChain { .. } | Self::OtherNode { .. } => false,
        }
    }
}

/// A key with its new value, or with `None` to remove it.
pub type Write = (Vec<u8>, Option<Vec<u8>>);

/// Where a [`Store`] keeps its bytes.
///
/// # Laws
/// - A `write` happens whole or not at all, and once it returns it survives the process.
/// - Once `sync` returns, every earlier write survives a power cut. Of the later ones, a power cut
///   may take any number of the last.
pub trait Backend: Send {
    /// The value at `key`.
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>>;
    /// Applies the writes atomically.
    fn write(&mut self, writes: Vec<Write>) -> io::Result<()>;
    /// Makes all writes durable.
    fn sync(&mut self) -> io::Result<()>;
    /// The bytes in use.
    fn size(&self) -> io::Result<u64>;
}

/// What a record is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Key {
    /// The format version.
    Version,
    /// The chain id and the node.
    Owner,
    /// The tip at which the pages were written.
    Checkpoint,
    /// Which rounds the store holds.
    Extent,
    /// A page of the share (table 0) or the plain table (table 1).
    Page(u8, u32),
    /// A round's outcome, kept permanently.
    Outcome(Round),
    /// What the node saw of a round, kept permanently.
    Summary(Round),
    /// A round's proof, certificate and blocks, kept for the window.
    Contents(Round),
    /// The node's share of a round's blocks with their signatures, as in database version 1.
    History(Round),
    /// The node's share of a round's blocks without their signatures, kept after the window.
    UnsignedHistory(Round),
    /// The round that began this epoch, with its certificate and its amendment, kept permanently.
    Epoch(u32),
    /// The epoch of the checkpoint's tables, unless that is epoch 0.
    CheckpointEpoch,
    /// Which rounds are in the index of transfers.
    IndexState,
    /// A page of that index.
    IndexPage(u64),
}

impl Key {
    /// Big-endian, so that each kind of record is appended in order.
    fn to_bytes(self) -> Vec<u8> {
        let (kind, number) = match self {
            Self::Version => (0, 0),
            Self::Owner => (0, 1),
            Self::Checkpoint => (0, 2),
            Self::Extent => (0, 3),
            Self::CheckpointEpoch => (0, 4),
            Self::IndexState => (0, 5),
            Self::Page(table, page) => (1, u64::from(table) << 32 | u64::from(page)),
            Self::Outcome(round) => (2, round.0),
            Self::Summary(round) => (3, round.0),
            Self::Contents(round) => (4, round.0),
            Self::History(round) => (5, round.0),
            Self::UnsignedHistory(round) => (6, round.0),
            Self::Epoch(epoch) => (7, epoch.into()),
            Self::IndexPage(page) => (8, page),
        };
        [&[kind], &number.to_be_bytes()[..]].concat()
    }
}

#[derive(Serialize, Deserialize)]
struct Checkpoint {
    tip: Tip,
    sound: bool,
}

/// Writes that take effect together.
#[derive(Debug, Default)]
pub struct Batch(Vec<Write>);

impl Batch {
    /// Sets a record.
    pub fn put<T: Serialize + ?Sized>(&mut self, key: Key, value: &T) {
        self.0.push((key.to_bytes(), Some(codec::encode(value))));
    }

    /// Removes a record.
    pub fn remove(&mut self, key: Key) {
        self.0.push((key.to_bytes(), None));
    }

    /// Adds the ledger's tip and the pages that changed since its last checkpoint. `sound` is
    /// false while the tables are under repair.
    pub fn checkpoint(&mut self, ledger: &mut Ledger, sound: bool) {
        self.put(Key::Checkpoint, &Checkpoint { tip: ledger.tip().clone(), sound });
        if ledger.epoch() > 0 {
            self.put(Key::CheckpointEpoch, &ledger.epoch());
        }
        let kept_pages = ledger.tables().nth(1).map_or(0, Table::pages);
        for page in kept_pages..std::mem::take(&mut ledger.dropped_pages) {
            self.remove(Key::Page(1, page));
        }
        for (number, table) in (0..).zip(ledger.tables_mut()) {
            for (page, rows) in table.take_dirty_pages() {
                self.put(Key::Page(number, page), &*rows);
            }
        }
    }
}

/// Reads a record from a backend that has not been opened as a [`Store`], for a caller that does
/// not know its node's index yet.
pub fn read<T: DeserializeOwned>(backend: &dyn Backend, key: Key) -> Result<Option<T>, StoreError> {
    let bytes = backend.get(&key.to_bytes()).map_err(StoreError::Read)?;
    bytes
        .map(|bytes| codec::decode(&bytes).map_err(|error| StoreError::Damaged(key, error)))
        .transpose()
}

/// Refuses a database of a newer format or of another chain.
pub fn check_chain(backend: &dyn Backend, spec: &Spec) -> Result<(), StoreError> {
    // Versions 1 and 2 differ in their files, and have the same records.
    let version = read(backend, Key::Version)?;
    if let Some(other) = version.filter(|version| !(1..=VERSION).contains(version)) {
        return Err(StoreError::Version(other));
    }
    match read::<(Hash, NodeIndex)>(backend, Key::Owner)? {
        Some((found, _)) if found != *spec.id() => {
            Err(StoreError::OtherChain { found, expected: *spec.id() })
        }
        _ => Ok(()),
    }
}

/// Typed records over a [`Backend`].
pub struct Store {
    backend: Box<dyn Backend>,
}

impl Store {
    /// Opens the store of one node of one chain, and stamps it if it is new.
    pub fn open(
        backend: Box<dyn Backend>,
        spec: &Spec,
        node: NodeIndex,
    ) -> Result<Self, StoreError> {
        check_chain(&*backend, spec)?;
        let mut store = Self { backend };
        match store.get::<(Hash, NodeIndex)>(Key::Owner)? {
            Some((_, found)) if found != node => {
                return Err(StoreError::OtherNode { found, expected: node });
            }
            Some(_) => {}
            None => {
                let mut batch = Batch::default();
                batch.put(Key::Version, &VERSION);
                batch.put(Key::Owner, &(spec.id(), node));
                store.write(batch)?;
            }
        }
        Ok(store)
    }

    /// A record, if it is there.
    pub fn get<T: DeserializeOwned>(&self, key: Key) -> Result<Option<T>, StoreError> {
        read(&*self.backend, key)
    }

    /// A record that must be there.
    pub fn require<T: DeserializeOwned>(&self, key: Key) -> Result<T, StoreError> {
        self.get(key)?.ok_or(StoreError::Missing(key))
    }

    /// Applies a batch. It then survives the process, and after [`sync`](Self::sync) a power cut.
    pub fn write(&mut self, batch: Batch) -> Result<(), StoreError> {
        self.backend.write(batch.0).map_err(StoreError::Write)
    }

    /// Makes all batches durable.
    pub fn sync(&mut self) -> Result<(), StoreError> {
        self.backend.sync().map_err(StoreError::Write)
    }

    /// The bytes in use.
    pub fn size(&self) -> Result<u64, StoreError> {
        self.backend.size().map_err(StoreError::Read)
    }

    /// The ledger at the last checkpoint, and whether its tables are sound. A page that is
    /// missing or unreadable is left as zeros, and makes them unsound. `spec` is the epoch that
    /// [`Key::CheckpointEpoch`] names.
    pub fn load_checkpoint(
        &self,
        spec: &Spec,
        node: NodeIndex,
    ) -> Result<Option<(Ledger, bool)>, StoreError> {
        let Some(Checkpoint { tip, mut sound }) = self.get(Key::Checkpoint)? else {
            return Ok(None);
        };
        // Every row was once written to this store. A row count that is too large for the store's
        // size is damage, and must not be allocated.
        let bytes = u64::from(tip.state.share_rows()) * size_of::<Row>() as u64;
        // The tip may have one more shard than `spec`, if its own round added one that the node had
        // not learned of.
        let added = tip.state.rows.len().checked_sub(spec.shards().len());
        if !matches!(added, Some(0 | 1)) || bytes / 2 > self.size()? {
            return Err(StoreError::Inconsistent(Key::Checkpoint));
        }
        let mut ledger = Ledger::blank(spec, node, tip);
        for (number, table) in (0..).zip(ledger.tables_mut()) {
            for page in 0..table.pages() {
                let stored = match self.get::<Vec<Row>>(Key::Page(number, page)) {
                    Err(error) if error.is_damage() => None,
                    found => found?,
                };
                sound &= stored.is_some_and(|stored| table.load_page(page, &stored));
            }
        }
        Ok(Some((ledger, sound)))
    }
}
