//! Backups, and restoring one node or a whole network from them.

use std::fs;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use serde_json::Value;
use vers_chain::{NodeIndex, Round};
use vers_node::api::State;
use vers_testnet::FUNDS;

use crate::amend::sign;
use crate::hosts::traffic::Traffic;
use crate::support::{Net, Shell, alone, until};
use crate::upgrade::{Answers, copy_folder, stored_testnet};

pub(crate) fn round_of(result: &Value) -> u64 {
    result["round"].as_u64().unwrap()
}

pub(crate) fn back_up(net: &Net, node: u16, file: &str) -> u64 {
    round_of(&net.shell.json(&format!("node backup --home net/node-{node} --out {file}")))
}

/// Leaves a stopped node's folder as a new disk and `node init` would.
pub(crate) fn lose_disk(net: &Net, node: u16) {
    let home = net.testnet.home(NodeIndex(node));
    let config = home.config().unwrap();
    fs::remove_dir_all(home.db_path()).unwrap();
    fs::remove_file(home.log_path()).unwrap();
    fs::remove_file(home.config_path()).unwrap();
    home.init(&net.testnet.genesis().unwrap().1, &config).unwrap();
}

#[test]
fn a_backup_that_is_taken_under_load_restores_a_node_and_holds_no_secret() {
    let mut net = Net::start(5, 2, |blueprint| {
        blueprint.settings.idle_ms = 0;
        blueprint.config.window = 1_000;
    });
    let (traffic, is_over) = (Traffic::new(&net.testnet), AtomicBool::new(false));
    let mut rounds = Vec::new();
    thread::scope(|scope| {
        scope.spawn(|| {
            let sender = "1.5".parse().unwrap();
            for first in (0..).step_by(2_000).take_while(|_| !is_over.load(Ordering::Relaxed)) {
                traffic.burst(
                    &traffic.sign((first..first + 2_000).map(|nonce| (sender, nonce))),
                    2_000,
                );
            }
        });
        // The copies go on until the node has retired several journal files meanwhile.
        let journal = net.testnet.home(NodeIndex(3)).db_path().join("v2/journal");
        until(|| {
            let _ = fs::remove_file(net.shell.path().join("3.backup"));
            rounds.push(back_up(&net, 3, "3.backup"));
            (0..3).all(|file| !journal.join(format!("{file:010}")).exists())
        });
        is_over.store(true, Ordering::Relaxed);
    });
    assert!(rounds.is_sorted() && rounds[0] < rounds[rounds.len() - 1], "{rounds:?}");
    let (bytes, seed) = (
        fs::read(net.shell.path().join("3.backup")).unwrap(),
        vers_node::home::key_file::read(&net.testnet.home(NodeIndex(3)).key_path()).unwrap().seed(),
    );
    assert!(!bytes.windows(seed.len()).any(|window| window == seed));
    net.shell.refuses(2, "node backup --home net/node-3 --out 3.backup", "never overwritten");
    net.shell.refuses(1, "node restore --home net/node-3 3.backup", "is in use by another node");

    net.sees_rounds(3, 2);
    net.fleet.kill(NodeIndex(3));
    net.shell.refuses(1, "node restore --home net/node-3 3.backup", "--force replaces it");
    assert!(
        net.shell.json("node restore --home net/node-3 3.backup --force")["replaced"].is_string()
    );
    lose_disk(&net, 3);
    let restored = net.shell.json("node restore --home net/node-3 3.backup");
    assert_eq!(Some(&round_of(&restored)), rounds.last());
    assert_eq!(
        restored["lacks_signing_log"], true,
        "a new log would claim that the key has never signed"
    );
    assert_eq!(
        net.shell.json("node inspect --home net/node-3 --check")["check"]["sound_tables"],
        true
    );

    net.fleet.restart(NodeIndex(3)).unwrap();
    net.sees_rounds(3, 2);
    assert_eq!(net.shell.json("node repair --home net/node-3")["mended"], 0);
    assert!(!net.shell.read("net/node-3/node.log").contains("rebuilding this node's tables"));
}

