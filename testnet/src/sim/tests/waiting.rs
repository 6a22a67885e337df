//! Whom nodes wait for, and for how long. A step is 250 ms here, and all time is virtual.

use std::collections::BTreeSet;

use vers_chain::Shard;
use vers_consensus as consensus;
use vers_node::api::VerdictKind;

use super::rogue::from;
use super::*;

fn durations(report: &Report) -> Vec<u64> {
    report.rounds.iter().map(|round| round.duration_ms.unwrap()).collect()
}

#[test]
fn a_node_that_goes_quiet_without_a_word_is_soon_not_waited_for() {
    // It leads rounds 2 and 6, and proposes in round 5.
    let mut simulation = Simulation::of(
        r#"rounds = 8
        network = { nodes = 4, shards = 1 }
        load = { transfers_per_round = 1 }
        attack = [{ kind = "pause", nodes = [1], rounds = "2-" }]"#,
    );
    let durations = durations(&simulation.finish());
    assert!(durations[1] > 2_500, "{durations:?}");
    assert!(durations[4..].iter().all(|&ms| ms < 350), "{durations:?}");
}

#[test]
fn a_node_that_is_back_is_waited_for_again() {
    let mut simulation = Simulation::of(
        r#"rounds = 10
        network = { nodes = 4, shards = 1 }
        attack = [
            { kind = "crash", nodes = [1], rounds = "1-3" },
            { kind = "withhold", shards = [0], delay_ms = 1500, rounds = [10] },
        ]
        expect = [{ rounds = [2], verdict = "absent" }, { rounds = [6, 10], verdict = "accepted" }]"#,
    );
    simulation.finish();
}

#[test]
fn a_transfer_whose_leaders_are_down_does_not_wait_for_the_idle_time() {
    // They would lead shard 0 in rounds 1 to 3.
    let mut simulation = Simulation::of(
        r#"rounds = 4
        network = { idle_ms = 60000 }
        attack = [{ kind = "crash", nodes = [0, 3, 6] }]"#,
    );
    let transfer = simulation.transfer("0.0", 0, "0.1", 1);
    simulation.ask(1, Request::Submit(vec![transfer])).unwrap();
    simulation.run_to(4);
    assert!(simulation.now < Duration::from_secs(2), "it took {:?}", simulation.now);
    assert_eq!(simulation.finish().rounds[3].verdicts[0].transfers, 1);
}

#[test]
fn a_peer_that_calls_in_vain_is_soon_heeded_no_earlier_than_the_idle_time() {
    let mut simulation = Simulation::of("rounds = 14\nnetwork = { idle_ms = 4000 }");
    for round in 1..=14 {
        for host in &mut simulation.hosts {
            host.inbox.push(from(11, Message::Consensus(consensus::Message::Call(Round(round)))));
        }
        simulation.run_to(round);
    }
    let durations = durations(&simulation.finish());
    assert!(durations[..4].iter().all(|&ms| ms < 100), "{durations:?}");
    assert!(durations[8..].iter().all(|&ms| ms > 4_000), "{durations:?}");
}

#[test]
fn a_leader_is_told_when_its_short_wait_starts() {
    // Node 1 misses round 1, and leads shard 1 again in round 5, in which only node 0 has a transfer.
    let mut simulation = Simulation::of(
        r#"rounds = 5
        network = { idle_ms = 5000 }
        attack = [{ kind = "withhold", shards = [1], rounds = [1] }]"#,
    );
    simulation.run_to(4);
    let transfer = simulation.transfer("0.0", 0, "0.1", 1);
    simulation.ask(0, Request::Submit(vec![transfer])).unwrap();
    // Node 0 starts everybody's short wait, and keeps its block from both other leaders.
    let edit = |to: NodeIndex, message: &mut Message| {
        !matches!(message, Message::Consensus(consensus::Message::Block(_))) || to.0 > 2
    };
    simulation.run_with_rogue(NodeIndex(0), edit, |simulation| {
        simulation.trace.iter().any(|(node, observation)| {
            matches!(observation, Observation::SentBlock(block) if block.header.round == Round(5))
                && node.0 == 1
        })
    });
    assert_eq!(simulation.scheduler.tip(), Round(4));
    assert_eq!(simulation.finish().rounds[4].verdicts[1].verdict, VerdictKind::Accepted);
}

#[test]
fn another_node_checks_signatures_in_place_of_one_that_is_down() {
    let mut simulation = Simulation::of(
        r#"rounds = 2
        load = { transfers_per_round = 20 }
        attack = [{ kind = "crash", nodes = [9] }]"#,
    );
    simulation.finish();
    let vouchers = simulation.trace.iter().filter_map(|(node, observation)| match observation {
        Observation::SentReport(report) if report.round == Round(2) && node.0 != 9 => {
            report.vouches.contains(&Shard(0)).then_some(node)
        }
        _ => None,
    });
    assert_eq!(vouchers.collect::<BTreeSet<_>>().len(), 4);
}

#[test]
fn a_backlog_drains_although_every_leader_takes_its_link_to_be_ten_times_faster() {
    let mut simulation = Simulation::of(
        r#"rounds = 40
        network = { nodes = 4, shards = 1, step_ms = 100 }
        links = { mbit = 0.9 }"#,
    );
    let transfers: Vec<_> = (0..2_000).map(|n| simulation.transfer("0.0", n, "0.1", 1)).collect();
    for (node, host) in (0..).zip(&mut simulation.hosts) {
        host.inbox.push(Input::Uplink(1_250_000));
        for transfers in transfers.chunks(1_000).map(<[_]>::to_vec) {
            host.inbox.push(from(node, Message::Submit { id: 0, round: Round(0), transfers }));
        }
    }
    let report = simulation.finish();
    let verdicts: Vec<_> = report.rounds.iter().map(|round| round.verdicts[0]).collect();
    assert_eq!(verdicts[0].verdict, VerdictKind::Absent, "{report}");
    assert_eq!(verdicts.iter().map(|verdict| verdict.transfers).sum::<u32>(), 2_000, "{report}");
}

#[test]
fn a_run_of_proposers_that_are_down_costs_a_few_trips_and_not_two_for_each() {
    // They would propose first in round 6, and node 5 leads it.
    let mut simulation = Simulation::of(
        r#"rounds = 6
        network = { nodes = 34, shards = 1, idle_ms = 0 }
        links = { mbit = 10, delay_ms = 50, jitter_ms = 0 }
        attack = [{ kind = "crash", nodes = [6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16] }]"#,
    );
    let durations = durations(&simulation.finish());
    assert!(durations[5] < 2 * durations[0], "{durations:?}");
}
