//! Sealing an old database's history, and fetching it in bulk, on real processes.

use std::fs;
use std::path::Path;

use vers_chain::{NodeIndex, Round};
use vers_node::Client;
use vers_node::api::{Receipt, RoundInfo, State};
use vers_testnet::{Blueprint, FUNDS, Testnet};

use crate::hosts::testnet_for;
use crate::old_chain;
use crate::releases::SECOND;
use crate::support::{Process, Shell, VERS, alone, eventually, until};

/// A node that fetched these one by one would take 500 s, which no wait here allows.
const ROUNDS: u64 = 20_000;
const SAMPLES: [u64; 8] = [1, 64, 65, 999, 1_000, 1_001, 12_000, ROUNDS];

fn run(shell: &Shell, program: &Path, node: u16) -> Process {
    let mut command = shell.command_of(program, &format!("node run --home net/node-{node}"));
    shell.spawn(&mut command, &format!("{node}.log"))
}

fn client(testnet: &Testnet, node: u16) -> Client {
    Client::new(eventually(|| testnet.url(NodeIndex(node))))
}

fn samples(client: &Client) -> [RoundInfo; 8] {
    SAMPLES.map(|round| client.round(Some(Round(round))).unwrap())
}

/// What every node has alike of a round.
fn agreed(info: &RoundInfo) -> impl PartialEq + std::fmt::Debug + use<> {
    (info.hash, info.parent, info.transfers(), info.time)
}

#[track_caller]
fn wait_until_whole(client: &Client) {
    until(|| {
        client.status().is_ok_and(|status| {
            let lacking = status.missed_rounds + status.unindexed_rounds;
            status.state == State::Running && lacking == 0 && status.unsealed_rounds < 128
        })
    });
}

#[test]
fn an_old_database_is_sealed_with_every_answer_intact_and_a_wiped_node_fetches_it_in_bulk() {
    let _alone = alone();
    let shell = Shell::new();
    let mut blueprint = Blueprint::new(5, 2);
    blueprint.config.window = 4;
    let testnet = Testnet::create(&shell.path().join("net"), &blueprint).unwrap();
    old_chain::write(&testnet, ROUNDS, |round| if round.0 % 1_000 == 0 { 3 } else { 0 });
    let vers = Path::new(VERS);

    // A node seals nothing before it has seen that no member needs the old form.
    let mut nodes = vec![run(&shell, vers, 0)];
    let first = client(&testnet, 0);
    let before = samples(&first);
    assert!(before.iter().all(|info| info.time.is_none() && info.tags.len() == 1));
    assert_eq!(first.status().unwrap().unsealed_rounds, ROUNDS);
    nodes.extend((1..5).map(|node| run(&shell, vers, node)));
    for node in 0..5 {
        wait_until_whole(&client(&testnet, node));
    }
    assert_eq!(samples(&first), before);
    assert_eq!(first.blocks(Round(999)).unwrap().len(), 2, "the empty blocks of an idle round");

    nodes.truncate(4);
    fs::remove_dir_all(testnet.home(NodeIndex(4)).db_path()).unwrap();
    nodes.push(run(&shell, vers, 4));
    let wiped = client(&testnet, 4);
    wait_until_whole(&wiped);
    assert_eq!(samples(&wiped).each_ref().map(agreed), before.each_ref().map(agreed));
    let later = Some(Round(ROUNDS + 2));
    let time = eventually(|| wiped.round(later).unwrap().time);
    let times: Vec<_> =
        (0..4).map(|node| client(&testnet, node).round(later).unwrap().time.unwrap()).collect();
    assert!(times.contains(&time), "{time} is none of {times:?}");

    // Its share and its index count: nodes 0 and 2 are the other keepers of its shard.
    assert_eq!(wiped.account("0.0".parse().unwrap()).unwrap().balance, FUNDS + 60);
    nodes.drain(..3);
    let hash = old_chain::first_transfer(&testnet.genesis().unwrap().1);
    let Receipt::Final(found) = wiped.receipt(hash).unwrap() else { panic!("it is not found") };
    assert_eq!(found.round, Round(1_000));
    drop(nodes);
    let report = shell.json("node inspect --home net/node-4 --check");
    assert_eq!((&report["missed_rounds"], &report["formats"]["database"]), (&0.into(), &4.into()));
}

#[test]
#[ignore = "needs scripts/build-release.sh; .ci/run runs it"]
fn release_3bc3404_rebuilds_its_history_from_sealed_spans_and_this_build_from_that_release() {
    let _alone = alone();
    let released = SECOND.binary();
    let mut blueprint = Blueprint::new(5, 2);
    blueprint.config.window = 4;
    blueprint.settings.step_ms = 40;
    let wiped = 4;
    for (program, others) in
        [(released.as_path(), Path::new(VERS)), (Path::new(VERS), released.as_path())]
    {
        let shell = Shell::new();
        let testnet = testnet_for(&released, &shell.path().join("net"), &blueprint);
        old_chain::write(&testnet, 200, |round| u64::from(round.0 % 50 == 0));
        let program_of = |node| if node == wiped { program } else { others };
        let mut nodes: Vec<_> = (0..5).map(|node| run(&shell, program_of(node), node)).collect();
        for node in 0..5 {
            wait_until_whole(&client(&testnet, node));
        }
        let source = client(&testnet, 0);
        let expected = [1, 50, 51, 200].map(|round| source.round(Some(Round(round))).unwrap().hash);

        drop(nodes.remove(wiped.into()));
        fs::remove_dir_all(testnet.home(NodeIndex(wiped)).db_path()).unwrap();
        nodes.push(run(&shell, program, wiped));
        let rebuilt = client(&testnet, wiped);
        until(|| rebuilt.status().unwrap().round > Round(200));
        wait_until_whole(&rebuilt);
        assert_eq!(
            [1, 50, 51, 200].map(|round| rebuilt.round(Some(Round(round))).unwrap().hash),
            expected
        );
        drop(nodes);
        for node in 0..5 {
            assert!(!shell.read(&format!("{node}.log")).contains("ignoring a peer"), "node {node}");
        }
    }
}