#[test]
fn a_backup_that_is_cut_off_altered_or_of_another_chain_is_refused_and_changes_nothing() {
    let mut net = Net::start(1, 1, |_| ());
    net.sees_rounds(0, 2);
    net.fleet.kill(NodeIndex(0));
    back_up(&net, 0, "whole");
    let shell = &net.shell;
    let state = || {
        (
            shell.json("node inspect --home net/node-0 --check"),
            fs::read(shell.path().join("net/node-0/signing.log")).unwrap(),
        )
    };
    let (before, bytes) = (state(), fs::read(shell.path().join("whole")).unwrap());

    let restore = "node restore --home net/node-0 bad --force --network";
    for length in [100, bytes.len() / 2, bytes.len() - 32, bytes.len() - 1] {
        shell.write("bad", &bytes[..length]);
        shell.refuses(2, restore, "cut off or altered");
    }
    for (place, cause) in [
        (0, "not a backup"),
        (9, "upgrade vers"),
        (20, "altered"),
        (bytes.len() / 2, "altered"),
        (bytes.len() - 1, "altered"),
    ] {
        let mut altered = bytes.clone();
        altered[place] ^= 1;
        shell.write("bad", altered);
        shell.refuses(2, restore, cause);
    }
    shell.write("bad", "");
    shell.refuses(2, restore, "not a backup");
    shell.text("testnet up --nodes 1 --shards 1 --rounds 1 --balance 9 --dir other");
    shell.text("node backup --home other/node-0 --out foreign");
    shell.refuses(2, "node restore --home net/node-0 foreign --force", "a backup of chain");
    assert!(state() == before);
    assert_eq!(fs::read_dir(shell.path().join("net/node-0/db")).unwrap().count(), 1);

    let journal = fs::File::options()
        .write(true)
        .open(shell.path().join("net/node-0/db/v2/journal/0000000000"));
    journal.unwrap().write_all_at(b"damage", 60).unwrap();
    shell.refuses(1, "node inspect --home net/node-0 --check", "is damaged");
    shell.refuses(1, "node backup --home net/node-0 --out second", "is damaged");
    assert!(!shell.path().join("second").exists());
    assert!(shell.json("node restore --home net/node-0 whole")["replaced"].is_string());
}

/// It follows "Restore a whole network" in the manual.
#[test]
fn a_whole_network_is_restored_from_copies_of_different_ages_but_not_past_a_peer_that_has_more() {
    let mut net = Net::start(5, 2, |blueprint| blueprint.config.window = 4);
    let pay = |net: &Net, amount: u64| {
        net.shell.text(&format!("send --from 0.0 --to 1.1 --amount {amount} --dir net"));
        (0..5).for_each(|node| net.sees_rounds(node, if node == 0 { 6 } else { 0 }));
    };
    // The copies are more than a window apart, with a payment between each two. Node 4 has none.
    back_up(&net, 0, "0.backup");
    pay(&net, 1);
    net.shell.text("amend new --out a.json --min-fee 0 --jail-rounds 3 --dir net");
    sign(&net.shell, "a.json", 0..4);
    net.shell.text("amend submit a.json --dir net");
    back_up(&net, 1, "1.backup");
    pay(&net, 20);
    back_up(&net, 2, "2.backup");
    net.sees_rounds(3, 8);
    net.shell.text("send --from 0.0 --to 1.1 --amount 300 --home net/node-3");
    for node in [0, 1, 2] {
        net.fleet.kill(NodeIndex(node));
    }
    // With three nodes down, the other two stay at their last rounds.
    until(|| {
        net.testnet.node_status(NodeIndex(3)).round == net.testnet.node_status(NodeIndex(4)).round
    });
    net.fleet.kill(NodeIndex(4));
    for node in [0, 1, 2, 4] {
        lose_disk(&net, node);
    }

    let restore =
        |node: u16, files: &str| format!("node restore --home net/node-{node} --network {files}");
    net.shell.refuses(1, &restore(2, "0.backup 1.backup 2.backup"), "would undo final rounds");
    net.fleet.kill(NodeIndex(3));
    let newest = back_up(&net, 3, "3.backup");
    net.shell.refuses(
        1,
        &restore(0, "0.backup 1.backup 3.backup"),
        "fewer than 2 hold a share of it",
    );
    let hash = net.shell.json("node inspect --home net/node-3")["hash"].clone();
    for node in 0..5 {
        let restored = net.shell.json(&restore(node, "0.backup 1.backup 2.backup 3.backup"));
        assert_eq!((round_of(&restored), &restored["hash"]), (newest, &hash), "node {node}");
    }

    let run = |node| {
        let mut command =
            net.shell.command(&format!("node run --home net/node-{node} --sign-without-log"));
        net.shell.spawn(&mut command, &format!("{node}.log"))
    };
    let _nodes = [0, 1, 2, 3, 4].map(run);
    for node in 0..5 {
        until(|| net.testnet.node_status(NodeIndex(node)).round > Some(Round(newest + 6)));
        net.sees_rounds(node, 1);
        assert_eq!(net.shell.json(&format!("node repair --home net/node-{node}"))["mended"], 0);
        assert!(!net.shell.read(&format!("{node}.log")).contains("rebuilding this node's tables"));
    }
    net.shell.text("send --from 0.0 --to 1.1 --amount 4000 --dir net");
    assert_eq!(net.client(4).account("1.1".parse().unwrap()).unwrap().balance, FUNDS + 4_321);
}

