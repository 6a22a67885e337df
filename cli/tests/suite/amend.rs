//! Amendments as operators make them.

use std::io::Write;
use std::path::Path;
use std::process::Stdio;

use rustix::process::Signal;
use serde_json::{Value, json};
use vers_chain::{AccountId, NodeIndex, Round, Shard};
use vers_node::Message;
use vers_node::home::Home;
use vers_testnet::Testnet;

use crate::hosts::traffic::Traffic;
use crate::releases::{FIRST, SECOND};
use crate::support::{Net, Shell, VERS, alone, closed_port, eventually, until};
use crate::upgrade::{Answers, copy_folder, stored_testnet};

/// Has these nodes of the testnet in `net` sign a file.
pub(crate) fn sign(shell: &Shell, file: &str, nodes: impl IntoIterator<Item = u16>) {
    for node in nodes {
        shell.text(&format!("amend sign {file} --home net/node-{node} --yes"));
    }
}

pub(crate) fn peer_port(shell: &Shell, home: &str) -> String {
    eventually(|| Home::new(shell.path().join(home)).endpoints()).p2p.to_string()
}

fn is_running(shell: &Shell, home: &str) -> bool {
    let status = shell.command(&format!("status --json --home {home}")).output().unwrap().stdout;
    serde_json::from_slice::<Value>(&status)
        .is_ok_and(|status| status["state"] == "running" && status["missed_rounds"] == 0)
}

#[test]
fn operators_replace_a_key_and_the_old_node_says_why_it_stopped() {
    let mut net = Net::start(4, 1, |blueprint| blueprint.config.window = 4);
    net.fleet.kill(NodeIndex(3));
    let shell = &net.shell;
    let mut old = shell.spawn(&mut shell.command("node run --home net/node-3"), "old.log");
    shell.text("send --from 0.0 --to 0.1 --amount 7 --dir net");
    net.sees_rounds(3, 6);

    let key = shell.text("key new new.key").trim().to_owned();
    let bootstrap = peer_port(shell, "net/node-1");
    let init = format!(
        "node init --home new --genesis net/genesis.json --key new.key --bootstrap {bootstrap}"
    );
    shell.refuses(2, &init, "needs `vers node init --join`");
    assert_eq!(shell.json(&format!("{init} --join"))["node"], Value::Null);
    let waiting = shell.spawn(&mut shell.command("node run --home new"), "new.log");
    until(|| shell.read("new.log").contains("no amendment up to epoch 0 admits this node's key"));
    shell.refuses(1, "status --home new", "serves no clients yet");
    assert_eq!(waiting.end(Signal::TERM), Some(0));
    let new = shell.spawn(&mut shell.command("node run --home new"), "new.log");

    shell.text(&format!("amend new --out a.json --replace-node 3 --key {key} --dir net"));
    shell.write("b.json", shell.read("a.json"));
    sign(shell, "a.json", [0, 1]);
    sign(shell, "b.json", [1, 2]);
    let shown = shell.text("amend show a.json");
    assert!(shown.contains(&format!("replace node 3 with the key {key}")), "{shown}");
    assert!(shown.contains("2 of the 3 that it needs (nodes: 0, 1)"), "{shown}");
    shell.refuses(1, "amend submit a.json --force --dir net", "signatures of 2 nodes, and needs 3");
    let epoch = shell.json("amend submit a.json b.json --home net/node-3");
    assert_eq!(epoch["change"], json!({ "replace_node": { "node": 3, "key": key } }));
    shell.refuses(1, "amend submit a.json b.json --dir net", "accepted already, and began epoch 1");

    assert_eq!(old.exit_code(), Some(2));
    assert!(shell.read("old.log").contains("node 3 was replaced in epoch 1"));
    until(|| is_running(shell, "new"));
    assert_eq!(shell.json("epochs --home new")[1], epoch);
    assert_eq!(shell.json("status --home new")["epoch"], 1);

    // It loses its database and its bootstrap node, and asks the others that it knew.
    until(|| shell.path().join("new/peers.json").exists());
    drop(new);
    std::fs::remove_dir_all(shell.path().join("new/db")).unwrap();
    let (_port, closed) = closed_port();
    let mut moved = shell.command(&format!("node run --home new --bootstrap {closed}"));
    let new = shell.spawn(&mut moved, "new.log");
    until(|| is_running(shell, "new"));

    // With the new node away, the old key does not get its place back.
    drop(new);
    until(|| net.client(0).peers().unwrap().len() == 2);
    std::fs::remove_dir_all(shell.path().join("net/node-3/db")).unwrap();
    let mut again = shell.command("node run --home net/node-3");
    let mut again = shell.spawn(again.env("RUST_LOG", "vers=debug"), "old.log");
    assert_eq!(again.exit_code(), Some(2));
    let log = shell.read("old.log");
    assert!(
        log.contains("node 3 was replaced in epoch 1") && !log.contains("connected peer"),
        "{log}"
    );
}

