//! An old chain of 5 nodes in 2 shards: what its rounds take on disk, and how fast a wiped node fetches them. It needs
//! Linux, root and 8 GiB of disk, and makes a namespace for each host.
//!
//! ```sh
//! scripts/confined.sh cargo bench --bench history
//! ```
//!
//! Words after `--` choose cases by name, `VERS=path` measures another binary, and `BASELINE=path` runs each case on
//! a second one too. `ROUNDS=100000` makes the idle chain shorter.

#![allow(missing_docs, clippy::unwrap_used, clippy::expect_used)]

#[path = "../tests/suite/hosts/mod.rs"]
mod hosts;
#[path = "../tests/suite/old_chain.rs"]
mod old_chain;

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use rustix::process::{Pid, Signal, kill_process};
use vers_chain::{AccountId, NodeIndex, Round, Shard};
use vers_node::Client;
use vers_node::api::{State, Status};
use vers_testnet::{Blueprint, Testnet};

use self::hosts::traffic::Traffic;
use self::hosts::{Hosts, Links, folder};

const IDLE_ROUNDS: u64 = 1_000_000;
const FULL_ROUNDS: u64 = 60;
/// For each shard, which makes a round of about 1 MB.
const FULL_TRANSFERS: u64 = 5_000;
const MBIT: u32 = 20;
const WIPED: u16 = 4;
/// A fetch is watched for no longer than this, since an older release would take hours.
const PATIENCE: Duration = Duration::from_secs(100);

fn blueprint() -> Blueprint {
    let mut blueprint = Blueprint::new(5, 2).with_accounts(100);
    blueprint.config.window = 4;
    blueprint.config.p2p.startup_wait_ms = 60_000;
    blueprint
}

fn status(testnet: &Testnet, node: u16) -> Option<Status> {
    Client::new(testnet.url(NodeIndex(node))?).status().ok()
}

fn is_sealed(testnet: &Testnet) -> bool {
    (0..5).all(|node| status(testnet, node).is_some_and(|status| status.unsealed_rounds < 128))
}

/// Times light traffic through the nodes that were up when this was made.
struct Stopwatch {
    traffic: Traffic,
    nonce: u64,
}

impl Stopwatch {
    fn new(testnet: &Testnet) -> Self {
        Self { traffic: Traffic::new(testnet), nonce: 0 }
    }

    /// The mean time to final at 20 transfers a second, which go on until `is_over`, and for a second at least.
    fn until(&mut self, mut is_over: impl FnMut() -> bool) -> Duration {
        let mut means = Vec::new();
        while means.is_empty() || !is_over() {
            let senders = (20..40).map(|n| (AccountId::new(Shard(n % 2), n.into()), self.nonce));
            means
                .push(self.traffic.latency(&self.traffic.sign(senders), Duration::from_millis(50)));
            self.nonce += 1;
        }
        means.iter().sum::<Duration>() / means.len() as u32
    }

    fn for_ten_seconds(&mut self) -> Duration {
        let started = Instant::now();
        self.until(|| started.elapsed() > Duration::from_secs(10))
    }
}

/// What a wiped node fetched, timed from the start of its process.
struct Fetch {
    rounds: u64,
    time: Duration,
    time_to_final: Duration,
}

/// Wipes a stopped node's database, and starts it.
fn fetch(hosts: &mut Hosts, stopwatch: &mut Stopwatch, rounds: u64) -> Fetch {
    fs::remove_dir_all(hosts.testnet.home(NodeIndex(WIPED)).db_path()).unwrap();
    let started = Instant::now();
    hosts.start_node(WIPED);
    hosts.wait_for_round(WIPED, Round(rounds));
    let testnet = &hosts.testnet;
    let watch = || {
        loop {
            let status = status(testnet, WIPED).unwrap();
            let left = status.missed_rounds.max(status.unindexed_rounds);
            if (left == 0 && status.state == State::Running) || started.elapsed() > PATIENCE {
                return (rounds.saturating_sub(left), started.elapsed());
            }
            thread::sleep(Duration::from_millis(20));
        }
    };
    thread::scope(|scope| {
        let watching = scope.spawn(watch);
        let time_to_final = stopwatch.until(|| watching.is_finished());
        let (rounds, time) = watching.join().unwrap();
        Fetch { rounds, time, time_to_final }
    })
}

/// Measures the time to final at rest, and then stops the node that is to be wiped.
fn rest_and_stop(hosts: &mut Hosts, nonce: u64) -> (Duration, Stopwatch) {
    let mut stopwatch = Stopwatch { nonce, ..Stopwatch::new(&hosts.testnet) };
    let at_rest = stopwatch.for_ten_seconds();
    hosts.kill(WIPED);
    (at_rest, Stopwatch { nonce: stopwatch.nonce, ..Stopwatch::new(&hosts.testnet) })
}

fn slowdown(busy: Duration, at_rest: Duration) -> String {
    let times = busy.div_duration_f64(at_rest);
    format!("time to final {busy:.0?} against {at_rest:.0?}, {times:.2} times")
}

