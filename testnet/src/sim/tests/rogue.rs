//! One node that makes up its own messages, against honest ones.

use std::collections::BTreeSet;

use vers_chain::{Evidence, Hash, Signable, Signed, codec};
use vers_consensus::{
    self as consensus, FinalRound, Judgement, Justification, Proposal, Tag, Timing, Vote, VoteKind,
};
use vers_node::api::State;
use vers_node::{Event, Ticket};

use super::*;

/// The most that a peer's budget holds, and one more answer.
const BURST_BYTES: usize = 127_000_000;

impl Simulation {
    /// Runs until `condition` holds. `edit` sees what `rogue` has under way to each other node
    /// after every step, and tells whether it is to arrive.
    pub(super) fn run_with_rogue(
        &mut self,
        rogue: NodeIndex,
        mut edit: impl FnMut(NodeIndex, &mut Message) -> bool,
        condition: impl Fn(&Self) -> bool,
    ) {
        let deadline = self.now + Duration::from_secs(120);
        while !condition(self) {
            assert!(self.now < deadline, "still waiting in round {}", self.scheduler.tip());
            self.step().unwrap();
            for deliveries in self.in_flight.values_mut() {
                deliveries.retain_mut(|Delivery { to, input }| match input {
                    Input::Message(from, message, _) if *from == rogue => edit(*to, message),
                    _ => true,
                });
            }
        }
    }

    /// Hands a node these inputs, and gives all that it then puts out.
    pub(super) fn provoke(
        &mut self,
        node: u16,
        inputs: impl IntoIterator<Item = Input>,
    ) -> Vec<Output> {
        let actor = self.hosts[usize::from(node)].actor.as_mut().unwrap();
        for input in inputs {
            if let Input::Message(sender, ..) = input {
                self.impersonated.insert(sender);
            }
            actor.handle(self.now, input);
        }
        // Its jobs are done on the spot, so that the outputs have their results.
        actor.hand_out_jobs(0);
        // A round ends in one advance, and what was held for the next is opened in another. Jobs take two more.
        for _ in 0..4 {
            actor.advance(self.now).unwrap();
        }
        actor.hand_out_jobs(super::super::jobs::WORKERS);
        std::iter::from_fn(|| actor.poll_output()).collect()
    }

    /// A final round, as a node that has it would serve it.
    pub(super) fn served(&mut self, node: u16, round: u64) -> FinalRound {
        let request = from(node, Message::GetRounds(Round(round)));
        let answer = self.provoke(node, [request]).into_iter().find_map(|output| match output {
            Output::Send(_, Message::Rounds(rounds)) => rounds.into_iter().next(),
            _ => None,
        });
        answer.unwrap()
    }
}

pub(super) fn from(node: u16, message: Message) -> Input {
    Input::Message(NodeIndex(node), message, None)
}

fn bytes_for(node: u16, outputs: &[Output]) -> usize {
    let size = |output: &Output| match output {
        Output::Send(to, message) if to.0 == node => codec::size(message),
        _ => 0,
    };
    outputs.iter().map(size).sum()
}

#[test]
fn a_report_with_a_blocks_hash_for_its_tag_does_not_keep_that_block_from_being_fetched() {
    let mut simulation = Simulation::of(
        r#"rounds = 1
        attack = [{ kind = "withhold", shards = [0], to = [0, 1, 2, 3, 4] }]"#,
    );
    let spec = Arc::clone(&simulation.spec);
    let leader = NodeIndex(0);
    let mut tag = None;
    let edit = |_, message: &mut Message| {
        match message {
            Message::Consensus(consensus::Message::Block(block)) => {
                tag = Some(Tag(block.hash(&spec)));
            }
            Message::Consensus(consensus::Message::Report(report)) => {
                let forged = consensus::Report { tag: tag.unwrap(), ..report.value.clone() };
                *report = Arc::new(Signed::new(forged, &node_key(leader), &spec));
            }
            _ => {}
        }
        true
    };
    simulation.run_with_rogue(leader, edit, |simulation| simulation.scheduler.tip() >= Round(1));
}

