//! Blocks in pieces and brief proposals, among nodes that take their links to be slow.

use std::collections::BTreeSet;

use vers_chain::{Block, Hash, Shard, Signable, Signed};
use vers_consensus::{self as consensus, Proof, Proposal, ReportSet};
use vers_node::Piece;
use vers_node::api::VerdictKind;

use super::rogue::from;
use super::*;
use crate::report::{RoundPath, RoundReport};

/// Node 0 leads round 1 with a block of 30 kB, and node 1 proposes.
fn slow(attacks: &str) -> Simulation {
    with_block_of(300, 400_000, attacks)
}

fn with_block_of(transfers: u32, uplink: u64, attacks: &str) -> Simulation {
    let mut simulation = Simulation::of(&format!(
        "rounds = 1\nnetwork = {{ shards = 1 }}\nload = {{ transfers_per_round = {transfers} }}\n{attacks}"
    ));
    for host in &mut simulation.hosts {
        host.inbox.push(Input::Uplink(uplink));
    }
    simulation
}

impl Simulation {
    /// Runs round 1, in which `edit` sees each message with its sender and its receiver, perhaps
    /// several times, and tells whether it is to arrive.
    fn edited_round(
        &mut self,
        mut edit: impl FnMut(u16, u16, &mut Message) -> bool,
    ) -> RoundReport {
        while self.scheduler.tip() < Round(1) {
            assert!(self.now < Duration::from_secs(60), "the round has stalled");
            self.step().unwrap();
            for deliveries in self.in_flight.values_mut() {
                deliveries.retain_mut(|Delivery { to, input }| match input {
                    Input::Message(from, message, _) => edit(from.0, to.0, message),
                    _ => true,
                });
            }
        }
        self.finish().rounds.remove(0)
    }

    /// Node 0's block of round 1 in six pieces, of which four rebuild it.
    fn pieces(&self, body: Vec<u8>) -> Vec<Arc<Piece>> {
        let leader = NodeIndex(0);
        let key = node_key(leader);
        let tip = self.spec.genesis_tip();
        let block = Block::new(Shard(0), &Default::default(), leader, &key, &tip, &self.spec);
        Piece::cut(&Block { body: body.into(), ..block }, 4, 6, &key, &self.spec).unwrap()
    }
}

#[track_caller]
fn assert_accepted_at_first_view(round: &RoundReport) {
    assert_eq!(round.verdicts[0].transfers, 300, "{round:?}");
    assert_eq!((round.path, &round.groups[..]), (RoundPath::FirstView, &[12][..]));
}

fn pieces_sent(outputs: &[Output]) -> usize {
    outputs.iter().filter(|output| matches!(output, Output::Send(_, Message::Piece(_)))).count()
}

#[test]
fn nothing_is_sent_whole_or_asked_for_although_as_many_holders_as_may_lie_pass_nothing_on() {
    let round = slow("").edited_round(|from, _, message| {
        use consensus::Message::{Block, GetBlock, GetProposal, Proposal};
        let is_whole = matches!(
            message,
            Message::GetPieces(..)
                | Message::Consensus(Block(_) | GetBlock(..) | Proposal(..) | GetProposal(..))
        );
        assert!(!is_whole, "{message:?}");
        !(from >= 9 && matches!(message, Message::Piece(_)))
    });
    assert_accepted_at_first_view(&round);
}

#[test]
fn the_leader_makes_up_for_further_missing_pieces_before_the_deadline() {
    let round = slow("")
        .edited_round(|from, _, message| !(from >= 6 && matches!(message, Message::Piece(_))));
    assert_accepted_at_first_view(&round);
}

#[test]
fn a_small_block_is_accepted_although_none_of_its_few_holders_passes_a_piece_on() {
    let mut holders = BTreeSet::new();
    let round = with_block_of(30, 100_000, "").edited_round(|from, to, message| {
        if let Message::Spread(_) = message {
            holders.insert(to);
        }
        from == 0 || !matches!(message, Message::Piece(_))
    });
    assert_eq!((holders.len(), round.verdicts[0].transfers), (3, 30));
    assert_eq!(round.groups, [12]);
}

#[test]
fn a_leader_whose_pieces_come_after_their_round_but_by_the_deadline_is_waited_for_again() {
    // Node 0 misses round 1, and in round 5 it is later than the short wait. In round 9 that counts.
    let mut simulation = Simulation::of(
        r#"rounds = 9
        load = { transfers_per_round = 100 }
        attack = [
            { kind = "withhold", shards = [0], rounds = [1] },
            { kind = "withhold", shards = [0], rounds = [5, 9], delay_ms = 1200 },
        ]
        expect = [
            { rounds = [5], shard = 0, verdict = "absent" },
            { rounds = [9], shard = 0, verdict = "accepted" },
        ]"#,
    );
    simulation.hosts[0].inbox.push(Input::Uplink(400_000));
    simulation.finish();
}

#[test]
fn a_leader_whose_pieces_give_another_body_has_only_withheld_its_block() {
    let mut simulation = slow("");
    let spec = Arc::clone(&simulation.spec);
    let round = simulation.edited_round(|_, to, message| {
        if let Message::Piece(piece) | Message::Spread(piece) = message
            && to >= 9
        {
            let block = Block { header: piece.header.clone(), body: vec![1; 999].into() };
            let others = Piece::cut(&block, 1, 1, &node_key(NodeIndex(0)), &spec).unwrap();
            *message = Message::Piece(Arc::clone(&others[0]));
        }
        true
    });
    assert_eq!(round.verdicts[0].transfers, 300, "{round:?}");
}

