//! Reading a log of version 1: a frame for each record, under a checksum with no key.

use serde::Deserialize;
use vers_chain::{Hash, NodeIndex, Round, codec};

use super::format::{Contents, Header, Loss, MARKER};

#[derive(Deserialize)]
struct OldHeader {
    _version: u32,
    chain: Hash,
    node: NodeIndex,
    /// The last round not to sign in, or `None` while the log was lost.
    floor: Option<Round>,
}

fn checksum(payload: &[u8]) -> [u8; 8] {
    blake3::hash(payload).as_bytes().as_chunks().0[0]
}

pub(super) fn frame(payload: &[u8]) -> Vec<u8> {
    [&MARKER[..], &(payload.len() as u32).to_le_bytes(), &checksum(payload), payload].concat()
}

/// Takes one whole frame off the front of `bytes`, and gives its payload.
pub(super) fn take_frame<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (length, rest) = bytes.strip_prefix(&MARKER)?.split_first_chunk()?;
    let (sum, rest) = rest.split_first_chunk()?;
    let (payload, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
    if checksum(payload) != *sum {
        return None;
    }
    *bytes = rest;
    Some(payload)
}

/// Reads the header's payload and the frames after it, at a node whose last final round is `tip`.
pub(super) fn read(header: &[u8], mut bytes: &[u8], tip: Round) -> Option<Contents> {
    let OldHeader { chain, node, floor, .. } = codec::decode(header).ok()?;
    let mut header = Header::new(chain, node, Loss::None);
    match floor {
        None => header.loss = Loss::Unbounded,
        // Pruning never passed the stored tip, so this floor was set after a loss.
        Some(floor) if floor > tip && floor <= tip.plus(2) => header.loss = Loss::Through(floor),
        Some(floor) => header.pruned = floor,
    }

    let mut records = Vec::new();
    while let Some(payload) = take_frame(&mut bytes) {
        let Ok(record) = codec::decode(payload) else {
            header.loss = Loss::Unbounded;
            break;
        };
        records.push(record);
    }
    // A write that was cut short leaves the start of one frame, and no second marker.
    if bytes.windows(MARKER.len()).skip(1).any(|window| window == MARKER) {
        header.loss = Loss::Unbounded;
    }
    Some(Contents { header, records, broken_bytes: bytes.len() })
}