#[test]
fn a_round_is_rebuilt_although_each_node_got_its_header_under_another_signature() {
    let mut simulation =
        Simulation::of("rounds = 6\nnetwork = { window = 2 }\nload = { transfers_per_round = 3 }");
    let spec = Arc::clone(&simulation.spec);
    let leader = NodeIndex(0);
    let edit = |_, message: &mut Message| {
        if let Message::Consensus(consensus::Message::Block(block)) = message {
            block.header.signature = node_key(leader).sign_uniquely(&block.header.digest(&spec).0);
        }
        true
    };
    simulation.run_with_rogue(leader, edit, |simulation| simulation.scheduler.tip() >= Round(6));
    let answer = simulation.ask(5, Request::Blocks(Round(1)));
    assert!(matches!(&answer, Ok(Response::Blocks(blocks)) if blocks.len() == 3), "{answer:?}");
}

/// Node 3 is still at genesis, and the others have finalized a round of half a megabyte.
fn after_a_large_round() -> Simulation {
    let mut simulation = Simulation::of(
        r#"rounds = 3
        network = { nodes = 4, shards = 1 }
        load = { transfers_per_round = 5000 }
        attack = [{ kind = "pause", nodes = [3] }]"#,
    );
    simulation.run_until(|simulation| simulation.status(1).round == Round(1));
    simulation.hosts[3].actor = None;
    simulation.start(NodeIndex(3), Round(3)).unwrap();
    simulation
}

#[test]
fn requests_that_were_held_for_a_later_round_are_answered_only_within_the_budget() {
    let mut simulation = after_a_large_round();
    let round = simulation.served(1, 1);
    simulation.provoke(3, vec![from(0, Message::GetRounds(Round(1))); 600]);
    // A budget does not grow while they wait.
    simulation.now += Duration::from_secs(60);
    let bytes = bytes_for(0, &simulation.provoke(3, [from(1, Message::Rounds(vec![round]))]));
    assert!((BURST_BYTES / 2..BURST_BYTES).contains(&bytes), "{bytes} bytes of answers");
}

#[test]
fn requests_for_a_block_that_come_at_once_are_answered_only_within_the_budget() {
    let mut simulation = after_a_large_round();
    let block = simulation.served(1, 1).blocks.remove(0);
    let request = consensus::Message::GetBlock(Round(1), block.hash(&simulation.spec));
    let mut inputs = vec![from(1, Message::Consensus(consensus::Message::Block(block)))];
    inputs.extend(vec![from(0, Message::Consensus(request)); 600]);
    let bytes = bytes_for(0, &simulation.provoke(3, inputs));
    assert!((BURST_BYTES / 2..BURST_BYTES).contains(&bytes), "{bytes} bytes of answers");
}

#[test]
fn a_node_that_is_handed_a_round_whose_blocks_nobody_holds_catches_up() {
    for handed in [1, 2] {
        let mut simulation = Simulation::of(
            r#"rounds = 8
            network = { nodes = 4, shards = 1, window = 2 }
            attack = [{ kind = "pause", nodes = [3], rounds = "1-7" }]"#,
        );
        simulation.run_until(|simulation| simulation.status(1).round == Round(2));
        let without_blocks =
            |round| FinalRound { blocks: Vec::new(), ..simulation.served(1, round) };
        let rounds = (1..=handed).map(without_blocks).collect();
        simulation.run_to(6);
        simulation.hosts[3].inbox = vec![from(0, Message::Rounds(rounds))];
        simulation.finish();
    }
}

#[test]
fn a_justification_of_forged_votes_is_invalid_even_for_an_attempt_that_is_reached() {
    let mut simulation =
        Simulation::of("rounds = 1\nnetwork = { nodes = 4, shards = 1, idle_ms = 60000 }");
    let vote = |node, outcome, signer| {
        let kind = VoteKind::Prevote;
        let vote = Vote { round: Round(1), attempt: 0, kind, outcome, node: NodeIndex(node) };
        Signed::new(vote, &node_key(NodeIndex(signer)), &simulation.spec)
    };
    let other = Some(*simulation.spec.id());
    let genuine = consensus::Message::Vote(vote(2, None, 2));
    let votes = Justification::Reached(vec![vote(2, other, 0), vote(3, other, 0)]);
    let forged = Message::Consensus(consensus::Message::Justification(Round(1), votes));
    let inputs = [
        from(2, Message::Consensus(genuine)),
        Input::Message(NodeIndex(0), forged, Some(Ticket(0))),
    ];
    let judgement = simulation.provoke(1, inputs).into_iter().find_map(|output| match output {
        Output::Judged(_, judgement) => Some(judgement),
        _ => None,
    });
    assert_eq!(judgement, Some(Judgement::Invalid));
}

