//! What node 2 relays, of the messages that its peers ask it to.

use vers_chain::{Block, Body, Hash, Signed};
use vers_consensus::{self as consensus, Candidate, Proposal, Vote, VoteKind};
use vers_node::Ticket;

use super::*;

const NETWORK: &str =
    "rounds = 1\nnetwork = { nodes = 13, shards = 1, idle_ms = 60000 }\nlinks = { mbit = 1 }";

/// Nodes that are all connected, and idle in round 1.
fn idle() -> Simulation {
    let mut simulation = Simulation::of(NETWORK);
    simulation.step().unwrap();
    simulation
}

impl Simulation {
    fn is_relayed(&mut self, from: u16, message: consensus::Message) -> bool {
        let input = Input::Message(NodeIndex(from), Message::Consensus(message), Some(Ticket(0)));
        let outputs = self.provoke(2, [input]);
        outputs.iter().any(|output| matches!(output, Output::Judged(_, Judgement::Relay)))
    }

    fn prevote(&self, node: u16, attempt: u32) -> consensus::Message {
        let node = NodeIndex(node);
        let vote = Vote { round: Round(1), attempt, kind: VoteKind::Prevote, outcome: None, node };
        consensus::Message::Vote(Signed::new(vote, &node_key(node), &self.spec))
    }

    /// Has both ends of a missing link ask for a relay.
    fn with_a_reason(mut self) -> Self {
        self.is_relayed(5, self.prevote(5, 0));
        assert!(self.is_relayed(6, self.prevote(6, 0)));
        self
    }
}

#[test]
fn one_peers_word_is_no_reason_to_relay_and_that_of_two_is() {
    let mut simulation = idle();
    assert!(!simulation.is_relayed(0, simulation.prevote(0, 0)));
    assert!(!simulation.is_relayed(0, simulation.prevote(1, 0)), "node 1 has not asked itself");
    assert!(simulation.is_relayed(3, simulation.prevote(3, 0)));
    assert!(!simulation.is_relayed(3, simulation.prevote(3, 0)), "it is relayed once");
}

#[test]
fn a_block_is_relayed_only_if_it_is_small_for_the_link() {
    for (bytes, is_relayed) in [(500, true), (100_000, false)] {
        let mut simulation = idle().with_a_reason();
        let (spec, leader) = (&simulation.spec, NodeIndex(0));
        let id = "0.0".parse().unwrap();
        let claim = simulation.replica(0).ledger().account(id).unwrap();
        let payment = simulation.transfer("0.0", 0, "0.1", 1).into();
        let sender = vers_chain::Sender { id, claim, payments: vec![payment; bytes / 100] };
        let body = Body { senders: vec![sender] };
        let block =
            Block::new(id.shard, &body, leader, &node_key(leader), &spec.genesis_tip(), spec);
        assert_eq!(simulation.is_relayed(0, consensus::Message::Block(block)), is_relayed);
    }
}

#[test]
fn a_proposal_is_relayed_only_once_its_outcome_is_found_valid() {
    let mut source = Simulation::of(NETWORK);
    source.run_until(|simulation| simulation.status(1).round == Round(1));
    let round = source.served(1, 1);
    let propose = |candidate: Candidate| {
        let (node, outcome) = (NodeIndex(1), candidate.outcome.hash());
        let proposal = Proposal { round: Round(1), attempt: 0, valid_attempt: None, outcome, node };
        let proposal = Signed::new(proposal, &node_key(node), &source.spec);
        consensus::Message::Proposal(proposal, Arc::new(candidate))
    };
    let mut forged = Candidate::clone(&round.candidate);
    forged.outcome.parent = Hash::default();

    let mut simulation = idle().with_a_reason();
    assert!(!simulation.is_relayed(1, propose(forged)));
    assert!(!simulation.is_relayed(1, propose(Candidate::clone(&round.candidate))));
    let block = Message::Consensus(consensus::Message::Block(round.blocks[0].clone()));
    let outputs = simulation.provoke(2, [super::rogue::from(0, block)]);
    assert!(outputs.iter().any(|output| matches!(output, Output::Judged(_, Judgement::Relay))));
    assert!(simulation.is_relayed(1, simulation.prevote(1, 0)), "it has not crowded out a vote");
}

#[test]
fn a_message_is_relayed_at_second_hand_only_if_its_signer_is_out_of_reach() {
    let mut simulation = idle().with_a_reason();
    assert!(!simulation.is_relayed(0, simulation.prevote(4, 0)));
    simulation.stop(NodeIndex(4));
    simulation.provoke(2, [Input::Disconnected(NodeIndex(4))]);
    assert!(simulation.is_relayed(0, simulation.prevote(4, 1)));
}
