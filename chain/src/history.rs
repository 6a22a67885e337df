//! Coded history: what a node keeps of a round's blocks once they leave the window.
//!
//! The round's bytes are cut into K equal pieces, whichever shards they came from, so a share is
//! 1/K of them under any load, times 8/7 for packing bytes into field elements. Any K shares
//! give the pieces back.

use vers_coding::Element;
use vers_coding::field::{self, PrimeField64};

use crate::account::pack;

const BYTES_PER_ELEMENT: usize = 7;

/// How many elements a share of so many bytes has.
#[doc(hidden)]
pub fn share_len(bytes: usize, shards: usize) -> usize {
    (2 + bytes / BYTES_PER_ELEMENT).div_ceil(shards.max(1))
}

/// The share of `bytes` for a node with these coefficients.
pub fn encode(bytes: &[u8], coefficients: &[Element]) -> Vec<Element> {
    let mut elements = Vec::with_capacity(2 + bytes.len() / BYTES_PER_ELEMENT);
    elements.push(Element::new(bytes.len() as u64));
    let (pieces, rest) = bytes.as_chunks::<BYTES_PER_ELEMENT>();
    elements.extend(pieces.iter().map(|piece| pack(piece)));
    elements.push(pack(rest));

    let pieces: Vec<_> = elements.chunks(share_len(bytes.len(), coefficients.len())).collect();
    debug_assert!(pieces.len() <= coefficients.len().max(1), "no piece is left out of the share");
    field::combine(coefficients, &pieces)
}

/// The bytes whose K pieces these are, in order, or `None` if they are not such pieces.
pub fn join(pieces: impl IntoIterator<Item = Vec<Element>>) -> Option<Vec<u8>> {
    let mut words = pieces.into_iter().flatten().map(|element| element.as_canonical_u64());
    let length = usize::try_from(words.next()?).ok()?;
    let bytes = words.flat_map(|word| word.to_le_bytes().into_iter().take(BYTES_PER_ELEMENT));
    let bytes: Vec<u8> = bytes.take(length).collect();
    (bytes.len() == length).then_some(bytes)
}
