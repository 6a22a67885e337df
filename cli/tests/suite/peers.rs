//! What a node that has no peers says of why, and the addresses that it takes.

use std::net::{SocketAddr, TcpStream};

use serde_json::Value;
use vers_node::home::{Endpoints, Home};

use crate::support::{Process, Shell, alone, closed_port, eventually, http, until};

/// Makes the keys `0.key` to `2.key`, and gives their public halves.
fn keys(shell: &Shell) -> [String; 3] {
    [0, 1, 2].map(|n| shell.text(&format!("key new {n}.key")).trim().to_owned())
}

/// Writes a genesis of these two nodes, and gives its chain id.
fn genesis(shell: &Shell, name: &str, [first, second]: [&String; 2]) -> String {
    shell.write("accounts.csv", format!("shard,owner,balance\n0,{first},1\n"));
    let nodes = format!("--node {first} --node {second} --accounts accounts.csv");
    let made = shell.json(&format!("genesis {nodes} --shards 1 --name {name} --out {name}.json"));
    made["chain"].as_str().unwrap().to_owned()
}

/// Starts the node with the key `n.key`, in the folder `n`.
fn start(shell: &Shell, n: u16, genesis: &str, flags: &str) -> (Process, Endpoints) {
    shell.text(&format!("node init --home {n} --key {n}.key --genesis {genesis}.json {flags}"));
    let mut command = shell.command(&format!("node run --home {n}"));
    let process = shell.spawn(&mut command, &format!("{n}.log"));
    (process, eventually(|| Home::new(shell.path().join(n.to_string())).endpoints()))
}

/// Waits until a node's log has a line with all of `words`, and checks that its status has it too.
#[track_caller]
fn assert_says(shell: &Shell, n: u16, words: &[&str]) {
    let has_all = |text: String| text.lines().any(|line| words.iter().all(|w| line.contains(w)));
    until(|| has_all(shell.read(&format!("{n}.log"))));
    let status = shell.text(&format!("status --home {n}"));
    assert!(has_all(status.clone()), "{status}");
}

#[test]
fn a_node_with_no_peers_is_not_running_and_names_each_bad_bootstrap_address() {
    let _alone = alone();
    let shell = Shell::new();
    let [a, b, _] = keys(&shell);
    genesis(&shell, "chain", [&a, &b]);
    let (_other, other) = start(&shell, 1, "chain", "");
    let (_port, closed) = closed_port();

    let (_node, endpoints) =
        start(&shell, 0, "chain", &format!("--bootstrap {closed},{}", other.rpc));
    assert_says(&shell, 0, &[&closed.to_string(), "refused"]);
    assert_says(&shell, 0, &[&other.rpc.to_string(), "is not a peer port"]);

    let status = shell.json("status --home 0");
    let health = http(endpoints.rpc, "GET /health", "");
    let (head, body) = health.split_once("\r\n\r\n").unwrap();
    assert!(head.contains(" 503 "), "{head}");
    assert_eq!(status["state"], "stalled");
    assert_eq!(serde_json::from_str::<Value>(body).unwrap()["state"], "stalled");
}

#[test]
fn nodes_of_two_geneses_each_name_both_chains() {
    let _alone = alone();
    let shell = Shell::new();
    let [a, b, _] = keys(&shell);
    let one = genesis(&shell, "one", [&a, &b]);
    let two = genesis(&shell, "two", [&a, &b]);
    let (_first, first) = start(&shell, 0, "one", "");
    let _second = start(&shell, 1, "two", &format!("--bootstrap {}", first.p2p));
    for n in [0, 1] {
        assert_says(&shell, n, &["another genesis", &one, &two]);
    }
}

#[test]
fn a_key_that_is_no_member_is_named_at_both_ends() {
    let _alone = alone();
    let shell = Shell::new();
    let [a, b, stranger] = keys(&shell);
    genesis(&shell, "theirs", [&a, &b]);
    genesis(&shell, "own", [&a, &stranger]);
    let (_member, member) = start(&shell, 0, "theirs", "");
    let _stranger = start(&shell, 2, "own", &format!("--bootstrap {}", member.p2p));
    for n in [0, 2] {
        assert_says(&shell, n, &[&stranger, "no member"]);
    }
}

#[test]
fn every_address_may_have_a_host_name() {
    let _alone = alone();
    let shell = Shell::new();
    let [a, b, _] = keys(&shell);
    genesis(&shell, "chain", [&a, &b]);
    let names = "--listen localhost:0 --rpc-listen localhost:0 --advertise localhost:1";
    let (_first, first) = start(&shell, 0, "chain", names);
    let _second = start(&shell, 1, "chain", &format!("--bootstrap localhost:{}", first.p2p.port()));
    let status = format!("status --rpc localhost:{}", first.rpc.port());
    until(|| shell.json(&status)["round"].as_u64() > Some(0));
    assert!(shell.read("0/config.toml").contains(r#"advertise = ["localhost:1"]"#));
}

#[test]
#[ignore = "listens on every address; .ci/run runs it in a namespace of its own"]
fn the_unspecified_address_of_ipv6_takes_both_families() {
    let _alone = alone();
    let shell = Shell::new();
    let [a, b, _] = keys(&shell);
    genesis(&shell, "chain", [&a, &b]);
    let (_first, first) = start(&shell, 0, "chain", "--listen [::]:0 --rpc-listen [::]:0");
    for host in ["127.0.0.1", "[::1]"] {
        let rpc: SocketAddr = format!("{host}:{}", first.rpc.port()).parse().unwrap();
        TcpStream::connect(rpc).unwrap();
        let _ = std::fs::remove_dir_all(shell.path().join("1"));
        let _second =
            start(&shell, 1, "chain", &format!("--bootstrap {host}:{}", first.p2p.port()));
        until(|| shell.text("peers --home 1").contains(host));
    }
}
