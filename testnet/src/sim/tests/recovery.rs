use vers_chain::store::{Batch, Key, Store, StoreError};
use vers_chain::{Ledger, Outcome};
use vers_coding::Element;
use vers_coding::field::PrimeCharacteristicRing;
use vers_node::api::{State, VerdictKind};

use super::*;

const LOADED: &str = "load = { transfers_per_round = 2 }\n";

#[test]
fn a_node_paused_past_the_window_says_so_and_reaches_the_tip_with_its_history() {
    let mut simulation = Simulation::of(&format!(
        r#"{LOADED}rounds = 24
        network = {{ nodes = 7, shards = 2, window = 3 }}
        attack = [
            {{ kind = "crash", nodes = [6], rounds = "3-12" }},
            {{ kind = "pause", nodes = [5], rounds = "3-12" }},
        ]"#
    ));
    simulation.run_to(12);
    simulation.run_until(|simulation| simulation.status(5).state == State::Behind);
    simulation.run_until(|simulation| {
        simulation.hosts[6].actor.is_some() && simulation.status(6).missed_rounds > 0
    });
    simulation.finish();
    for node in [5, 6] {
        let status = simulation.status(node);
        assert_eq!(status.state, State::Running, "node {node}");
        assert_eq!(status.missed_rounds, 0, "node {node}");
    }
    for round in 1..=24 {
        let [fetched, own] = [6, 0].map(|node| simulation.info(node, round));
        assert_eq!((fetched.hash, fetched.transfers()), (own.hash, own.transfers()));
    }
}

#[test]
fn a_node_cut_off_for_five_minutes_comes_back_although_clocks_are_apart() {
    let mut simulation = Simulation::of(
        r#"rounds = 3
        network = { nodes = 4, shards = 1, idle_ms = 5000 }
        links = { clock_skew_ms = 30000 }
        attack = [{ kind = "partition", groups = [[3]], rounds = [2], duration_ms = 300000 }]"#,
    );
    simulation.run_until(|simulation| simulation.status(3).state == State::Stalled);
    simulation.finish();
    simulation.run_until(|simulation| simulation.status(3).round == simulation.status(0).round);
    assert!(simulation.now > Duration::from_secs(300));
    assert!(simulation.status(3).round > Round(20));
}

#[test]
fn half_or_all_nodes_killed_at_any_step_resume_unaided() {
    for nodes in ["0, 1, 2, 3", "0, 1, 2, 3, 4, 5, 6"] {
        for at in ["start", "report", "precommit"] {
            println!("case: nodes {nodes} crash at {at}");
            let report = Simulation::of(&format!(
                r#"{LOADED}rounds = 3
                network = {{ nodes = 7, shards = 2 }}
                [[attack]]
                kind = "crash"
                nodes = [{nodes}]
                rounds = [2]
                at = "{at}"
                duration_ms = 4000"#
            ))
            .finish();
            assert_eq!(report.restarts as usize, nodes.split(',').count());
        }
    }
}

#[test]
fn a_full_disk_stops_a_node_at_any_moment_and_it_starts_whole() {
    let mut messages = std::collections::BTreeSet::new();
    for steps in 0..40 {
        println!("case: the disk fills {steps} steps after round 1");
        let mut simulation = Simulation::of(&format!(
            "{LOADED}rounds = 4\nnetwork = {{ nodes = 4, shards = 1, step_ms = 20 }}"
        ));
        simulation.run_to(1);
        for _ in 0..steps {
            simulation.step().unwrap();
        }
        simulation.hosts[2].disks[0].contents().is_full = true;
        let error = loop {
            if let Err(error) = simulation.step() {
                break error;
            }
        };
        messages.insert(error.to_string());
        simulation.hosts[2].disks[0].contents().is_full = false;
        simulation.start(NodeIndex(2), Round(0)).unwrap();
        simulation.finish();
    }
    let expected = [
        "cannot write to the database: no storage space",
        "cannot write to the signing log: no storage space",
    ];
    assert_eq!(messages, expected.map(String::from).into());
}

/// The round of each statement that node 2 has signed, in order.
fn signed_rounds(simulation: &Simulation) -> Vec<u64> {
    let rounds = simulation.trace.iter().filter_map(|(node, seen)| match seen {
        Observation::Signed { round, .. } if node.0 == 2 => Some(round.0),
        _ => None,
    });
    rounds.collect()
}