/// A million idle rounds in the form of release 3bc3404, which the nodes first migrate.
fn idle(program: &Path) -> String {
    let length = std::env::var("ROUNDS").map_or(IDLE_ROUNDS, |rounds| rounds.parse().unwrap());
    let write = |testnet: &Testnet| drop(old_chain::write(testnet, length, |_| 0));
    let mut hosts = Hosts::start_in(folder(), program, &blueprint(), Links::default(), write);
    (0..5).for_each(|node| hosts.wait_for_round(node, Round(length + 2)));
    let (started, mut stopwatch) = (Instant::now(), Stopwatch::new(&hosts.testnet));
    let while_sealing = stopwatch.for_ten_seconds();
    while !is_sealed(&hosts.testnet) {
        thread::sleep(Duration::from_millis(200));
    }
    let sealing = started.elapsed();

    let (at_rest, mut stopwatch) = rest_and_stop(&mut hosts, stopwatch.nonce);
    let mut lines = format!("\n  sealed in {sealing:.0?}; {}", slowdown(while_sealing, at_rest));
    for _ in 0..3 {
        let Fetch { rounds, time, time_to_final } = fetch(&mut hosts, &mut stopwatch, length);
        let rate = rounds as f64 / time.as_secs_f64();
        lines += &format!(
            "\n  {rounds} rounds in {time:.1?}, {rate:.0}/s; {}",
            slowdown(time_to_final, at_rest)
        );
        let stored = |node| status(&hosts.testnet, node).unwrap().stored_bytes;
        let (migrated, wiped) = (stored(0) / length, stored(WIPED) / rounds.max(1));
        lines += &format!("; bytes on disk a round: {migrated}, and {wiped} at the wiped node");
        hosts.kill(WIPED);
    }
    lines
}

/// Rounds of a megabyte each, over slow links.
fn full(program: &Path) -> String {
    let links = Links { mbit: Some(MBIT), ..Links::default() };
    let write =
        |testnet: &Testnet| drop(old_chain::write(testnet, FULL_ROUNDS, |_| FULL_TRANSFERS));
    let mut hosts = Hosts::start_in(folder(), program, &blueprint(), links, write);
    let block_bytes = status(&hosts.testnet, 0).unwrap().history_block_bytes;
    // The keepers index the old transfers first.
    let is_indexed = |node| status(&hosts.testnet, node).unwrap().unindexed_rounds == 0;
    let mut stopwatch = Stopwatch::new(&hosts.testnet);
    stopwatch.until(|| (0..5).all(is_indexed));

    let (at_rest, mut stopwatch) = rest_and_stop(&mut hosts, stopwatch.nonce);
    let Fetch { rounds, time, time_to_final } = fetch(&mut hosts, &mut stopwatch, FULL_ROUNDS);
    let mbit = 8e-6 * (block_bytes * rounds / FULL_ROUNDS) as f64 / time.as_secs_f64();
    format!(
        "{rounds} rounds in {time:.1?}, {mbit:.1} Mbit/s of blocks on a link of {MBIT}; {}",
        slowdown(time_to_final, at_rest)
    )
}

/// Idle rounds that the nodes decide themselves, with their times and all that each node saw of them. A backup has the
/// records without the journal's outdated ones, so two of them show the growth.
fn real(program: &Path) -> String {
    let mut blueprint = blueprint();
    blueprint.settings.idle_ms = 0;
    let hosts = Hosts::start(program, &blueprint, Links::default());
    let home = hosts.testnet.home(NodeIndex(0));
    let [early, late] = [640, 7_040].map(|round| {
        hosts.wait_for_round(0, Round(round));
        let file = home.path().join(format!("{round}.backup"));
        let mut backup = Command::new(program);
        backup.args(["node", "backup", "--home"]).arg(home.path()).arg("--out").arg(&file);
        assert!(backup.stdout(Stdio::null()).status().unwrap().success());
        fs::metadata(file).unwrap().len()
    });
    format!("{} bytes of records a round", (late - early) / 6_400)
}

/// How long after a member is frozen or killed another node calls it down.
fn named(program: &Path) -> String {
    let mut hosts = Hosts::start(program, &blueprint(), Links::default());
    let client = Client::new(hosts.testnet.url(NodeIndex(0)).unwrap());
    let time_until = |up: bool| {
        let started = Instant::now();
        while client.members().unwrap()[usize::from(WIPED)].up != up {
            thread::sleep(Duration::from_millis(5));
        }
        started.elapsed()
    };
    let pid = hosts.testnet.home(NodeIndex(WIPED)).pid().unwrap();
    let pid = Pid::from_raw(pid.try_into().unwrap()).unwrap();
    let frozen = [(); 5].map(|()| {
        time_until(true);
        kill_process(pid, Signal::STOP).unwrap();
        let time = time_until(false);
        kill_process(pid, Signal::CONT).unwrap();
        time
    });
    time_until(true);
    hosts.kill(WIPED);
    format!("frozen after {frozen:.2?}, and killed after {:.2?}", time_until(false))
}

type Case = fn(&Path) -> String;

const CASES: [(&str, Case); 4] = [("idle", idle), ("full", full), ("real", real), ("named", named)];

fn main() {
    hosts::run_cases(&CASES);
}
