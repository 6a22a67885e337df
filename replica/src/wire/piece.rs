//! A block's body, cut with an erasure code into pieces of which any `needed` rebuild it.
//!
//! Each piece proves itself against the root of a Merkle tree, which the leader signs. That does
//! not show that the pieces agree, so a rebuilt body counts only if it has the header's hash.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vers_chain::codec::Blob;
use vers_chain::{Block, Hash, Header, NodeIndex, SecretKey, Signable, Signed, Spec};

/// The most pieces of one block.
pub(crate) const MAX_PIECES: usize = 2_048;

/// What a leader signs of a block's pieces.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Root {
    /// The block's hash.
    pub block: Hash,
    /// Its leader.
    pub leader: NodeIndex,
    /// The root of the tree over all pieces.
    pub tree: Hash,
    /// The length of its body.
    pub body_bytes: u32,
    /// How many pieces rebuild it. The first so many are the body itself.
    pub needed: u16,
    /// How many there are.
    pub count: u16,
}

impl Signable for Root {
    const DOMAIN: &'static str = "vers 2 pieces";

    fn signer(&self) -> NodeIndex {
        self.leader
    }
}

impl Root {
    /// Whether an honest leader could have signed this for that header. The bound on `count` also
    /// bounds the decoder's memory.
    pub(crate) fn is_well_formed(&self, header: &Header, spec: &Spec) -> bool {
        let needed = usize::from(self.needed);
        self.block == header.digest(spec)
            && self.leader == header.leader
            && (1..=spec.settings().max_block_bytes).contains(&self.body_bytes)
            && needed > 0
            && (needed..=MAX_PIECES.min(2 * needed)).contains(&self.count.into())
    }
}

/// One piece of a block.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Piece {
    /// The block's header.
    pub header: Signed<Header>,
    /// The root of its pieces.
    pub root: Signed<Root>,
    /// The place of this one among them.
    pub index: u16,
    /// Its siblings in the tree, from the bottom.
    pub path: Vec<Hash>,
    /// Its part of the coded body.
    pub bytes: Blob,
}

/// The code works on pairs of bytes.
fn piece_bytes(body_bytes: usize, needed: u16) -> usize {
    body_bytes.div_ceil(needed.max(1).into()).next_multiple_of(2)
}

fn leaf(bytes: &[u8]) -> Hash {
    Hash::of_bytes("vers 2 piece", bytes)
}

fn parent(left: Hash, right: Hash) -> Hash {
    Hash::of("vers 2 piece tree", &(left, right))
}

impl Piece {
    /// Cuts a block into `count` pieces, of which `needed` rebuild it. That fails if the body is
    /// empty, or the numbers are impossible.
    pub fn cut(
        block: &Block,
        needed: u16,
        count: u16,
        key: &SecretKey,
        spec: &Spec,
    ) -> Option<Vec<Arc<Self>>> {
        if needed == 0 || block.body.is_empty() {
            return None;
        }
        let length = piece_bytes(block.body.len(), needed);
        let mut padded = block.body.to_vec();
        padded.resize(length * usize::from(needed), 0);
        let mut parts: Vec<Vec<u8>> = padded.chunks(length).map(<[u8]>::to_vec).collect();
        let spare = count.checked_sub(needed)?;
        if spare > 0 {
            parts.extend(reed_solomon_simd::encode(needed.into(), spare.into(), &parts).ok()?);
        }

        let mut level: Vec<Hash> = parts.iter().map(|part| leaf(part)).collect();
        level.resize(level.len().next_power_of_two(), Hash::default());
        let mut levels = Vec::new();
        while level.len() > 1 {
            let above = level.chunks(2).map(|pair| parent(pair[0], pair[1])).collect();
            levels.push(std::mem::replace(&mut level, above));
        }
        let root = Root {
            block: block.hash(spec),
            leader: block.header.leader,
            tree: level[0],
            body_bytes: block.body.len() as u32,
            needed,
            count,
        };
        let root = Signed::new(root, key, spec);

        let piece = |(index, part): (u16, Vec<u8>)| {
            let sibling =
                |(height, level): (u16, &Vec<Hash>)| level[usize::from(index >> height ^ 1)];
            let path = (0..).zip(&levels).map(sibling).collect();
            let header = block.header.clone();
            Arc::new(Self { header, root: root.clone(), index, path, bytes: part.into() })
        };
        Some((0..).zip(parts).map(piece).collect())
    }

