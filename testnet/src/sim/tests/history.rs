//! Sealing history in spans, fetching it in bulk among liars, the times of rounds, and when an amendment may not drop a
//! holder.

use vers_chain::Change;
use vers_node::api::{Obstacle, Receipt, RoundInfo};

use super::*;
use crate::blueprint::joiner_key;

impl Simulation {
    pub(super) fn info(&mut self, node: u16, round: u64) -> RoundInfo {
        match self.ask(node, Request::Round(Some(Round(round)))) {
            Ok(Response::Round(info)) => *info,
            other => panic!("round {round} at node {node}: {other:?}"),
        }
    }

    fn start_wiped(&mut self, node: u16) {
        self.stop(NodeIndex(node));
        self.hosts[usize::from(node)].disks[0].contents().delete_database();
        self.start(NodeIndex(node), Round(0)).unwrap();
    }

    fn wipe(&mut self, node: u16) {
        self.start_wiped(node);
        self.run_until(|simulation| simulation.status(node).missed_rounds > 0);
    }

    fn run_until_whole(&mut self, node: u16) {
        self.run_until(|simulation| {
            let status = simulation.status(node);
            status.missed_rounds + status.unindexed_rounds == 0
                && simulation.replica(node).is_sound()
        });
    }

    /// Pays once in each of these rounds, or soon after, and gives the first transfer's hash.
    fn pay_in(&mut self, rounds: impl IntoIterator<Item = u64>) -> vers_chain::Hash {
        for (nonce, round) in (0..).zip(rounds) {
            self.run_to(round);
            assert_eq!(self.submit(1, self.transfer("0.0", nonce, "0.1", 5)), None);
        }
        self.transfer("0.0", 0, "0.1", 5).transfer.hash(self.spec.id())
    }

    /// Drops the answers with the first rounds that are under way to a node.
    fn starve_of_history(&mut self, node: u16) {
        let is_history = |input: &Input| {
            matches!(
                input,
                Input::Message(
                    _,
                    Message::History(_, Round(..15), _)
                        | Message::Shares(..)
                        | Message::Outcomes(..),
                    _
                )
            )
        };
        for deliveries in self.in_flight.values_mut() {
            deliveries
                .retain(|delivery| delivery.to != NodeIndex(node) || !is_history(&delivery.input));
        }
    }
}

/// A chain whose idle rounds are quick.
fn quick(network: &str, rest: &str) -> Simulation {
    Simulation::of(&format!(
        "version = 3\nrounds = 9999\nnetwork = {{ idle_ms = 0, window = 2, {network} }}\n{rest}"
    ))
}

#[test]
fn sealing_changes_no_answer_about_any_round_whatever_happened_in_it() {
    let mut simulation = quick(
        "nodes = 7, shards = 2",
        r#"amend = [{ round = 40, min_fee = 0, jail_rounds = 2 }]
        attack = [
            { kind = "discrepancy", shards = [1], rounds = [5, 30] },
            { kind = "invalid-block", shards = [0], fault = "overspend", rounds = [12] },
            { kind = "lie", nodes = [5], how = "noise", rounds = [20] },
            { kind = "crash", nodes = [6], rounds = "22-27" },
        ]"#,
    );
    simulation.pay_in([2, 33]);
    simulation.run_to(45);
    let mut before: Vec<_> = (1..=43).map(|round| simulation.info(0, round)).collect();
    let blocks = |simulation: &mut Simulation| {
        let of_round =
            |round| format!("{:?}", simulation.ask(0, Request::Blocks(Round(round))).unwrap());
        (1..=43).map(of_round).collect::<Vec<_>>()
    };
    let blocks_before = blocks(&mut simulation);
    assert!(
        before.iter().any(|info| !info.evidence.is_empty())
            && before.iter().any(|info| !info.liars.is_empty())
    );

    simulation.run_to(200);
    assert!((0..7).all(|node| simulation.status(node).unsealed_rounds < 64));
    // The blocks are rebuilt afresh, and not taken from the cache.
    simulation.start(NodeIndex(0), Round(0)).unwrap();
    for info in before.drain(..) {
        assert_eq!(simulation.info(0, info.round.0), info);
    }
    assert_eq!(blocks(&mut simulation), blocks_before);
}

#[test]
fn a_sealed_idle_round_takes_under_50_bytes_with_its_time() {
    let mut simulation = quick("nodes = 5, shards = 2", "");
    let bytes_at = |simulation: &mut Simulation, round| {
        simulation.run_until(|simulation| simulation.status(0).round == Round(round));
        // Changes and the tables' pages come and go with snapshots.
        let is_history = |key: &[u8]| ![1, 9].contains(&key[0]);
        let disk = simulation.hosts[0].disks[0].contents();
        let records = disk.records.iter().filter(|(key, _)| is_history(key));
        records.map(|(key, value)| key.len() + value.len()).sum::<usize>()
    };
    let (before, after) = (bytes_at(&mut simulation, 74), bytes_at(&mut simulation, 74 + 256));
    assert!(
        (32 * 256..50 * 256).contains(&(after - before)),
        "{} bytes a round",
        (after - before) / 256
    );
}