#[test]
fn a_node_that_lost_its_log_signs_nothing_until_the_round_has_ended() {
    let mut simulation =
        Simulation::of(&format!("{LOADED}rounds = 9\nnetwork = {{ nodes = 4, shards = 1 }}"));
    simulation.run_until(|simulation| signed_rounds(simulation).contains(&3));
    let before = signed_rounds(&simulation).len();
    simulation.hosts[2].disks[0].contents().log.clear();
    simulation.start(NodeIndex(2), Round(0)).unwrap();
    assert_eq!(simulation.status(2).state, State::Listening);

    simulation.finish();
    assert!((4..=6).contains(&signed_rounds(&simulation)[before]));
}

#[test]
fn repair_is_right_while_as_many_peers_as_are_tolerated_serve_wrong_shares() {
    for how in ["noise", "codeword", "silent"] {
        println!("case: the peers lie by {how}");
        // The wiped node is away too, so the chain has one liar to spare only while it repairs.
        let mut simulation = Simulation::of(&format!(
            r#"{LOADED}rounds = 14
            network = {{ nodes = 16, shards = 3, liars = 3, window = 2 }}
            attack = [
                {{ kind = "wipe", nodes = [4], rounds = "5-6" }},
                {{ kind = "lie", nodes = [0, 1, 2], how = "{how}" }},
            ]"#
        ));
        let report = simulation.finish();
        let repair = simulation.status(4).repair.unwrap();
        assert!(repair.done);
        assert!(repair.mended >= 22, "only {} rows were mended", repair.mended);
        assert!(
            report.rounds[13]
                .verdicts
                .iter()
                .all(|verdict| verdict.verdict == VerdictKind::Accepted)
        );
    }
}

#[test]
fn damage_to_a_dormant_row_deep_in_a_stored_share_is_found_and_mended() {
    let mut scenario = Scenario::parse(
        "rounds = 9\nnetwork = { nodes = 7, shards = 2, window = 2 }",
        Path::new("test"),
    )
    .unwrap();
    scenario.blueprint = scenario.blueprint.with_accounts(4_500);
    let mut simulation = Simulation::new(&scenario, None).unwrap();
    simulation.run_until(|simulation| simulation.status(3).round == Round(2));
    let share = simulation.replica(3).ledger().share().row(4_400);

    let row = vers_chain::codec::encode(&share);
    let mut disk = simulation.hosts[3].disks[0].contents();
    let find_row = |page: &[u8]| page.windows(row.len()).position(|bytes| bytes == row);
    let page = disk.records.values_mut().find(|page| find_row(page).is_some()).unwrap();
    let place = find_row(page).unwrap();
    page[place..place + 8].copy_from_slice(&vers_chain::codec::encode(&(share[0] + Element::ONE)));
    drop(disk);
    simulation.start(NodeIndex(3), Round(0)).unwrap();
    assert_ne!(simulation.replica(3).ledger().share().row(4_400), share);

    simulation
        .run_until(|simulation| simulation.status(3).repair.is_some_and(|repair| repair.done));
    assert_eq!(simulation.replica(3).ledger().share().row(4_400), share);
    assert_eq!(simulation.status(3).repair.unwrap().mended, 1);
}

#[test]
fn a_stored_round_that_contradicts_its_blocks_is_refused() {
    let mut simulation = Simulation::of("rounds = 9\nnetwork = { nodes = 5, shards = 2 }");
    simulation.run_until(|simulation| simulation.status(3).round == Round(2));
    let disk = simulation.hosts[3].disks[0].mount().store;
    let mut store = Store::open(disk, &simulation.spec, NodeIndex(3)).unwrap();
    let key = Key::Outcome(Round(1));
    let mut batch = Batch::default();
    let mut outcome: Outcome = store.require(key).unwrap();
    outcome.state.rows[0] = u32::MAX;
    batch.put(key, &outcome);
    store.write(batch).unwrap();

    let error = simulation.start(NodeIndex(3), Round(0)).unwrap_err();
    assert!(matches!(error, NodeError::Store(StoreError::Inconsistent(found)) if found == key));
}

