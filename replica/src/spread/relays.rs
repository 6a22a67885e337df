//! Whether to relay a gossiped message whose publisher asks for that.
//!
//! A relay sends a message on to several peers, each of which may do the same, so a faulty node could
//! make the honest ones flood each other with a single message. Three rules prevent that:
//!
//! - A node relays only what it has checked in full. A proposal waits until its outcome is found valid.
//! - It relays only for a reason of its own. Either it lacks a peer or its round is overdue, or two
//!   members have asked lately, as the two ends of a missing link do. A message that comes at second hand
//!   counts only if its signer is out of reach, so nobody can have another node's messages relayed.
//! - Each signer's messages get a small part of the node's link, since faulty nodes can always supply a
//!   reason. A block that does not fit is not relayed: those who lack it can fetch it.

use std::collections::BTreeSet;

use vers_chain::{Hash, NodeIndex, Round, codec};
use vers_consensus::{self as consensus, Engine, Judgement, Time};

use super::dealer::BEACON_ROUNDS;
use super::link::Link;
use crate::context::Context;
use crate::io::Ticket;
use crate::peers::{Peer, RelayedBytes};

/// How many peers gossipsub relays a message to.
const MESH: usize = 6;
/// What each signer may have relayed at a time of its votes and reports, whatever the link's rate.
const SMALL_ALLOWANCE_BYTES: usize = 2 << 10;

/// Which of a signer's [allowances](RelayedBytes) a message counts against.
#[derive(Clone, Copy)]
enum Class {
    Small,
    Proof,
    Block,
}

/// A message that a peer wants relayed.
pub(crate) struct Offer {
    from: NodeIndex,
    ticket: Ticket,
    signer: NodeIndex,
    hash: Hash,
    bytes: usize,
    class: Class,
    /// The outcome that it proposes, if it is a proposal.
    outcome: Option<Hash>,
}

impl Offer {
    pub(crate) fn new(from: NodeIndex, ticket: Ticket, message: &consensus::Message) -> Self {
        use consensus::Message::{Block, Justification, Proposal, Report, Vote};
        let (signer, class, outcome) = match message {
            Block(block) => (block.header.leader, Class::Block, None),
            Proposal(proposal, _) => (proposal.node, Class::Proof, Some(proposal.outcome)),
            Justification(..) => (from, Class::Proof, None),
            Report(report) => (report.node, Class::Small, None),
            Vote(vote) => (vote.node, Class::Small, None),
            _ => (from, Class::Small, None),
        };
        Self {
            from,
            ticket,
            signer,
            hash: Hash::of("vers 2 relay", message),
            bytes: codec::size(message),
            class,
            outcome,
        }
    }
}

#[derive(Default)]
pub(crate) struct Relays {
    /// The genuine messages that have yet to be decided on, in the order of arrival.
    offers: Vec<Offer>,
    /// What was relayed since the allowances were `renewed`.
    relayed: BTreeSet<Hash>,
    renewed: Time,
}

impl Relays {
    /// Takes a message whose signature holds. The round bounds how many there can be.
    pub(crate) fn offer(&mut self, context: &mut Context, offer: Offer) {
        let round = context.round();
        let is_first_hand = offer.signer == offer.from;
        if is_first_hand && let Some(asker) = context.peers.get_mut(offer.from) {
            asker.link_use.asked_for_relay_in = Some(round);
        }
        let is_out_of_reach =
            offer.signer != context.me() && !context.peers.is_connected(offer.signer);
        let is_waiting = self.offers.iter().any(|waiting| waiting.hash == offer.hash);
        if is_waiting || !(is_first_hand || is_out_of_reach) {
            context.judge(offer.from, Some(offer.ticket), Judgement::Ignore);
        } else {
            self.offers.push(offer);
        }
    }

    pub(super) fn has_offers(&self) -> bool {
        !self.offers.is_empty()
    }

    pub(super) fn round_started(&mut self, context: &mut Context) {
        for offer in std::mem::take(&mut self.offers) {
            context.judge(offer.from, Some(offer.ticket), Judgement::Ignore);
        }
        self.renew(context);
    }

    fn renew(&mut self, context: &mut Context) {
        self.relayed.clear();
        self.renewed = context.now();
        for (_, peer) in context.peers.iter_mut() {
            peer.link_use.relayed = RelayedBytes::default();
        }
    }

    /// Decides on every offer but the proposals that are not judged yet. `needs_relays` tells whether the
    /// node would ask for its own messages to be relayed.
    pub(super) fn decide(
        &mut self,
        context: &mut Context,
        engine: &Engine,
        link: &Link,
        needs_relays: bool,
    ) {
        // In a long round, nodes send their messages again, and those must get through as well.
        if context.now() >= self.renewed + context.timing.resend() / 2 {
            self.renew(context);
        }
        let has_asked = |(_, peer): &(_, &Peer)| has_asked_lately(peer, engine.round());
        let has_reason = needs_relays || context.peers.iter().filter(has_asked).count() >= 2;
        // The blocks of all faulty signers together then get what the link sends in one step.
        let allowance = link.bytes_in(context.timing.step) / MESH / (context.spec().liars() + 1);

        for offer in std::mem::take(&mut self.offers) {
            let is_valid = offer.outcome.map_or(Some(true), |outcome| engine.finding(&outcome));
            let Some(is_valid) = is_valid else {
                self.offers.push(offer);
                continue;
            };
            let relays = is_valid && has_reason && self.spend(context, &offer, allowance);
            let judgement = if relays { Judgement::Relay } else { Judgement::Ignore };
            context.judge(offer.from, Some(offer.ticket), judgement);
        }
    }

    /// Charges an offer to its signer, unless it is a repeat or there is no room for it. Nobody fetches
    /// the first proposal of an attempt, so one may overdraw the allowance. Its proof bounds its size.
    fn spend(&mut self, context: &mut Context, offer: &Offer, allowance: usize) -> bool {
        let Some(signer) = context.peers.get_mut(offer.signer) else { return false };
        let RelayedBytes { small, proofs, blocks } = &mut signer.link_use.relayed;
        let (has_room, spent) = match offer.class {
            Class::Small => (*small <= SMALL_ALLOWANCE_BYTES, small),
            Class::Proof => (*proofs <= allowance, proofs),
            Class::Block => (*blocks + offer.bytes <= allowance, blocks),
        };
        if !has_room || !self.relayed.insert(offer.hash) {
            return false;
        }
        *spent += offer.bytes;
        true
    }
}

fn has_asked_lately(peer: &Peer, present: Round) -> bool {
    peer.link_use.asked_for_relay_in.is_some_and(|asked| present <= asked.plus(2 * BEACON_ROUNDS))
}
