//! Power cuts of all nodes at once, and a full disk, on a real file system.
//!
//! `POWER_CUTS=200` asks for that many cuts, `POWER_SEED` for other moments, and `POWER_MOMENT=Sealing` for
//! moments of one kind.

#![cfg(target_os = "linux")]

mod cluster;
mod drive;

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::ops::Range;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use vers_chain::{AccountId, Change, Hash, NodeIndex, Receiver, Round, Shard, Terms, Transfer};
use vers_node::Client;
use vers_node::home::key_file;
use vers_testnet::{Blueprint, FUNDS, Testnet, account_key};

use self::cluster::Cluster;
use self::drive::{Drive, MOUNT};
use crate::old_chain;
use crate::support::{Shell, alone, eventually, until};
use crate::upgrade::{Answers, stored_testnet};

const SENDER: AccountId = AccountId::new(Shard(0), 0);
const RECEIVER: AccountId = AccountId::new(Shard(0), 1);
/// The transfers of one sender that make a block of 1 MiB.
const FULL_BLOCK: u64 = 10_699;
/// After this many cuts comes a new chain, so that the drive stays quick to copy.
const CUTS_PER_CHAIN: usize = 40;

/// What the nodes are doing when the power goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Moment {
    Start,
    EmptyRounds,
    Load,
    FullBlocks,
    Pruning,
    Snapshot,
    Retirement,
    Repair,
    Migration,
    Amendment,
    Sealing,
}

const MOMENTS: [Moment; 11] = [
    Moment::Start,
    Moment::EmptyRounds,
    Moment::Load,
    Moment::FullBlocks,
    Moment::Pruning,
    Moment::Snapshot,
    Moment::Retirement,
    Moment::Repair,
    Moment::Migration,
    Moment::Amendment,
    Moment::Sealing,
];

fn variable(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

/// As `until`, without a pause, for a moment that is over in a millisecond.
#[track_caller]
fn the_instant(mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < Duration::from_secs(180), "it never happened");
        thread::yield_now();
    }
}

/// Submits the sender's transfers in the order of their nonces.
struct Wallet {
    client: Client,
    chain: Hash,
    next: u64,
}

impl Wallet {
    fn new(client: Client) -> Self {
        let next = eventually(|| client.account(SENDER).ok()).nonce;
        Self { chain: client.status().unwrap().chain, client, next }
    }

    fn submit_nonces(&self, nonces: Range<u64>) {
        let key = account_key(SENDER);
        let to = Receiver::Account(RECEIVER);
        let sign =
            |nonce| Transfer { from: SENDER, nonce, to, amount: 1, fee: 0 }.sign(&key, &self.chain);
        let transfers: Vec<_> = nonces.map(sign).collect();
        for batch in transfers.chunks(4_000) {
            self.client.submit_batch(batch).unwrap();
        }
    }

    fn submit(&mut self, count: u64) {
        self.submit_nonces(self.next..self.next + count);
        self.next += count;
    }
}

/// Four nodes in one shard, on a drive.
struct Rig<'a> {
    shell: &'a Shell,
    cluster: Cluster<'a>,
    drive: Drive,
    rng: StdRng,
    /// The node whose database was deleted before the last cut.
    wiped: Option<NodeIndex>,
}

impl<'a> Rig<'a> {
    fn new(shell: &'a Shell, drive_bytes: u64, seed: u64) -> Self {
        let drive = Drive::new(shell.path(), drive_bytes);
        // Enough accounts for a repair to take several steps.
        let mut blueprint = Blueprint::new(4, 1).with_accounts(13_000);
        blueprint.settings.idle_ms = 5;
        blueprint.config.window = 16;
        let testnet = Testnet::create(&shell.path().join(MOUNT).join("net"), &blueprint).unwrap();
        Self {
            shell,
            cluster: Cluster::new(shell, testnet),
            drive,
            rng: StdRng::seed_from_u64(seed),
            wiped: None,
        }
    }

