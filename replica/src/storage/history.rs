//! What a round's history shares encode.
//!
//! The nodes agree on a block's hash, which leaves out its header's signature, and a leader can
//! make any number of valid signatures. So they are zeroed before the round is coded.

use serde::{Deserialize, Serialize};
use vers_chain::{Block, Body, Outcome, Signature, Spec, codec, history};
use vers_coding::Element;
use vers_consensus::FinalRound;

const NO_SIGNATURE: Signature = Signature([0; 64]);

/// What a history share holds in place of the headers' signatures.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Format {
    /// Zeros, so that all honest nodes' shares lie on one polynomial.
    Unsigned,
    /// The signatures that the node happened to get. Wire version 1 has no other format.
    Signed,
}

/// A round's outcome and accepted blocks.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct History {
    pub(crate) outcome: Outcome,
    pub(crate) blocks: Vec<Block>,
}

impl From<FinalRound> for History {
    fn from(round: FinalRound) -> Self {
        Self { outcome: round.outcome().clone(), blocks: round.blocks }
    }
}

impl History {
    /// Whether the blocks are exactly those that the outcome accepted. A share is made from their
    /// very bytes, so what stands for the signatures is checked too.
    pub(crate) fn is_whole(&self, format: Format, spec: &Spec) -> bool {
        let is_in_format = |block: &Block| match format {
            Format::Unsigned => block.header.signature == NO_SIGNATURE,
            Format::Signed => block.header.verify(spec),
        };
        self.outcome.accepted().eq(self.blocks.iter().map(|block| block.hash(spec)))
            && self.blocks.iter().all(|block| block.is_whole(spec) && is_in_format(block))
    }

    /// How many transfers each shard applied. `bodies` are those of the blocks.
    pub(crate) fn transfer_counts(&self, bodies: &[Body]) -> Vec<u32> {
        let mut counts = vec![0; self.outcome.verdicts.len()];
        for (block, body) in self.blocks.iter().zip(bodies) {
            counts[block.header.shard.index()] = body.transfer_count() as u32;
        }
        counts
    }

    /// The share of a node with these coefficients.
    pub(crate) fn share(&self, coefficients: &[Element]) -> HistoryShare {
        let mut bytes = codec::encode(self);
        let mut signatures = Vec::new();
        let mut block_at = bytes.len() - self.blocks.iter().map(codec::size).sum::<usize>();
        for block in &self.blocks {
            let offset = block_at + codec::size(&block.header.value);
            bytes[offset..][..NO_SIGNATURE.0.len()].fill(0);
            signatures.push((offset as u32, block.header.signature));
            block_at += codec::size(block);
        }
        HistoryShare {
            unsigned: history::encode(&bytes, coefficients),
            length: bytes.len() as u32,
            signatures,
        }
    }
}

/// A node's share of a [`History`], from which it can serve either format.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct HistoryShare {
    pub(crate) unsigned: Vec<Element>,
    /// The length of the bytes that were coded.
    length: u32,
    /// What was zeroed in those, and where.
    signatures: Vec<(u32, Signature)>,
}

impl HistoryShare {
    /// The share in the signed format, unless the round was rebuilt without its signatures.
    /// Coding is linear, so it takes only the share of those alone.
    pub(crate) fn signed(&self, coefficients: &[Element]) -> Option<Vec<Element>> {
        if self.signatures.iter().any(|&(_, signature)| signature == NO_SIGNATURE) {
            return None;
        }
        // A share of n elements stands for at most 7n bytes of each shard's piece.
        if self.length as usize > 7 * self.unsigned.len() * coefficients.len() {
            return None;
        }
        let mut bytes = vec![0; self.length as usize];
        let without = history::encode(&bytes, coefficients);
        for &(offset, signature) in &self.signatures {
            *bytes.get_mut(offset as usize..)?.first_chunk_mut()? = signature.0;
        }
        let with = history::encode(&bytes, coefficients);
        let terms = self.unsigned.iter().zip(with).zip(without);
        Some(terms.map(|((&unsigned, with), without)| unsigned + with - without).collect())
    }
}
