//! The signing log: all that a node signs, written and synced before it is sent.
//!
//! The log is a sequence of frames, each a marker, a length, a checksum and a payload. The first
//! frame is the header, whose *floor* is the last round that has been pruned away. A node signs
//! nothing in a round at or below the floor, so the log protects it even if its database is lost.
//!
//! A broken frame at the very end is a write that was cut short. It was never synced, so nothing
//! in it was sent, and it is dropped. Any other damage, like a missing file, makes the log *lost*.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use vers_chain::{Hash, NodeIndex, Round, Spec, codec};
use vers_consensus::Record;

/// The format version that this release writes.
pub const VERSION: u32 = 1;

const MARKER: [u8; 4] = *b"VLOG";
const FRAME_HEAD: usize = 16;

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
}

/// Where a signing log keeps its bytes.
pub trait LogFile: Send {
    /// All the bytes, or none if there is no file.
    fn read(&mut self) -> io::Result<Vec<u8>>;
    /// Adds bytes at the end. A crash may keep any prefix of what was not synced.
    fn append(&mut self, bytes: &[u8]) -> io::Result<()>;
    /// Makes all bytes durable.
    fn sync(&mut self) -> io::Result<()>;
    /// Replaces all bytes, atomically and durably.
    fn replace(&mut self, bytes: &[u8]) -> io::Result<()>;
}

/// A [`LogFile`] on disk.
#[derive(Debug)]
pub struct DiskFile {
    path: PathBuf,
    file: Option<File>,
}

impl DiskFile {
    /// The log at `path`. Nothing is opened until it is used.
    pub fn new(path: PathBuf) -> Self {
        Self { path, file: None }
    }

    fn file(&mut self) -> io::Result<&mut File> {
        let file =
            self.file.take().map_or_else(|| File::options().append(true).open(&self.path), Ok)?;
        Ok(self.file.insert(file))
    }
}

impl LogFile for DiskFile {
    fn read(&mut self) -> io::Result<Vec<u8>> {
        fs::read(&self.path).or_else(|error| match error.kind() {
            io::ErrorKind::NotFound => Ok(Vec::new()),
            _ => Err(error),
        })
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file()?.write_all(bytes)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.file()?.sync_data()
    }