    /// Lets a random time pass. It chooses the moment of a cut, and no check depends on it.
    fn linger(&mut self, most_ms: u64) {
        thread::sleep(Duration::from_micros(self.rng.random_range(0..most_ms * 1_000)));
    }

    /// Starts the nodes, and checks that the accounts show every transfer that was ever final.
    fn recover(&mut self) -> Wallet {
        self.cluster.recover();
        let transfers: u64 = self.cluster.finals.values().map(|round| round.transfers).sum();
        let client = self.cluster.client(NodeIndex(0));
        let accounts = eventually(|| client.accounts(SENDER, 2).ok());
        let sent = accounts[0].nonce;
        assert!(sent >= transfers, "{transfers} transfers were final, and {sent} are left");
        assert_eq!(accounts[0].balance, FUNDS - sent);
        assert_eq!(accounts[1].balance, FUNDS + sent);
        // Reads correct one node's wrong share, so each node's own tables are checked too.
        for node in self.cluster.testnet.nodes() {
            let client = self.cluster.client(node);
            client.repair().unwrap();
            let check = eventually(|| client.status().ok()?.repair.filter(|check| check.done));
            assert!(
                check.mended == 0 || self.wiped == Some(node),
                "node {node} had {} wrong rows",
                check.mended
            );
        }
        self.wiped = None;
        Wallet::new(client)
    }

    fn load(&mut self, wallet: &mut Wallet, batches: u32) {
        for _ in 0..batches {
            wallet.submit(self.rng.random_range(80..=200));
            self.linger(220);
        }
    }

    /// Cuts the power at such a moment, and tells whether the nodes were still in it.
    fn cut_at(&mut self, moment: Moment) -> bool {
        let node = NodeIndex(self.rng.random_range(0..4));
        let home = self.cluster.testnet.home(node);
        match moment {
            Moment::Migration => return self.cut_a_migration(),
            Moment::Sealing => return self.cut_sealing(),
            Moment::Start => {
                self.cluster.start_all();
                the_instant(|| home.is_running());
                self.linger(40);
            }
            Moment::EmptyRounds => {
                self.recover();
                self.linger(500);
            }
            Moment::Load => {
                let mut wallet = self.recover();
                self.load(&mut wallet, 20);
            }
            Moment::FullBlocks => self.fill_blocks(),
            Moment::Snapshot => self.begin_snapshot(node),
            Moment::Pruning => {
                self.recover().submit(200);
                the_instant(|| home.path().join("signing.log.new").exists());
            }
            Moment::Retirement => {
                self.recover().submit(200);
                let next = next_journal_file(&home.db_path());
                the_instant(|| next.exists());
                self.linger(2);
            }
            Moment::Repair => self.begin_repair(node),
            Moment::Amendment => self.begin_amendment(node),
        }
        self.cluster.kill_all();
        let log = self.cluster.log(node);
        self.drive.cut_power();
        match moment {
            Moment::Start => !log.contains("\"started\""),
            Moment::Snapshot => is_in_snapshot(&log),
            Moment::Repair => !log.contains("tables are sound"),
            Moment::Amendment => log.contains("a new epoch begins"),
            _ => true,
        }
    }

    fn fill_blocks(&mut self) {
        let mut wallet = self.recover();
        // They all wait for the first, so that blocks fill up at once.
        wallet.submit_nonces(wallet.next + 1..wallet.next + 2 * FULL_BLOCK);
        for node in self.cluster.testnet.nodes() {
            let client = self.cluster.client(node);
            until(|| client.status().unwrap().mempool as u64 == 2 * FULL_BLOCK - 1);
        }
        wallet.submit(1);
        self.linger(250);
    }

    /// Returns while one node has stored some of the pages that a load has changed, but not all.
    fn begin_snapshot(&mut self, node: NodeIndex) {
        let mut wallet = self.recover();
        let began_before = self.cluster.log(node).matches("a snapshot begins").count();
        the_instant(|| {
            wallet.submit(5);
            let log = self.cluster.log(node);
            log.matches("a snapshot begins").count() > began_before + 1 && is_in_snapshot(&log)
        });
        self.linger(20);
    }