#[test]
fn a_node_that_the_proposer_lets_finalize_alone_takes_the_others_along() {
    let mut simulation =
        Simulation::of("rounds = 1\nnetwork = { nodes = 4, shards = 1, idle_ms = 5000 }");
    let rogue = simulation.spec.proposer(Round(1), 0);
    let others: Vec<_> = simulation.spec.nodes().filter(|&node| node != rogue).collect();
    let [_, helper, early] = others[..] else { unreachable!() };
    let edit = |to, message: &mut Message| match message {
        Message::Consensus(message) if message.round() == Round(1) => match message {
            consensus::Message::Vote(vote) if vote.kind == VoteKind::Precommit => to == early,
            consensus::Message::Vote(_) | consensus::Message::Proposal(..) => {
                to == early || to == helper
            }
            _ => true,
        },
        _ => false,
    };
    let has_finalized =
        |simulation: &Simulation, node: NodeIndex| simulation.status(node.0).round >= Round(1);
    simulation.run_with_rogue(rogue, edit, |simulation| has_finalized(simulation, early));
    assert!(!has_finalized(&simulation, helper));

    let began = simulation.now;
    let all = |simulation: &Simulation| others.iter().all(|&node| has_finalized(simulation, node));
    simulation.run_with_rogue(rogue, edit, all);
    let lead = simulation.now - began;
    assert!(lead < Timing::new(simulation.spec.settings()).step, "it was {lead:?} ahead");
}

#[test]
fn a_twin_whose_block_went_to_nobody_is_rightly_jailed() {
    let mut simulation = Simulation::of(
        r#"rounds = 5
        network = { nodes = 4, shards = 1, jail_rounds = 0, window = 4 }
        attack = [{ kind = "twins", nodes = [0], rounds = "2-4" }]"#,
    );
    let report = simulation.finish();
    assert!(report.rounds.iter().any(|round| round.jailed == [NodeIndex(0)]), "{report}");
}

#[test]
fn a_key_that_runs_twice_is_noticed_by_a_peer_and_by_its_own_node() {
    let mut simulation =
        Simulation::of("rounds = 1\nnetwork = { nodes = 4, shards = 1, idle_ms = 60000 }");
    let spec = Arc::clone(&simulation.spec);
    let node = NodeIndex(3);
    let vote = |outcome| {
        let vote = Vote { round: Round(1), attempt: 0, kind: VoteKind::Prevote, outcome, node };
        consensus::Message::Vote(Signed::new(vote, &node_key(node), &spec))
    };
    let report = |tag| {
        let report = consensus::Report {
            round: Round(1),
            node,
            sequence: 0,
            tag: Tag(tag),
            result: Default::default(),
            vouches: Vec::new(),
        };
        consensus::Message::Report(Arc::new(Signed::new(report, &node_key(node), &spec)))
    };
    let conflicts = |outputs: &[Output]| {
        let is_conflict =
            |output: &&Output| matches!(output, Output::Event(Event::Conflict(n)) if *n == node);
        outputs.iter().filter(is_conflict).count()
    };

    for (peer, pair) in [
        (1, [vote(None), vote(Some(*spec.id()))]),
        (2, [report(Hash::default()), report(*spec.id())]),
    ] {
        let [first, second] = pair.map(|message| from(3, Message::Consensus(message)));
        assert_eq!(conflicts(&simulation.provoke(peer, [first.clone(), first])), 0);
        let outputs = simulation.provoke(peer, [second.clone(), second]);
        assert_eq!(conflicts(&outputs), 1, "at node {peer}");

        simulation.start(node, Round(0)).unwrap();
        let told = outputs.into_iter().filter_map(|output| match output {
            Output::Send(to, message) if to == node => Some(from(peer, message)),
            _ => None,
        });
        assert_eq!(conflicts(&simulation.provoke(3, told)), 1, "as told by node {peer}");
    }
}

