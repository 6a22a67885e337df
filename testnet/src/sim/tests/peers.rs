use vers_chain::Signed;
use vers_consensus::{self as consensus, Judgement, Vote, VoteKind};
use vers_node::Ticket;

use super::*;

#[test]
fn invalid_gossip_is_not_relayed_and_its_sender_goes_unheard_for_a_while() {
    let mut simulation =
        Simulation::of("rounds = 1\nnetwork = { nodes = 4, shards = 1, idle_ms = 60000 }");
    let spec = Arc::clone(&simulation.spec);
    let actor = simulation.hosts[1].actor.as_mut().unwrap();
    let mut judge = |seconds, from, signer, round| {
        let vote = Vote {
            round: Round(round),
            attempt: 0,
            kind: VoteKind::Prevote,
            outcome: None,
            node: NodeIndex(3),
        };
        let message = Message::Consensus(consensus::Message::Vote(Signed::new(
            vote,
            &node_key(NodeIndex(signer)),
            &spec,
        )));
        actor.handle(
            Duration::from_secs(seconds),
            Input::Message(NodeIndex(from), message, Some(Ticket(0))),
        );
        actor.advance(Duration::from_secs(seconds)).unwrap();
        std::iter::from_fn(|| actor.poll_output()).find_map(|output| {
            if let Output::Judged(_, judgement) = output { Some(judgement) } else { None }
        })
    };
    assert_eq!(judge(1, 2, 2, 1), Some(Judgement::Invalid));
    assert_eq!(judge(2, 2, 3, 1), Some(Judgement::Ignore));
    assert_eq!(judge(2, 0, 3, 1), Some(Judgement::Relay));
    assert_eq!(judge(12, 2, 3, 1), Some(Judgement::Relay));
    assert_eq!(judge(12, 2, 3, 2), None, "the next round's vote is held");
    assert_eq!(judge(12, 2, 3, 1_000), Some(Judgement::Ignore), "a far one is dropped");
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
