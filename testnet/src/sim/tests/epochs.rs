use vers_chain::{Amendment, AmendmentError, Block, Change, Hash, Shard, Signed, Terms, Verdict};
use vers_consensus::{Vote, VoteKind};
use vers_node::api::{Obstacle, State};
use vers_node::{EpochError, EpochProof};

use super::*;
use crate::blueprint::joiner_key;
use crate::report::Check;

const LOADED: &str = "load = { transfers_per_round = 2, clients = true }\n";

fn min_fee(fee: u64) -> Change {
    let mut terms = Terms::default();
    terms.min_fee = Some(fee);
    Change::Terms(terms)
}

impl Simulation {
    /// An amendment to node 0's epoch, signed by so many nodes of genesis.
    pub(super) fn amendment(&self, change: Change, signers: u16) -> Amendment {
        let mut amendment =
            Amendment::new(*self.replica(0).seat().spec.epoch_hash(), Round(1_000), change);
        for node in (0..signers).map(NodeIndex) {
            amendment.sign(node, &node_key(node));
        }
        amendment
    }

    pub(super) fn amend(
        &mut self,
        node: u16,
        amendment: &Amendment,
        force: bool,
    ) -> Result<(), ApiError> {
        let amendment = Box::new(amendment.clone());
        self.ask(node, Request::Amend { amendment, force }).map(drop)
    }

    pub(super) fn run_into_epoch(&mut self, epoch: u32) {
        self.run_until(|simulation| {
            let mut up = simulation.hosts.iter().filter_map(|host| host.actor.as_ref());
            up.all(|actor| actor.replica().status().epoch >= epoch)
        });
    }

    pub(super) fn cut_power_of_all(&mut self) {
        self.in_flight.clear();
        let up: Vec<_> =
            self.nodes().filter(|node| self.hosts[node.index()].actor.is_some()).collect();
        for host in &mut self.hosts {
            host.actor = None;
            host.disks[0].contents().cut_power(usize::MAX);
        }
        for node in up {
            self.start(node, Round(0)).unwrap();
        }
    }
}

#[test]
fn a_stale_repeated_under_signed_or_foreign_amendment_is_refused_by_every_node() {
    let mut simulation = Simulation::of("rounds = 99\nnetwork = { nodes = 4, shards = 1 }");
    simulation.run_to(2);
    let spent = simulation.amendment(min_fee(1), 3);
    simulation.amend(0, &spent, false).unwrap();
    simulation.run_into_epoch(1);

    let sound = simulation.amendment(min_fee(2), 3);
    let signed_again = |mut amendment: Amendment| {
        for node in (0..3).map(NodeIndex) {
            amendment.sign(node, &node_key(node));
        }
        amendment
    };
    let stale = signed_again(Amendment::new(sound.epoch, Round(1), min_fee(2)));
    let foreign = signed_again(Amendment::new(Hash([7; 32]), sound.until, min_fee(2)));
    let mut doubled = simulation.amendment(min_fee(2), 2);
    doubled.approvals.push(doubled.approvals[1]);
    let mut altered = sound.clone();
    altered.change = min_fee(3);
    let lawless = simulation.amendment(Change::RemoveNode { node: NodeIndex(3) }, 4);
    let cases = [
        (spent, "that epoch has ended"),
        (foreign, "it is of another chain"),
        (stale, "was good until round 1,"),
        (simulation.amendment(min_fee(2), 2), "signatures of 2 nodes, and needs 3"),
        (doubled, "given for node 1"),
        (altered, "given for node 0"),
        (lawless, "3 nodes are too few"),
    ];
    for (amendment, cause) in &cases {
        for (node, force) in (0..4).flat_map(|node| [(node, false), (node, true)]) {
            let error = simulation.amend(node, amendment, force).unwrap_err().to_string();
            assert!(error.contains(cause), "expected {cause:?} at node {node}, found {error:?}");
        }
    }

    // Nor does any accept one that a leader proposes all the same.
    for (amendment, cause) in &cases {
        let round = simulation.status(0).round.next();
        simulation
            .run_until(|simulation| (0..4).all(|node| simulation.status(node).round == round));
        let replica = simulation.replica(0);
        let (spec, tip) = (&replica.seat().spec, replica.ledger().tip());
        let leader = spec.leader(Shard(0), tip).unwrap();
        let block = Block::amending(Shard(0), amendment, leader, &node_key(leader), tip, spec);
        simulation.hosts[leader.index()].is_paused = true;
        for node in (0..4).map(NodeIndex).filter(|&node| node != leader) {
            let block = vers_consensus::Message::Block(block.clone());
            simulation.send(leader, node, Message::Consensus(block));
        }
        simulation.run_to(round.0 + 1);
        simulation.hosts[leader.index()].is_paused = false;
        simulation.run_until(|simulation| simulation.status(0).round > round);
        let Ok(Response::Round(info)) = simulation.ask(0, Request::Round(Some(round.next())))
        else {
            panic!("no answer")
        };
        assert_eq!(info.verdicts[0].to_string(), "rejected (malformed)", "{cause}");
    }
    simulation.amend(1, &sound, true).unwrap();
    simulation.run_into_epoch(2);
    assert_eq!(simulation.status(3).min_fee, 2);
}

