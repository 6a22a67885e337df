use std::collections::BTreeSet;
use std::ops::Range;

use rustix::process::Signal;
use serde_json::json;
use vers_chain::{AccountId, Receiver, Round, Shard, Transfer};
use vers_testnet::{Testnet, account_key};

use crate::releases;
use crate::support::{Net, Process, Shell, alone, eventually, until};

#[test]
fn the_default_testnet_is_twelve_connected_processes_as_its_banner_says() {
    let _alone = alone();
    let shell = Shell::new();
    let banner = shell.text("testnet up --detach");
    for part in ["12 nodes, 3 shards", "Dashboard  http://127.0.0.1:", "UNSAFE", "send --from 0.0"]
    {
        assert!(banner.contains(part), "{part:?} is missing from:\n{banner}");
    }
    let nodes = shell.json("testnet status")["nodes"].take();
    let pids: BTreeSet<_> =
        nodes.as_array().unwrap().iter().map(|node| node["pid"].as_u64().unwrap()).collect();
    assert_eq!(pids.len(), 12);
    until(|| shell.json("peers").as_array().unwrap().len() == 11);
    assert_eq!(shell.json("testnet down")["stopped"], 12);
}

#[test]
fn a_transfer_crosses_shards_and_any_node_tells_of_it() {
    let net = Net::start(5, 3, |_| ());
    let sent = net.shell.json("send --from 0.0 --to 2.1 --amount 100 --fee 3 --dir net");

    // Node 1 keeps neither the sender's shard nor the receiver's.
    let url = net.client(1).url().to_owned();
    let ask = |words: &str| net.shell.json(&format!("{words} --rpc {url}"));
    until(|| ask("status")["round"].as_u64() >= sent["round"].as_u64());
    let sender = ask("account 0.0");
    assert_eq!(sender["balance"], "999999897");
    assert_eq!(sender["nonce"], "1");
    assert_eq!(ask("account 2.1")["balance"], "1000000100");
    assert_eq!(ask(&format!("tx {}", sent["hash"].as_str().unwrap())), sent);
    let round = ask(&format!("round {} --transfers", sent["round"]));
    assert_eq!(round["verdicts"][0]["transfers"], 1);
    let mut listed = sent["transfer"].clone();
    (listed["hash"], listed["receiver"]) = (sent["hash"].clone(), json!("2.1"));
    assert_eq!(round["blocks"][0]["transfers"][0], listed);
    assert_eq!(ask("evidence"), json!([]));
}

#[test]
fn a_new_key_gets_an_account_and_spends_no_more_than_it_holds() {
    let net = Net::start(5, 2, |_| ());
    let shell = &net.shell;
    let key = shell.text("key new alice.key");
    let opened = shell.json(&format!("send --from 0.0 --to {key} --shard 1 --amount 50 --dir net"));
    assert_eq!(opened["receiver"], "1.10");

    let spend = "send --from 1.10 --to 0.1 --dir net";
    shell.refuses(2, &format!("{spend} --amount 50"), "with --key");
    shell.refuses(1, &format!("{spend} --amount 51 --key alice.key"), "exceed the 50");
    shell.text(&format!("{spend} --amount 50 --key alice.key"));
}

#[test]
fn an_account_or_a_round_that_does_not_exist_is_refused() {
    let net = Net::start(4, 1, |_| ());
    let send = "send --from 0.0 --to 0.99 --amount 1 --dir net";
    net.shell.refuses(1, send, "there is no account 0.99");
    net.shell.refuses(1, "round 999999 --dir net", "is not final");
}

#[test]
fn a_running_testnet_is_not_started_twice() {
    let net = Net::start(4, 1, |_| ());
    net.shell.refuses(1, "testnet up --dir net", "running already");
}

#[test]
fn load_commits_transfers() {
    let net = Net::start(5, 2, |_| ());
    let loaded = net.shell.json("testnet load --rate 60 --seconds 1 --dir net");
    assert!(loaded["committed"].as_u64() > Some(0), "{loaded}");
}

