//! Three of four nodes go back to an old copy of their disks, and sign other rounds than the fourth has.

use vers_chain::{Hash, Signed};
use vers_consensus::{Certificate, FinalRound, Vote, VoteKind};
use vers_node::api::{Fork, State};

use super::rogue::from;
use super::*;

/// The last round of node 3.
const TIP: Round = Round(6);

impl Simulation {
    fn hash_of(&mut self, node: u16, round: Round) -> Hash {
        let Ok(Response::Round(info)) = self.ask(node, Request::Round(Some(round))) else {
            panic!("node {node} lacks round {round}")
        };
        info.hash
    }

    fn fork_of(&mut self, node: u16) -> Fork {
        self.run_until(|simulation| simulation.status(node).state == State::Forked);
        self.status(node).fork.unwrap()
    }
}

/// Node 3 is stopped, and the others have reached this round on another chain.
fn forked(window: u64, reached: u64, more: &str) -> Simulation {
    let mut simulation = Simulation::of(&format!(
        "rounds = 999\nnetwork = {{ nodes = 4, shards = 1, window = {window} }}\n{more}"
    ));
    simulation.run_to(2);
    let copies = [0, 1, 2].map(|node| simulation.hosts[node].disks[0].contents().clone());
    simulation.run_until(|simulation| simulation.status(3).round == TIP);
    for node in simulation.nodes() {
        simulation.stop(node);
    }
    simulation.in_flight.clear();
    for (node, copy) in (0..).zip(copies) {
        *simulation.hosts[usize::from(node)].disks[0].contents() = copy;
        simulation.start(NodeIndex(node), Round(0)).unwrap();
    }
    simulation
        .run_until(|simulation| (0..3).all(|node| simulation.status(node).round.0 >= reached));
    simulation
}

#[track_caller]
fn assert_stops_at_its_own_tip(mut simulation: Simulation) {
    simulation.start(NodeIndex(3), Round(0)).unwrap();
    let own = simulation.status(3).hash;
    let fork = simulation.fork_of(3);
    assert_eq!(fork.own, simulation.hash_of(3, fork.round));
    assert_eq!(fork.other, simulation.hash_of(0, fork.round));
    assert_ne!(fork.own, fork.other);

    let since = simulation.trace.len();
    let later = simulation.status(0).round.plus(5);
    simulation.run_until(|simulation| simulation.status(0).round >= later);
    let has_signed = |(node, seen): &(NodeIndex, Observation)| {
        *node == NodeIndex(3) && matches!(seen, Observation::Signed { .. })
    };
    assert!(!simulation.trace[since..].iter().any(has_signed));
    assert_eq!(simulation.status(3).hash, own);
    assert!(simulation.replica(3).is_sound(), "it keeps its own tables");
    assert!(simulation.ask(3, Request::Blocks(TIP)).is_ok(), "and its own blocks");
    let account = simulation.ask(3, Request::Accounts("0.0".parse().unwrap(), 1));
    assert_eq!(account.unwrap_err(), ApiError::Forked(fork));
}

#[test]
fn a_node_stops_at_a_certified_round_that_follows_another_tip() {
    assert_stops_at_its_own_tip(forked(128, 10, ""));
}

#[test]
fn a_node_does_not_jump_onto_another_chain() {
    assert_stops_at_its_own_tip(forked(2, 14, ""));
}

#[test]
fn a_node_that_had_to_jump_unchecked_stops_when_the_history_does_not_join_its_own() {
    let rule = r#"rule = [{ action = "drop", kind = "history", to = 3, rounds = "7" }]"#;
    let mut simulation = forked(2, 14, rule);
    simulation.start(NodeIndex(3), Round(0)).unwrap();
    let own = simulation.status(3).hash;
    let fork = simulation.fork_of(3);
    assert!(simulation.status(3).round > TIP, "it has jumped");
    assert_eq!((fork.round, fork.own, fork.other), (TIP, own, simulation.hash_of(0, TIP)));
    assert_eq!(simulation.hash_of(3, TIP), own);
}

#[test]
fn a_node_stops_at_an_epoch_that_another_chain_began() {
    assert_stops_at_its_own_tip(forked(2, 14, "amend = [{ round = 9, jail_rounds = 3 }]"));
}

#[test]
fn only_a_quorum_of_the_present_epoch_can_show_a_fork() {
    let mut simulation = Simulation::of(
        "rounds = 9\nnetwork = { nodes = 4, shards = 1 }\namend = [{ round = 2, jail_rounds = 3 }]",
    );
    simulation.run_until(|simulation| simulation.status(1).round == Round(5));
    for (round, signers, is_fork) in [(1, 4, false), (4, 2, false), (4, 3, true)] {
        let mut candidate = Arc::unwrap_or_clone(simulation.served(1, round).candidate);
        candidate.outcome.state.burned += 1;
        let spec = Arc::clone(simulation.replica(1).epochs().at(Round(round)));
        let outcome = Some(candidate.outcome.hash());
        let sign = |node| {
            let kind = VoteKind::Precommit;
            let vote = Vote { round: Round(round), attempt: 0, kind, outcome, node };
            (node, Signed::new(vote, &node_key(node), &spec).signature)
        };
        let signatures = spec.nodes().take(signers).map(sign).collect();
        let certificate = Certificate { attempt: 0, signatures };
        let other = FinalRound { candidate: Arc::new(candidate), certificate, blocks: Vec::new() };
        simulation.provoke(1, [from(0, Message::Rounds(vec![other]))]);
        let fork = simulation.status(1).fork;
        assert_eq!(fork.is_some(), is_fork, "round {round} under {signers} signatures");
    }
}
