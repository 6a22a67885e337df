//! Twelve nodes in three shards, each on a host of its own: with nodes down, on slow links, far
//! apart, and after a reboot. It needs Linux and root, and makes a namespace for each host.
//!
//! ```sh
//! scripts/confined.sh cargo bench --bench links
//! ```
//!
//! Words after `--` choose cases by name, and `VERS=path` measures another binary.

#![allow(missing_docs, clippy::unwrap_used, clippy::expect_used)]

#[path = "../tests/suite/hosts/mod.rs"]
mod hosts;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use vers_chain::{AccountId, NodeIndex, Shard};
use vers_node::Client;
use vers_testnet::{Blueprint, Fleet, Launch, unwatched};

use self::hosts::traffic::{Drained, Traffic};
use self::hosts::{Hosts, Links, testnet_for};

const SHARDS: u16 = 3;
const BURST: u32 = 24_000;
const SLOW: Links = Links { mbit: Some(20), delay_ms: None };
const FAR: Links = Links { mbit: None, delay_ms: Some(50) };

fn blueprint(rows: u32) -> Blueprint {
    let mut blueprint = Blueprint::new(12, SHARDS).with_accounts(rows);
    blueprint.config.p2p.startup_wait_ms = 60_000;
    blueprint
}

/// The first nonces of so many senders, taken from the first `shards` in turn.
fn senders(count: u32, shards: u16) -> impl Iterator<Item = (AccountId, u64)> {
    let shards = u32::from(shards);
    (0..count).map(move |n| (AccountId::new(Shard((n % shards) as u16), n / shards), 0))
}

fn rate(Drained { count, time }: Drained) -> String {
    format!("{:.0}/s ({count} final in {time:.1?})", count as f64 / time.as_secs_f64())
}

fn nodes_down(program: &Path) {
    let mut all_up = None;
    for down in [&[][..], &[11], &[9, 10, 11], &[5, 8, 11]] {
        let mut hosts = Hosts::start(program, &blueprint(100), Links::default());
        for &node in down {
            hosts.kill(node);
        }
        let traffic = Traffic::new(&hosts.testnet);
        let transfers = traffic.sign(senders(200, SHARDS));
        let mean = traffic.latency(&transfers, Duration::from_millis(50));
        let times = mean.div_duration_f64(*all_up.get_or_insert(mean));
        let ms = mean.as_millis();
        println!("mean time to final with nodes {down:?} down: {ms} ms, {times:.2} times");
    }
}

fn burst(program: &Path, links: Links, shards: u16) -> String {
    let hosts = Hosts::start(program, &blueprint(BURST / u32::from(shards)), links);
    let traffic = Traffic::new(&hosts.testnet);
    let transfers = traffic.sign(senders(BURST, shards));
    rate(traffic.burst(&transfers, transfers.len()))
}

/// Twenty senders queue a thousand transfers each behind a gap, and then close it.
fn backlog(program: &Path) -> String {
    let hosts = Hosts::start(program, &blueprint(20), SLOW);
    let traffic = Traffic::new(&hosts.testnet);
    let behind = senders(20, 1).flat_map(|(id, _)| (1..1_000).map(move |nonce| (id, nonce)));
    traffic.submit(&traffic.sign(behind));
    rate(traffic.burst(&traffic.sign(senders(20, 1)), 20_000))
}

/// Each transfer is submitted just after a round has ended, so that it waits for no other.
fn lone_transfer(program: &Path) -> String {
    let hosts = Hosts::start(program, &blueprint(100), FAR);
    let traffic = Traffic::new(&hosts.testnet);
    let mut total = Duration::ZERO;
    for signed in traffic.sign(senders(24, SHARDS)) {
        total += traffic.latency(&[signed], Duration::ZERO);
    }
    let mean = total / 24;
    format!("{mean:.0?}, {:.1} one-way trips", mean.as_secs_f64() / 0.05)
}

/// With one other node killed, no round ends without the rebooted one's votes.
fn reboot(program: &Path) -> String {
    let mut hosts = Hosts::start(program, &Blueprint::new(4, 1), Links::default());
    hosts.reboot(3, Duration::from_secs(1));
    let started = Instant::now();
    hosts.kill(2);
    let tip = hosts.testnet.node_status(NodeIndex(0)).round.unwrap();
    hosts.wait_for_round(0, tip.plus(2));
    format!("two rounds have needed its votes after {:.1?}", started.elapsed())
}

