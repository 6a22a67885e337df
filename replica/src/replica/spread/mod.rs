//! Getting this node's messages to every peer, at the least cost to its link.
//!
//! A message that is large for the link does not go whole to each peer. A block goes in pieces,
//! which its *holders* pass on, and a proposal as a brief.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use vers_chain::{Block, Hash, NodeIndex, Round, Signable, codec};
use vers_consensus::{self as consensus, ReportSet};

use super::context::Context;
use super::peers::Peers;
use crate::piece::MAX_PIECES;
use crate::{Message, Piece, Route};

/// A piece carries about 500 bytes beside its part of the body, so a small block has fewer holders.
const MIN_PIECE_BYTES: usize = 1_536;
/// A larger block has several pieces for each holder, who passes one on while the next arrives.
const MAX_PIECE_BYTES: usize = 12 << 10;
/// A smaller block goes by gossip, where it holds up no vote.
const GOSSIP_BYTES: usize = 4 << 10;
/// A node has one report in so many rounds relayed, in case a node is in reach of others only.
pub(super) const BEACON_ROUNDS: u64 = 16;

/// The peers that a message goes to.
struct Audience {
    /// Those that read pieces and briefs, and take part in rounds.
    upgraded: Vec<NodeIndex>,
    /// Those of the first release.
    others: Vec<NodeIndex>,
    /// How many of the former may fail to pass their pieces on.
    spare: usize,
}

impl Audience {
    fn new(context: &Context, peers: &Peers) -> Self {
        let (mut upgraded, others): (Vec<_>, Vec<_>) =
            peers.connected().partition(|&node| peers.is_upgraded(node));
        upgraded.retain(|&node| !peers.is_silent(node));
        // Nodes that are down use up the tolerance.
        let down = context.spec().nodes().len().saturating_sub(1 + upgraded.len() + others.len());
        let spare = context.spec().liars().saturating_sub(down).min(upgraded.len() / 2);
        Self { upgraded, others, spare }
    }

    fn len(&self) -> usize {
        self.upgraded.len() + self.others.len()
    }
}

#[derive(Default)]
pub(super) struct Spread {
    /// The link's rate in bytes a second, if it is known to have one.
    uplink: Option<u64>,
    /// The pieces of this node's block of the round in progress.
    pieces: Vec<Arc<Piece>>,
    /// Whether only some peers hold one, so that more of them than are spare may be faulty.
    has_few_holders: bool,
    /// How many bytes of those each peer has had on request.
    served: BTreeMap<NodeIndex, usize>,
}

impl Spread {
    pub(super) fn set_uplink(&mut self, bytes_per_second: u64) {
        self.uplink = Some(bytes_per_second);
    }

    pub(super) fn round_started(&mut self) {
        self.pieces = Vec::new();
        self.served.clear();
    }

    /// How many bytes the link sends in this time.
    pub(super) fn bytes_in(&self, time: Duration) -> usize {
        self.uplink.map_or(usize::MAX, |rate| (rate as f64 * time.as_secs_f64()) as usize)
    }

    /// How long the link takes over so many bytes.
    pub(super) fn time_for(&self, bytes: usize) -> Duration {
        let seconds = self.uplink.map_or(0.0, |rate| bytes as f64 / rate.max(1_000) as f64);
        Duration::from_secs_f64(seconds)
    }

    /// How much this node spends on passing on one shard's pieces: what it sends in eight steps, and
    /// no more than an honest leader can ask for.
    pub(super) fn allowance(&self, context: &Context) -> usize {
        let spec = context.spec();
        let block = spec.settings().max_block_bytes as usize;
        let honest = 3 * block + spec.nodes().len() * MAX_PIECE_BYTES;
        self.bytes_in(8 * context.timing.step).min(honest)
    }

    /// The largest block that reaches everybody in six steps, if every shard has one like it.
    pub(super) fn block_bytes(&self, context: &Context, peers: &Peers) -> usize {
        let audience = Audience::new(context, peers);
        let holders = audience.upgraded.len();
        let shards = context.spec().shards().len();
        // The leader sends each piece once, and then its part of every shard's pieces.
        let expansion = holders as f64 / (holders - audience.spare).max(1) as f64;
        let in_pieces = audience.others.len() as f64 + expansion * (shards + 1) as f64;
        let copies = in_pieces.min(audience.len() as f64).max(shards as f64);
        (self.bytes_in(6 * context.timing.step) as f64 / copies) as usize
    }

