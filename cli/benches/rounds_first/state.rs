//! Chains with millions of accounts.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use vers_chain::{AccountId, NodeIndex, Shard};
use vers_node::home::GenesisFile;
use vers_testnet::{Blueprint, Testnet, account_key};

use crate::hosts::folder;
use crate::network::{MIB, Network, median, proc_value, wait_until};

/// So many rows of each shard have keys of their own. The others share one.
const SENDERS: u32 = 10_000;

/// Runs a command of the program. Gives the most memory that it used, or its message if it fails.
fn run(command: &mut Command) -> Result<u64, String> {
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut peak = 0;
    wait_until(|| {
        peak = peak.max(proc_value(child.id(), "status", "VmHWM:").unwrap_or(0));
        child.try_wait().unwrap().is_some()
    });
    let output = child.wait_with_output().unwrap();
    if output.status.success() {
        Ok(peak * 1_024)
    } else {
        Err(String::from_utf8_lossy(&output.stderr).trim().into())
    }
}

/// Starts a network whose genesis `vers genesis` has made from a CSV file, and `vers node init` has taken.
fn start(program: &Path, accounts: u32) -> Result<Network, String> {
    let folder = folder();
    let mut blueprint = Blueprint::new(5, 2);
    blueprint.config.p2p.startup_wait_ms = 600_000;
    let testnet = Testnet::create(&folder.path().join("net"), &blueprint).unwrap();
    let (list, genesis) = (folder.path().join("accounts.csv"), testnet.dir().join("genesis.json"));
    let mut csv = BufWriter::new(File::create(&list).unwrap());
    writeln!(csv, "shard,owner,balance").unwrap();
    let mut owner = String::new();
    for (row, shard) in (0..accounts / 2).flat_map(|row| [(row, 0), (row, 1)]) {
        if row < SENDERS {
            owner = account_key(AccountId::new(Shard(shard), row)).public().to_string();
        }
        writeln!(csv, "{shard},{owner},1000000").unwrap();
    }
    csv.flush().unwrap();

    let nodes: Vec<_> =
        testnet.genesis().unwrap().0.nodes.iter().map(|node| node.key.to_string()).collect();
    fs::remove_file(&genesis).unwrap();
    let mut command = Command::new(program);
    command.args(["genesis", "--shards", "2", "--node", &nodes.join(",")]);
    run(command.arg("--accounts").arg(&list).arg("--out").arg(&genesis))?;
    fs::remove_file(list).unwrap();

    let mut command = Command::new(program);
    command.args(["node", "init", "--home"]).arg(folder.path().join("trial"));
    run(command
        .arg("--key")
        .arg(testnet.home(NodeIndex(0)).key_path())
        .arg("--genesis")
        .arg(&genesis))?;
    fs::remove_dir_all(folder.path().join("trial")).unwrap();

    // The testnet's nodes share one file, so they are not given copies.
    let genesis = GenesisFile::open(&genesis).unwrap();
    for home in testnet.nodes().map(|node| testnet.home(node)) {
        let config = home.config().unwrap();
        fs::remove_file(home.config_path()).unwrap();
        fs::remove_file(home.log_path()).unwrap();
        home.init(genesis.spec(), &config).unwrap();
    }
    Ok(Network::run(program, testnet, folder))
}

/// Submits 400 transfers to random receivers for each round, and gives the time until each such round is final.
fn load(network: &Network, accounts: u32, rounds: u32) -> Vec<Duration> {
    let (client, mut rng) = (network.client(0), StdRng::seed_from_u64(1));
    let mut time_round = |round: u32| {
        let mut sign = |turn: u32| {
            let from = AccountId::new(Shard((turn % 2) as u16), turn / 2 % SENDERS);
            let to =
                AccountId::new(Shard(rng.random_range(0..2)), rng.random_range(0..accounts / 2));
            network.sign(from, (turn / 2 / SENDERS).into(), to, 0)
        };
        let transfers: Vec<_> = (400 * round..400 * (round + 1)).map(&mut sign).collect();
        let (mut tip, mut left, started) = (client.status().unwrap().round, 400, Instant::now());
        client.submit_batch(&transfers).unwrap();
        wait_until(|| {
            if let Ok(next) = client.round(Some(tip.next())) {
                (tip, left) = (next.round, left - next.transfers());
            }
            left == 0
        });
        started.elapsed()
    };
    (0..rounds).map(&mut time_round).collect()
}

/// `ROUNDS=4000` runs it for long enough that every node writes a second snapshot.
pub(crate) fn rounds(program: &Path) -> String {
    let rounds = std::env::var("ROUNDS").map_or(280, |text| text.parse().unwrap());
    let network = start(program, 1_000_000).unwrap();
    // The first checkpoint has all of genesis, whatever the load.
    wait_until(|| network.tip().0 > 70);
    let written = || {
        (0..5).map(|node| proc_value(network.pid(node), "io", "write_bytes:").unwrap()).sum::<u64>()
    };
    let before = written();
    let times = load(&network, 1_000_000, rounds);
    let written = (written() - before) as f64 / 5.0;

    let client = network.client(0);
    let latest = (0..5).flat_map(|back| client.blocks(network.tip().minus(back)).unwrap());
    let (bytes, transfers) =
        latest.fold((0, 0), |sum, block| (sum.0 + block.bytes, sum.1 + block.transfers.len()));
    let blocks = bytes as f64 / transfers as f64 * 400.0 * f64::from(rounds);
    let (slowest, median) = (*times.iter().max().unwrap(), median(times));
    format!(
        "with a million accounts, the slowest of {rounds} rounds takes {slowest:.0?}, {:.1} times the median of \
         {median:.0?}; a node writes {:.1} times the blocks' bytes",
        slowest.div_duration_f64(median),
        written / blocks
    )
}

pub(crate) fn restart(program: &Path) -> String {
    let mut network = start(program, 5_000_000).unwrap();
    let tables = network.client(0).status().unwrap().table_bytes;
    wait_until(|| network.client(0).status().unwrap().stored_bytes > tables);
    load(&network, 5_000_000, 20);

    network.fleet.kill(NodeIndex(0));
    let started = Instant::now();
    network.fleet.restart(NodeIndex(0)).unwrap();
    wait_until(|| network.testnet.node_status(NodeIndex(0)).round.is_some());
    let time = started.elapsed();
    let peak = proc_value(network.pid(0), "status", "VmHWM:").unwrap() * 1_024;

    let mut verify = Command::new(program);
    verify.args(["account", "1.1234567", "--rpc", network.client(1).url(), "--verify"]);
    let started = Instant::now();
    let verifying = run(verify.arg(network.testnet.dir().join("genesis.json"))).unwrap();
    format!(
        "with 5 million accounts, a restart takes {time:.1?} and {} MiB, {:.2} times the tables; \
         `account --verify` takes {:.1?} and {} MiB",
        peak / MIB,
        peak as f64 / tables as f64,
        started.elapsed(),
        verifying / MIB
    )
}

pub(crate) fn ten_million(program: &Path) -> String {
    let started = Instant::now();
    let network = match start(program, 10_000_000) {
        Ok(network) => network,
        Err(message) => return message,
    };
    let time = started.elapsed();
    let times = load(&network, 10_000_000, 100);
    let peak = proc_value(network.pid(0), "status", "VmHWM:").unwrap() * 1_024;
    let slowest = *times.iter().max().unwrap();
    format!(
        "10 million accounts run {time:.0?} after their CSV file was begun, in {} MiB; during the first snapshot, a \
         round of 400 transfers takes {:.0?}, at most {slowest:.0?}",
        peak / MIB,
        median(times)
    )
}