#[test]
fn an_amendment_waits_for_nodes_that_are_away_or_repairing() {
    let mut simulation = Simulation::of(&format!(
        "{LOADED}rounds = 99\nnetwork = {{ nodes = 5, shards = 1, window = 2 }}"
    ));
    simulation.run_to(30);
    simulation.stop(NodeIndex(4));
    let removal = simulation.amendment(Change::RemoveNode { node: NodeIndex(3) }, 4);
    let addition =
        simulation.amendment(Change::AddNode { key: joiner_key(1).public(), keeps: None }, 4);
    let too_few = Obstacle::TooFewNodes { found: 4, needed: 5 };
    assert_eq!(simulation.amend(0, &addition, false), Err(ApiError::NotReady(vec![too_few])));

    simulation.hosts[4].disks[0].contents().delete_database();
    simulation.start(NodeIndex(4), Round(0)).unwrap();
    simulation.run_until(|simulation| simulation.status(4).missed_rounds > 0);
    let repairing = Obstacle::Repairing(NodeIndex(4));
    assert_eq!(simulation.amend(0, &removal, false), Err(ApiError::NotReady(vec![repairing])));
    simulation.run_until(|simulation| simulation.status(4).missed_rounds == 0);
    assert_eq!(simulation.amend(0, &removal, false), Ok(()));
    simulation.run_until(|simulation| simulation.hosts[3].actor.is_none());
    assert_eq!(simulation.status(0).nodes, 4);
    assert!(simulation.status(0).round >= simulation.replica(0).seat().spec.first_round());
}

#[test]
fn power_cuts_of_all_nodes_at_any_moment_of_an_amendment_lose_nothing() {
    for change in
        ["add_shard = true, keepers = [6]", "replace_node = 1", "move_node = 2, keeps = 1"]
    {
        for steps in (0..48).step_by(3) {
            println!("case: {change}, {steps} steps after round 2");
            let mut simulation = Simulation::of(&format!(
                r#"{LOADED}rounds = 7
                network = {{ nodes = 7, shards = 2, liars = 1, window = 4, step_ms = 20, idle_ms = 20 }}
                amend = [{{ round = 3, {change} }}]
                attack = [{{ kind = "lie", nodes = [4], how = "codeword" }}]
                expect = [{{ rounds = [7], epoch = 1 }}]"#
            ));
            simulation.run_to(2);
            for _ in 0..steps {
                simulation.step().unwrap();
            }
            simulation.cut_power_of_all();
            simulation.finish();
        }
    }
}

/// While node 3 is down, a node joins and two are replaced.
const SLEEPER: &str = r#"rounds = 16
network = { nodes = 7, shards = 1, window = 3 }
amend = [{ round = 2, add_node = true }, { round = 2, replace_node = 0 }, { round = 2, replace_node = 1 }]
attack = [{ kind = "crash", nodes = [3], rounds = "1-15" }]
"#;