    /// Returns as one node enters a new epoch, or in the moments before.
    fn begin_amendment(&mut self, node: NodeIndex) {
        self.recover().submit(200);
        let client = self.cluster.client(node);
        let present = client.network().unwrap();
        let mut terms = Terms::default();
        terms.jail_rounds = Some(present.network.settings.jail_rounds + 1);
        let mut amendment = present.draft(Change::Terms(terms)).unwrap();
        for signer in self.cluster.testnet.nodes() {
            amendment.sign(
                signer,
                &key_file::read(&self.cluster.testnet.home(signer).key_path()).unwrap(),
            );
        }
        client.amend(&amendment, true).unwrap();
        let latest = Instant::now() + Duration::from_millis(self.rng.random_range(20..300));
        the_instant(|| {
            Instant::now() > latest || self.cluster.log(node).contains("a new epoch begins")
        });
    }

    fn begin_repair(&mut self, node: NodeIndex) {
        let wallet = self.recover();
        until(|| wallet.client.status().unwrap().round > Round(40));
        self.cluster.kill([node]);
        self.wiped = Some(node);
        fs::remove_dir_all(self.cluster.testnet.home(node).db_path()).unwrap();
        self.drive.sync();
        self.cluster.start(node);
        the_instant(|| self.cluster.log(node).contains("rebuilding this node's tables"));
        self.linger(20);
    }

    /// The nodes here have a long history that is not sealed yet, but for node 3, which has to fetch it.
    fn cut_sealing(&mut self) -> bool {
        const ROUNDS: u64 = 6_000;
        let dir = self.shell.path().join(MOUNT).join("long");
        let mut blueprint = Blueprint::new(4, 1);
        blueprint.config.window = 16;
        let testnet = Testnet::create(&dir, &blueprint).unwrap();
        let tip = old_chain::write(&testnet, ROUNDS, |round| u64::from(round.0 % 100 == 0));
        fs::remove_dir_all(testnet.home(NodeIndex(3)).db_path()).unwrap();
        let mut long = Cluster::new(self.shell, testnet);
        self.drive.sync();
        long.start_all();
        let spans = self.rng.random_range(1..ROUNDS as usize / 64);
        the_instant(|| long.log(NodeIndex(0)).matches("sealing a span").count() >= spans);
        self.linger(10);
        long.kill_all();
        let was_sealing =
            long.log(NodeIndex(0)).matches("sealing a span").count() < ROUNDS as usize / 64;
        self.drive.cut_power();

        long.recover();
        for node in long.testnet.nodes() {
            let client = long.client(node);
            until(|| {
                client
                    .status()
                    .is_ok_and(|status| status.missed_rounds == 0 && status.unsealed_rounds < 128)
            });
            assert_eq!(client.round(Some(tip.round)).unwrap().hash, tip.hash);
            let transfers = |round| client.round(Some(Round(round))).unwrap().transfers();
            assert_eq!((50..=ROUNDS).step_by(50).map(transfers).sum::<u64>(), ROUNDS / 100);
            assert_eq!(client.blocks(Round(100)).unwrap()[0].transfers.len(), 1);
        }
        long.kill_all();
        for node in long.testnet.nodes() {
            let mut inspect = self.shell.command("node inspect --check --home");
            assert!(inspect.arg(long.testnet.home(node).path()).output().unwrap().status.success());
            assert!(!long.log(node).contains("set aside"), "node {node} lost its database");
        }
        fs::remove_dir_all(dir).unwrap();
        self.drive.sync();
        was_sealing
    }

