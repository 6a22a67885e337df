//! When a node saw the events that a scenario's rules and outages wait for.
//!
//! A node sees its own message as it sends it, and another's as that arrives, even if a rule then
//! drops it. So events need no channel beside the network, and work on real processes too.

use std::collections::BTreeMap;

use vers_chain::{NodeIndex, Round, Tip};
use vers_consensus::{self as consensus, Time, VoteKind};
use vers_node::{Message, Replica};

use crate::Scenario;
use crate::scenario::{Event, Moment, Part, Party};

#[derive(Default)]
pub(super) struct Sightings(BTreeMap<(Round, Moment, NodeIndex), Time>);

/// The round, the moment and the signer that a message shows.
pub(super) fn moment_of(message: &Message) -> Option<(Round, Moment, NodeIndex)> {
    use consensus::Message::{Block, Brief, Proposal, Report, Vote};
    let header = match message {
        Message::Consensus(Report(report)) => {
            return Some((report.round, Moment::Report, report.node));
        }
        Message::Consensus(Proposal(proposal, _) | Brief(proposal, _)) => {
            return Some((proposal.round, Moment::Proposal, proposal.node));
        }
        Message::Consensus(Vote(vote)) => {
            let moment = match vote.kind {
                VoteKind::Prevote => Moment::Prevote,
                VoteKind::Precommit => Moment::Precommit,
            };
            return Some((vote.round, moment, vote.node));
        }
        Message::Consensus(Block(block)) => &block.header,
        Message::Piece(piece) | Message::Spread(piece) => &piece.header,
        Message::Announce(announcement) => &announcement.0,
        _ => return None,
    };
    Some((header.round, Moment::Block, header.leader))
}

/// Whether `node` is this party in a round, as far as a replica can tell who will be in jail then.
pub(super) fn is_party(
    node: NodeIndex,
    party: Party,
    round: Round,
    replica: &Replica,
    scenario: &Scenario,
) -> bool {
    let leads = |round: Round| {
        let spec = replica.epochs().at(round);
        let tip = Tip { round: round.minus(1), ..replica.ledger().tip().clone() };
        spec.kept_shard(node).and_then(|shard| spec.leader(shard, &tip)) == Some(node)
    };
    match party {
        Party::Node(named) => node == named,
        Party::Part(Part::Proposer) => node == replica.epochs().at(round).proposer(round, 0),
        Party::Part(Part::Leader) => leads(round),
        Party::Part(Part::NextLeader) => leads(round.next()),
        Party::Part(Part::Joiner) => {
            scenario.script.joiner(replica.epochs().latest().epoch()) == Some(node)
        }
    }
}

impl Sightings {
    /// Notes the round that the node is in, and forgets those before.
    pub(super) fn note_round(&mut self, replica: &Replica, now: Time) {
        let round = replica.round();
        let start = (round, Moment::Start, replica.seat().node);
        if !self.0.contains_key(&start) {
            self.0.retain(|&(seen_in, ..), _| seen_in >= round);
            self.0.insert(start, now);
        }
    }

    pub(super) fn note(&mut self, message: &Message, now: Time) {
        if let Some(moment) = moment_of(message) {
            self.0.entry(moment).or_insert(now);
        }
    }

    /// The time of an event in the round that the node is in, or in a later one, once that is known.
    pub(super) fn time_of(
        &self,
        event: Event,
        round: Round,
        replica: &Replica,
        scenario: &Scenario,
    ) -> Option<Time> {
        let party = event.of.unwrap_or(Party::Node(replica.seat().node));
        let of = |node| (round, event.moment, NodeIndex(node));
        let seen = self.0.range(of(0)..=of(u16::MAX));
        let seen = seen.filter(|&(&(.., node), _)| is_party(node, party, round, replica, scenario));
        seen.map(|(_, &time)| time + event.delay).min()
    }
}