#[test]
fn nothing_is_sealed_while_a_member_speaks_wire_version_1_which_then_rebuilds_its_history() {
    let mut simulation = quick("nodes = 5, shards = 2", "links = { version_1 = [4] }");
    simulation.run_to(140);
    assert!(simulation.status(0).unsealed_rounds > 128);
    simulation.wipe(4);
    simulation.run_until_whole(4);
    assert_eq!(simulation.info(4, 1).hash, simulation.info(0, 1).hash);
}

#[test]
fn among_as_many_liars_as_are_tolerated_a_wiped_node_gets_the_true_history_across_an_added_shard() {
    for how in ["noise", "codeword", "silent"] {
        let mut simulation = quick(
            "nodes = 9, shards = 2, liars = 2",
            &format!(
                r#"amend = [{{ round = 70, add_shard = true, keepers = [3, 5] }}]
                attack = [{{ kind = "lie", nodes = [0, 2], how = "{how}", rounds = "150-9999" }}]"#
            ),
        );
        let hash = simulation.pay_in([3, 63, 64, 69, 75, 130]);
        simulation.run_to(150);
        // Node 4 is the first honest keeper of shard 0.
        let shares = |simulation: &mut Simulation| {
            let me = NodeIndex(4);
            let share_of = |round| {
                let (now, actor) = (simulation.now, simulation.hosts[4].actor.as_mut().unwrap());
                actor.handle(now, Input::Message(me, Message::GetHistory(0, Round(round)), None));
                actor.advance(now).unwrap();
                let is_share =
                    |output: &Output| matches!(output, Output::Send(_, Message::History(0, ..)));
                format!("{:?}", std::iter::from_fn(|| actor.poll_output()).find(is_share).unwrap())
            };
            (1..=140).map(share_of).collect::<Vec<_>>()
        };
        let before = shares(&mut simulation);
        simulation.wipe(4);
        simulation.run_until_whole(4);
        assert!(shares(&mut simulation) == before, "{how}");

        while simulation.info(4, 1).time.is_none() {
            simulation.run_to(simulation.scheduler.tip().0 + 1);
            assert!(simulation.scheduler.tip() < Round(400), "it gets no times");
        }
        for round in 1..=140 {
            let honest = [1, 3, 5, 6, 7, 8].map(|node| simulation.info(node, round));
            let fetched = simulation.info(4, round);
            assert_eq!(
                (fetched.hash, fetched.transfers()),
                (honest[0].hash, honest[0].transfers())
            );
            let times = honest.map(|info| info.time);
            assert!(
                times.iter().min() <= Some(&fetched.time)
                    && Some(&fetched.time) <= times.iter().max(),
                "round {round}, {how}"
            );
        }
        simulation.stop(NodeIndex(6));
        simulation.stop(NodeIndex(8));
        assert!(
            matches!(simulation.receipt(hash), Receipt::Final(_)),
            "its index has the transfer"
        );
    }
}

#[test]
fn a_round_is_rebuilt_from_k_plus_a_holders_although_one_of_them_lies() {
    let mut simulation = quick(
        "nodes = 5, shards = 2",
        r#"attack = [{ kind = "lie", nodes = [0], how = "noise", rounds = "20-9999" }]"#,
    );
    simulation.pay_in([3, 6]);
    simulation.run_to(20);
    // Node 3 has lost its shares of those rounds, which leaves nodes 0 to 2.
    simulation.hosts[3].disks[0].contents().records.retain(|key, _| key[0] != 6 || key[8] > 12);
    simulation.wipe(4);
    simulation.run_until_whole(4);
    assert_eq!((1..=12).map(|round| simulation.info(4, round).transfers()).sum::<u64>(), 2);
}

#[test]
fn peers_of_wire_version_2_are_sent_nothing_in_bulk_and_still_serve_and_get_sealed_history() {
    let mut simulation = quick("nodes = 5, shards = 2", "");
    simulation.pay_in([3, 66]);
    simulation.run_to(140);
    simulation.version_2.insert(NodeIndex(4));
    simulation.wipe(4);
    simulation.run_until(|simulation| {
        for Delivery { to, input } in simulation.in_flight.values().flatten() {
            if let Input::Message(from, message, _) = input {
                assert!(message.since() < 3 || ![from, to].contains(&&NodeIndex(4)), "{message:?}");
            }
        }
        simulation.status(4).missed_rounds == 0
    });
    assert_eq!((1..=140).map(|round| simulation.info(4, round).transfers()).sum::<u64>(), 2);
}