#[test]
fn a_bad_change_or_a_doctored_file_is_refused_with_its_cause() {
    let mut net = Net::start(4, 1, |_| {});
    let shell = &net.shell;
    let member = shell.text("key show net/node-1/node.key");
    for (change, cause) in [
        ("", "name a change"),
        ("--add-node", "give the new node's public key with --key"),
        (&format!("--add-node --key {member}"), "is or was a node's"),
        ("--remove-node 9", "there is no node 9"),
        ("--remove-node 1", "3 nodes are too few"),
        ("--remove-node 1 --liars 0", "cannot be used with"),
        ("--move-node 1 --keeps 4", "there is no shard 4"),
        ("--add-shard --keepers 1", "too few for 2 shards"),
        ("--keepers 1", "--keepers goes with --add-shard"),
        ("--liars 1", "this would change nothing"),
        ("--step-ms 0", "step_ms is 0"),
        ("--min-fee 1 --until 0", "is final already"),
    ] {
        shell.refuses(2, &format!("amend new --out a.json --dir net {change}"), cause);
    }
    shell.text("amend new --out a.json --dir net --min-fee 1");
    shell.refuses(2, "amend new --out a.json --dir net --min-fee 2", "may hold signatures");
    shell.text("amend new --out b.json --dir net --min-fee 2");
    shell.refuses(2, "amend submit a.json b.json --dir net", "another amendment than a.json");

    shell.refuses(2, "amend sign a.json --home net/node-0", "--yes signs without asking");
    for (answer, code, signed) in [("n\n", 1, json!([])), ("y\n", 0, json!([0]))] {
        let mut command = shell.command("amend sign a.json --home net/node-0");
        let mut asked = command
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        asked.stdin.take().unwrap().write_all(answer.as_bytes()).unwrap();
        assert_eq!(asked.wait().unwrap().code(), Some(code));
        assert_eq!(shell.json("amend show a.json")["signed"], signed);
    }
    for (place, value, cause) in [
        ("/amendment/change/terms/min_fee", json!("900"), "was changed after it was signed"),
        ("/network/settings/jail_rounds", json!(0), "describes another epoch 0"),
        ("/chain", json!("0".repeat(64)), "it amends chain 0000"),
        ("/version", json!(2), "upgrade vers"),
    ] {
        let mut file: Value = serde_json::from_str(&shell.read("a.json")).unwrap();
        *file.pointer_mut(place).unwrap() = value;
        shell.write("doctored.json", file.to_string());
        shell.refuses(2, "amend sign doctored.json --home net/node-1 --yes", cause);
    }

    let mut expired: Value = serde_json::from_str(&shell.read("b.json")).unwrap();
    expired["amendment"]["until"] = json!(1);
    shell.write("expired.json", expired.to_string());
    until(|| net.client(1).status().unwrap().round >= Round(1));
    shell.refuses(2, "amend sign expired.json --home net/node-1 --yes", "good until round 1,");

    net.fleet.kill(NodeIndex(3));
    until(|| net.client(0).peers().unwrap().len() == 2);
    let add = "testnet amend --add-node --dir net";
    net.shell.refuses(1, add, "3 of the new epoch's are, and its rounds need 4");
}