    pub(super) fn route(
        &mut self,
        context: &Context,
        peers: &Peers,
        round: Round,
        is_overdue: bool,
        message: &Message,
    ) -> Route {
        let relay = is_overdue || peers.has_distant(round);
        let step = context.timing.step;
        let each = match message {
            Message::Consensus(consensus::Message::Block(block)) => {
                let audience = Audience::new(context, peers);
                let bytes = block.body.len();
                // An amendment may be longer than any block that pieces are taken for.
                let is_large = bytes * audience.len() > self.bytes_in(step) && !block.is_amending();
                let in_pieces = is_large.then(|| self.cut(context, &audience, block)).flatten();
                in_pieces.or_else(|| {
                    (bytes > GOSSIP_BYTES && !relay).then(|| to_each(peers.connected(), message))
                })
            }
            Message::Consensus(consensus::Message::Proposal(proposal, candidate))
                if !relay && proposal.node == context.me() && proposal.valid_attempt.is_none() =>
            {
                let audience = Audience::new(context, peers);
                let is_large = codec::size(message) * audience.len() > self.bytes_in(step / 4);
                (is_large && !audience.upgraded.is_empty()).then(|| {
                    let roster = ReportSet::of(&candidate.proof);
                    let brief = consensus::Message::Brief(proposal.clone(), roster);
                    let upgraded = peers.connected().filter(|&node| peers.is_upgraded(node));
                    let mut each = to_each(upgraded, &Message::Consensus(brief));
                    each.extend(to_each(audience.others, message));
                    each
                })
            }
            Message::Consensus(consensus::Message::Report(_)) => {
                let is_beacon = (round.0 + u64::from(context.me().0)).is_multiple_of(BEACON_ROUNDS);
                return Route::Whole { relay: relay || is_beacon };
            }
            _ => None,
        };
        // A node fixes its limit on gossip when it starts, and may have known only genesis then.
        let gossip_bytes = Message::max_bytes(context.epochs.genesis());
        let is_too_long = || context.spec().epoch() > 0 && codec::size(message) > gossip_bytes;
        let each = each.or_else(|| is_too_long().then(|| to_each(peers.connected(), message)));
        each.map_or(Route::Whole { relay }, Route::Each)
    }

    /// Deals a block's pieces to their holders, and the block itself to peers of the first release.
    fn cut(
        &mut self,
        context: &Context,
        audience: &Audience,
        block: &Block,
    ) -> Option<Vec<(NodeIndex, Message)>> {
        let layout = Layout::new(block.body.len(), audience.upgraded.len(), audience.spare)?;
        let Layout { holders, needed, each } = layout;
        let spec = context.spec();
        let key = &context.seat.key;
        let pieces = Piece::cut(block, (needed * each) as u16, (holders * each) as u16, key, spec)?;

        // Every leader shuffles the peers alike, and takes its own stretch of them. So faulty nodes
        // cannot choose to be a block's holders, and no node holds much more than another.
        let mut peers = audience.upgraded.clone();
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
        messages.extend(to_each(audience.others.iter().copied(), &whole));
        self.pieces = pieces;
        Some(messages)
    }

    /// Sends a peer the pieces that it needs beside those that it holds, up to one block's worth. If
    /// the honest holders have enough they are only slow, and then all peers together get no more
    /// than the link sends in four steps.
    pub(super) fn serve(
        &mut self,
        context: &mut Context,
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
            let link = self.bytes_in(4 * context.timing.step);
            allowance = allowance.min(link / context.spec().nodes().len());
        }
        let wanted = usize::from(first.root.needed).saturating_sub(held.len());
        let served = self.served.entry(to).or_default();
        // The last were dealt last, and are the least likely to be about to arrive.
        let lacking = self.pieces.iter().rev().filter(|piece| !held.contains(&piece.index));
        for piece in lacking.take(wanted) {
            if *served > allowance {
                break;
            }
            *served += piece.bytes.len();
            context.budgets.charge(to, codec::size(piece));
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