#[test]
fn a_node_that_lost_its_log_in_a_power_cut_of_all_nodes_signs_in_no_round_twice() {
    let mut simulation =
        Simulation::of(&format!("{LOADED}rounds = 20\nnetwork = {{ nodes = 4, shards = 1 }}"));
    simulation.run_until(|simulation| signed_rounds(simulation).contains(&11));
    simulation.in_flight.clear();
    let before = signed_rounds(&simulation).len();
    for host in &mut simulation.hosts {
        host.actor = None;
        host.disks[0].contents().cut_power(usize::MAX);
    }
    simulation.hosts[2].disks[0].contents().log.clear();
    for node in simulation.spec.nodes() {
        simulation.start(node, Round(0)).unwrap();
    }
    simulation.finish();

    let first_signed = signed_rounds(&simulation)[before];
    assert!(first_signed > 11, "it signed again in round {first_signed}");
}

#[test]
fn a_lost_log_is_bounded_anew_if_the_epoch_of_the_first_bound_ends() {
    let mut simulation = Simulation::of(
        "rounds = 12\nnetwork = { nodes = 4, shards = 1 }\namend = [{ round = 4, min_fee = 1 }]",
    );
    simulation.run_until(|simulation| simulation.status(2).round == Round(3));
    let before = signed_rounds(&simulation).len();
    simulation.hosts[2].disks[0].contents().log.clear();
    simulation.start(NodeIndex(2), Round(0)).unwrap();
    simulation.finish();

    // Epoch 0's nodes bound the loss at round 5, which is not theirs to speak for.
    assert_eq!(simulation.replica(2).seat().spec.first_round(), Round(5));
    let first_signed = signed_rounds(&simulation)[before];
    assert!(first_signed > 6, "it signed again in round {first_signed}");
}

#[test]
fn a_node_that_stored_an_amendments_round_unawares_votes_in_the_new_epoch() {
    let mut simulation = Simulation::of(
        "rounds = 99\nnetwork = { nodes = 4, shards = 1 }\namend = [{ round = 3, min_fee = 1 }]",
    );
    simulation.run_until(|simulation| (0..4).all(|node| simulation.status(node).epoch == 1));
    let (node, tip) = (NodeIndex(3), simulation.replica(3).ledger().tip().clone());
    simulation.stop(node);
    // No round ends without it.
    simulation.stop(NodeIndex(2));

    // This is what release c77ff65 leaves if it jumps to that round and fetches its history.
    let disk = simulation.hosts[3].disks[0].mount().store;
    let mut store = Store::open(disk, &simulation.spec, node).unwrap();
    let mut batch = Batch::default();
    batch.remove(Key::Epoch(1));
    batch.remove(Key::Contents(tip.round));
    batch.checkpoint(&mut Ledger::blank(&simulation.spec, node, tip.clone()), false);
    store.write(batch).unwrap();
    simulation.start(node, Round(0)).unwrap();
    assert_eq!(simulation.status(3).epoch, 0);

    simulation.run_until(|simulation| simulation.status(3).round > tip.round.plus(2));
    assert_eq!(simulation.status(3).epoch, 1);
}

#[test]
fn a_node_that_has_jumped_gives_that_rounds_certificate_to_a_peer_that_lacks_it() {
    let mut simulation = Simulation::of(
        r#"rounds = 9
        network = { nodes = 4, shards = 1, window = 2 }
        attack = [{ kind = "pause", nodes = [1], rounds = "1-8" }]"#,
    );
    simulation.run_until(|simulation| simulation.status(0).round == Round(6));
    let certified = vers_consensus::FinalRound { blocks: Vec::new(), ..simulation.served(0, 6) };
    let tip = Message::Tip(Round(1), Box::new(certified.clone()));
    simulation.provoke(1, [0, 2].map(|peer| super::rogue::from(peer, tip.clone())));
    assert_eq!(simulation.status(1).round, Round(6));

    let outputs = simulation.provoke(1, [super::rogue::from(3, Message::Status(Round(5)))]);
    let answer = Message::Rounds(vec![certified]);
    assert!(
        outputs
            .iter()
            .any(|output| matches!(output, Output::Send(NodeIndex(3), sent) if *sent == answer))
    );
}
