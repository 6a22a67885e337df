//! A relay multiplies a message at honest nodes' expense. So a node may relay only what it has checked,
//! and never on one peer's word alone.

use std::collections::BTreeSet;

use vers_chain::NodeIndex;
use vers_consensus::Justification::{Ended, Polka, Reached};
use vers_consensus::{self as consensus, Timing};
use vers_node::{Message, Replica, Ticket};

use super::{Conduct, Lapse};
use crate::sim::Simulation;

/// The peers that have given a node a message to relay.
#[derive(Default)]
pub(super) struct Askers(BTreeSet<NodeIndex>);

impl Askers {
    pub(super) fn note(&mut self, peer: NodeIndex) {
        self.0.insert(peer);
    }
}

fn is_checked(message: &Message, replica: &Replica) -> bool {
    use consensus::Message::{Block, Evidence, Justification, Proposal, Report, Vote};
    let Message::Consensus(message) = message else { return false };
    let spec = replica.epochs().at(message.round());
    match message {
        Block(block) => block.header.verify(spec) && block.is_whole(spec),
        Report(report) => report.verify(spec),
        Evidence(evidence) => evidence.verify(spec),
        Vote(vote) => vote.verify(spec),
        Justification(_, Polka(votes) | Reached(votes) | Ended(votes)) => {
            votes.iter().all(|vote| vote.verify(spec))
        }
        // The node's findings are gone if the round has ended in this turn, so its signatures are checked.
        Proposal(proposal, candidate) if proposal.round < replica.round() => {
            proposal.verify(spec)
                && proposal.outcome == candidate.outcome.hash()
                && candidate.outcome.proof == candidate.proof.hash()
                && candidate.outcome.evidence.iter().all(|evidence| evidence.verify(spec))
                && candidate.proof.reports.iter().all(|report| report.verify(spec))
        }
        Proposal(proposal, _) => proposal.verify(spec) && replica.has_found_valid(proposal.outcome),
        _ => false,
    }
}

impl Simulation {
    pub(super) fn check_relay(
        &self,
        ticket: Ticket,
        replica: &Replica,
        conduct: &Conduct,
    ) -> Option<Lapse> {
        let node = replica.seat().node;
        let message = self.relays.message(ticket)?;
        let lacks_peer =
            conduct.lacked_peer || self.peers_of(node).len() + 1 < replica.roster().nodes().len();
        let deadline = Timing::new(replica.seat().spec.settings()).deadline();
        let is_overdue = self.now >= conduct.round.1 + deadline;
        // A missing link has two ends.
        let has_reason = lacks_peer || is_overdue || conduct.askers.0.len() >= 2;

        let flaw = if !is_checked(message, replica) {
            "it has not checked all of it"
        } else if !has_reason {
            "only one peer asks for relays"
        } else {
            return None;
        };
        Some(Lapse {
            expected: "a node to relay only what it has checked, for a reason of its own".into(),
            found: format!("node {node} relays a {:?} although {flaw}", message.kind()),
        })
    }
}
