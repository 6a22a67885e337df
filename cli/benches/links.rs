//! Twelve nodes in three shards, each on a host of its own: with nodes down, on slow links, far
//! apart, and after a reboot. It needs Linux and root, and makes a namespace for each host.
//!
//! ```sh
//! scripts/confined.sh cargo bench --bench links
//! ```
//!
//! Words after `--` choose cases by name, `VERS=path` measures another binary, and `BASELINE=path` runs each case on
//! a second one too.

#![allow(missing_docs, clippy::unwrap_used, clippy::expect_used)]

#[path = "../tests/suite/hosts/mod.rs"]
mod hosts;

use std::collections::BTreeSet;
use std::path::Path;
use std::time::{Duration, Instant};

use vers_chain::{AccountId, NodeIndex, Shard};
use vers_node::Client;
use vers_testnet::{Blueprint, Fleet, Launch, unwatched};

use self::hosts::traffic::{Drained, Traffic};
use self::hosts::{Hosts, Links, is_chosen, testnet_for};

const SHARDS: u16 = 3;
const BURST: u32 = 24_000;
const SLOW: Links = Links { mbit: Some(20), delay_ms: None, is_rough: false };
const FAR: Links = Links { mbit: None, delay_ms: Some(50), is_rough: false };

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

fn rate(Drained { count, time, rounds }: Drained) -> String {
    format!(
        "{:.0}/s ({count} final in {time:.1?} and {rounds} rounds)",
        count as f64 / time.as_secs_f64()
    )
}

fn nodes_down(program: &Path) -> String {
    let mut lines = String::new();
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
        lines += &format!("\n  with nodes {down:?} down: {ms} ms, {times:.2} times");
    }
    lines
}

fn burst(program: &Path, links: Links, shards: u16) -> String {
    let hosts = Hosts::start(program, &blueprint(BURST / u32::from(shards)), links);
    let traffic = Traffic::new(&hosts.testnet);
    let transfers = traffic.sign(senders(BURST, shards));
    rate(traffic.burst(&transfers, transfers.len()))
}

/// Bursts one after another on one network, whose links get worse when the processors are busy.
fn rough_bursts(program: &Path) -> String {
    let links = Links { is_rough: true, ..FAR };
    let hosts = Hosts::start(program, &blueprint(BURST / u32::from(SHARDS)), links);
    let traffic = Traffic::new(&hosts.testnet);
    let burst = |nonce| {
        let transfers = traffic.sign(senders(BURST, SHARDS).map(|(id, _)| (id, nonce)));
        format!("\n  {}", rate(traffic.burst(&transfers, transfers.len())))
    };
    (0..5).map(burst).collect()
}

/// Throughput and latency on loopback, and latency on slow links.
fn loopback(program: &Path) -> String {
    let latency = |links| {
        let hosts = Hosts::start(program, &blueprint(100), links);
        let traffic = Traffic::new(&hosts.testnet);
        traffic.latency(&traffic.sign(senders(150, SHARDS)), Duration::from_millis(50))
    };
    let (_, drained) = on_loopback(program, false);
    let (fast, slow) = (latency(Links::default()), latency(SLOW));
    format!("{}; a mean of {fast:.0?} to final, and {slow:.0?} at 20 Mbit/s", rate(drained))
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

/// What the nodes together spend on one transfer.
struct Cost {
    time: Duration,
    /// An older release does not count them.
    signatures: f64,
}

/// A burst of 60,000 transfers on loopback.
fn on_loopback(program: &Path, check_all_signatures: bool) -> (Cost, Drained) {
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
    let time = (used() - before) / drained.count as u32;
    let checked =
        |node| Client::new(testnet.url(node).unwrap()).status().unwrap().checked_signatures;
    let signatures = testnet.nodes().map(checked).sum::<u64>() as f64 / drained.count as f64;
    (Cost { time, signatures }, drained)
}

fn processor(program: &Path) -> String {
    let (Cost { time: coded, signatures }, _) = on_loopback(program, false);
    let replicated = on_loopback(program, true).0.time;
    let percent = 100.0 * coded.div_duration_f64(replicated);
    format!(
        "{coded:.0?} against {replicated:.0?}, {percent:.0}%, with {signatures:.2} signature checks"
    )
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

type Case = fn(&Path) -> String;

const CASES: [(&str, &str, Case); 12] = [
    ("down", "mean time to final", nodes_down),
    ("loopback", "a burst on loopback", loopback),
    ("slow", "20 Mbit/s, a burst in all shards", |program| burst(program, SLOW, SHARDS)),
    ("one-shard", "20 Mbit/s, a burst in one shard", |program| burst(program, SLOW, 1)),
    ("backlog", "20 Mbit/s, 20,000 transfers that become ready at once", backlog),
    ("far", "50 ms each way, a burst in all shards", |program| burst(program, FAR, SHARDS)),
    ("far-slow", "50 ms and 20 Mbit/s, a burst in all shards", |program| {
        burst(program, Links { mbit: SLOW.mbit, ..FAR }, SHARDS)
    }),
    ("rough", "50 ms each way on rough links, bursts in a row", rough_bursts),
    ("lone", "50 ms each way, a lone transfer", lone_transfer),
    ("cpu", "CPU per transfer, against full replication", processor),
    ("absence", "one of 32 nodes is back after a minute", long_absence),
    ("reboot", "a host is back after a second without power", reboot),
];

fn main() {
    for (_, title, case) in CASES.into_iter().filter(|(name, ..)| is_chosen(name)) {
        for (label, program) in hosts::programs() {
            println!("{title}{label}: {}", case(&program));
        }
    }
}
