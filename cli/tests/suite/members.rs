//! What an operator is told of members that are down, and of shards that are thin or uneven.

use rustix::process::Signal;
use serde_json::{Value, json};
use vers_chain::NodeIndex;

use crate::amend::sign;
use crate::support::{Net, Shell, http, signal, until};

fn member(net: &Net, node: usize) -> Value {
    net.shell.json("members --home net/node-0")[node].clone()
}

fn metrics(net: &Net) -> String {
    http(net.testnet.home(NodeIndex(0)).endpoints().unwrap().rpc, "GET /metrics", "")
}

fn log_lines(net: &Net, text: &str) -> usize {
    net.shell.read("net/node-0/node.log").matches(text).count()
}

#[test]
fn a_member_that_is_killed_or_frozen_is_named_once_although_the_chain_is_silent() {
    let mut net = Net::start(7, 2, |_| ());
    net.shell.text("amend new --out a.json --idle-ms 600000 --dir net");
    sign(&net.shell, "a.json", 0..5);
    // The new epoch's first round does not wait for its idle time.
    assert!(net.shell.text("amend submit a.json --dir net").starts_with("Epoch 1 began"));

    until(|| net.shell.json("status --home net/node-0")["spare_nodes"] == 2);
    until(|| member(&net, 6)["version"] == env!("CARGO_PKG_VERSION"));
    let earlier = [log_lines(&net, "node 5 is down"), log_lines(&net, "node 6 is down")];
    let frozen = net.testnet.home(NodeIndex(5)).pid().unwrap();
    signal(frozen, Signal::STOP);
    net.fleet.kill(NodeIndex(6));
    until(|| member(&net, 5)["up"] == false && member(&net, 6)["up"] == false);

    let status = net.shell.json("status --home net/node-0");
    assert_eq!(
        [&status["down_nodes"], &status["spare_nodes"], &status["live_keepers"]],
        [&json!([5, 6]), &json!(0), &json!([3, 2])]
    );
    let text = net.shell.text("status --home net/node-0");
    assert!(text.contains("5, 6; 0 more may fail") && text.contains("3 in shard 0, 2 in shard 1"));
    assert!(member(&net, 5)["silent_ms"].as_u64() > Some(3_000));
    assert_eq!(member(&net, 6)["version"], env!("CARGO_PKG_VERSION"), "it outlasts the connection");
    let metrics = metrics(&net);
    for line in [
        r#"vers_member_up{node="4"} 1"#,
        r#"vers_member_up{node="5"} 0"#,
        r#"vers_member_up{node="6"} 0"#,
    ] {
        assert!(metrics.contains(line), "{line} is not in {metrics}");
    }
    let peers = net.shell.json("peers --home net/node-0");
    assert!(
        peers.as_array().unwrap().iter().all(|peer| peer["node"] != 5 || peer["ping_us"].is_null())
    );
    assert!(
        net.shell.text("peers --home net/node-0").contains("These members do not answer: 5, 6.")
    );

    let ups = log_lines(&net, "node 5 is up again");
    signal(frozen, Signal::CONT);
    until(|| log_lines(&net, "node 5 is up again") > ups);
    assert_eq!(
        [log_lines(&net, "node 5 is down"), log_lines(&net, "node 6 is down")],
        earlier.map(|count| count + 1)
    );

    net.fleet.kill(NodeIndex(4));
    net.fleet.kill(NodeIndex(5));
    until(|| net.shell.text("status --home net/node-0").contains("4, 5, 6; 1 must return"));
}

#[test]
fn a_shard_whose_only_keeper_is_down_is_called_frozen_and_its_missed_turns_are_counted() {
    let mut net = Net::start(5, 2, |blueprint| blueprint.keepers = Some(1));
    let (_, warning) = net.shell.exits(0, "amend new --out a.json --step-ms 90 --dir net");
    assert!(
        warning.contains("shard 1 has 1 keeper, and the chain tolerates 1 faulty node"),
        "{warning}"
    );
    assert!(!net.shell.text("status --home net/node-0").contains("frozen"));

    net.fleet.kill(NodeIndex(1));
    until(|| member(&net, 1)["missed_turns"].as_u64() >= Some(2));
    let status = net.shell.text("status --home net/node-0");
    assert!(
        status.contains("shard 1 is frozen") && !status.contains("shard 0 is frozen"),
        "{status}"
    );
    assert!(metrics(&net).contains(r#"vers_live_keepers{shard="1"} 0"#));
}

#[test]
fn genesis_warns_only_of_a_shard_that_the_tolerated_faults_could_leave_without_a_keeper() {
    let shell = Shell::new();
    let keys: Vec<_> =
        (0..5).map(|node| shell.text(&format!("key new {node}.key")).trim().to_owned()).collect();
    shell.write("accounts.csv", format!("shard,owner,balance\n0,{},5\n", keys[0]));
    let genesis = format!("genesis --node {} --shards 2 --accounts accounts.csv", keys.join(","));
    assert_eq!(shell.exits(0, &format!("{genesis} --out a.json")).1, "");
    let (_, warning) = shell.exits(0, &format!("{genesis} --out b.json --keepers 1"));
    assert!(warning.contains("shard 0 has 1 keeper"), "{warning}");
}

#[test]
fn status_gives_the_true_size_of_a_share_and_new_accounts_can_go_to_the_smallest_shard() {
    let net = Net::start(3, 2, |blueprint| *blueprint = blueprint.clone().with_accounts(2));
    let key = net.shell.text("key new new.key").trim().to_owned();
    let open = |shard: &str| {
        let sent = net
            .shell
            .json(&format!("send --from 0.0 --to {key} --amount 1 --shard {shard} --dir net"));
        sent["receiver"].as_str().unwrap().to_owned()
    };
    assert_eq!([open("0"), open("0")], ["0.2", "0.3"]);
    assert!(net.shell.text("status --dir net").contains("67% of the whole state"));
    assert_eq!([open("smallest"), open("smallest")], ["1.2", "1.3"]);
    assert!(net.shell.text("status --dir net").contains("50% of the whole state"));
    net.shell.refuses(
        2,
        &format!("send --from 0.0 --to {key} --amount 1 --shard least"),
        "or `smallest`",
    );
}