#[test]
fn a_node_that_slept_through_three_epochs_takes_only_the_true_ones_and_catches_up() {
    let mut simulation = Simulation::of(&format!("{LOADED}{SLEEPER}"));
    simulation.run_until(|simulation| simulation.status(2).epoch == 3);
    let truth = simulation.replica(2).epochs().proof_after(0);
    assert_eq!(truth.rounds.len(), 3);

    let forge = |change: &dyn Fn(&mut EpochProof)| {
        let mut proof = truth.clone();
        change(&mut proof);
        proof
    };
    // A quorum has approved this change too, and no round has accepted it.
    let mut other = truth.rounds[0].blocks[0].amendment().unwrap();
    other.change = min_fee(9);
    for node in (0..7).map(NodeIndex) {
        other.sign(node, &node_key(node));
    }
    let spec = Arc::clone(&simulation.spec);
    let block = Block::amending(
        Shard(0),
        &other,
        NodeIndex(0),
        &node_key(NodeIndex(0)),
        &spec.genesis_tip(),
        &spec,
    );
    let forgeries = [
        forge(&|proof| proof.rounds[0].blocks = vec![block.clone()]),
        forge(&|proof| proof.rounds[0].blocks[0].body = block.body.clone()),
        forge(&|proof| {
            Arc::make_mut(&mut proof.rounds[0].candidate).outcome.verdicts =
                vec![Verdict::Accepted(block.hash(&spec))];
            proof.rounds[0].blocks = vec![block.clone()];
        }),
        forge(&|proof| proof.rounds[0].certificate.signatures.truncate(4)),
        forge(&|proof| drop(proof.rounds.remove(0))),
        forge(&|proof| proof.after = 1),
    ];
    simulation.start(NodeIndex(3), Round(15)).unwrap();
    let now = simulation.now;
    let sleeper = simulation.hosts[3].actor.as_mut().unwrap();
    for (number, forgery) in forgeries.into_iter().enumerate() {
        sleeper.handle(now, Input::Epochs(forgery, None));
        assert_eq!(sleeper.replica().epochs().latest().epoch(), 0, "forgery {number}");
    }

    simulation.finish();
    assert_eq!(simulation.status(3).epoch, 3);
    assert_eq!(simulation.status(3).state, State::Running);
}

#[test]
fn shares_in_the_code_of_another_epoch_are_neither_served_nor_taken() {
    let mut simulation = Simulation::of(
        r#"rounds = 9
        network = { nodes = 5, shards = 1, liars = 1 }
        amend = [{ round = 2, add_shard = true, keepers = [4] }]"#,
    );
    simulation.run_to(4);
    let item = vers_node::ShareOf::Rows { round: Round(1), first: 0, count: 1 };
    let (old, new) = (*simulation.spec.id(), *simulation.replica(0).seat().spec.epoch_hash());
    let now = simulation.now;
    let node = simulation.hosts[0].actor.as_mut().unwrap();
    for request in
        [Message::GetShare(1, item), Message::GetRows(2, old, item), Message::GetRows(3, new, item)]
    {
        node.handle(now, Input::Message(NodeIndex(1), request, None));
    }
    node.advance(now).unwrap();
    let answered: Vec<_> = std::iter::from_fn(|| node.poll_output())
        .filter_map(|output| match output {
            Output::Send(_, Message::Share(id, ..) | Message::Rows(id, ..)) => Some(id),
            _ => None,
        })
        .collect();
    assert_eq!(answered, [3]);

    // Four agreeing shares of zeros would prove an empty row, if they were taken.
    let asked = Request::Accounts("0.0".parse().unwrap(), 1);
    let item = vers_node::ShareOf::Rows { round: simulation.status(0).round, first: 0, count: 1 };
    simulation.hosts[0].inbox.push(Input::Request(RequestId(0), asked));
    for (from, id) in (1..5).flat_map(|from| (0..9).map(move |id| (NodeIndex(from), id))) {
        let zeros = vec![Default::default(); vers_chain::COLUMNS];
        for answer in [Message::Share(id, item, zeros.clone()), Message::Rows(id, old, item, zeros)]
        {
            simulation.hosts[0].inbox.push(Input::Message(from, answer, None));
        }
    }
    simulation.run_until(|simulation| !simulation.responses.is_empty());
    let Some(Ok(Response::Accounts(found))) = simulation.responses.remove(&RequestId(0)) else {
        panic!("no answer")
    };
    assert_eq!(found[0].balance, crate::FUNDS);
}