#[test]
fn a_testnet_that_is_down_answers_nothing() {
    let _alone = alone();
    let shell = Shell::new();
    let nodes = shell.json("testnet up --nodes 4 --shards 1 --detach")["nodes"].take();
    assert_eq!(shell.json("testnet down")["stopped"], 4);
    assert_eq!(shell.json("testnet status")["nodes"][0]["round"], json!(null));
    let url = nodes[1]["rpc"].as_str().unwrap();
    shell.refuses(1, &format!("status --rpc {url}"), "cannot reach a node");
}

#[test]
fn a_reset_deletes_only_the_testnets_own_files() {
    let _alone = alone();
    let shell = Shell::new();
    let up = "testnet up --nodes 4 --shards 1 --rounds 1";
    shell.text(up);
    let mine = ["notes.txt", "scenario.toml", "keys/alice.key", "node-0/bob.key", "node-1/db.new"];
    for name in mine {
        shell.text(&format!("key new vers-testnet/{name}"));
    }
    shell.text("testnet reset");
    // The user's files are not in the way of the next testnet either.
    shell.text(up);
    std::fs::remove_file(shell.path().join("vers-testnet/keys/0.1.key")).unwrap();
    shell.text("key new vers-testnet/keys/0.1.key");
    shell.text("testnet reset");

    for name in mine.into_iter().chain(["keys/0.1.key"]) {
        shell.text(&format!("key show vers-testnet/{name}"));
        std::fs::remove_file(shell.path().join("vers-testnet").join(name)).unwrap();
    }
    for emptied in ["keys", "node-0", "node-1", ""] {
        std::fs::remove_dir(shell.path().join("vers-testnet").join(emptied)).unwrap();
    }
}

/// Runs a testnet of five nodes in the foreground, and returns once it has printed a round.
fn launch(shell: &Shell, dir: &str) -> Process {
    let log = format!("{dir}.log");
    let mut command = shell.command(&format!("testnet up --nodes 5 --shards 2 --dir {dir}"));
    let launcher = shell.spawn(&mut command, &log);
    until(|| shell.read(&log).contains("\nround "));
    launcher
}

fn running_nodes(shell: &Shell, dir: &str) -> usize {
    let testnet = Testnet::open(&shell.path().join(dir)).unwrap();
    testnet.status().iter().filter(|node| node.pid.is_some()).count()
}

#[test]
fn a_testnet_resumes_after_ctrl_c_and_leaves_another_alone() {
    let _alone = alone();
    let shell = Shell::new();
    let first = launch(&shell, "a");
    let _second = launch(&shell, "b");
    shell.text("send --from 0.0 --to 1.1 --amount 7 --dir a");
    assert_eq!(first.end(Signal::INT), Some(0));
    assert_eq!(running_nodes(&shell, "a"), 0);
    assert_eq!(running_nodes(&shell, "b"), 5);

    shell.refuses(2, "testnet up --dir a --nodes 6", "was made with 5");
    let _resumed = launch(&shell, "a");
    assert_eq!(shell.json("account 1.1 --dir a")["balance"], "1000000007");
    assert_eq!(shell.json("account 1.1 --dir b")["balance"], "1000000000");
}

#[test]
fn a_testnet_dies_with_its_launcher_and_resumes_for_a_number_of_rounds() {
    let _alone = alone();
    let shell = Shell::new();
    let launcher = launch(&shell, "net");
    // By round 3, every node has had the time to store round 1.
    until(|| shell.json("status --dir net")["round"].as_u64() >= Some(3));
    launcher.end(Signal::KILL);
    until(|| running_nodes(&shell, "net") == 0);

    let rounds = shell.json("testnet up --dir net --rounds 2")["rounds"].take();
    assert_eq!(rounds.as_array().unwrap().len(), 2);
    assert!(rounds[0]["round"].as_u64() > Some(1), "it began again: {rounds}");
    assert_eq!(running_nodes(&shell, "net"), 0);
}

