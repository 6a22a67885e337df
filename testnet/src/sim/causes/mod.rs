//! The invariant `causes`: checks on an honest node's conduct, made as it acts.
//!
//! A halt may need a malformed block, a lock and a power cut within two steps of each other, which a
//! random search hardly ever draws. Its cause, a vote on a block that is not logged, is common. So the
//! simulator looks for causes, and does not wait for their symptoms.
//!
//! | whenever an honest node | it is checked that |
//! |---|---|
//! | votes for an outcome | its disk alone would let it [prove that outcome again](votes) |
//! | relays a message | it has [checked the message, and has a reason of its own](relays) |
//! | asks for what an honest peer holds | it [has that in time](fetches), whichever others stay silent |
//! | asks a peer for anything | it [stays within its budget there](budgets) |
//! | handles one input | its work stays under a cap that does not depend on the window or the chain's age; the `WorkMeter` of its actor checks that |

mod budgets;
mod fetches;
mod relays;
mod votes;

use vers_chain::{NodeIndex, Round};
use vers_consensus::{self as consensus, Judgement, Time};
use vers_node::{Input, Message, Output, Replica};

use super::Simulation;
use crate::judge::trace::Observation;

/// What the checks remember of one run of a node.
#[derive(Default)]
pub(super) struct Conduct {
    /// The round that the node is in, and since when.
    round: (Round, Time),
    log: votes::LogIndex,
    askers: relays::Askers,
    needs: fetches::Needs,
    /// Whether it lacked a peer of the roster that a new epoch has replaced in this turn.
    pub(super) lacked_peer: bool,
    /// Only its first lapse is told, since one cause tends to show in every round.
    has_lapsed: bool,
}

/// What a node should have done, and what it did.
struct Lapse {
    expected: String,
    found: String,
}

/// Each request for a block, a view, a proposal or a round, with the peers that it goes to.
fn requests(outputs: &[Output]) -> Vec<(&Message, Vec<NodeIndex>)> {
    let mut requests = Vec::<(&Message, Vec<NodeIndex>)>::new();
    for output in outputs {
        let Output::Send(to, request) = output else { continue };
        if fetches::subject(request).is_none() {
            continue;
        }
        match requests.last_mut() {
            Some((last, peers)) if *last == request => peers.push(*to),
            _ => requests.push((request, vec![*to])),
        }
    }
    requests
}

impl Conduct {
    pub(super) fn note_input(&mut self, input: &Input) {
        if let Input::Message(from, message, ticket) = input {
            self.needs.note_tip(*from, message);
            if ticket.is_some() {
                self.askers.note(*from);
            }
        }
    }
}

impl Simulation {
    /// Checks what an honest node has put out in one turn.
    pub(super) fn check_conduct(&mut self, replica: &Replica, outputs: &[Output]) {
        let node = replica.seat().node;
        let mut conduct = std::mem::take(&mut self.hosts[node.index()].conduct);
        let mut lapses = Vec::new();
        for output in outputs {
            lapses.extend(self.lapse_in(output, node, replica, &mut conduct));
        }
        for (request, peers) in requests(outputs) {
            lapses.extend(self.check_request(request, &peers, replica, &mut conduct));
        }
        lapses.extend(self.check_budgets(replica));
        if let Some(Lapse { expected, found }) = lapses.into_iter().find(|_| !conduct.has_lapsed) {
            conduct.has_lapsed = true;
            let round = conduct.round.0.max(Round(1));
            self.trace.push((node, Observation::Lapsed { round, expected, found }));
        }
        conduct.lacked_peer = false;
        if conduct.round.0 != replica.round() {
            conduct.round = (replica.round(), self.now);
            conduct.needs.forget_requests();
        }
        self.hosts[node.index()].conduct = conduct;
    }

    fn lapse_in(
        &self,
        output: &Output,
        node: NodeIndex,
        replica: &Replica,
        conduct: &mut Conduct,
    ) -> Option<Lapse> {
        match output {
            Output::Gossip(Message::Consensus(consensus::Message::Vote(vote)))
            | Output::Send(_, Message::Consensus(consensus::Message::Vote(vote)))
                if vote.node == node =>
            {
                conduct.log.check(vote, &self.hosts[node.index()].disks[0], replica.epochs())
            }
            Output::Judged(ticket, Judgement::Relay) => self.check_relay(*ticket, replica, conduct),
            _ => None,
        }
    }
}
