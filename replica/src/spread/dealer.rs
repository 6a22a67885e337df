//! How a message of this node's gets to every peer.
//!
//! Sending a large message whole to each of N−1 peers would hold up the round. So:
//!
//! - A block that would take the link over a step goes in *pieces*, under a Reed-Solomon code in which the
//!   pieces of all but a peers rebuild it. The leader deals them to their *holders*, who pass them on. With
//!   e = (N−1)/(N−1−a), a round of K blocks then takes e(K+1) block times on each link, in place of N−1.
//! - A piece is at least 1.5 KiB, so a small block has only some peers for holders, and the others get an
//!   announcement. If too many holders are faulty, the leader sends the rest on request, which costs it no
//!   more than the whole block would have.
//! - A proposal that would take over a quarter of a step goes as a *brief*, which only names its reports.
//! - A peer that speaks wire version 1 gets both whole.

use std::collections::BTreeSet;
use std::sync::Arc;

use vers_chain::{Block, Hash, NodeIndex, Signable, codec};
use vers_consensus::{self as consensus, ReportSet};

use super::link::Link;
use crate::context::Context;
use crate::io::Route;
use crate::wire::{Message, Piece, Version};
use crate::wire::{Traffic, piece::MAX_PIECES};

/// A piece carries about 500 bytes beside its part of the body, so a small block has fewer holders.
const MIN_PIECE_BYTES: usize = 1_536;
/// A larger block has several pieces for each holder, who passes one on while the next arrives.
const MAX_PIECE_BYTES: usize = 12 << 10;
/// A smaller block goes by gossip, where it holds up no vote.
const GOSSIP_BYTES: usize = 4 << 10;
/// A node has one report in so many rounds relayed, in case a node is in reach of others only.
pub(super) const BEACON_ROUNDS: u64 = 16;

/// The connected peers, by how a large message gets to them.
struct Receivers {
    /// Those that read pieces and briefs, and take part in rounds.
    holders: Vec<NodeIndex>,
    /// Those that read only whole messages.
    whole: Vec<NodeIndex>,
    /// How many holders may fail to pass their pieces on.
    spare: usize,
}

impl Receivers {
    fn new(context: &Context) -> Self {
        let peers = &context.peers;
        let (mut holders, whole): (Vec<_>, Vec<_>) =
            peers.connected().partition(|&node| peers.speaks(node, Version::Two));
        holders.retain(|&node| !peers.is_silent(node));
        // Nodes that are down use up the tolerance.
        let down = context.spec().nodes().len().saturating_sub(1 + holders.len() + whole.len());
        let spare = context.spec().liars().saturating_sub(down).min(holders.len() / 2);
        Self { holders, whole, spare }
    }

    fn len(&self) -> usize {
        self.holders.len() + self.whole.len()
    }
}

/// How much a holder spends on passing on one shard's pieces: what its link sends in eight steps, and no
/// more than an honest leader can ask for.
pub(super) fn holder_allowance(context: &Context, link: &Link) -> usize {
    let spec = context.spec();
    let block = spec.settings().max_block_bytes as usize;
    let honest = 3 * block + spec.nodes().len() * MAX_PIECE_BYTES;
    link.bytes_in(8 * context.timing.step).min(honest)
}

/// The largest block that reaches everybody in six steps, if every shard has one like it.
pub(super) fn block_bytes(context: &Context, link: &Link) -> usize {
    let receivers = Receivers::new(context);
    let holders = receivers.holders.len();
    let shards = context.spec().shards().len();
    // The leader sends each piece once, and then its part of every shard's pieces.
    let expansion = holders as f64 / (holders - receivers.spare).max(1) as f64;
    let in_pieces = receivers.whole.len() as f64 + expansion * (shards + 1) as f64;
    let copies = in_pieces.min(receivers.len() as f64).max(shards as f64);
    (link.bytes_in(6 * context.timing.step) as f64 / copies) as usize
}

#[derive(Default)]
pub(super) struct Dealer {
    /// The pieces of this node's block of the round in progress.
    pieces: Vec<Arc<Piece>>,
    /// Whether only some peers hold one, so that more of them than are spare may be faulty.
    has_few_holders: bool,
}

impl Dealer {
    pub(super) fn round_started(&mut self, context: &mut Context) {
        self.pieces = Vec::new();
        for (_, peer) in context.peers.iter_mut() {
            peer.link_use.served_bytes = 0;
        }
    }

