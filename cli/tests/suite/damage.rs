//! A node whose database or signing log is damaged or gone.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use serde_json::json;
use vers_chain::{NodeIndex, Round, Signed, codec};
use vers_consensus::{Record, Step, Vote, VoteKind};
use vers_node::api::State;
use vers_node::home::{key_file, read_genesis};

use crate::releases::request;
use crate::support::{Net, Shell, alone, eventually, http, until};
use crate::upgrade::{Answers, stored_testnet};

const NODE: NodeIndex = NodeIndex(3);

/// Every file under a folder, with its length.
pub(crate) fn files_in(folder: &Path) -> Vec<(PathBuf, u64)> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let entry = entry.unwrap();
        let name = PathBuf::from(entry.file_name());
        if entry.path().is_dir() {
            let within = files_in(&entry.path());
            files.extend(within.into_iter().map(|(path, length)| (name.join(path), length)));
        } else {
            files.push((name, entry.metadata().unwrap().len()));
        }
    }
    files.sort();
    files
}

/// Checks that the node set its database aside without a panic, and has all its state again.
#[track_caller]
fn assert_rebuilt(net: &Net) {
    until(|| net.testnet.home(NODE).path().join("db/damaged-1").exists());
    net.sees_rounds(NODE.0, 2);
    until(|| net.client(NODE.0).status().unwrap().missed_rounds == 0);
    assert_eq!(net.shell.json("node repair --home net/node-3")["mended"], 0);
    let log = net.shell.read("net/node-3/node.log");
    assert!(log.contains("the database is set aside as") && !log.contains("panicked"), "{log}");
}

#[test]
fn a_database_that_does_not_open_is_set_aside_and_rebuilt() {
    let mut net = Net::start(4, 1, |blueprint| blueprint.config.window = 2);
    net.shell.text("send --from 0.0 --to 0.1 --amount 5 --dir net");
    net.sees_rounds(NODE.0, 4);
    net.fleet.kill(NODE);
    let home = net.testnet.home(NODE);
    fs::write(home.db_path().join("v2/index/db"), [0xab; 4_096]).unwrap();
    let journal = files_in(&home.db_path().join("v2/journal"));

    net.fleet.restart(NODE).unwrap();
    assert_rebuilt(&net);
    assert_eq!(files_in(&home.path().join("db/damaged-1/v2/journal")), journal);
}

#[test]
fn a_database_found_damaged_while_the_node_runs_is_set_aside_and_rebuilt() {
    let net = Net::start(4, 1, |_| ());
    net.sees_rounds(NODE.0, 2);
    let client = net.client(NODE.0);
    until(|| client.status().unwrap().unindexed_rounds == 0);
    let first = client.round(Some(Round(1))).unwrap();

    // Only the outcome of round 1 is damaged, which the node has no reason of its own to read again.
    let home = net.testnet.home(NODE);
    let journal = home.db_path().join("v2/journal/0000000000");
    let start = codec::encode(&(first.round, first.parent));
    let bytes = fs::read(&journal).unwrap();
    let place = bytes.windows(start.len()).position(|window| window == start).unwrap();
    let file = fs::File::options().write(true).open(journal).unwrap();
    file.write_all_at(&[0xab], place as u64).unwrap();
    net.sees_rounds(NODE.0, 1);
    assert!(!home.path().join("db/damaged-1").exists());

    // The read that finds the damage gets no result. It is made once, and not through a client, which
    // would try again and might find the node rebuilt by then.
    let answer = http(home.endpoints().unwrap().rpc, "POST /", &request("vers_round", json!([1])));
    assert!(!answer.contains("result"), "{answer}");
    assert_rebuilt(&net);
    assert_eq!(net.client(NODE.0).round(Some(Round(1))).unwrap().hash, first.hash);
}

#[test]
fn a_version_1_database_that_does_not_open_is_set_aside_untouched() {
    let _alone = alone();
    let shell = Shell::new();
    let testnet = stored_testnet(&shell.path().join("net"));
    let home = testnet.home(NodeIndex(4));
    for (name, _) in files_in(&home.db_path().join("large")) {
        fs::write(home.db_path().join("large").join(name), "").unwrap();
    }
    let before = files_in(&home.db_path());

    shell.text("testnet up --dir net --detach");
    until(|| testnet.node_status(NodeIndex(4)).state == Some(State::Running));
    Answers::read().assert_carried_on(&vers_node::Client::new(testnet.url(NodeIndex(4)).unwrap()));
    assert_eq!(files_in(&home.path().join("db/damaged-1")), before);
}