#[test]
fn a_joiner_that_pins_an_epoch_is_not_led_onto_another_future_by_old_keys() {
    let _alone = alone();
    let shell = Shell::new();
    shell.text("testnet up --detach --nodes 4 --shards 1 --dir net");
    shell.text("testnet down --dir net");
    copy_folder(&shell.path().join("net"), &shell.path().join("fork"));
    let key = shell.text("key new new.key");
    let [pinned, _] = [("net", "--keeps 0"), ("fork", "")].map(|(dir, keeps)| {
        // The two have the same keys, so they never run together.
        shell.text("testnet down --dir net");
        shell.text(&format!("testnet up --detach --dir {dir}"));
        until(|| shell.json(&format!("peers --dir {dir}")).as_array().unwrap().len() == 3);
        until(|| (0..4).all(|node| is_running(&shell, &format!("{dir}/node-{node}"))));
        shell.json(&format!("testnet amend --dir {dir} --add-node --key {key} {keeps}"))
    });

    let hash = pinned["hash"].as_str().unwrap();
    shell.text(&format!(
        "node init --home new --genesis net/genesis.json --key new.key --join --epoch {hash}"
    ));
    shell.refuses(2, "node run --home new", "give it --bootstrap");
    let run = format!("node run --home new --bootstrap {}", peer_port(&shell, "fork/node-0"));
    let misled = shell.spawn(&mut shell.command(&run), "new.log");
    until(|| shell.read("new.log").contains("the pinned epoch is not among the epochs 0 to 1"));
    drop(misled);
    shell.text("testnet down --dir fork");
    shell.text("testnet up --detach --dir net");
    let _new = shell.spawn(
        &mut shell.command(&format!("{run},{}", peer_port(&shell, "net/node-0"))),
        "new.log",
    );
    until(|| is_running(&shell, "new"));
    assert_eq!(shell.json("epochs --home new")[1], pinned);
}

#[test]
fn a_launcher_starts_the_nodes_that_join_and_a_testnet_resumes_without_those_that_left() {
    let _alone = alone();
    let shell = Shell::new();
    let up = shell.spawn(&mut shell.command("testnet up --nodes 4 --shards 1"), "up.log");
    until(|| shell.read("up.log").contains("round "));
    let amend = |change: &str| {
        let testnet = Testnet::open(&shell.path().join("vers-testnet")).unwrap();
        until(|| {
            testnet.nodes().all(|node| is_running(&shell, &format!("vers-testnet/node-{node}")))
        });
        shell.text(&format!("testnet amend {change}"));
    };
    for change in [
        "--add-node --keeps 0",
        "--add-node",
        "--remove-node 1",
        "--replace-node 0",
        "--add-shard --keepers 5",
        "--move-node 2 --keeps 1",
        "--min-fee 3 --max-block-bytes 4000000",
    ] {
        amend(change);
    }
    let key = shell.text("key new alice.key");
    shell.text(&format!("send --from 0.0 --to {key} --shard 1 --amount 50"));
    shell.text("send --from 1.0 --to 0.1 --amount 5 --key alice.key");
    assert!(shell.json("testnet load --rate 50 --seconds 1")["committed"].as_u64() > Some(0));
    shell.refuses(2, "status --node 1", "the testnet's nodes are 0, 2, 3, 4, 5");
    shell.refuses(2, "testnet start 1", "node 1 has left the chain");

    assert_eq!(up.end(Signal::TERM), Some(0));
    assert!(!shell.read("up.log").contains("stopped:"), "{}", shell.read("up.log"));
    assert_eq!(shell.json("testnet down")["stopped"], 0, "a node outlived its launcher");
    assert_eq!(shell.json("testnet up --detach")["nodes"].as_array().unwrap().len(), 5);
    until(|| is_running(&shell, "vers-testnet/node-0"));
    assert_eq!(shell.json("account 1.0 --node 0")["balance"], "42");
    shell.text("testnet reset");
    assert!(!shell.path().join("vers-testnet").exists());
}