    /// `relay` tells whether the node wants its messages relayed. Only gossip can be, so a message then goes
    /// by gossip unless it is a block that is too large for that.
    pub(super) fn route(
        &mut self,
        context: &Context,
        link: &Link,
        relay: bool,
        message: &Message,
    ) -> Route {
        let peers = &context.peers;
        let step = context.timing.step;
        let each = match message {
            Message::Consensus(consensus::Message::Block(block)) => {
                let receivers = Receivers::new(context);
                let bytes = block.body.len();
                // An amendment may be longer than any block that pieces are taken for.
                let is_large =
                    bytes * receivers.len() > link.bytes_in(step) && !block.is_amending();
                let in_pieces = is_large.then(|| self.cut(context, &receivers, block)).flatten();
                in_pieces.or_else(|| {
                    (bytes > GOSSIP_BYTES && !relay).then(|| to_each(peers.connected(), message))
                })
            }
            Message::Consensus(consensus::Message::Proposal(proposal, candidate))
                if !relay && proposal.node == context.me() && proposal.valid_attempt.is_none() =>
            {
                let receivers = Receivers::new(context);
                let is_large = codec::size(message) * receivers.len() > link.bytes_in(step / 4);
                (is_large && !receivers.holders.is_empty()).then(|| {
                    let reports = ReportSet::of(&candidate.proof);
                    let brief = consensus::Message::Brief(proposal.clone(), reports);
                    let readers =
                        peers.connected().filter(|&node| peers.speaks(node, Version::Two));
                    let mut each = to_each(readers, &Message::Consensus(brief));
                    each.extend(to_each(receivers.whole, message));
                    each
                })
            }
            Message::Consensus(consensus::Message::Report(_)) => {
                let is_beacon =
                    (context.round().0 + u64::from(context.me().0)).is_multiple_of(BEACON_ROUNDS);
                return Route::Whole { relay: relay || is_beacon };
            }
            _ => None,
        };
        // A node fixes its limit on gossip when it starts, and may have known only genesis then.
        let gossip_bytes = Message::max_bytes(context.epochs().genesis());
        let is_too_long = || context.spec().epoch() > 0 && codec::size(message) > gossip_bytes;
        let each = each.or_else(|| is_too_long().then(|| to_each(peers.connected(), message)));
        each.map_or(Route::Whole { relay }, Route::Each)
    }

    /// Deals a block's pieces to their holders, and the block itself to the peers that read no pieces.
    fn cut(
        &mut self,
        context: &Context,
        receivers: &Receivers,
        block: &Block,
    ) -> Option<Vec<(NodeIndex, Message)>> {
        let layout = Layout::new(block.body.len(), receivers.holders.len(), receivers.spare)?;
        let Layout { holders, needed, each } = layout;
        let spec = context.spec();
        let key = &context.seat.key;
        let pieces = Piece::cut(block, (needed * each) as u16, (holders * each) as u16, key, spec)?;

        // Every leader shuffles the peers alike, and takes its own stretch of them. So faulty nodes
        // cannot choose to be a block's holders, and no node holds much more than another.
        let mut peers = receivers.holders.clone();
        peers.sort_by_cached_key(|node| Hash::of("vers 2 holders", &(block.header.parent, node)));
        let first = block.header.shard.index() * peers.len() / spec.shards().len();
        peers.rotate_left(first);

        let mut messages = Vec::new();
        for (&holder, piece) in peers[..holders].iter().cycle().zip(&pieces) {
            messages.push((holder, Message::Spread(Arc::clone(piece))));
        }
        let announcement = Arc::new((block.header.clone(), pieces.first()?.root.clone()));
        messages
            .extend(to_each(peers[holders..].iter().copied(), &Message::Announce(announcement)));
        self.has_few_holders = holders < peers.len();
        let whole = Message::Consensus(consensus::Message::Block(block.clone()));
        messages.extend(to_each(receivers.whole.iter().copied(), &whole));
        self.pieces = pieces;
        Some(messages)
    }

    /// Sends a peer the pieces that it needs beside those that it holds, up to one block's worth. If
    /// the honest holders have enough they are only slow, and then all peers together get no more
    /// than the link sends in four steps.
    pub(super) fn serve(
        &mut self,
        context: &mut Context,
        link: &Link,
        to: NodeIndex,
        root: Hash,
        held: Vec<u16>,
    ) {
        let Some(first) = self.pieces.first() else { return };
        if first.root.digest(context.spec()) != root {
            return;
        }
        let held = BTreeSet::from_iter(held);
        let mut allowance = first.root.body_bytes as usize;
        if !self.has_few_holders {
            let for_all = link.bytes_in(4 * context.timing.step);
            allowance = allowance.min(for_all / context.spec().nodes().len());
        }
        let wanted = usize::from(first.root.needed).saturating_sub(held.len());
        // The last were dealt last, and are the least likely to be about to arrive.
        let lacking = self.pieces.iter().rev().filter(|piece| !held.contains(&piece.index));
        for piece in lacking.take(wanted) {
            let Some(peer) = context.peers.get_mut(to) else { break };
            if peer.link_use.served_bytes > allowance {
                break;
            }
            peer.link_use.served_bytes += piece.bytes.len();
            context.charge(to, Traffic::CatchUp, codec::size(piece));
            context.send(to, Message::Piece(Arc::clone(piece)));
        }
    }
}

fn to_each(
    nodes: impl IntoIterator<Item = NodeIndex>,
    message: &Message,
) -> Vec<(NodeIndex, Message)> {
    nodes.into_iter().map(|node| (node, message.clone())).collect()
}

/// How a block is divided among holders.
#[derive(Debug, PartialEq, Eq)]
struct Layout {
    holders: usize,
    /// How many of them have to pass their pieces on.
    needed: usize,
    /// The pieces of each.
    each: usize,
}

impl Layout {
    /// The layout for so many peers, of which `spare` may fail. There is none if one piece would be
    /// the whole block.
    fn new(body_bytes: usize, peers: usize, spare: usize) -> Option<Self> {
        let needed = (peers - spare).min(body_bytes / MIN_PIECE_BYTES);
        if needed < 2 {
            return None;
        }
        let holders = (needed * peers).div_ceil(peers - spare);
        let each = body_bytes.div_ceil(needed * MAX_PIECE_BYTES).min(MAX_PIECES / holders);
        Some(Self { holders, needed, each })
    }
}

#[cfg(test)]
mod tests;
