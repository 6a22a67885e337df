//! A network of real processes, and what the cases measure on it.

use std::fs;
use std::io::{self, Write};
use std::net::TcpStream;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use tempfile::TempDir;
use vers_chain::{AccountId, Hash, NodeIndex, Receiver, Round, Shard, SignedTransfer, Transfer};
use vers_node::Client;
use vers_testnet::{Blueprint, Fleet, Launch, Testnet, account_key};

use crate::hosts::{folder, testnet_for};

pub(crate) const MIB: u64 = 1 << 20;

pub(crate) fn wait_until(mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < Duration::from_secs(600), "it never happened");
        thread::sleep(Duration::from_millis(2));
    }
}

pub(crate) fn median(mut times: Vec<Duration>) -> Duration {
    times.sort_unstable();
    times[times.len() / 2]
}

/// The number after `key` in a file of a process's folder in `/proc`.
pub(crate) fn proc_value(pid: u32, file: &str, key: &str) -> Option<u64> {
    let text = fs::read_to_string(format!("/proc/{pid}/{file}")).ok()?;
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

pub(crate) struct Network {
    pub(crate) fleet: Fleet,
    pub(crate) testnet: Testnet,
    pub(crate) chain: Hash,
    _folder: TempDir,
}

impl Network {
    pub(crate) fn start(program: &Path, blueprint: &Blueprint) -> Self {
        let folder = folder();
        let testnet = testnet_for(program, &folder.path().join("net"), blueprint);
        Self::run(program, testnet, folder)
    }

    pub(crate) fn run(program: &Path, testnet: Testnet, folder: TempDir) -> Self {
        let fleet = Fleet::start(testnet.clone(), Launch::new(program)).unwrap();
        for node in testnet.nodes() {
            wait_until(|| testnet.node_status(node).round >= Some(Round(2)));
        }
        let chain = testnet.client().unwrap().status().unwrap().chain;
        Self { fleet, testnet, chain, _folder: folder }
    }

    pub(crate) fn client(&self, node: u16) -> Client {
        Client::new(self.testnet.url(NodeIndex(node)).unwrap())
    }

    pub(crate) fn tip(&self) -> Round {
        self.client(0).status().unwrap().round
    }

    pub(crate) fn pid(&self, node: u16) -> u32 {
        self.testnet.home(NodeIndex(node)).pid().unwrap()
    }

    pub(crate) fn connect(&self, node: u16) -> TcpStream {
        TcpStream::connect(self.testnet.home(NodeIndex(node)).endpoints().unwrap().rpc).unwrap()
    }

    /// A counter of each node.
    pub(crate) fn metric(&self, name: &str) -> Vec<u64> {
        let of_node = |node: NodeIndex| {
            let mut stream = self.connect(node.0);
            stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
            let text = io::read_to_string(stream).unwrap();
            text.lines().find_map(|line| line.strip_prefix(name)).unwrap().trim().parse().unwrap()
        };
        self.testnet.nodes().map(of_node).collect()
    }

    pub(crate) fn sign(
        &self,
        from: AccountId,
        nonce: u64,
        to: AccountId,
        fee: u64,
    ) -> SignedTransfer {
        let transfer = Transfer { from, nonce, to: Receiver::Account(to), amount: 1, fee };
        transfer.sign(&account_key(from), &self.chain)
    }

    /// Submits a transfer, as often as it takes, and times it until it is final at that node.
    pub(crate) fn time_to_final(&self, node: u16, signed: &SignedTransfer) -> Duration {
        let (client, started) = (self.client(node), Instant::now());
        wait_until(|| client.submit(signed).is_ok());
        let Transfer { from, nonce, .. } = signed.transfer;
        wait_until(|| client.account(from).is_ok_and(|account| account.nonce > nonce));
        started.elapsed()
    }

    /// Makes one round with this many transfers from each shard, and gives it with one of those. Each shard's come
    /// from the first four accounts, and wait for their senders' first, so that they are ready at once.
    pub(crate) fn full_round(&self, counts: &[u64]) -> (Round, Hash) {
        let client = self.client(0);
        let mut firsts = Vec::new();
        for (shard, count) in (0..).map(Shard).zip(counts) {
            for from in (0..4).map(|row| AccountId::new(shard, row)) {
                let transfers: Vec<_> =
                    (0..count / 4).map(|nonce| self.sign(from, nonce, from, 0)).collect();
                for batch in transfers[1..].chunks(1_000) {
                    wait_until(|| client.submit_batch(batch).is_ok());
                }
                firsts.push(transfers[0]);
            }
        }
        thread::sleep(Duration::from_secs(3));
        let before = self.tip();
        client.submit_batch(&firsts).unwrap();
        wait_until(|| self.tip() > before.plus(6));
        let rounds = (1..=6).map(|later| client.round(Some(before.plus(later))).unwrap());
        let fullest = rounds.max_by_key(|round| round.transfers()).unwrap().round;
        (
            fullest,
            client
                .blocks(fullest)
                .unwrap()
                .iter()
                .flat_map(|block| &block.transfers)
                .next()
                .unwrap()
                .hash(&self.chain),
        )
    }
}
