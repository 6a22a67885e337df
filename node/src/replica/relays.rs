//! Whether to relay a gossiped message whose publisher asks for that.
//!
//! A relay sends a message on to several peers, each of which may do the same, so a faulty node could
//! make the honest ones flood each other with a single message. Three rules prevent that:
//!
//! - A node relays only what it has checked in full. A proposal waits until its outcome is found valid.
//! - It relays only for a reason of its own. Either it lacks a peer or its round is overdue, or two
//!   members have asked lately, as the two ends of a missing link do.
//! - Each signer's messages get a small part of the node's link. A block that does not fit is not
//!   relayed, since those who lack it can fetch it.

use std::collections::{BTreeMap, BTreeSet};

use vers_chain::{Hash, NodeIndex, Round, codec};
use vers_consensus::{self as consensus, Engine, Judgement, Time};

use super::context::Context;
use super::pace::Pace;
use super::spread::BEACON_ROUNDS;
use crate::Ticket;

/// How many peers gossipsub relays a message to.
const MESH: usize = 6;
/// The least that a signer may have relayed at a time: enough for a report and some votes.
const MIN_ALLOWANCE_BYTES: usize = 2 << 10;

/// A message that a peer wants relayed.
pub(super) struct Offer {
    from: NodeIndex,
    ticket: Ticket,
    signer: NodeIndex,
    hash: Hash,
    bytes: usize,
    is_block: bool,
    /// The outcome that it proposes, if it is a proposal.
    outcome: Option<Hash>,
}

impl Offer {
    pub(super) fn new(from: NodeIndex, ticket: Ticket, message: &consensus::Message) -> Self {
        use consensus::Message::{Block, Evidence, Proposal, Report, Vote};
        let (signer, outcome) = match message {
            Block(block) => (block.header.leader, None),
            Report(report) => (report.node, None),
            Evidence(evidence) => (evidence.first.leader, None),
            Vote(vote) => (vote.node, None),
            Proposal(proposal, _) => (proposal.node, Some(proposal.outcome)),
            _ => (from, None),
        };
        Self {
            from,
            ticket,
            signer,
            hash: Hash::of("vers 2 relay", message),
            bytes: codec::size(message),
            is_block: matches!(message, Block(_)),
            outcome,
        }
    }
}

#[derive(Default)]
pub(super) struct Relays {
    /// The round in which each member last asked for a message of its own to be relayed.
    askers: BTreeMap<NodeIndex, Round>,
    /// The genuine messages that have yet to be decided on, in the order of arrival.
    offers: Vec<Offer>,
    /// What was relayed since `renewed`, and what that has cost each signer.
    relayed: BTreeSet<Hash>,
    spent: BTreeMap<NodeIndex, usize>,
    renewed: Time,
}

impl Relays {
    /// Takes a message whose signature holds. The round bounds how many there can be.
    pub(super) fn offer(&mut self, context: &mut Context, offer: Offer, round: Round) {
        if offer.signer == offer.from {
            self.askers.insert(offer.from, round);
        }
        if self.offers.iter().any(|waiting| waiting.hash == offer.hash) {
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
        self.renew(context.now());
    }

    fn renew(&mut self, now: Time) {
        self.relayed.clear();
        self.spent.clear();
        self.renewed = now;
    }

    /// Decides on every offer but the proposals that are not judged yet. `needs_relays` tells whether the
    /// node would ask for its own messages to be relayed.
    pub(super) fn tend(
        &mut self,
        context: &mut Context,
        engine: &Engine,
        pace: &Pace,
        needs_relays: bool,
    ) {
        // In a long round, nodes send their messages again, and those must get through as well.
        if context.now() >= self.renewed + context.timing.resend() / 2 {
            self.renew(context.now());
        }
        self.askers.retain(|_, asked| engine.round() <= asked.plus(2 * BEACON_ROUNDS));
        let has_reason = needs_relays || self.askers.len() >= 2;
        // All faulty signers together then get what the link sends in one step.
        let link = pace.spread.bytes_in(context.timing.step);
        let allowance = (link / MESH / (context.spec().liars() + 1)).max(MIN_ALLOWANCE_BYTES);

        for offer in std::mem::take(&mut self.offers) {
            let is_valid = offer.outcome.map_or(Some(true), |outcome| engine.finding(&outcome));
            let Some(is_valid) = is_valid else {
                self.offers.push(offer);
                continue;
            };
            let relays = is_valid && has_reason && self.spend(&offer, allowance);
            let judgement = if relays { Judgement::Relay } else { Judgement::Ignore };
            context.judge(offer.from, Some(offer.ticket), judgement);
        }
    }

    /// Charges an offer to its signer, unless it is a repeat or there is no room for it. Only a block can
    /// be large, so any other message may overdraw the allowance once.
    fn spend(&mut self, offer: &Offer, allowance: usize) -> bool {
        let spent = self.spent.entry(offer.signer).or_default();
        let needed = if offer.is_block { offer.bytes } else { 0 };
        if *spent + needed > allowance || !self.relayed.insert(offer.hash) {
            return false;
        }
        *spent += offer.bytes;
        true
    }
}
