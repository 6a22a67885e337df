//! A long run of five nodes in two shards, none of which restarts before its end. It prints a
//! node's memory and disk on the way, and compares a restart then with one after 1,000 rounds.
//!
//! `cargo bench --bench soak` has a transfer in each shard's block, and `-- idle` has none. A
//! number, as in `-- idle 5000`, replaces the 50,000 rounds.

#![allow(missing_docs, clippy::unwrap_used)]

use std::fs;
use std::path::Path;
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use vers_chain::{NodeIndex, Round};
use vers_node::Client;
use vers_testnet::{Fleet, Launch, Scenario, Testnet};

const SHORT_RUN: u64 = 1_000;
const RESTARTS_PER_NODE: usize = 9;
const WATCHED: NodeIndex = NodeIndex(0);

fn start(is_idle: bool) -> Fleet {
    let text = format!(
        "rounds = 1\n\
         network = {{ nodes = 5, shards = 2, idle_ms = 0 }}\n\
         load = {{ transfers_per_round = {} }}",
        u8::from(!is_idle)
    );
    let scenario = Scenario::parse(&text, Path::new("soak")).unwrap();
    let blueprint = scenario.blueprint().clone();
    let mut launch = Launch::new(env!("CARGO_BIN_EXE_vers"));
    launch.scenario = Some(scenario);
    Fleet::temporary(&blueprint, launch).unwrap()
}

fn wait_for(testnet: &Testnet, node: NodeIndex, round: u64, pause: Duration) {
    while testnet.node_status(node).round < Some(Round(round)) {
        thread::sleep(pause);
    }
}

/// Runs to `round`, prints the watched node's memory and disk, and gives the disk's bytes.
fn run_to(testnet: &Testnet, round: u64) -> u64 {
    wait_for(testnet, WATCHED, round, Duration::from_millis(50));
    let memory = testnet.usage(WATCHED).unwrap().memory_bytes;
    let stored = Client::new(testnet.url(WATCHED).unwrap()).status().unwrap().stored_bytes;
    let mib = |bytes: u64| bytes as f64 / f64::from(1 << 20);
    println!("{round:6}  {:10.1}  {:8.1}", mib(memory), mib(stored));
    stored
}

fn run(command: &mut Command) {
    assert!(command.status().unwrap().success(), "{command:?}");
}

/// A network whose nodes were all killed, with a copy of each one's folder as the kill left it.
struct Killed(Fleet);

impl Killed {
    fn new(mut fleet: Fleet) -> Self {
        let testnet = fleet.testnet().clone();
        for node in testnet.nodes() {
            fleet.kill(node);
        }
        for node in testnet.nodes() {
            let folder = testnet.home(node).path().to_owned();
            run(Command::new("cp").arg("-a").arg(&folder).arg(folder.with_extension("killed")));
        }
        Self(fleet)
    }

    /// Times a node's first restart, alone, until it answers.
    fn restart(&mut self, node: NodeIndex) -> Duration {
        let testnet = self.0.testnet().clone();
        let folder = testnet.home(node).path().to_owned();
        fs::remove_dir_all(&folder).unwrap();
        run(Command::new("cp").arg("-a").arg(folder.with_extension("killed")).arg(&folder));
        // Or the node's first fsync would pay for the copy.
        run(&mut Command::new("sync"));

        let started = Instant::now();
        self.0.restart(node).unwrap();
        wait_for(&testnet, node, 1, Duration::from_micros(200));
        let time = started.elapsed();
        self.0.kill(node);
        time
    }
}

/// Prints the times' median and range, and gives the median.
fn summarize(rounds: u64, mut times: Vec<Duration>) -> Duration {
    times.sort_unstable();
    let median = times[times.len() / 2];
    let least = times[0];
    let most = times[times.len() - 1];
    println!("restart after {rounds} rounds: {median:.1?}, from {least:.1?} to {most:.1?}");
    median
}

fn main() {
    let is_idle = std::env::args().any(|argument| argument == "idle");
    let rounds = std::env::args().find_map(|argument| argument.parse().ok()).unwrap_or(50_000);

    println!(" round  memory MiB  disk MiB");
    let short = start(is_idle);
    run_to(short.testnet(), SHORT_RUN);
    let mut short = Killed::new(short);

    let long = start(is_idle);
    let mut stored = 0;
    for tenth in 1..=10 {
        stored = run_to(long.testnet(), rounds * tenth / 10);
    }
    let nodes: Vec<_> = long.testnet().nodes().collect();
    let mut long = Killed::new(long);

    // They take turns, so that a busy host slows both alike.
    let mut early = Vec::new();
    let mut late = Vec::new();
    for node in nodes.repeat(RESTARTS_PER_NODE) {
        early.push(short.restart(node));
        late.push(long.restart(node));
    }

    let early = summarize(SHORT_RUN, early);
    let late = summarize(rounds, late);
    println!("the second is {:.2} times the first", late.div_duration_f64(early));
    println!("a round takes {} bytes of disk", stored / rounds);
}