#[test]
fn nodes_that_sign_without_their_logs_do_not_decide_again_what_a_peer_in_reach_holds() {
    let mut net = Net::start(4, 1, |_| ());
    for node in 0..3 {
        back_up(&net, node, &format!("{node}.backup"));
    }
    net.shell.text("send --from 0.0 --to 0.1 --amount 5 --home net/node-3");
    for node in 0..3 {
        net.fleet.kill(NodeIndex(node));
        lose_disk(&net, node);
        net.shell.text(&format!("node restore --home net/node-{node} {node}.backup"));
    }
    let tip = net.client(3).status().unwrap().round;
    let run = |node: u16| {
        let mut command =
            net.shell.command(&format!("node run --home net/node-{node} --sign-without-log"));
        let process = net.shell.spawn(&mut command, &format!("{node}.log"));
        until(|| {
            net.shell.read(&format!("{node}.log")).contains("so this node signs only after it")
        });
        process
    };
    let _nodes = [0, 1, 2].map(run);
    for node in 0..4 {
        until(|| net.testnet.node_status(NodeIndex(node)).round > Some(tip.plus(3)));
        assert_ne!(net.client(node).status().unwrap().state, State::Forked);
    }
    assert_eq!(net.client(0).account("0.1".parse().unwrap()).unwrap().balance, FUNDS + 5);
}

#[test]
fn the_databases_of_both_releases_are_read_without_a_change_and_restored() {
    let _alone = alone();
    let shell = Shell::new();
    stored_testnet(&shell.path().join("v1"));
    copy_folder(
        concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/testnet-v2").as_ref(),
        &shell.path().join("v2"),
    );
    for version in [1, 2] {
        let home = format!("--home v{version}/node-0");
        let database = shell.path().join(format!("v{version}/node-0/db"));
        let before = crate::damage::files_in(&database);
        let found = shell.json(&format!("node inspect {home} --check"));
        assert_eq!(found["formats"]["database"], version);
        shell.text(&format!("node backup {home} --out {version}.backup"));
        assert_eq!(crate::damage::files_in(&database), before);
        assert_eq!(
            shell.json(&format!("node restore {home} {version}.backup"))["hash"],
            found["hash"]
        );
    }
    let _node = shell.spawn(&mut shell.command("node run --home v1/node-0"), "node.log");
    until(|| shell.command("status --home v1/node-0").output().unwrap().status.success());
    assert_eq!(
        shell.json("status --home v1/node-0")["hash"],
        Answers::read().status.hash.to_string()
    );
}
