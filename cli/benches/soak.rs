//! 10,000 rounds on real processes. Every thousand, it prints one node's memory and disk, and how
//! long another takes from SIGKILL to answering again.
//!
//! `cargo bench --bench soak` has a transfer in each shard's block; `-- idle` has none.

#![allow(missing_docs, clippy::unwrap_used)]

use std::path::Path;
use std::time::{Duration, Instant};

use vers_chain::{NodeIndex, Round};
use vers_node::Client;
use vers_testnet::{Fleet, Launch, Scenario};

fn main() {
    let transfers = u8::from(!std::env::args().any(|argument| argument == "idle"));
    let text = format!(
        "rounds = 1\nnetwork = {{ nodes = 5, shards = 2, idle_ms = 0 }}\nload = {{ transfers_per_round = {transfers} }}"
    );
    let scenario = Scenario::parse(&text, Path::new("soak")).unwrap();
    let (blueprint, mut launch) =
        (scenario.blueprint().clone(), Launch::new(env!("CARGO_BIN_EXE_vers")));
    launch.scenario = Some(scenario);
    let mut fleet = Fleet::temporary(&blueprint, launch).unwrap();
    let (testnet, watched, restarted) = (fleet.testnet().clone(), NodeIndex(0), NodeIndex(4));
    let wait_until = |node, round, pause| {
        while testnet.node_status(node).round < Some(Round(round)) {
            std::thread::sleep(Duration::from_millis(pause));
        }
    };

    println!(" round  memory MiB  disk MiB  restart ms");
    for round in (1_000..=10_000).step_by(1_000) {
        wait_until(watched, round, 100);
        let memory = testnet.usage(watched).unwrap().memory_bytes;
        let stored = Client::new(testnet.url(watched).unwrap()).status().unwrap().stored_bytes;
        let killed = Instant::now();
        fleet.restart(restarted).unwrap();
        wait_until(restarted, 1, 1);
        let mib = |bytes: u64| bytes as f64 / f64::from(1 << 20);
        println!(
            "{round:6}  {:10.1}  {:8.1}  {:10}",
            mib(memory),
            mib(stored),
            killed.elapsed().as_millis()
        );
    }
}
