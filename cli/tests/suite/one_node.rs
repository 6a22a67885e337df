//! Shaping a testnet, and stopping, starting and reading one node of it.

use std::net::TcpListener;

use rustix::process::Signal;
use serde_json::Value;

use crate::support::{Shell, alone, until};

#[test]
fn a_testnet_has_the_ports_accounts_and_timing_that_it_was_given() {
    let _alone = alone();
    let shell = Shell::new();
    // Below the ports that the system hands out by itself, so that none is taken meanwhile.
    let is_free = |port: u16| TcpListener::bind(("127.0.0.1", port)).is_ok();
    let port = (20_000..30_000).step_by(4).find(|&first| (first..first + 4).all(is_free)).unwrap();
    let flags = format!(
        "--nodes 3 --shards 1 --liars 0 --accounts 3 --balance 5000000 --idle-ms 40 --step-ms 300 --window 7 --rpc-port {port}"
    );
    let taken = TcpListener::bind(("127.0.0.1", port + 2)).unwrap();
    shell.refuses(1, &format!("testnet up --detach {flags}"), "choose another --rpc-port");
    assert!(!shell.path().join("vers-testnet").exists());
    drop(taken);
    assert!(
        shell
            .text(&format!("testnet up --detach {flags}"))
            .contains("rows 0 to 2 of each shard, funded with 5000000 each")
    );
    let status = shell.json(&format!("status --rpc 127.0.0.1:{}", port + 2));
    assert_eq!([&status["node"], &status["accounts"][0]], [2, 3]);
    assert_eq!(shell.json("account 0.2")["balance"], "5000000");
    let genesis: Value = serde_json::from_str(&shell.read("vers-testnet/genesis.json")).unwrap();
    assert_eq!([&genesis["settings"]["idle_ms"], &genesis["settings"]["step_ms"]], [40, 300]);
    assert!(shell.read("vers-testnet/node-1/config.toml").contains("window = 7"));
    assert!(shell.json("testnet load --rate 20 --seconds 1")["committed"].as_u64() > Some(0));
    shell.text("testnet amend --add-node --force");
    assert_eq!(shell.json(&format!("status --rpc 127.0.0.1:{}", port + 3))["node"], 3);

    shell.text("testnet down");
    shell.text(&format!("testnet up --rounds 1 {flags}"));
    for flag in [
        "--liars 1",
        "--accounts 4",
        "--balance 1",
        "--idle-ms 1",
        "--step-ms 1",
        "--window 1",
        "--rpc-port 1",
    ] {
        shell.refuses(2, &format!("testnet up {flag}"), "but the testnet in");
    }
    shell.text("testnet reset");
    shell.refuses(2, "testnet up --rpc-port 65530", "end before node 11");
    shell.refuses(2, "testnet up --scenario honest --window 3", "cannot be used with");
    assert!(!shell.path().join("vers-testnet").exists());
}

#[test]
fn one_node_stops_and_starts_with_or_without_a_launcher_and_its_log_tells() {
    let _alone = alone();
    let shell = Shell::new();
    let cycle = || {
        assert_eq!(shell.json("testnet stop 2")["stopped"], true);
        assert_eq!(shell.json("testnet stop 2")["stopped"], false);
        assert_eq!(shell.json("testnet status")["nodes"][2]["pid"], Value::Null);
        let started = shell.json("testnet start 2");
        assert_ne!(started["state"], "stalled");
        assert_eq!(shell.json("testnet start 2")["pid"], started["pid"]);
    };
    let up = shell.spawn(&mut shell.command("testnet up --nodes 4 --shards 1"), "up.log");
    until(|| shell.read("up.log").contains("round "));
    let following = shell.spawn(&mut shell.command("testnet logs 2 --follow"), "follow.log");
    cycle();
    until(|| shell.read("follow.log").matches("INFO started").count() == 2);
    assert_eq!(following.end(Signal::INT), Some(0));
    assert_eq!(up.end(Signal::TERM), Some(0));
    assert_eq!(shell.json("testnet down")["stopped"], 0, "a node outlived its launcher");

    shell.text("testnet up --detach");
    cycle();
    let lines = shell.json("testnet logs");
    let texts: Vec<_> =
        lines.as_array().unwrap().iter().map(|line| line["text"].as_str().unwrap()).collect();
    assert!(texts.iter().map(|text| &text[..26]).is_sorted(), "{texts:?}");
    assert_eq!(texts.iter().filter(|text| text.contains("INFO started")).count(), 10);
    assert!(shell.text("testnet logs").starts_with("node "));
    for command in ["logs", "stop", "start"] {
        shell.refuses(2, &format!("testnet {command} 4"), "has no node 4");
    }
    shell.text("testnet stop 1");
    shell.write("vers-testnet/node-1/config.toml", "window = 0");
    shell.refuses(1, "testnet start 1", "window is 0");
    shell.text("testnet down");
    assert_eq!(shell.json("testnet start 2")["state"], "stalled", "it is the only one up");
}

#[test]
fn a_page_that_cannot_be_written_is_found_before_the_run() {
    Shell::new().refuses(2, "scenario run honest --sim --html none/page.html", "none/page.html");
}