#[test]
fn blocks_grow_past_all_that_genesis_let_a_message_be() {
    const TRANSFERS: u64 = 12_000;

    let net = Net::start(4, 1, |blueprint| blueprint.settings.max_block_bytes = 1_024);
    let limit = Message::max_bytes(&net.testnet.genesis().unwrap().1);
    net.shell.text("testnet amend --max-block-bytes 2000000 --dir net");

    // All of them wait for the first, so that they are ready at once.
    let (traffic, sender) = (Traffic::new(&net.testnet), AccountId::new(Shard(0), 1));
    traffic.submit(&traffic.sign((1..TRANSFERS).map(|nonce| (sender, nonce))));
    let before = traffic.tip();
    let first = traffic.sign([(sender, 0)].into_iter());
    assert_eq!(traffic.burst(&first, TRANSFERS as usize).count, TRANSFERS as usize);

    let tip = traffic.tip();
    for client in (0..4).map(|node| net.client(node)) {
        let rounds = (before.0 + 1..=tip.0).map(Round);
        let blocks = rounds.flat_map(|round| eventually(|| client.blocks(round).ok()));
        let largest = blocks.map(|block| block.bytes).max().unwrap();
        assert!(largest > 2 * limit, "{largest} bytes, where genesis allowed {limit}");
    }
}

#[test]
fn a_chain_that_began_on_database_version_1_takes_a_new_node_which_rebuilds_its_history() {
    let _alone = alone();
    let shell = Shell::new();
    let testnet = stored_testnet(&shell.path().join("net"));
    shell.text("testnet up --detach --dir net");
    until(|| (0..5).all(|node| is_running(&shell, &format!("net/node-{node}"))));
    shell.text("testnet amend --replace-node 0 --dir net");
    until(|| is_running(&shell, "net/node-0"));
    Answers::read().assert_carried_on(&vers_node::Client::new(testnet.url(NodeIndex(0)).unwrap()));
}

#[test]
#[ignore = "needs scripts/build-release.sh; .ci/run runs it"]
fn a_node_of_wire_version_1_that_meets_an_amendment_stores_nothing_wrong() {
    let old_binary = FIRST.binary();
    let _alone = alone();
    let shell = Shell::new();
    let mut up = std::process::Command::new(&old_binary);
    up.args("testnet up --nodes 7 --shards 1 --rounds 1 --dir".split(' '))
        .arg(shell.path().join("net"));
    assert_eq!(shell.spawn(&mut up, "up.log").exit_code(), Some(0));
    let testnet = Testnet::open(&shell.path().join("net")).unwrap();
    let start = |program: &Path, node: u16| {
        let mut command = std::process::Command::new(program);
        command.args(["node", "run", "--home"]).arg(testnet.home(NodeIndex(node)).path());
        shell.spawn(&mut command, &format!("{node}.log"))
    };
    let _upgraded: Vec<_> = (0..6).map(|node| start(Path::new(VERS), node)).collect();
    let old = start(&old_binary, 6);
    until(|| (0..7).all(|node| is_running(&shell, &format!("net/node-{node}"))));
    until(|| shell.json("peers --dir net").as_array().unwrap().len() == 6);
    shell.text("send --from 0.0 --to 0.1 --amount 7 --dir net");

    shell.text("amend new --out a.json --add-shard --keepers 5 --dir net");
    sign(&shell, "a.json", 0..5);
    shell.refuses(1, "amend submit a.json --dir net", "node 6 speaks only wire version 1");
    shell.refuses(1, "amend submit a.json --dir net --node 6", "upgrade it");
    let first =
        shell.json("amend submit a.json --force --dir net")["first_round"].as_u64().unwrap();
    shell.text("send --from 0.0 --to 0.1 --amount 7 --dir net");
    until(|| shell.json("status --dir net")["round"].as_u64() > Some(first + 10));

    let held = shell.json("status --home net/node-6");
    assert!(held["round"].as_u64() < Some(first), "{held}");
    assert_eq!(held["hash"], shell.json(&format!("round {} --dir net", held["round"]))["hash"]);
    drop(old);
    let _new = start(Path::new(VERS), 6);
    until(|| {
        is_running(&shell, "net/node-6")
            && shell.json("status --home net/node-6")["round"].as_u64() > Some(first + 10)
    });
    assert_eq!(shell.json("node repair --home net/node-6")["mended"], 0);
    for harm in ["set aside", "rebuilding"] {
        assert!(!shell.read("6.log").contains(harm), "{}", shell.read("6.log"));
    }
}

