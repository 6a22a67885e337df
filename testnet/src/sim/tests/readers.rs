//! Clients and peers that ask for much. Rounds must go on as if they did not.

use vers_chain::Hash;

use super::rogue::from;
use super::*;
use crate::adversary::work_meter::{Reading, WorkMeter};

/// Twelve nodes with one round of full blocks, which has left the window. Gives that round and one of its transfers.
fn with_a_full_old_round() -> (Simulation, Round, Hash) {
    let mut simulation = Simulation::of("rounds = 9999\nnetwork = { window = 2, step_ms = 100 }");
    let mut hash = Hash::default();
    for shard in 0..3u16 {
        let sender = format!("{shard}.0");
        // They all wait for the first, so that they fill one block.
        let transfers: Vec<_> =
            (0..10_600).rev().map(|nonce| simulation.transfer(&sender, nonce, "0.1", 1)).collect();
        hash = transfers[0].transfer.hash(simulation.spec.id());
        for (id, transfers) in (0..).zip(transfers.chunks(1_024)) {
            let offer = Message::Submit { id, round: Round(0), transfers: transfers.to_vec() };
            simulation.hosts[usize::from(shard)].inbox.push(from(shard, offer));
        }
    }
    simulation.run_to(12);
    let full_round = |(_, observation): &(NodeIndex, Observation)| match observation {
        Observation::Final { outcome, transfers, .. } if *transfers == [10_600; 3] => {
            Some(outcome.round)
        }
        _ => None,
    };
    let round = simulation.trace.iter().find_map(full_round).expect("one round has all of them");
    (simulation, round, hash)
}

impl Simulation {
    /// Makes a request of each of these nodes at this interval for 30 s. Gives how many rounds became final
    /// meanwhile, and how many requests got an answer that is no error.
    fn flood(&mut self, nodes: &[u16], interval: Duration, request: &Request) -> (u64, usize) {
        let (first, end) = (self.status(11).round, self.now + Duration::from_secs(30));
        let (mut next, mut id, mut answers) = (self.now, 0, 0);
        while self.now < end {
            while next <= self.now {
                next += interval;
                for &node in nodes {
                    id += 1;
                    self.hosts[usize::from(node)]
                        .inbox
                        .push(Input::Request(RequestId(id), request.clone()));
                }
            }
            self.step().unwrap();
            answers += std::mem::take(&mut self.responses).into_values().flatten().count();
        }
        self.assert_no_lapse();
        (self.status(11).round.0 - first.0, answers)
    }

    fn assert_no_lapse(&self) {
        for (node, observation) in &self.trace {
            if let Observation::Lapsed { expected, found, .. } = observation {
                panic!("node {node}: expected {expected}, found {found}");
            }
        }
    }

    /// Answers one request at a node, and gives the peers that it asked for shares of old rounds.
    fn peers_asked_for(&mut self, node: u16, request: Request) -> (Response, usize) {
        self.hosts[usize::from(node)].inbox.push(Input::Request(RequestId(0), request));
        let mut asked = BTreeSet::new();
        while self.responses.is_empty() {
            self.step().unwrap();
            for Delivery { to, input } in self.in_flight.values().flatten() {
                if matches!(input, Input::Message(from, Message::GetHistory(..), _) if from.0 == node)
                {
                    asked.insert(*to);
                }
            }
        }
        (self.responses.remove(&RequestId(0)).unwrap().unwrap(), asked.len())
    }
}

#[test]
fn rounds_go_on_while_clients_of_four_nodes_ask_for_a_full_old_round() {
    let (mut simulation, round, _) = with_a_full_old_round();
    let (rounds, answers) =
        simulation.flood(&[1, 2, 3, 4], Duration::from_millis(26), &Request::Blocks(round));
    println!("{rounds} rounds and {answers} answers in 30 s");
    assert!(rounds >= 50, "only {rounds} rounds");
    assert!(answers >= 4 * 2 * 30, "only {answers} answers");
}

#[test]
fn rounds_go_on_while_clients_of_four_nodes_submit_junk() {
    let mut simulation = Simulation::of("rounds = 9999\nnetwork = { step_ms = 100 }");
    simulation.run_to(2);
    let junk = Request::Submit(vec![simulation.transfer("0.999", 0, "0.1", 1); 1_024]);
    let (rounds, _) = simulation.flood(&[1, 2, 4, 5], Duration::from_millis(8), &junk);
    println!("{rounds} rounds in 30 s");
    assert!(rounds >= 50, "only {rounds} rounds");
}

#[test]
fn an_old_receipt_takes_k_shares_once() {
    let (mut simulation, _, hash) = with_a_full_old_round();
    // The node's own share is one of the three.
    for expected in [2, 0] {
        let (response, asked) = simulation.peers_asked_for(1, Request::FinalTransfer(hash));
        assert!(matches!(response, Response::Transfer(Some(found)) if found.hash == hash));
        assert_eq!(asked, expected);
    }
}

#[test]
fn no_request_reads_through_a_long_window() {
    let mut simulation = Simulation::of(
        "rounds = 9999\nnetwork = { nodes = 4, shards = 1, window = 1000000, idle_ms = 0 }\n\
         load = { transfers_per_round = 1 }\nlinks = { delay_ms = 1, jitter_ms = 0 }",
    );
    simulation.run_to(1_100);
    let epoch = *simulation.spec.epoch_hash();
    let tip = simulation.status(1).round;
    for (round, is_answered) in [(Round(0), false), (tip.minus(100), true)] {
        let outputs = simulation.provoke(1, [from(0, Message::GetSignedShare(1, epoch, round, 0))]);
        let is_share =
            |output: &Output| matches!(output, Output::Send(_, Message::SignedShare(..)));
        assert_eq!(outputs.iter().any(is_share), is_answered, "as of round {round}");
    }
    assert!(matches!(
        simulation.ask(2, Request::Transfer(Hash::default())),
        Ok(Response::Transfer(None))
    ));
    simulation.assert_no_lapse();
}

#[test]
fn a_peer_whose_messages_are_dropped_is_a_lapse() {
    let mut simulation = Simulation::of("rounds = 3");
    let flood = vec![from(0, Message::GetHealth(1)); 40_000];
    simulation.hosts[1].inbox.extend(flood);
    simulation.run_until(Simulation::is_over);
    let report = simulation.report().unwrap().to_string();
    assert!(report.contains("messages of node 0 were dropped"), "{report}");
}

#[test]
fn reading_a_long_window_for_one_input_would_be_a_lapse() {
    let mut simulation = Simulation::of("rounds = 1");
    simulation.finish();
    let replica = simulation.replica(0);
    for (rounds, is_lapse) in [(64, false), (300, true)] {
        let (mut meter, before) = (WorkMeter::default(), Reading::of(replica));
        assert!((0..rounds).all(|_| replica.can_answer(&Message::GetRounds(Round(1)))));
        meter.worked(before, 1, replica);
        assert_eq!(meter.end_turn(&[], replica).is_some(), is_lapse, "{rounds} rounds");
    }
}