#[test]
fn a_start_that_was_cut_short_in_a_snapshot_does_not_stop_the_next() {
    let mut net = Net::start(4, 1, |_| ());
    net.fleet.kill(NODE);
    let home = net.testnet.home(NODE);
    fs::write(home.db_path().join("v2/index/snap.00000000000FFFFF.generating"), "half").unwrap();
    net.fleet.restart(NODE).unwrap();
    net.sees_rounds(NODE.0, 2);
    assert!(!home.path().join("db/damaged-1").exists());
}

#[test]
fn a_node_that_lost_its_signing_log_listens_and_then_signs_again() {
    let mut net = Net::start(4, 1, |_| ());
    net.fleet.kill(NODE);
    fs::remove_file(net.testnet.home(NODE).log_path()).unwrap();
    net.fleet.restart(NODE).unwrap();
    net.sees_rounds(NODE.0, 1);
    assert!(net.shell.read("net/node-3/node.log").contains("will sign again from this round on"));

    // With another node down, no round ends without this one's votes.
    net.fleet.kill(NodeIndex(0));
    net.sees_rounds(NODE.0, 2);
}

#[test]
fn a_chain_that_lost_too_many_logs_goes_on_with_the_flag_even_after_a_start_without_it() {
    let mut net = Net::start(4, 1, |_| ());
    let losers = [NodeIndex(2), NodeIndex(3)];
    for node in losers {
        net.fleet.kill(node);
    }
    for node in losers {
        fs::remove_file(net.testnet.home(node).log_path()).unwrap();
        net.fleet.restart(node).unwrap();
    }
    for node in losers {
        let log = format!("net/node-{node}/node.log");
        until(|| net.shell.read(&log).contains("will sign again from this round on"));
        assert_eq!(net.client(node.0).status().unwrap().state, State::Listening);
    }

    let mut flagged = Vec::new();
    for node in losers {
        net.fleet.kill(node);
        let words = format!("node run --home net/node-{node} --sign-without-log");
        flagged.push(net.shell.spawn(&mut net.shell.command(&words), &format!("{node}.log")));
    }
    net.sees_rounds(3, 3);
}

#[test]
fn a_log_that_contradicts_itself_stops_the_node_until_it_is_moved_away() {
    let mut net = Net::start(4, 1, |_| ());
    net.fleet.kill(NODE);
    let home = net.testnet.home(NODE);
    let (_, spec) = read_genesis(&net.testnet.dir().join("genesis.json")).unwrap();
    let key = key_file::read(&home.key_path()).unwrap();

    // After this timeout a node prevotes for nothing, but the log says that it voted for something.
    let round = Round(1);
    let outcome = Some(vers_chain::Hash([1; 32]));
    let vote = Vote { round, attempt: 0, kind: VoteKind::Prevote, outcome, node: NODE };
    let payloads = [
        codec::encode(&(1u32, spec.id(), NODE, Some(Round(0)))),
        codec::encode(&(round, Record::Timeout(0, Step::Propose))),
        codec::encode(&(round, Record::Vote(Signed::new(vote, &key, &spec)))),
    ];
    let frame_of_version_1 = |payload: Vec<u8>| {
        let length = (payload.len() as u32).to_le_bytes();
        [b"VLOG", &length, &blake3::hash(&payload).as_bytes()[..8], &payload].concat()
    };
    fs::write(home.log_path(), payloads.map(frame_of_version_1).concat()).unwrap();
    fs::remove_dir_all(home.db_path()).unwrap();
    let mut node = net.shell.spawn(&mut net.shell.command("node run --home net/node-3"), "out");
    assert_eq!(node.exit_code(), Some(2));
    assert!(net.shell.read("out").contains("the signing log contradicts itself in round 1"));

    fs::remove_file(home.log_path()).unwrap();
    net.fleet.restart(NODE).unwrap();
    eventually(|| net.testnet.url(NODE));
    net.sees_rounds(NODE.0, 1);
}