#[test]
fn the_judge_notices_an_amendment_that_the_operators_never_approved() {
    let mut simulation = Simulation::of("rounds = 4\nnetwork = { nodes = 4, shards = 1 }");
    let amendment = simulation.amendment(min_fee(1), 3);
    simulation.amend(0, &amendment, true).unwrap();
    simulation.run_to(5);
    let failures = simulation.report().unwrap().failures;
    assert_eq!(failures[0].check, Check::Verdicts, "{failures:?}");
    assert!(failures[0].expected.contains("rejected as malformed"), "{failures:?}");
}

#[test]
fn of_two_amendments_to_one_epoch_all_nodes_keep_the_later() {
    let mut simulation = Simulation::of("rounds = 99\nnetwork = { nodes = 4, shards = 1 }");
    simulation.stop(NodeIndex(2));
    simulation.stop(NodeIndex(3));
    simulation.run_until(|simulation| simulation.status(0).state == State::Stalled);
    let earlier = simulation.amendment(min_fee(1), 3);
    let mut later = Amendment::new(earlier.epoch, earlier.until.next(), min_fee(2));
    for node in (0..3).map(NodeIndex) {
        later.sign(node, &node_key(node));
    }
    simulation.amend(0, &earlier, true).unwrap();
    simulation.amend(0, &later, true).unwrap();
    assert_eq!(simulation.amend(0, &earlier, true), Err(ApiError::Superseded(later.until)));
    for node in [2, 3] {
        simulation.start(NodeIndex(node), Round(0)).unwrap();
    }
    simulation.run_into_epoch(1);
    assert_eq!(simulation.status(3).min_fee, 2);
    let refusal = simulation.amend(0, &earlier, true);
    assert!(matches!(refusal, Err(ApiError::Amendment(AmendmentError::OtherEpoch { .. }))));
}

#[test]
fn a_node_that_pins_an_epoch_takes_no_round_from_the_keys_of_an_earlier_one() {
    let network = "rounds = 9\nnetwork = { nodes = 4, shards = 1 }\n";
    let mut truth = Simulation::of(&format!("{network}amend = [{{ round = 3, add_node = true }}]"));
    truth.run_into_epoch(1);
    let mut fork = Simulation::of(&format!("{network}{LOADED}"));
    fork.run_until(|fork| fork.hosts[0].last_round.is_some());
    let forged = fork.hosts[0].last_round.as_deref().unwrap().clone();

    let known = truth.replica(0).epochs();
    for (pin, is_misled) in [(None, true), (Some(*known.latest().epoch_hash()), false)] {
        let host = Host::new(NodeIndex(4), joiner_key(1), known.clone(), Duration::ZERO).unwrap();
        let spec = Arc::clone(&truth.spec);
        let seat =
            Seat { spec, node: NodeIndex(4), key: joiner_key(1), check_all_signatures: false };
        let mut options = Options::default();
        options.pinned_epoch = pin;
        let mut joiner = Replica::open_with(
            known,
            seat,
            &truth.genesis.accounts,
            host.disks[0].mount(),
            options,
            TICK,
        )
        .unwrap();
        joiner.handle(
            TICK,
            Input::Message(NodeIndex(1), Message::Rounds(vec![forged.clone()]), None),
        );
        joiner.advance(TICK).unwrap();
        assert_eq!(joiner.ledger().tip().hash == forged.outcome().hash(), is_misled, "{pin:?}");
    }
}