/// The nodes' processor time for each of 60,000 transfers, on loopback.
fn processor_time(program: &Path, check_all_signatures: bool) -> Duration {
    let mut blueprint = blueprint(20_000);
    blueprint.config.check_all_signatures = check_all_signatures;
    let dir = tempfile::tempdir().unwrap();
    let testnet = testnet_for(program, &dir.path().join("net"), &blueprint);
    let mut fleet = Fleet::start(testnet, Launch::new(program)).unwrap();
    fleet.wait_until_live(&mut unwatched).unwrap();
    let testnet = fleet.testnet();
    let traffic = Traffic::new(testnet);
    let transfers = traffic.sign(senders(60_000, SHARDS));
    let used = || testnet.nodes().map(|node| testnet.usage(node).unwrap().cpu).sum::<Duration>();
    let before = used();
    let drained = traffic.burst(&transfers, transfers.len());
    (used() - before) / drained.count as u32
}

fn processor(program: &Path) -> String {
    let coded = processor_time(program, false);
    let replicated = processor_time(program, true);
    let percent = 100.0 * coded.div_duration_f64(replicated);
    format!("{coded:.0?} against {replicated:.0?}, {percent:.0}%")
}

/// One of 32 nodes is down for a minute. A node's account of a round lists the reports that it got,
/// which share their links' streams with votes, and are not relayed once all are connected.
fn long_absence(program: &Path) -> String {
    let mut blueprint = Blueprint::new(32, 4);
    blueprint.settings.idle_ms = 0;
    let dir = tempfile::tempdir().unwrap();
    let testnet = testnet_for(program, &dir.path().join("net"), &blueprint);
    let mut fleet = Fleet::start(testnet.clone(), Launch::new(program)).unwrap();
    fleet.wait_until_live(&mut unwatched).unwrap();
    let tip = || testnet.client().unwrap().status().unwrap().round;

    fleet.kill(NodeIndex(31));
    let left = tip();
    std::thread::sleep(Duration::from_secs(60));
    let missed = tip().0 - left.0;
    fleet.restart(NodeIndex(31)).unwrap();
    std::thread::sleep(Duration::from_secs(30));

    let last = tip().minus(3);
    let mut links = 0;
    for node in testnet.nodes() {
        let client = Client::new(testnet.url(node).unwrap());
        let rounds = (0..10).filter_map(|back| client.round(Some(last.minus(back))).ok());
        let groups = rounds.flat_map(|round| round.tags);
        let heard: BTreeSet<_> = groups.flat_map(|group| group.nodes).collect();
        links += heard.into_iter().filter(|&peer| peer != node).count();
    }
    format!("{links} of {} links carry reports; {missed} rounds went by without it", 32 * 31)
}

fn main() {
    let program = std::env::var_os("VERS").map_or(env!("CARGO_BIN_EXE_vers").into(), PathBuf::from);
    let names: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let is_chosen = |case: &str| names.is_empty() || names.iter().any(|name| name == case);

    if is_chosen("down") {
        nodes_down(&program);
    }
    if is_chosen("slow") {
        println!("20 Mbit/s, a burst in all shards: {}", burst(&program, SLOW, SHARDS));
    }
    if is_chosen("one-shard") {
        println!("20 Mbit/s, a burst in one shard: {}", burst(&program, SLOW, 1));
    }
    if is_chosen("backlog") {
        println!("20 Mbit/s, 20,000 transfers that become ready at once: {}", backlog(&program));
    }
    if is_chosen("far") {
        println!("50 ms each way, a burst in all shards: {}", burst(&program, FAR, SHARDS));
    }
    if is_chosen("far-slow") {
        let links = Links { mbit: SLOW.mbit, ..FAR };
        println!("50 ms and 20 Mbit/s, a burst in all shards: {}", burst(&program, links, SHARDS));
    }
    if is_chosen("lone") {
        println!("50 ms each way, a lone transfer: {}", lone_transfer(&program));
    }
    if is_chosen("cpu") {
        println!("CPU per transfer, against full replication: {}", processor(&program));
    }
    if is_chosen("absence") {
        println!("one of 32 nodes is back after a minute: {}", long_absence(&program));
    }
    if is_chosen("reboot") {
        println!("a host is back after a second without power: {}", reboot(&program));
    }
}
