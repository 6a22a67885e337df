//! One peer that asks for more than its part. The invariant `answers` judges each run.

use vers_chain::{Block, Body, Hash, Sender, Signed};
use vers_consensus::{self as consensus, Judgement, Tag};
use vers_node::Ticket;

use super::rogue::from;
use super::*;

/// Twelve nodes, of which node 1 has just finalized round 1.
fn after_one_round() -> Simulation {
    let mut simulation = Simulation::of("rounds = 2");
    simulation.run_until(|simulation| simulation.status(1).round == Round(1));
    simulation
}

impl Simulation {
    /// What node 1 makes of gossip from node 0, while it lacks a peer and so has a reason to relay.
    fn judgement(&mut self, message: Message) -> Option<Judgement> {
        let input = Input::Message(NodeIndex(0), message, Some(Ticket(0)));
        self.stop(NodeIndex(11));
        self.provoke(1, [Input::Disconnected(NodeIndex(11)), input]).into_iter().find_map(
            |output| match output {
                Output::Judged(_, judgement) => Some(judgement),
                _ => None,
            },
        )
    }
}

fn held_for(simulation: &Simulation, peer: u16) -> usize {
    let held = simulation.replica(1).held_messages();
    held.filter(|(from, _)| from.0 == peer).map(|(_, bytes)| bytes).sum()
}

#[test]
fn a_peer_gets_no_more_signatures_checked_than_its_budget() {
    let mut simulation = Simulation::of(
        "rounds = 3\nattack = [{ kind = \"pause\", nodes = [1], rounds = \"1-2\" }]",
    );
    simulation.run_until(|simulation| simulation.status(0).round == Round(1));
    let tip = Message::Tip(Round(1), Box::new(simulation.served(0, 1)));
    let before = simulation.spec.recorded_checks();
    simulation.provoke(1, vec![from(0, tip); 10_000]);
    let checks = simulation.spec.recorded_checks() - before;
    assert!(checks > 16_000, "only {checks} checks, so the flood never met the limit");
    simulation.finish();
}

#[test]
fn a_peer_gets_room_for_only_three_messages_of_later_rounds() {
    let mut simulation = after_one_round();
    let mut header = simulation.served(1, 1).blocks.remove(0).header;
    header.value.round = Round(6);
    let block = Block { header, body: vec![0; 1 << 20].into() };
    simulation.provoke(1, vec![from(0, Message::Consensus(consensus::Message::Block(block))); 40]);
    let held = held_for(&simulation, 0);
    simulation.finish();
    assert_eq!(held >> 20, 3);
}

#[test]
fn a_peer_gets_no_more_transfers_held_and_checked_than_its_budget() {
    let mut simulation = after_one_round();
    let transfers = vec![simulation.transfer("1.999", 0, "1.0", 1); 1_024];
    let offer = from(0, Message::Submit { id: 1, round: Round(1), transfers });
    let mut most_held = 0;
    for _ in 0..4 {
        simulation.provoke(1, vec![offer.clone(); 200]);
        most_held = held_for(&simulation, 0).max(most_held);
        simulation.run_until(|simulation| held_for(simulation, 0) == 0);
    }
    simulation.finish();
    assert!(most_held > 5 << 20, "only {most_held} bytes, so the flood never met the limit");
}

#[test]
fn a_node_may_sign_twice_as_many_reports_as_there_are_shards_and_one_more() {
    let mut simulation = after_one_round();
    for (sequence, expected) in [(6, Judgement::Relay), (7, Judgement::Invalid)] {
        let report = consensus::Report {
            round: Round(2),
            node: NodeIndex(0),
            sequence,
            tag: Tag(Hash::default()),
            result: Default::default(),
            vouches: Vec::new(),
        };
        let report = Signed::new(report, &node_key(NodeIndex(0)), &simulation.spec);
        let message = Message::Consensus(consensus::Message::Report(Arc::new(report)));
        assert_eq!(simulation.judgement(message), Some(expected), "report {sequence}");
    }
}

#[test]
fn a_block_over_the_limit_is_invalid() {
    let mut simulation = Simulation::of("rounds = 1\nnetwork = { max_block_bytes = 1024 }");
    let tip = simulation.spec.genesis_tip();
    let signed = simulation.transfer("0.0", 0, "0.1", 1);
    for (payments, expected) in [(5, Judgement::Relay), (15, Judgement::Invalid)] {
        let id = signed.transfer.from;
        let claim = simulation.replica(0).ledger().account(id).unwrap();
        let sender = Sender { id, claim, payments: vec![signed.into(); payments] };
        let leader = NodeIndex(0);
        let body = Body { senders: vec![sender] };
        let block = Block::new(id.shard, &body, leader, &node_key(leader), &tip, &simulation.spec);
        let message = Message::Consensus(consensus::Message::Block(block));
        assert_eq!(simulation.judgement(message), Some(expected), "{payments} payments");
    }
}

#[test]
fn a_view_whose_only_reporter_is_silent_is_asked_of_the_other_nodes() {
    let mut simulation = Simulation::of("rounds = 1\nnetwork = { nodes = 7, shards = 1 }");
    // Without a quorum, the round stays open.
    for node in 4..7 {
        simulation.stop(NodeIndex(node));
    }
    let (node, tag) = (NodeIndex(6), Tag(Hash::default()));
    let report = consensus::Report {
        round: Round(1),
        node,
        sequence: 0,
        tag,
        result: Default::default(),
        vouches: Vec::new(),
    };
    let report = Arc::new(Signed::new(report, &node_key(node), &simulation.spec));
    simulation.hosts[1].inbox.push(from(6, Message::Consensus(consensus::Message::Report(report))));
    let request = Message::Consensus(consensus::Message::GetView(Round(1), tag));
    simulation.run_until(|simulation| {
        let mut deliveries = simulation.in_flight.values().flatten();
        deliveries.any(
            |delivery| matches!(&delivery.input, Input::Message(_, sent, _) if *sent == request),
        )
    });
}