    fn replace(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file = None;
        crate::durable::replace_file(&self.path, bytes)
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Header {
    version: u32,
    chain: Hash,
    node: NodeIndex,
    /// `None` while the log is lost, and it is not yet known how far the node may have signed.
    floor: Option<Round>,
}

/// Starts the log of a node that has never signed anything on this chain.
pub fn create(file: &mut dyn LogFile, spec: &Spec, node: NodeIndex) -> Result<(), LogError> {
    let header = Header { version: VERSION, chain: *spec.id(), node, floor: Some(Round(0)) };
    file.replace(&frame(&header)).map_err(LogError::Write)
}

pub(crate) struct SigningLog {
    file: Box<dyn LogFile>,
    header: Header,
    /// What an earlier run logged for the rounds that are not final here yet.
    earlier: BTreeMap<Round, Vec<Record>>,
    unwritten: Vec<u8>,
    bytes: usize,
}

impl SigningLog {
    /// Opens the log of a node whose last final round is `tip`.
    pub(crate) fn open(
        mut file: Box<dyn LogFile>,
        spec: &Spec,
        node: NodeIndex,
        tip: Round,
    ) -> Result<Self, LogError> {
        let bytes = file.read().map_err(LogError::Read)?;
        let mut rest = &bytes[..];
        let lost = Header { version: VERSION, chain: *spec.id(), node, floor: None };
        let mut header =
            next_frame(&mut rest).map_or(Ok(lost), |payload| read_header(payload, lost))?;

        let mut earlier: BTreeMap<Round, Vec<Record>> = BTreeMap::new();
        while let Some(payload) = next_frame(&mut rest) {
            match codec::decode::<(Round, Record)>(payload) {
                Ok((round, record)) if round > tip => {
                    earlier.entry(round).or_default().push(record)
                }
                Ok(_) => {}
                Err(_) => header.floor = None,
            }
        }
        let whole = bytes.len() - rest.len();
        if (1..rest.len()).any(|skip| next_frame(&mut &rest[skip..]).is_some()) {
            header.floor = None;
        }

        let mut log = Self { file, header, earlier, unwritten: Vec::new(), bytes: whole };
        if log.is_lost() {
            log.rewrite()?;
        } else if !rest.is_empty() {
            tracing::warn!(
                bytes = rest.len(),
                "dropping a write that was cut short from the signing log"
            );
            log.file.replace(&bytes[..whole]).map_err(LogError::Write)?;
        }
        Ok(log)
    }

    pub(crate) fn is_lost(&self) -> bool {
        self.header.floor.is_none()
    }

    /// Whether the log holds all that the node ever signed in `round`.
    pub(crate) fn covers(&self, round: Round) -> bool {
        self.header.floor.is_some_and(|floor| floor < round)
    }

    pub(crate) fn earlier(&self, round: Round) -> &[Record] {
        self.earlier.get(&round).map_or(&[], Vec::as_slice)
    }

    /// The log's length.
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn append(&mut self, round: Round, record: &Record) {
        self.bytes += push_frame(&(round, record), &mut self.unwritten);
    }

    pub(crate) fn sync(&mut self) -> Result<(), LogError> {
        if !self.unwritten.is_empty() {
            self.file
                .append(&self.unwritten)
                .and_then(|()| self.file.sync())
                .map_err(LogError::Write)?;
            self.unwritten.clear();
        }
        Ok(())
    }

    /// Forgets the rounds up to `durable`. Nothing may have been appended for a later one.
    pub(crate) fn prune(&mut self, durable: Round) -> Result<(), LogError> {
        self.earlier.retain(|&round, _| round > durable);
        self.header.floor = self.header.floor.map(|floor| floor.max(durable));
        self.rewrite()
    }

    /// Ends the loss of the log: the node signed nothing after round `floor`.
    pub(crate) fn recover(&mut self, floor: Round) -> Result<(), LogError> {
        self.header.floor = Some(floor);
        self.prune(floor)
    }

    fn rewrite(&mut self) -> Result<(), LogError> {
        let mut bytes = frame(&self.header);
        for (round, records) in &self.earlier {
            for record in records {
                push_frame(&(round, record), &mut bytes);
            }
        }
        self.bytes = bytes.len();
        self.unwritten.clear();
        self.file.replace(&bytes).map_err(LogError::Write)
    }
}

/// The header in `payload`, or `lost` if it is none. `lost` says whose log it should be.
fn read_header(payload: &[u8], lost: Header) -> Result<Header, LogError> {
    if let Some(version) =
        payload.first_chunk().map(|bytes| u32::from_le_bytes(*bytes)).filter(|&v| v != VERSION)
    {
        return Err(LogError::Version(version));
    }
    match codec::decode(payload).unwrap_or(lost) {
        Header { chain, .. } if chain != lost.chain => {
            Err(LogError::OtherChain { found: chain, expected: lost.chain })
        }
        Header { node, .. } if node != lost.node => {
            Err(LogError::OtherNode { found: node, expected: lost.node })
        }
        header => Ok(header),
    }
}

fn checksum(payload: &[u8]) -> [u8; 8] {
    let hash = blake3::hash(payload);
    std::array::from_fn(|i| hash.as_bytes()[i])
}

fn frame(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    push_frame(value, &mut bytes);
    bytes
}

/// Appends a frame, encoding its payload in place, and gives its length.
fn push_frame(value: &impl Serialize, bytes: &mut Vec<u8>) -> usize {
    let start = bytes.len();
    bytes.extend([0; FRAME_HEAD]);
    codec::encode_onto(value, bytes);
    let (head, payload) = bytes[start..].split_at_mut(FRAME_HEAD);
    head.copy_from_slice(
        &[&MARKER[..], &(payload.len() as u32).to_le_bytes(), &checksum(payload)].concat(),
    );
    FRAME_HEAD + payload.len()
}

/// Takes one whole frame off the front of `bytes`, and gives its payload.
fn next_frame<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (length, rest) = bytes.strip_prefix(&MARKER)?.split_first_chunk()?;
    let (sum, rest) = rest.split_first_chunk()?;
    let payload = rest
        .get(..u32::from_le_bytes(*length) as usize)
        .filter(|payload| checksum(payload) == *sum)?;
    *bytes = &bytes[FRAME_HEAD + payload.len()..];
    Some(payload)
}

#[cfg(test)]
mod tests;