#[test]
fn a_node_that_meets_an_amendment_of_a_later_release_stops_and_says_to_upgrade() {
    let text = "rounds = 3\nnetwork = { nodes = 4, shards = 1 }\n";
    let mut model = Simulation::of(&format!("{text}amend = [{{ round = 1, min_fee = 1 }}]"));
    model.run_into_epoch(1);
    let spec = &model.spec;
    let mut proof = model.replica(0).epochs().proof_after(0);
    let round = &mut proof.rounds[0];
    assert_eq!(round.outcome().round, Round(1));

    // The amendment's version follows its prefix of eight bytes.
    let block = &mut round.blocks[0];
    let mut body = block.body.to_vec();
    body[8] += 1;
    block.header.value.body = Hash::of_bytes("vers 1 body", &body);
    block.header = Signed::new(block.header.value.clone(), &node_key(block.header.leader), spec);
    block.body = body.into();
    Arc::make_mut(&mut round.candidate).outcome.verdicts =
        vec![Verdict::Accepted(block.hash(spec))];
    let outcome = Some(round.outcome().hash());
    for (node, signature) in &mut round.certificate.signatures {
        let vote =
            Vote { round: Round(1), attempt: 0, kind: VoteKind::Precommit, outcome, node: *node };
        *signature = Signed::new(vote, &node_key(*node), spec).signature;
    }

    for message in [Message::Rounds(proof.rounds.clone()), Message::Epochs(proof)] {
        let mut simulation = Simulation::of(text);
        simulation.hosts[3].inbox.push(Input::Message(NodeIndex(0), message, None));
        let error = simulation.step().unwrap_err();
        assert!(matches!(error, NodeError::Epoch(EpochError::LaterRelease { .. })), "{error}");
        assert!(error.to_string().ends_with("upgrade vers"));
        simulation.start(NodeIndex(3), Round(0)).unwrap();
        assert_eq!(simulation.status(3).round, Round(0), "it has stored the round");
    }
}

#[test]
fn a_leaver_of_wire_version_1_is_in_the_way_unless_the_others_can_spare_a_faulty_node() {
    for (nodes, is_in_the_way) in [(4, true), (7, false)] {
        let mut simulation = Simulation::of(&format!(
            "rounds = 99\nnetwork = {{ nodes = {nodes}, shards = 1, liars = 1 }}"
        ));
        simulation.run_to(1);
        simulation.hosts[3].is_paused = true;
        let old = NodeIndex(3);
        simulation.hosts[0].inbox.extend([Input::Disconnected(old), Input::Connected(old)]);
        let change = Change::ReplaceNode { node: old, key: joiner_key(1).public() };
        let refusal = simulation.amend(0, &simulation.amendment(change, nodes), false).err();
        assert_eq!(
            refusal,
            is_in_the_way.then(|| ApiError::NotReady(vec![Obstacle::FirstRelease(old)]))
        );
    }
}

#[test]
fn a_step_that_the_round_trips_rule_out_is_refused_unless_it_is_forced() {
    let simulation = Simulation::of(
        "rounds = 9\nnetwork = { nodes = 4, shards = 1 }\nlinks = { delay_ms = 80 }",
    );
    for (step_ms, force, is_taken) in [(79, false, false), (79, true, true), (80, false, true)] {
        let mut terms = vers_chain::Terms::default();
        terms.step_ms = Some(step_ms);
        let until = Round(step_ms.into());
        let mut amendment = Amendment::new(*simulation.spec.id(), until, Change::Terms(terms));
        for node in simulation.spec.nodes() {
            amendment.sign(node, &node_key(node));
        }
        let mut fresh = Simulation::new(&simulation.scenario, None).unwrap();
        let answer = fresh.ask(0, Request::Amend { amendment: Box::new(amendment), force });
        let obstacle = vers_node::api::Obstacle::StepTooShort { step_ms, round_trip_ms: 160 };
        assert_eq!(answer.err(), (!is_taken).then_some(ApiError::NotReady(vec![obstacle])));
    }
}
