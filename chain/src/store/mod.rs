//! A node's database.
//!
//! Tables live in memory. The store holds each round's records, written in one atomic [`Batch`],
//! and a checkpoint of the tables in pages. It is stamped with a format version, the chain id and
//! the node, and refuses to open for any other.

#[cfg(feature = "disk")]
mod disk;
mod snapshot;

use std::cell::Cell;
use std::io;

use serde::Serialize;
use serde::de::DeserializeOwned;

#[cfg(feature = "disk")]
pub use disk::DiskBackend;
#[cfg(feature = "disk")]
#[doc(hidden)]
pub use disk::DiskCopy;
#[doc(hidden)]
pub use snapshot::Snapshot;

use crate::codec::{self, DecodeError};
use crate::{Hash, NodeIndex, Round, Spec};

/// The earlier name of [`DiskBackend`].
#[cfg(feature = "disk")]
#[deprecated(since = "0.1.2", note = "use `DiskBackend`")]
pub type Sled = DiskBackend;

/// The format version that this release writes.
pub const VERSION: u32 = 4;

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
    /// The tip up to which every stored page holds all changes.
    Checkpoint,
    /// Which rounds the store holds.
    Extent,
    /// A page of the share (table 0) or the plain table (table 1).
    Page(u8, u32),
    /// A round's outcome, kept until its span is sealed.
    Outcome(Round),
    /// What the node saw of a round, kept until its span is sealed.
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
    /// What a round did to the tables, kept until a checkpoint has passed it.
    Changes(Round),
    /// Which old records have yet to be coded or removed.
    Backlog,
    /// Present from when the tables are found damaged until a checkpoint of sound ones.
    Unsound,
    /// The sealed span with this number: the outcomes of its rounds, and what the node saw of them.
    Span(u64),
    /// When the rounds of the span with this number became final.
    Times(u64),
    /// Which old rounds have yet to be sealed, and of which the node lacks its share or the time.
    Arrears,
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
            Self::Backlog => (0, 6),
            Self::Unsound => (0, 7),
            Self::Arrears => (0, 8),
            Self::Page(table, page) => (1, u64::from(table) << 32 | u64::from(page)),
            Self::Outcome(round) => (2, round.0),
            Self::Summary(round) => (3, round.0),
            Self::Contents(round) => (4, round.0),
            Self::History(round) => (5, round.0),
            Self::UnsignedHistory(round) => (6, round.0),
            Self::Epoch(epoch) => (7, epoch.into()),
            Self::IndexPage(page) => (8, page),
            Self::Changes(round) => (9, round.0),
            Self::Span(span) => (10, span),
            Self::Times(span) => (11, span),
        };
        [&[kind], &number.to_be_bytes()[..]].concat()
    }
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
}

/// Reads a record from a backend that has not been opened as a [`Store`], for a caller that does
/// not know its node's index yet.
pub fn read<T: DeserializeOwned>(backend: &dyn Backend, key: Key) -> Result<Option<T>, StoreError> {
    decode(key, backend.get(&key.to_bytes()).map_err(StoreError::Read)?)
}

fn decode<T: DeserializeOwned>(key: Key, bytes: Option<Vec<u8>>) -> Result<Option<T>, StoreError> {
    bytes
        .map(|bytes| codec::decode(&bytes).map_err(|error| StoreError::Damaged(key, error)))
        .transpose()
}

/// Refuses a database of a newer format or of another chain.
pub fn check_chain(backend: &dyn Backend, spec: &Spec) -> Result<(), StoreError> {
    // Each version has all the records of those before it.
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

/// A count of reads, for the simulator's check on the work that one input causes.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, Default)]
pub struct Reads {
    pub records: u64,
    pub bytes: u64,
}

/// Typed records over a [`Backend`].
pub struct Store {
    backend: Box<dyn Backend>,
    /// Whether the store is stamped with an older version, which its first write replaces.
    is_older: bool,
    reads: Cell<Reads>,
}

impl Store {
    /// Opens the store of one node of one chain, and stamps it if it is new.
    pub fn open(
        backend: Box<dyn Backend>,
        spec: &Spec,
        node: NodeIndex,
    ) -> Result<Self, StoreError> {
        check_chain(&*backend, spec)?;
        let is_older = read(&*backend, Key::Version)? != Some(VERSION);
        let mut store = Self { backend, is_older, reads: Cell::default() };
        match store.get::<(Hash, NodeIndex)>(Key::Owner)? {
            Some((_, found)) if found != node => {
                return Err(StoreError::OtherNode { found, expected: node });
            }
            Some(_) => {}
            None => {
                let mut batch = Batch::default();

                batch.put(Key::Owner, &(spec.id(), node));
                store.write(batch)?;
            }
        }
        Ok(store)
    }

    /// A record, if it is there.
    pub fn get<T: DeserializeOwned>(&self, key: Key) -> Result<Option<T>, StoreError> {
        let bytes = self.backend.get(&key.to_bytes()).map_err(StoreError::Read)?;
        let Reads { records, bytes: before } = self.reads.get();
        let length = bytes.as_ref().map_or(0, Vec::len) as u64;
        self.reads.set(Reads { records: records + 1, bytes: before + length });
        decode(key, bytes)
    }

    /// How much [`get`](Self::get) has read so far.
    #[doc(hidden)]
    pub fn reads(&self) -> Reads {
        self.reads.get()
    }

    /// A record that must be there.
    pub fn require<T: DeserializeOwned>(&self, key: Key) -> Result<T, StoreError> {
        self.get(key)?.ok_or(StoreError::Missing(key))
    }

    /// Applies a batch. It then survives the process, and after [`sync`](Self::sync) a power cut.
    pub fn write(&mut self, mut batch: Batch) -> Result<(), StoreError> {
        if self.is_older {
            batch.put(Key::Version, &VERSION);
        }
        self.backend.write(batch.0).map_err(StoreError::Write)?;
        self.is_older = false;
        Ok(())
    }

    /// Makes all batches durable.
    pub fn sync(&mut self) -> Result<(), StoreError> {
        self.backend.sync().map_err(StoreError::Write)
    }

    /// The bytes in use.
    pub fn size(&self) -> Result<u64, StoreError> {
        self.backend.size().map_err(StoreError::Read)
    }
}