    /// Whether it has its place under its root, which must be [well formed](Root::is_well_formed).
    pub(crate) fn is_under_root(&self) -> bool {
        let Root { tree, body_bytes, needed, count, .. } = self.root.value;
        if self.index >= count
            || self.bytes.len() != piece_bytes(body_bytes as usize, needed)
            || self.path.len() != count.next_power_of_two().ilog2() as usize
        {
            return false;
        }
        let mut hash = leaf(&self.bytes);
        for (height, &sibling) in self.path.iter().enumerate() {
            let is_left = self.index >> height & 1 == 0;
            hash = if is_left { parent(hash, sibling) } else { parent(sibling, hash) };
        }
        hash == tree
    }
}

/// The body that `needed` pieces of one root give, by their places.
pub(crate) fn rebuild(root: &Root, pieces: &BTreeMap<u16, Blob>) -> Option<Blob> {
    let Root { needed, count, .. } = *root;
    let mut restored = BTreeMap::new();
    if pieces.range(needed..).next().is_some() {
        let plain = pieces.range(..needed).map(|(&index, bytes)| (index.into(), &bytes[..]));
        let coded =
            pieces.range(needed..).map(|(&index, bytes)| ((index - needed).into(), &bytes[..]));
        let spare = count - needed;
        restored = reed_solomon_simd::decode(needed.into(), spare.into(), plain, coded).ok()?;
    }
    let mut body = Vec::with_capacity(root.body_bytes as usize);
    for index in 0..needed {
        match pieces.get(&index) {
            Some(bytes) => body.extend_from_slice(bytes),
            None => body.extend_from_slice(restored.get(&index.into())?),
        }
    }
    body.truncate(root.body_bytes as usize);
    Some(body.into())
}

#[cfg(test)]
mod tests {
    use vers_chain::{Body, Fees, Genesis, Settings, Shard};

    use super::*;

    fn cut(body: &[u8], needed: u16, count: u16) -> Vec<Arc<Piece>> {
        let key = SecretKey::from_seed([1; 32]);
        let genesis = Genesis::new("pieces".into(), Settings::new(1, 1), &[key.public()], vec![]);
        let spec = Spec::with_fees(&genesis, Fees::NONE).unwrap();
        let tip = spec.genesis_tip();
        let mut block = Block::new(Shard(0), &Body::default(), NodeIndex(0), &key, &tip, &spec);
        block.body = body.to_vec().into();
        let pieces = Piece::cut(&block, needed, count, &key, &spec).unwrap();
        assert!(pieces[0].root.is_well_formed(&block.header, &spec));
        pieces
    }

    #[test]
    fn any_needed_pieces_rebuild_the_body() {
        for (bytes, needed, count) in [(1, 1, 1), (1, 3, 4), (999, 4, 4), (1_001, 5, 8), (64, 2, 3)]
        {
            let body: Vec<u8> = (0..bytes).map(|n: u32| (n * 7 + 1) as u8).collect();
            let pieces = cut(&body, needed, count);
            assert!(pieces.iter().all(|piece| piece.is_under_root()));
            for chosen in (0..1u32 << count).filter(|bits| bits.count_ones() == u32::from(needed)) {
                let held = pieces.iter().filter(|piece| chosen >> piece.index & 1 == 1);
                let held = held.map(|piece| (piece.index, piece.bytes.clone())).collect();
                let rebuilt = rebuild(&pieces[0].root, &held).unwrap();
                assert_eq!(rebuilt[..], body, "{bytes} bytes from the pieces {chosen:b}");
            }
        }
    }

    #[test]
    fn a_piece_that_is_changed_in_any_way_is_not_under_its_root() {
        let body: Vec<u8> = (0..200).collect();
        let edits: [fn(&mut Piece); 6] = [
            |piece| piece.index = 3,
            |piece| piece.index += 8,
            |piece| piece.bytes = vec![0; piece.bytes.len()].into(),
            |piece| piece.bytes = piece.bytes[2..].to_vec().into(),
            |piece| piece.path.reverse(),
            |piece| piece.path.extend([Hash::default(); 20]),
        ];
        for (case, edit) in edits.into_iter().enumerate() {
            let mut piece = Piece::clone(&cut(&body, 4, 6)[2]);
            edit(&mut piece);
            assert!(!piece.is_under_root(), "case {case}");
        }
    }
}