#[test]
fn a_burst_of_full_blocks_is_finalized() {
    const TRANSFERS: u64 = 22_000;
    let net = Net::start(5, 2, |blueprint| blueprint.settings.step_ms = 1_000);
    let client = net.client(4);
    let chain = client.status().unwrap().chain;
    let senders = [0, 1].map(|shard| AccountId::new(Shard(shard), 0));
    let to = Receiver::Account(senders[0]);
    let submit = |nonces: Range<u64>| {
        for nonces in nonces.collect::<Vec<_>>().chunks(2_000) {
            let mut signed = Vec::new();
            for from in senders {
                let key = account_key(from);
                for &nonce in nonces {
                    signed.push(Transfer { from, nonce, to, amount: 1, fee: 0 }.sign(&key, &chain));
                }
            }
            for admission in client.submit_batch(&signed).unwrap() {
                assert_eq!(admission.refusal, None);
            }
        }
    };
    // Nonce 0 goes last. The others wait for it, so that blocks fill up at once.
    submit(1..TRANSFERS);
    until(|| (0..5).all(|node| net.client(node).status().unwrap().mempool as u64 == TRANSFERS - 1));
    let before = client.status().unwrap().round;
    submit(0..1);
    until(|| {
        senders.iter().all(|&id| client.account(id).is_ok_and(|account| account.nonce == TRANSFERS))
    });

    let busy = (before.0 + 1..=client.status().unwrap().round.0)
        .map(Round)
        .filter(|&round| client.round(Some(round)).unwrap().transfers() > 0);
    let blocks = busy.flat_map(|round| eventually(|| client.blocks(round).ok()));
    assert_eq!(blocks.filter(|block| block.bytes > (1 << 20) - 100).count(), 4);
}

fn write_transfers_to_replay(shell: &Shell) {
    let rows = "0xAA;0xBb;20000000000000000000\n".repeat(2_500)
        + "0xbb;carol;1999999999999\ncarol;carol;7000000000000\ndave;0xaa;999\n";
    shell.write("in.csv", format!("Transfers\nPayer;To;Value\n{rows}"));
}

#[test]
fn a_replay_says_which_flag_a_file_needs() {
    let shell = Shell::new();
    write_transfers_to_replay(&shell);
    shell.refuses(2, "testnet replay in.csv", "no column named from or from_address or sender");
    shell.refuses(2, "testnet replay in.csv", "name it with --from-column");
    shell.refuses(2, "testnet replay in.csv --from-column payer", "use --scale 10000");
}

#[test]
fn a_replay_reads_every_change_back_from_the_network() {
    let _alone = alone();
    let shell = Shell::new();
    write_transfers_to_replay(&shell);
    let replayed = shell.json(
        "testnet replay in.csv --from-column payer --scale 1000000000000 --nodes 5 --shards 2",
    );
    releases::check_keys("replay.txt", "vers testnet replay", &replayed);
    let changes = json!({ "0xaa": "-50000000000", "0xbb": "49999999999", "carol": "1" });
    let causes = json!({ "failed": 0, "no_sender": 0, "no_receiver": 0, "no_value": 0, "zero": 1 });
    let expected =
        json!({ "committed": 2_502, "skipped": 1, "skipped_by_cause": causes, "net": changes });
    assert_eq!(replayed, expected);
}

#[test]
#[cfg(target_os = "linux")]
fn the_benchmark_gives_every_figure() {
    let _alone = alone();
    let shell = Shell::new();
    let figures = shell.json("testnet bench --nodes 5 --shards 2 --seconds 1 --rate 400");
    releases::check_keys("bench.txt", "vers testnet bench", &figures);
    for key in [
        "transfers_per_second",
        "cpu_us_per_transfer",
        "replicated_cpu_us_per_transfer",
        "signature_floor_us",
        "median_latency_ms",
    ] {
        assert!(figures[key].as_f64() > Some(0.0), "{key} in {figures}");
    }
}
