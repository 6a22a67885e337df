//! Nodes that find each other although the addresses that they know are gone, stale or false.

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use serde_json::{Map, Value, json};
use vers_node::home::Home;

use crate::support::{Process, Shell, alone, eventually, until};

/// The folders `0` to `3` of a chain's nodes, which know nothing of each other.
struct Folders {
    shell: Shell,
    keys: [String; 4],
}

impl Folders {
    fn new() -> Self {
        let shell = Shell::new();
        let keys =
            [0, 1, 2, 3].map(|n| shell.text(&format!("key new {n}/node.key")).trim().to_owned());
        shell.write("accounts.csv", format!("shard,owner,balance\n0,{},1\n", keys[0]));
        let nodes = keys.join(" --node ");
        shell.text(&format!("genesis --node {nodes} --shards 1 --accounts accounts.csv"));
        for n in 0..4 {
            shell.text(&format!("node init --home {n} --genesis genesis.json"));
        }
        Self { shell, keys }
    }

    /// Starts a node, and gives its peer port. That stays the same from run to run.
    fn run(&self, n: usize, bootstrap: Option<SocketAddr>) -> (Process, SocketAddr) {
        let flag = bootstrap.map(|address| format!(" --bootstrap {address}")).unwrap_or_default();
        let mut command = self.shell.command(&format!("node run --home {n}{flag}"));
        let process = self.shell.spawn(&mut command, &format!("{n}.log"));
        let home = Home::new(self.shell.path().join(n.to_string()));
        let endpoints = eventually(|| home.endpoints().filter(|found| found.pid == process.id()));
        (process, endpoints.p2p)
    }

    /// Has node `n` remember these addresses of its peers.
    fn tell(&self, n: usize, peers: &[(usize, &[SocketAddr])]) {
        let entries = peers.iter().map(|&(peer, list)| (self.keys[peer].clone(), json!(list)));
        let book = json!({ "version": 1, "peers": Map::from_iter(entries) });
        self.shell.write(&format!("{n}/peers.json"), book.to_string());
    }

    fn knows_all(&self, n: usize) -> bool {
        let book = std::fs::read(self.shell.path().join(format!("{n}/peers.json")));
        let book: Value = serde_json::from_slice(&book.unwrap_or_default()).unwrap_or_default();
        (0..4).all(|peer| peer == n || book["peers"][&self.keys[peer]][0].is_string())
    }

    fn is_connected(&self, n: usize, peer: usize) -> bool {
        let peers = self.shell.json(&format!("peers --home {n}"));
        peers.as_array().unwrap().iter().any(|found| found["node"] == peer)
    }

    fn tip(&self, n: usize) -> u64 {
        self.shell.json(&format!("status --home {n}"))["round"].as_u64().unwrap()
    }
}

/// An address that leads to `target`, but takes far longer to connect.
fn far_from(target: SocketAddr) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    thread::spawn(move || {
        for near in listener.incoming().flatten() {
            thread::sleep(Duration::from_millis(400));
            let Ok(far) = TcpStream::connect(target) else { return };
            let back = (far.try_clone().unwrap(), near.try_clone().unwrap());
            for (mut from, mut to) in [(near, far), back] {
                thread::spawn(move || io::copy(&mut from, &mut to));
            }
        }
    });
    address
}

#[test]
fn nodes_find_each_other_after_a_restart_of_all_without_their_bootstrap_node() {
    let _alone = alone();
    let folders = Folders::new();
    let (first, bootstrap) = folders.run(0, None);
    let others = [1, 2, 3].map(|n| folders.run(n, Some(bootstrap)));
    until(|| (1..4).all(|n| folders.knows_all(n)));
    let before = folders.tip(1);
    drop((first, others));

    // One of them finds its file damaged, and is dialled by the others.
    folders.shell.write("3/peers.json", r#"{"version": 1, "pee"#);
    let _again = [1, 2, 3].map(|n| folders.run(n, None));
    until(|| folders.tip(3) > before + 3);
    let log = folders.shell.read("3.log");
    assert!(log.contains("peers.json"), "{log}");
}

#[test]
fn addresses_that_could_not_be_stored_are_stored_once_they_can_be() {
    let _alone = alone();
    let folders = Folders::new();
    let obstacle = folders.shell.path().join("1/peers.json.new");
    std::fs::create_dir(&obstacle).unwrap();
    let (_first, bootstrap) = folders.run(0, None);
    let _others = [1, 2, 3].map(|n| folders.run(n, Some(bootstrap)));
    until(|| folders.knows_all(2) && folders.knows_all(3));
    // By then the addresses have long stopped changing.
    let before = folders.tip(1);
    until(|| folders.tip(1) > before + 10);

    std::fs::remove_dir(&obstacle).unwrap();
    until(|| folders.knows_all(1));
    let log = folders.shell.read("1.log");
    assert_eq!(log.matches("cannot keep the peers' addresses").count(), 1, "{log}");
}

#[test]
fn a_nearer_node_that_answers_at_one_of_a_peers_addresses_does_not_hide_it() {
    let _alone = alone();
    let folders = Folders::new();
    let [(_near, near), (_far, far)] = [0, 2].map(|n| folders.run(n, None));
    folders.tell(1, &[(2, &[near, far_from(far)])]);
    let _node = folders.run(1, None);
    until(|| folders.is_connected(1, 2));
}

#[test]
fn a_peer_that_lays_claim_to_the_bootstrap_address_does_not_keep_a_node_from_it() {
    let _alone = alone();
    let folders = Folders::new();
    let (_claimant, claimant) = folders.run(0, None);
    let (stopped, bootstrap) = folders.run(2, None);
    drop(stopped);
    folders.tell(1, &[(0, &[claimant, bootstrap])]);
    let _node = folders.run(1, Some(bootstrap));
    until(|| folders.is_connected(1, 0));

    let _back = folders.run(2, None);
    until(|| folders.is_connected(1, 2));
}

#[test]
fn two_nodes_that_have_both_moved_find_each_other_through_a_third() {
    let _alone = alone();
    let folders = Folders::new();
    // It never answers, like a host that is gone.
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let old = [silent.local_addr().unwrap()];
    folders.tell(1, &[(2, &old)]);
    folders.tell(2, &[(1, &old)]);
    let (_third, bootstrap) = folders.run(0, None);
    let _moved = [1, 2].map(|n| folders.run(n, Some(bootstrap)));
    until(|| folders.is_connected(1, 2));
}