#[test]
#[ignore = "needs scripts/build-release.sh; .ci/run runs it"]
fn release_3bc3404_and_this_build_accept_each_others_amendments_in_one_network() {
    let _alone = alone();
    let shell = Shell::new();
    let released_binary = SECOND.binary();
    // A quorum is four of the five, so it takes nodes of both.
    let program = |node: u16| if node < 3 { released_binary.as_path() } else { Path::new(VERS) };
    let run = |node: u16, words: &str| {
        let output = shell.command_of(program(node), words).output().unwrap();
        assert!(output.status.success(), "vers {words}: {output:?}");
    };
    run(0, "testnet up --nodes 5 --shards 1 --window 4 --idle-ms 100 --rounds 1 --dir net");
    let homes = [0, 1, 2, 3, 4].map(|node| (node, format!("net/node-{node}")));
    let _nodes = homes.each_ref().map(|(node, home)| {
        let mut command = shell.command_of(program(*node), &format!("node run --home {home}"));
        shell.spawn(&mut command, &format!("{node}.log"))
    });
    let all_reach = |epoch: usize| {
        for (_, home) in &homes {
            until(|| is_running(&shell, home));
            until(|| shell.json(&format!("peers --home {home}")).as_array().unwrap().len() == 4);
            until(|| shell.json(&format!("status --home {home}"))["epoch"] == epoch);
        }
    };

    let changes = [(4, "--add-shard --keepers 2,3"), (0, "--min-fee 3")];
    for (epoch, (author, change)) in changes.into_iter().enumerate() {
        all_reach(epoch);
        run(author, &format!("amend new --out {epoch}.json {change} --home net/node-{author}"));
        for (node, home) in &homes[1..] {
            run(*node, &format!("amend sign {epoch}.json --yes --home {home}"));
        }
        run(author, &format!("amend submit {epoch}.json --home net/node-{author}"));
    }
    all_reach(2);

    let key = shell.text("key new alice.key");
    shell.text(&format!("send --from 0.0 --to {key} --shard 1 --amount 50 --dir net"));
    let sent = shell.json("send --from 1.0 --to 0.1 --amount 5 --key alice.key --dir net");
    let epochs = shell.json("epochs --home net/node-4");
    assert_eq!(epochs[2]["fees"]["min_fee"], "3");
    // A node of the release does not tell an epoch's fees.
    let mut without_fees = epochs.clone();
    for epoch in without_fees.as_array_mut().unwrap() {
        epoch["fees"].take();
    }
    for (node, home) in &homes {
        let status = format!("status --home {home}");
        until(|| shell.json(&status)["round"].as_u64() >= sent["round"].as_u64());
        let expected = if *node < 3 { &without_fees } else { &epochs };
        assert_eq!(&shell.json(&format!("epochs --home {home}")), expected);
        assert_eq!(shell.json(&format!("account 1.0 --home {home}"))["balance"], "42");
        assert_eq!(shell.json(&format!("node repair --home {home}"))["mended"], 0);
        let log = shell.read(&format!("{node}.log"));
        assert!(!log.contains("ignoring a peer"), "node {node}: {log}");
    }
}
