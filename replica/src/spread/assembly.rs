//! Putting the round's blocks together from their pieces, and passing on those that this node holds.
//!
//! Each piece carries the signed header, which counts for evidence, and a Merkle path to a root that the leader
//! signs. A rebuilt body counts only if it has the header's hash. So a leader whose pieces disagree has only
//! withheld its block from some nodes, which then fetch it like any block that they lack.
//!
//! A node that has had no new piece for two steps asks the leader for the rest.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use vers_chain::codec::{self, Blob};
use vers_chain::{Block, Header, NodeIndex, Shard, Signable, Signed};
use vers_consensus::{Retry, Time};

use crate::context::{Context, Timer};
use crate::wire::piece::rebuild;
use crate::wire::{Message, Piece, Root, Version};

/// How many roots of one shard are held. An honest leader has a second only after a restart.
const ROOTS_PER_SHARD: usize = 2;
/// What a small piece counts as, which bounds their number too. An honest leader deals a holder
/// several only if they are larger.
const MIN_COST_BYTES: usize = 6 << 10;

/// What a node makes of the root of a block's pieces.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RootIs {
    /// The node gathers the pieces under it.
    Wanted,
    /// It is of another round, or its shard has enough roots.
    Unwanted,
    /// No honest node would send it.
    Invalid,
}

/// The pieces under one root.
struct Gathering {
    header: Signed<Header>,
    root: Signed<Root>,
    /// `None` once there were enough.
    pieces: Option<BTreeMap<u16, Blob>>,
    began: Time,
    /// When to ask the leader for the rest.
    request: Retry,
}

#[derive(Default)]
struct ShardPieces {
    /// Only the pieces of the first are passed on.
    roots: Vec<Gathering>,
    passed_on: BTreeSet<u16>,
    /// What passing them on has cost.
    sent_bytes: usize,
}

#[derive(Default)]
pub(crate) struct Assembly(BTreeMap<Shard, ShardPieces>);

impl Assembly {
    /// Takes a root whose header is known to be of this round.
    pub(crate) fn receive_root(
        &mut self,
        context: &Context,
        header: &Signed<Header>,
        root: &Signed<Root>,
    ) -> RootIs {
        if !root.is_well_formed(header, context.spec()) {
            return RootIs::Invalid;
        }
        let roots = &mut self.0.entry(header.shard).or_default().roots;
        if roots.iter().any(|known| known.root == *root) {
            return RootIs::Wanted;
        }
        if roots.len() == ROOTS_PER_SHARD {
            return RootIs::Unwanted;
        }
        if !root.verify(context.spec()) {
            return RootIs::Invalid;
        }
        roots.push(Gathering {
            header: header.clone(),
            root: root.clone(),
            pieces: Some(BTreeMap::new()),
            began: context.now(),
            request: Retry::at(context.now() + 2 * context.timing.step),
        });
        RootIs::Wanted
    }

    /// Takes a piece that is under a root which is held, and gives the block if it was the last one
    /// needed.
    pub(crate) fn receive(&mut self, context: &Context, piece: &Piece) -> Option<Block> {
        let roots = &mut self.0.get_mut(&piece.header.shard)?.roots;
        let Gathering { header, root, pieces, began, request } =
            roots.iter_mut().find(|known| known.root == piece.root)?;
        let is_new = pieces.as_mut()?.insert(piece.index, piece.bytes.clone()).is_none();
        if is_new && request.tries() == 0 {
            // While pieces arrive the leader's link is best left alone, but not up to the deadline.
            let step = context.timing.step;
            *request = Retry::at((context.now() + 2 * step).min(*began + 6 * step));
        }

        let enough = pieces.take_if(|pieces| pieces.len() == usize::from(root.needed))?;
        let block = Block { header: header.clone(), body: rebuild(root, &enough)? };
        block.is_whole(context.spec()).then_some(block)
    }

    /// Passes on a genuine piece that its leader dealt to this node, once. All of a shard's pieces
    /// may cost `allowance` bytes, so a leader cannot spend more of a holder's link than that.
    pub(super) fn pass_on(&mut self, context: &mut Context, piece: &Arc<Piece>, allowance: usize) {
        let Some(shard) = self.0.get_mut(&piece.header.shard) else { return };
        let is_first_root = shard.roots.first().is_some_and(|first| first.root == piece.root);
        if !is_first_root || shard.sent_bytes > allowance || !shard.passed_on.insert(piece.index) {
            return;
        }
        let bytes = codec::size(piece).max(MIN_COST_BYTES);
        let peers = &context.peers;
        let reads_it =
            |node: &NodeIndex| peers.speaks(*node, Version::Two) && *node != piece.header.leader;
        let readers: Vec<_> = peers.connected().filter(reads_it).collect();
        for node in readers {
            shard.sent_bytes += bytes;
            context.send(node, Message::Piece(Arc::clone(piece)));
        }
    }

    /// Asks the leaders for the pieces that are still missing, if it is time to.
    pub(super) fn request_pieces(&mut self, context: &mut Context) {
        context.timers.stop(Timer::Pieces);
        for gathering in self.0.values_mut().flat_map(|shard| &mut shard.roots) {
            let Gathering { header, root, pieces: Some(pieces), request, .. } = gathering else {
                continue;
            };
            if request.is_due_or_set(context.timers.alarm(Timer::Pieces), context.timing.retry()) {
                let held = pieces.keys().copied().collect();
                let root = root.digest(context.spec());
                context.send(header.leader, Message::GetPieces(header.round, root, held));
            }
        }
    }
}
