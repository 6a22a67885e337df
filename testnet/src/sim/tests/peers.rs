use vers_chain::Signed;
use vers_consensus::{self as consensus, Judgement, Vote, VoteKind};
use vers_node::Ticket;

use super::*;

fn idle_network() -> Simulation {
    Simulation::of("rounds = 1\nnetwork = { nodes = 4, shards = 1, idle_ms = 60000 }")
}

/// A prevote in the name of node 3, as gossip brings it to node 1.
#[derive(Clone, Copy)]
struct Gossip {
    at_second: u64,
    from: u16,
    signer: u16,
    round: u64,
}

const VALID: Gossip = Gossip { at_second: 1, from: 2, signer: 3, round: 1 };

impl Simulation {
    /// Delivers the vote, and gives node 1's judgement of it, if it has made one.
    fn deliver(&mut self, gossip: Gossip) -> Option<Judgement> {
        let vote = Vote {
            round: Round(gossip.round),
            attempt: 0,
            kind: VoteKind::Prevote,
            outcome: None,
            node: NodeIndex(3),
        };
        let vote = Signed::new(vote, &node_key(NodeIndex(gossip.signer)), &self.spec);
        let message = Message::Consensus(consensus::Message::Vote(vote));
        let now = Duration::from_secs(gossip.at_second);
        let actor = self.hosts[1].actor.as_mut().unwrap();
        actor.handle(now, Input::Message(NodeIndex(gossip.from), message, Some(Ticket(0))));
        actor.advance(now).unwrap();
        while let Some(output) = actor.poll_output() {
            if let Output::Judged(_, judgement) = output {
                return Some(judgement);
            }
        }
        None
    }
}

#[test]
fn invalid_gossip_is_not_relayed_and_its_sender_goes_unheard_for_a_while() {
    let mut simulation = idle_network();
    for (step, gossip, expected) in [
        ("a forged vote is invalid", Gossip { signer: 2, ..VALID }, Judgement::Invalid),
        ("its sender is then ignored", Gossip { at_second: 2, ..VALID }, Judgement::Ignore),
        ("another peer is not", Gossip { at_second: 2, from: 0, ..VALID }, Judgement::Relay),
        ("the sender is heard again later", Gossip { at_second: 12, ..VALID }, Judgement::Relay),
    ] {
        assert_eq!(simulation.deliver(gossip), Some(expected), "{step}");
    }
}

#[test]
fn a_vote_for_the_next_round_is_held_and_one_for_a_far_round_is_dropped() {
    let mut simulation = idle_network();
    for (step, round, expected) in [
        ("this round's vote is relayed", 1, Some(Judgement::Relay)),
        ("the next round's vote is held", 2, None),
        ("a far round's vote is dropped", 1_000, Some(Judgement::Ignore)),
    ] {
        assert_eq!(simulation.deliver(Gossip { round, ..VALID }), expected, "{step}");
    }
}

#[test]
fn one_peer_cannot_make_a_node_throw_its_tables_away() {
    let mut simulation = Simulation::of(
        r#"rounds = 6
        network = { nodes = 4, shards = 1 }
        attack = [{ kind = "pause", nodes = [3], rounds = "2-4" }]"#,
    );
    simulation.run_to(3);
    simulation.hosts[1].inbox.push(Input::Message(
        NodeIndex(3),
        Message::GetRounds(Round(0)),
        None,
    ));
    let tip = |simulation: &Simulation| {
        simulation.hosts[3].inbox.iter().find_map(|input| {
            if let Input::Message(_, Message::Tip(_, tip), _) = input {
                Some(tip.clone())
            } else {
                None
            }
        })
    };
    simulation.run_until(|simulation| tip(simulation).is_some());
    let claim =
        Input::Message(NodeIndex(1), Message::Tip(Round(2), tip(&simulation).unwrap()), None);
    simulation.hosts[3].inbox.splice(0..0, [claim.clone(), claim]);
    simulation.finish();
    assert_eq!(simulation.status(3).repair, None);
}

#[test]
fn a_message_over_the_wires_limit_is_not_delivered() {
    let mut simulation = idle_network();
    let limit = Message::max_bytes(&simulation.spec);
    for (bytes, arrives) in [(limit + 8, false), (limit - 64, true)] {
        let message = Message::History(0, Round(1), vec![Default::default(); bytes / 8]);
        simulation.send(NodeIndex(0), NodeIndex(1), message);
        assert_eq!(!simulation.in_flight.is_empty(), arrives, "{bytes} bytes");
    }
}
