//! The bytes of a signing log: a header, and then one frame for each append.
//!
//! Each append is synced before the next, so a power cut can tear only the last frame. A broken
//! frame with no whole one after it was therefore never sent, and any other damage is a loss.
//!
//! Records hold bytes that clients chose, so a frame's checksums are keyed by a random value in the
//! header. Nobody can then put something that passes for a frame inside a transfer.

use serde::{Deserialize, Serialize};
use vers_chain::{Hash, NodeIndex, Round, codec};
use vers_consensus::Record;

use super::{LogError, VERSION, version_1};

pub(super) const MARKER: [u8; 4] = *b"VLOG";
/// The marker, the payload's length, the checksum of that length, and that of the payload.
const FRAME_HEAD: usize = 28;

/// For which rounds a log may lack something that its node signed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Loss {
    None,
    /// It is not yet known how far the node may have signed.
    Unbounded,
    /// The node signed nothing after this round.
    Through(Round),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Header {
    pub(super) version: u32,
    pub(super) chain: Hash,
    pub(super) node: NodeIndex,
    /// The last round whose records were dropped.
    pub(super) pruned: Round,
    pub(super) loss: Loss,
    /// The key of the frames' checksums.
    pub(super) key: Hash,
}

impl Header {
    pub(super) fn new(chain: Hash, node: NodeIndex, loss: Loss) -> Self {
        Self { version: VERSION, chain, node, pruned: Round(0), loss, key: Hash(rand::random()) }
    }

    /// Every version frames its header as version 1 did, so each can tell a later one's.
    pub(super) fn to_bytes(self) -> Vec<u8> {
        version_1::frame(&codec::encode(&self))
    }

    fn checksum(&self, bytes: &[u8]) -> [u8; 8] {
        blake3::keyed_hash(&self.key.0, bytes).as_bytes().as_chunks().0[0]
    }

    /// Takes one whole frame off the front of `bytes`, and gives its payload.
    fn take_frame<'a>(&self, bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
        let (length, rest) = bytes.strip_prefix(&MARKER)?.split_first_chunk()?;
        let (length_sum, rest) = rest.split_first_chunk()?;
        // This comes first, so that a false marker costs no hashing of a long payload.
        if self.checksum(length) != *length_sum {
            return None;
        }
        let (sum, rest) = rest.split_first_chunk()?;
        let (payload, rest) = rest.split_at_checked(u64::from_le_bytes(*length) as usize)?;
        if self.checksum(payload) != *sum {
            return None;
        }
        *bytes = rest;
        Some(payload)
    }
}

/// A frame that is being filled. Its payload is records, each after its length.
pub(super) struct Frame(Vec<u8>);

impl Default for Frame {
    fn default() -> Self {
        Self(vec![0; FRAME_HEAD])
    }
}

impl Frame {
    pub(super) fn is_empty(&self) -> bool {
        self.0.len() == FRAME_HEAD
    }

    /// The bytes of its records.
    pub(super) fn len(&self) -> usize {
        self.0.len() - FRAME_HEAD
    }

    pub(super) fn push(&mut self, round: Round, record: &Record) {
        self.0.extend((codec::size(&(round, record)) as u32).to_le_bytes());
        codec::encode_onto(&(round, record), &mut self.0);
    }

    /// Drops its records. The buffer is kept, since every round logs its blocks.
    pub(super) fn clear(&mut self) {
        self.0.truncate(FRAME_HEAD);
    }

    pub(super) fn finish(&mut self, header: &Header) -> &[u8] {
        let (head, payload) = self.0.split_at_mut(FRAME_HEAD);
        let length = (payload.len() as u64).to_le_bytes();
        let parts = [&MARKER[..], &length, &header.checksum(&length), &header.checksum(payload)];
        head.copy_from_slice(&parts.concat());
        &self.0
    }
}

/// What a log's bytes hold.
pub(super) struct Contents {
    pub(super) header: Header,
    pub(super) records: Vec<(Round, Record)>,
    /// The bytes after the last whole frame.
    pub(super) broken_bytes: usize,
}

/// Reads a log of any version, or gives `None` if not even its header is there. `tip` is the last
/// round in the node's database.
pub(super) fn read(mut bytes: &[u8], tip: Round) -> Result<Option<Contents>, LogError> {
    let Some(header) = version_1::take_frame(&mut bytes) else { return Ok(None) };
    match header.first_chunk().map(|version| u32::from_le_bytes(*version)) {
        None => Ok(None),
        Some(1) => Ok(version_1::read(header, bytes, tip)),
        Some(VERSION) => Ok(codec::decode(header).ok().map(|header| read_frames(header, bytes))),
        Some(other) => Err(LogError::Version(other)),
    }
}

/// The records in the frames from byte `first` on, of a log that this release has written.
pub(super) fn records_from(log: &[u8], first: usize) -> Option<Vec<(Round, Record)>> {
    let mut frames = log;
    let header = codec::decode(version_1::take_frame(&mut frames)?).ok()?;
    let first = first.max(log.len() - frames.len());
    Some(read_frames(header, log.get(first..)?).records)
}

fn read_frames(mut header: Header, mut bytes: &[u8]) -> Contents {
    let mut records = Vec::new();
    let mut is_readable = true;
    while is_readable && let Some(payload) = header.take_frame(&mut bytes) {
        is_readable = read_records(payload, &mut records).is_some();
    }
    let has_later_frame = (1..bytes.len()).any(|at| header.take_frame(&mut &bytes[at..]).is_some());
    if !is_readable || has_later_frame {
        header.loss = Loss::Unbounded;
    }

    Contents { header, records, broken_bytes: bytes.len() }
}

fn read_records(mut payload: &[u8], records: &mut Vec<(Round, Record)>) -> Option<()> {
    while !payload.is_empty() {
        let (length, rest) = payload.split_first_chunk()?;
        let (record, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        records.push(codec::decode(record).ok()?);
        payload = rest;
    }
    Some(())
}