#[test]
fn the_headers_on_pieces_are_evidence() {
    let attack = r#"attack = [{ kind = "discrepancy", shards = [0], via = "gossip" }]"#;
    let mut blocks = BTreeSet::new();
    let round = slow(attack).edited_round(|_, _, message| {
        if let Message::Spread(piece) = message {
            blocks.insert(piece.root.block);
            return piece.index == 0;
        }
        true
    });
    assert_eq!((blocks.len(), round.verdicts[0].verdict), (2, VerdictKind::Equivocated));
}

#[test]
fn a_holder_passes_on_each_piece_of_one_root_once_and_only_for_its_leader() {
    let mut simulation = slow("");
    let first = simulation.pieces(vec![1; 100]);
    let second = simulation.pieces(vec![2; 100]);
    for (step, sender, piece, expected) in [
        ("another node asks for it", 2, &first[0], 0),
        ("the leader does", 0, &first[0], 10),
        ("and does so again", 0, &first[0], 0),
        ("it deals a piece of another root", 0, &second[1], 0),
        ("and another of the first", 0, &first[1], 10),
    ] {
        let mut inputs = std::mem::take(&mut simulation.hosts[5].inbox);
        inputs.push(from(sender, Message::Spread(Arc::clone(piece))));
        assert_eq!(pieces_sent(&simulation.provoke(5, inputs)), expected, "{step}");
    }
}

#[test]
fn a_leader_cannot_spend_more_of_a_holders_link_than_eight_steps() {
    let mut simulation = slow("");
    let pieces = simulation.pieces(vec![1; 200_000]);
    let mut inputs = std::mem::take(&mut simulation.hosts[5].inbox);
    inputs.extend(pieces.into_iter().map(|piece| from(0, Message::Spread(piece))));
    // Each piece costs it 500 kB, and the one that passes 800 kB is the last.
    assert_eq!(pieces_sent(&simulation.provoke(5, inputs)), 2 * 10);
}

#[test]
fn a_peer_that_keeps_asking_for_pieces_gets_about_one_block_of_them() {
    let mut simulation = slow("");
    let dealt = |simulation: &Simulation| {
        simulation.in_flight.values().flatten().find_map(|delivery| match &delivery.input {
            Input::Message(_, Message::Spread(piece), _) => Some(piece.root.clone()),
            _ => None,
        })
    };
    simulation.run_until(|simulation| dealt(simulation).is_some());
    let root = dealt(&simulation).unwrap();
    let request = Message::GetPieces(Round(1), root.digest(&simulation.spec), Vec::new());
    let sent = pieces_sent(&simulation.provoke(0, vec![from(5, request); 100]));
    assert!((1..=usize::from(root.needed) + 1).contains(&sent), "{sent} pieces");
}

#[test]
fn a_voter_that_cannot_work_out_a_brief_fetches_the_proposal_whole() {
    type Edit = fn(u16, u16, &mut Message) -> bool;
    let lacks_a_report: Edit = |from, to, message| {
        !(from == 11
            && to > 1
            && matches!(message, Message::Consensus(consensus::Message::Report(_))))
    };
    let has_a_false_report_set: Edit = |_, _, message| {
        if let Message::Consensus(consensus::Message::Brief(_, report_set)) = message {
            *report_set = ReportSet::of(&Proof::default());
        }
        true
    };
    for (case, edit) in [lacks_a_report, has_a_false_report_set].into_iter().enumerate() {
        let mut simulation = slow("");
        let mut askers = BTreeSet::new();
        simulation.edited_round(|from, to, message| {
            if let Message::Consensus(consensus::Message::GetProposal(..)) = message {
                askers.insert(from);
            }
            edit(from, to, message)
        });
        assert!(askers.len() >= 9, "case {case}: {askers:?}");
        assert_eq!(simulation.served(5, 1).certificate.attempt, 0, "case {case}");
    }
}

#[test]
fn a_liars_brief_of_the_same_outcome_does_not_keep_a_voter_from_asking_the_proposer() {
    let mut simulation = slow("");
    let brief = |attempt| {
        let round = Round(1);
        let node = simulation.spec.proposer(round, attempt);
        let proposal =
            Proposal { round, attempt, valid_attempt: None, outcome: Hash([7; 32]), node };
        let proposal = Signed::new(proposal, &node_key(node), &simulation.spec);
        let brief = consensus::Message::Brief(proposal, ReportSet::of(&Proof::default()));
        from(node.0, Message::Consensus(brief))
    };
    let briefs = [brief(1), brief(0)];
    let mut outputs = simulation.provoke(5, briefs);
    simulation.now += Duration::from_secs(1);
    outputs.extend(simulation.provoke(5, []));
    let asked = outputs.iter().filter_map(|output| match output {
        Output::Send(to, Message::Consensus(consensus::Message::GetProposal(..))) => Some(to.0),
        _ => None,
    });
    assert_eq!(asked.collect::<BTreeSet<_>>(), [1, 2].into());
}