#[test]
fn a_padded_proposal_does_not_spend_the_budget_of_a_peer_that_passes_it_on() {
    let mut simulation = Simulation::of("rounds = 1\nnetwork = { nodes = 4, shards = 1 }");
    simulation.run_until(|simulation| simulation.status(1).round == Round(1));
    let round = simulation.served(1, 1);
    let mut candidate = consensus::Candidate::clone(&round.candidate);
    let header = round.blocks[0].header.clone();
    candidate.outcome.evidence = vec![Evidence { first: header.clone(), second: header }; 4_000];
    let node = simulation.spec.proposer(Round(2), 0);
    let outcome = candidate.outcome.hash();
    let proposal = Proposal { round: Round(2), attempt: 0, valid_attempt: None, outcome, node };
    let proposal = Signed::new(proposal, &node_key(node), &simulation.spec);
    let message = Message::Consensus(consensus::Message::Proposal(proposal, Arc::new(candidate)));

    let mut inputs = vec![from(3, message); 10];
    inputs.push(from(3, Message::GetStatus));
    let is_answer = |output: &Output| matches!(output, Output::Send(_, Message::Status(_)));
    assert!(simulation.provoke(1, inputs).iter().any(is_answer));
}

#[test]
fn a_restarted_leader_does_not_blame_its_tables_for_a_block_that_it_did_not_make() {
    let mut simulation = Simulation::of(
        r#"rounds = 1
        network = { nodes = 3, shards = 2 }
        attack = [
            { kind = "invalid-block", shards = [0, 1], fault = "theft" },
            { kind = "crash", nodes = [0, 1, 2], at = "precommit", duration_ms = 100 },
        ]"#,
    );
    simulation.finish();
    assert_eq!(simulation.status(0).repair, None);
}

#[test]
fn a_faulty_node_that_has_logged_its_own_forgery_stops_only_itself() {
    let mut simulation = Simulation::of(
        r#"rounds = 2
        network = { nodes = 4, shards = 1 }
        attack = [
            { kind = "lie", nodes = [3], rounds = [2] },
            { kind = "crash", nodes = [3], rounds = [1], at = "precommit", duration_ms = 100 },
        ]"#,
    );
    let node = NodeIndex(3);
    let outcome = Some(Hash::default());
    let vote = Vote { round: Round(1), attempt: 0, kind: VoteKind::Prevote, outcome, node };
    let forgery = consensus::Message::Vote(Signed::new(vote, &node_key(node), &simulation.spec));
    simulation.hosts[3].inbox.push(from(0, Message::Consensus(forgery)));
    simulation.run_until(|simulation| {
        simulation.hosts[3].actor.is_some() && simulation.status(3).state == State::Listening
    });
    simulation.finish();
}

#[test]
fn a_peer_that_answers_at_once_with_rounds_that_are_of_no_use_is_not_preferred() {
    // Each answer holds one round, and an honest one takes 120 ms.
    let mut simulation = Simulation::of(
        r#"rounds = 30
        network = { nodes = 4, shards = 1 }
        links = { delay_ms = 60, jitter_ms = 0 }
        attack = [{ kind = "crash", nodes = [3], rounds = "1-25" }]"#,
    );
    simulation.run_to(25);
    let junk = simulation.served(1, 1);
    let mut asked = BTreeSet::new();
    while simulation.hosts[3].actor.is_none() || simulation.status(3).round < Round(20) {
        simulation.step().unwrap();
        let mut answers = Vec::new();
        for Delivery { to, input } in simulation.in_flight.values_mut().flatten() {
            let Input::Message(by, message, _) = input else { continue };
            match message {
                Message::GetRounds(first) if to.0 == 0 => {
                    asked.insert(*first);
                    let numbered = |round| {
                        let mut junk = FinalRound { blocks: Vec::new(), ..junk.clone() };
                        Arc::make_mut(&mut junk.candidate).outcome.round = Round(round);
                        junk
                    };
                    answers.push(Message::Rounds((first.0..first.0 + 65).map(numbered).collect()));
                    *message = Message::GetStatus;
                }
                Message::Rounds(rounds) if by.0 != 0 => rounds.truncate(1),
                _ => {}
            }
        }
        simulation.hosts[3].inbox.extend(answers.into_iter().map(|answer| from(0, answer)));
    }
    assert!(asked.len() <= 1, "it was asked for the rounds {asked:?}");
}
