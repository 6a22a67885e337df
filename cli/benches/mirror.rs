//! How fast a mirror takes in a chain, and answers from it. The mirror is a real process on one core.
//!
//! ```sh
//! scripts/confined.sh cargo bench --bench mirror
//! ```
//!
//! Words after `--` choose cases by name, and `VERS=path` measures another binary. It needs Linux, two cores and 4 GiB
//! of disk.

#![allow(missing_docs, clippy::unwrap_used, clippy::expect_used)]

#[path = "../tests/suite/hosts/mod.rs"]
mod hosts;
#[path = "rounds_first/network.rs"]
#[expect(dead_code, reason = "the other benchmark uses the rest")]
mod network;
#[path = "../tests/suite/old_chain.rs"]
mod old_chain;

use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use vers_chain::{AccountId, NodeIndex, Round, Shard};
use vers_client::Client;
use vers_client::api::HistoryQuery;
use vers_files::MirrorFolder;
use vers_testnet::{Blueprint, Testnet};

use self::hosts::{folder, on_cores};
use self::network::{Network, median, wait_until};

const SENDERS: u32 = 20_000;
const NONCES: u64 = 20;
const IDLE_ROUNDS: u64 = 500_000;
const STORED_TRANSFERS: u64 = 10_000_000;
const PAGES: usize = 1_000;

/// A mirror's process, which is killed when it is dropped.
struct Mirror {
    process: Child,
    client: Client,
}

impl Mirror {
    fn start(program: &Path, home: &Path, testnet: &Testnet, upstream: &str) -> Self {
        let mut command = Command::new(program);
        command.arg("mirror").arg("--home").arg(home).args(["--upstream", upstream]);
        command.arg("--genesis").arg(testnet.dir().join("genesis.json")).stderr(Stdio::null());
        let process = on_cores(1, || command.spawn().unwrap());
        let folder = MirrorFolder::new(home);
        wait_until(|| folder.url().is_some_and(|url| Client::new(url).status().is_ok()));
        Self { process, client: Client::new(folder.url().unwrap()) }
    }
}

impl Drop for Mirror {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// Three rates at which a new mirror takes in `count` things, each timed from the start of its process.
fn rates(program: &Path, network: &Network, count: u64) -> String {
    let (tip, url) = (network.tip(), network.testnet.url(NodeIndex(0)).unwrap());
    let rates = [(); 3].map(|()| {
        let (home, started) = (folder(), Instant::now());
        let mirror = Mirror::start(program, home.path(), &network.testnet, &url);
        while mirror.client.status().unwrap().round < tip {
            thread::sleep(Duration::from_millis(20));
        }
        count as f64 / started.elapsed().as_secs_f64()
    });
    format!("{rates:.0?} a second")
}

/// Transfers from many senders to random receivers, which a real node has made final.
fn transfers(program: &Path) -> String {
    let mut blueprint = Blueprint::new(1, 1).with_accounts(SENDERS);
    blueprint.config.rpc.requests_per_second = 100_000;
    let network = Network::start(program, &blueprint);
    let (client, mut random) = (network.client(0), StdRng::seed_from_u64(1));
    let account = |row| AccountId::new(Shard(0), row);
    for nonce in 0..NONCES {
        let sign =
            |row| network.sign(account(row), nonce, account(random.random_range(0..SENDERS)), 0);
        let signed: Vec<_> = (0..SENDERS).map(sign).collect();
        for batch in signed.chunks(1_000) {
            wait_until(|| client.submit_batch(batch).is_ok());
        }
    }
    let count = NONCES * u64::from(SENDERS);
    wait_until(|| network.metric("vers_transfers_total")[0] == count);
    format!("{count} transfers, at {}", rates(program, &network, count))
}

/// The idle chain of the benchmark `history`, in which a joiner is timed.
fn idle(program: &Path) -> String {
    let (folder, mut blueprint) = (folder(), Blueprint::new(5, 2));
    blueprint.config.window = 4;
    let testnet = Testnet::create(&folder.path().join("net"), &blueprint).unwrap();
    old_chain::write(&testnet, IDLE_ROUNDS, |_| 0);
    let network = Network::run(program, testnet, folder);
    while (0..5).any(|node| network.client(node).status().unwrap().unsealed_rounds >= 128) {
        thread::sleep(Duration::from_millis(200));
    }
    format!("{IDLE_ROUNDS} idle rounds, at {}", rates(program, &network, IDLE_ROUNDS))
}

/// Writes transfers between random accounts straight into a stopped mirror's database, since auditing so many would take
/// minutes. The first account has every tenth.
fn fill(home: &Path) {
    let database = rusqlite::Connection::open(MirrorFolder::new(home).database_path()).unwrap();
    let sql = format!(
        "PRAGMA cache_size = -500000;
         WITH RECURSIVE counted (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM counted WHERE n + 1 < {STORED_TRANSFERS})
         INSERT INTO transfers
         SELECT n, 1, randomblob(32), abs(random()) % {SENDERS}, iif(n % 10, abs(random()) % {SENDERS}, 0),
                0, 0, 1, 0, 1000, 1000, randomblob(64)
         FROM counted"
    );
    database.execute_batch(&sql).unwrap();
}

/// Pages of 100 transfers, over HTTP. The upstream is stopped, so no answer can come from there.
fn pages(program: &Path) -> String {
    let network = Network::start(program, &Blueprint::new(1, 1).with_accounts(SENDERS));
    let (home, url) = (folder(), network.testnet.url(NodeIndex(0)).unwrap());
    let mirror = Mirror::start(program, home.path(), &network.testnet, &url);
    wait_until(|| mirror.client.status().unwrap().round > Round(1));
    drop(mirror);
    network.testnet.stop().unwrap();
    fill(home.path());

    let mirror = Mirror::start(program, home.path(), &network.testnet, &url);
    let mut random = StdRng::seed_from_u64(1);
    let mut times = Vec::new();
    for page in 0..PAGES {
        let row = if page % 10 == 0 { 0 } else { random.random_range(1..SENDERS) };
        let mut query = HistoryQuery::new(AccountId::new(Shard(0), row));
        query.first = Some(random.random_range(0..STORED_TRANSFERS / 2));
        let started = Instant::now();
        assert_eq!(mirror.client.history(&query).unwrap().transfers.len(), 100);
        times.push(started.elapsed());
    }
    let slowest = *times.iter().max().unwrap();
    let bytes = mirror.client.status().unwrap().stored_bytes / STORED_TRANSFERS;
    format!(
        "among {STORED_TRANSFERS} transfers of {bytes} bytes each, a page takes {:.1?}, and the slowest of {PAGES} \
         {slowest:.1?}",
        median(times)
    )
}

type Case = fn(&Path) -> String;

const CASES: [(&str, Case); 3] = [("transfers", transfers), ("idle", idle), ("pages", pages)];

fn main() {
    hosts::run_cases(&CASES);
}
