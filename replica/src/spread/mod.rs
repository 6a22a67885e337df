//! Getting blocks and votes to every peer, at the least cost to each node's link.
//!
//! | file | holds |
//! |---|---|
//! | `link.rs` | what the node knows of its own link |
//! | `dealer.rs` | how a message of its own goes out: whole, in pieces or as a brief |
//! | `assembly.rs` | putting other leaders' blocks together from their pieces |
//! | `relays.rs` | passing gossip on for peers that lack a connection |
//!
//! Nothing here outlasts a round but the link's rate and the peers' records, so a new epoch needs no
//! reaction of its own: its first round starts like any other.

mod assembly;
mod dealer;
mod link;
mod relays;

use std::sync::Arc;

use vers_chain::{Hash, NodeIndex};
use vers_consensus::{Engine, Judgement};

use self::assembly::Assembly;
pub(crate) use self::assembly::RootIs;
use self::dealer::Dealer;
pub(crate) use self::link::Link;
pub(crate) use self::relays::Offer;
use self::relays::Relays;
use crate::context::Context;
use crate::io::Route;
use crate::wire::piece::MAX_PIECES;
use crate::wire::{Message, Piece};

#[derive(Default)]
pub(crate) struct Spread {
    pub(crate) link: Link,
    pub(crate) assembly: Assembly,
    pub(crate) relays: Relays,
    dealer: Dealer,
}

/// Whether the node wants its own messages relayed, which is also its reason to relay those of others.
fn needs_relays(context: &Context, is_overdue: bool) -> bool {
    is_overdue || context.peers.has_distant(context.round())
}

impl Spread {
    /// How to get a message of this node's to everybody. `is_overdue` tells whether the round should long
    /// have ended.
    pub(crate) fn route(
        &mut self,
        context: &Context,
        is_overdue: bool,
        message: &Message,
    ) -> Route {
        self.dealer.route(context, &self.link, needs_relays(context, is_overdue), message)
    }

    /// The largest block that the link spreads in time.
    pub(crate) fn block_bytes(&self, context: &Context) -> usize {
        dealer::block_bytes(context, &self.link)
    }

    /// Takes a peer's request for the pieces of this node's block, other than those that it holds.
    pub(crate) fn receive_request(
        &mut self,
        context: &mut Context,
        from: NodeIndex,
        root: Hash,
        held: Vec<u16>,
    ) -> Judgement {
        if held.len() > MAX_PIECES {
            return Judgement::Invalid;
        }
        self.dealer.serve(context, &self.link, from, root, held);
        Judgement::Ignore
    }

    /// Passes on a genuine piece that its leader has dealt to this node.
    pub(crate) fn pass_on(&mut self, context: &mut Context, piece: &Arc<Piece>) {
        let allowance = dealer::holder_allowance(context, &self.link);
        self.assembly.pass_on(context, piece, allowance);
    }

    /// Tells gossip which of the waiting messages to relay, by what the engine has found of them.
    pub(crate) fn decide_relays(
        &mut self,
        context: &mut Context,
        engine: &Engine,
        is_overdue: bool,
    ) {
        if self.relays.has_offers() {
            let needs_relays = needs_relays(context, is_overdue);
            self.relays.decide(context, engine, &self.link, needs_relays);
        }
    }

    /// Asks the leaders for the pieces that are overdue.
    pub(crate) fn tend(&mut self, context: &mut Context) {
        self.assembly.request_pieces(context);
    }

    pub(crate) fn round_started(&mut self, context: &mut Context) {
        self.dealer.round_started(context);
        self.assembly = Assembly::default();
        self.relays.round_started(context);
    }
}
