//! A faulty proposer that signs more proposals than one, or larger ones than any honest node would.

use vers_chain::{Evidence, Hash, Reason, Signed, Verdict};
use vers_consensus::{self as consensus, Candidate, Proposal, Timing, Vote, VoteKind};

use super::rogue::from;
use super::*;

const NETWORK: &str = "rounds = 1\nnetwork = { nodes = 4, shards = 1 }";
const PROPOSER: NodeIndex = NodeIndex(1);

fn propose(candidate: &Candidate, attempt: u32, spec: &Spec) -> Message {
    let outcome = candidate.outcome.hash();
    let proposal =
        Proposal { round: Round(1), attempt, valid_attempt: None, outcome, node: PROPOSER };
    let proposal = Signed::new(proposal, &node_key(PROPOSER), spec);
    Message::Consensus(consensus::Message::Proposal(proposal, Arc::new(candidate.clone())))
}

/// A simulation at its start, and the round 1 that it would come to.
fn with_first_round() -> (Simulation, consensus::FinalRound) {
    let mut source = Simulation::of(NETWORK);
    source.run_until(|simulation| simulation.status(1).round == Round(1));
    (Simulation::of(NETWORK), source.served(1, 1))
}

#[test]
fn a_third_proposal_that_came_before_its_polka_is_fetched_from_a_voter() {
    let (mut simulation, round) = with_first_round();
    let spec = Arc::clone(&simulation.spec);
    let block = from(0, Message::Consensus(consensus::Message::Block(round.blocks[0].clone())));
    let third = from(1, propose(&round.candidate, 0, &spec));
    simulation.provoke(2, [block.clone(), third.clone()]);

    let mut inputs = vec![block];
    for junk in [1, 2] {
        let mut candidate = Candidate::clone(&round.candidate);
        candidate.outcome.parent = Hash([junk; 32]);
        inputs.push(from(1, propose(&candidate, 0, &spec)));
    }
    inputs.push(third);
    let outcome = Some(round.outcome().hash());
    for node in [0, 1, 2].map(NodeIndex) {
        let vote = Vote { round: Round(1), attempt: 0, kind: VoteKind::Prevote, outcome, node };
        let vote = consensus::Message::Vote(Signed::new(vote, &node_key(node), &spec));
        inputs.push(from(node.0, Message::Consensus(vote)));
    }
    simulation.provoke(3, inputs);
    assert!(!simulation.replica(3).has_found_valid(round.outcome().hash()));

    // The proposer is asked first, and does not answer.
    simulation.stop(PROPOSER);
    simulation.stop(NodeIndex(0));
    let limit = simulation.now + 5 * Timing::new(spec.settings()).step;
    simulation.run_until(|simulation| {
        assert!(simulation.now < limit, "node 3 still lacks the proposal");
        simulation.replica(3).has_found_valid(round.outcome().hash())
    });
}

#[test]
fn a_node_holds_nothing_of_the_padded_proposals_that_it_has_judged() {
    let (mut simulation, round) = with_first_round();
    let header = round.blocks[0].header.clone();
    let mut inputs = Vec::new();
    for (attempt, count) in [(0, 4_000), (0, 4_001), (4, 4_002), (8, 4_003)] {
        let mut candidate = Candidate::clone(&round.candidate);
        let junk = Evidence { first: header.clone(), second: header.clone() };
        candidate.outcome.evidence = vec![junk; count];
        inputs.push(from(1, propose(&candidate, attempt, &simulation.spec)));
    }
    simulation.provoke(2, inputs);
    assert_eq!(simulation.replica(2).held_in_round().1.count(), 0);
    simulation.finish();
}

#[test]
fn an_outcome_that_waits_for_a_block_for_good_is_neither_served_nor_held_with_padding() {
    let (mut simulation, round) = with_first_round();
    let mut held = Vec::new();
    for (node, rows) in [(2, 1), (3, 300_000)] {
        let mut candidate = Candidate::clone(&round.candidate);
        candidate.outcome.verdicts = vec![Verdict::Rejected(Hash([7; 32]), Reason::Malformed)];
        candidate.outcome.state.rows = vec![0; rows];
        let request = consensus::Message::GetProposal(Round(1), candidate.outcome.hash());
        simulation.provoke(node, [from(1, propose(&candidate, 0, &simulation.spec))]);
        assert!(!simulation.replica(node).can_answer(&Message::Consensus(request)));
        held.push(simulation.replica(node).held_in_round().1.count());
    }
    assert_eq!(held, [1, 0]);
}