#[test]
fn the_times_of_rounds_never_decrease_and_those_caught_up_with_are_the_peers() {
    let mut simulation = Simulation::of("rounds = 9999\nnetwork = { nodes = 5, shards = 2 }");
    simulation.run_to(3);
    simulation.stop(NodeIndex(4));
    simulation.run_to(12);
    simulation.start(NodeIndex(4), Round(0)).unwrap();
    simulation.run_to(18);
    for round in 5..=11 {
        let times = [0, 1, 2, 3].map(|node| simulation.info(node, round).time);
        assert!(
            times[0].is_some() && times.contains(&simulation.info(4, round).time),
            "round {round}"
        );
    }

    let an_hour_ago = UtcTime::from_millis(START_OF_TIME - 3_600_000).unwrap();
    simulation.hosts[4].inbox.push(Input::Clock(an_hour_ago));
    simulation.run_to(25);
    assert!((1..=24).map(|round| simulation.info(4, round).time).is_sorted());
}

#[test]
fn power_cuts_at_any_moment_of_sealing_and_fetching_lose_nothing() {
    let mut simulation = quick("nodes = 4, shards = 1", "");
    simulation.pay_in([3, 64, 100]);
    simulation.run_to(126);
    let before: Vec<_> = (1..=120).map(|round| simulation.info(0, round)).collect();
    simulation.wipe(3);
    for pause in (1..60).map(|turn| Duration::from_millis(7 * turn)) {
        let end = simulation.now + pause;
        simulation.run_until(|simulation| simulation.now >= end);
        simulation.cut_power_of_all();
    }
    simulation.run_until(|simulation| simulation.status(3).round > Round(126));
    simulation.run_until_whole(3);
    for info in before {
        let [own, fetched] = [0, 3].map(|node| simulation.info(node, info.round.0));
        assert_eq!((fetched.hash, fetched.transfers()), (info.hash, info.transfers()));
        assert_eq!(own, info);
    }
}

#[test]
fn while_a_node_fetches_history_a_lost_key_is_replaced_but_a_holder_that_is_needed_is_not() {
    let mut simulation = quick("nodes = 7, shards = 3, liars = 1", "");
    simulation.pay_in([3, 6]);
    simulation.run_to(20);
    for node in [5, 6, 4] {
        simulation.start_wiped(node);
        // It gets the latest rounds and its tables, and no more.
        while simulation.status(node).missed_rounds == 0 || !simulation.replica(node).is_sound() {
            (4..7).for_each(|other| simulation.starve_of_history(other));
            simulation.step().unwrap();
        }
    }
    let submit = |simulation: &mut Simulation, change: Change| {
        let amendment = Box::new(simulation.amendment(change, 5));
        simulation.hosts[0]
            .inbox
            .push(Input::Request(RequestId(0), Request::Amend { amendment, force: false }));
        while simulation.responses.is_empty() {
            (4..7).for_each(|node| simulation.starve_of_history(node));
            simulation.step().unwrap();
        }
        assert!((4..7).all(|node| simulation.status(node).missed_rounds > 0));
        simulation.responses.remove(&RequestId(0)).unwrap().map(drop)
    };
    let replacement = || Change::ReplaceNode { node: NodeIndex(3), key: joiner_key(1).public() };

    // Nodes 0 to 3 are the K+a that hold round 1.
    let Err(ApiError::NotReady(obstacles)) = submit(&mut simulation, replacement()) else {
        panic!("it is taken")
    };
    assert!(
        matches!(obstacles[0], Obstacle::LacksHistory { node: NodeIndex(4), .. }),
        "{obstacles:?}"
    );
    assert_eq!(obstacles[3], Obstacle::TooFewShares { round: Round(1), holders: 3, needed: 4 });

    simulation.stop(NodeIndex(3));
    assert_eq!(submit(&mut simulation, replacement()), Ok(()));
    simulation.run_into_epoch(1);
}

#[test]
fn an_unknown_transfer_is_not_in_doubt_while_one_of_three_keepers_is_indexing() {
    let mut simulation = quick("nodes = 7, shards = 2", "");
    simulation.pay_in([3]);
    simulation.run_to(20);
    simulation.wipe(5);
    simulation.run_until(|simulation| simulation.replica(5).is_sound());
    simulation.hosts[1]
        .inbox
        .push(Input::Request(RequestId(0), Request::Receipt(vers_chain::Hash([7; 32]))));
    while simulation.responses.is_empty() {
        simulation.starve_of_history(5);
        simulation.step().unwrap();
    }
    assert!(simulation.status(5).unindexed_rounds > 0);
    let Some(Ok(Response::Receipt(receipt))) = simulation.responses.remove(&RequestId(0)) else {
        panic!("no answer")
    };
    assert_eq!(*receipt, Receipt::Unknown { unsearched_shards: Vec::new() });
}