    /// The nodes here are those of a testnet whose databases have version 1.
    fn cut_a_migration(&mut self) -> bool {
        let dir = self.shell.path().join(MOUNT).join("old");
        let mut old = Cluster::new(self.shell, stored_testnet(&dir));
        self.drive.sync();
        old.start_all();
        let database = old.testnet.home(NodeIndex(0)).db_path();
        the_instant(|| database.join("unfinished").exists() || database.join("v2").exists());
        self.linger(30);
        old.kill_all();
        let is_migrating = |node| old.testnet.home(node).db_path().join("large").exists();
        let was_migrating = old.testnet.nodes().any(is_migrating);
        self.drive.cut_power();

        old.recover();
        Answers::read().assert_carried_on(&old.client(NodeIndex(0)));
        old.kill_all();
        for node in old.testnet.nodes() {
            assert!(!old.log(node).contains("rebuilding"), "node {node} lost its tables");
        }
        fs::remove_dir_all(dir).unwrap();
        self.drive.sync();
        was_migrating
    }
}

fn is_in_snapshot(log: &str) -> bool {
    log.rfind("a snapshot begins") > log.rfind("a snapshot is complete")
}

/// The file whose appearance begins a retirement.
fn next_journal_file(database: &Path) -> std::path::PathBuf {
    let folder = database.join("v2/journal");
    let number = |entry: fs::DirEntry| entry.file_name().to_str()?.parse::<u32>().ok();
    let last =
        fs::read_dir(&folder).unwrap().filter_map(|entry| number(entry.unwrap())).max().unwrap();
    folder.join(format!("{:010}", last + 1))
}

#[test]
#[ignore = "needs root and a loop device; .ci/run runs it in namespaces of its own"]
fn power_cuts_of_all_nodes_lose_no_final_transfer_and_make_nobody_sign_twice() {
    let _alone = alone();
    let cuts = variable("POWER_CUTS", MOMENTS.len() as u64) as usize;
    let only = std::env::var("POWER_MOMENT").ok();
    let chosen = MOMENTS
        .into_iter()
        .filter(|moment| only.as_ref().is_none_or(|name| *name == format!("{moment:?}")));
    let moments: Vec<_> = chosen.cycle().take(cuts).collect();
    let mut hits: BTreeMap<Moment, u32> = BTreeMap::new();
    for (seed, moments) in (variable("POWER_SEED", 1)..).zip(moments.chunks(CUTS_PER_CHAIN)) {
        let shell = Shell::new();
        let mut rig = Rig::new(&shell, 1 << 30, seed);
        for &moment in moments {
            eprintln!("cutting at {moment:?}");
            *hits.entry(moment).or_default() += u32::from(rig.cut_at(moment));
        }
        rig.recover();
        rig.cluster.kill_all();

        let Cluster { finals, signed, .. } = &rig.cluster;
        assert!(signed.len() > finals.len(), "the logs tell what was signed");
        let transfers: u64 = finals.values().map(|round| round.transfers).sum();
        let full = finals.values().filter(|round| round.transfers >= FULL_BLOCK).count();
        eprintln!(
            "seed {seed}: {} rounds, {full} of them full, {transfers} transfers, {} statements",
            finals.len(),
            signed.len()
        );
    }
    eprintln!("{cuts} cuts; those that fell within their moment: {hits:?}");
}

#[test]
#[ignore = "needs root and a loop device; .ci/run runs it in namespaces of its own"]
fn a_full_disk_stops_nodes_and_they_start_whole_once_there_is_room() {
    let _alone = alone();
    let shell = Shell::new();
    let mut rig = Rig::new(&shell, 64 << 20, 1);
    let mut wallet = rig.recover();
    rig.load(&mut wallet, 2);

    let path = shell.path().join(MOUNT).join("ballast");
    let mut ballast = File::create(&path).unwrap();
    for _ in ["while they run", "while they start"] {
        // Nodes delete files too, so the disk is filled again until they are too few to go on.
        until(|| {
            while ballast.write_all(&[0; 4_096]).is_ok() {}
            rig.cluster.ended().len() >= 2
        });
        for node in rig.cluster.ended() {
            let log = rig.cluster.log(node);
            assert!(log.contains("No space left on device"), "node {node}: {log}");
        }
        rig.cluster.kill_all();
        rig.cluster.start_all();
    }
    rig.cluster.kill_all();

    drop(ballast);
    fs::remove_file(path).unwrap();
    rig.drive.sync();
    rig.recover();
    rig.cluster.kill_all();
}
