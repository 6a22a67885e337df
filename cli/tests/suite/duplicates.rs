//! What a node says when a peer's key runs in two places, and that it says nothing of a restart.

use std::path::Path;

use rustix::process::Signal;
use serde_json::{Value, json};
use vers_node::home::{Endpoints, Home};

use crate::releases::SECOND;
use crate::support::{Process, Shell, VERS, alone, eventually, http, signal, until};

const WARNING: &str = "the key of node 1 runs in two places";

/// Node 0 of a chain of two. Node 1 is started from one folder after another.
struct Witness {
    _process: Process,
    endpoints: Endpoints,
    shell: Shell,
}

fn endpoints(shell: &Shell, home: &str) -> Endpoints {
    eventually(|| Home::new(shell.path().join(home)).endpoints())
}

impl Witness {
    fn start() -> Self {
        let shell = Shell::new();
        let [own, other] =
            [0, 1].map(|n| shell.text(&format!("key new {n}.key")).trim().to_owned());
        shell.write("accounts.csv", format!("shard,owner,balance\n0,{own},1\n"));
        shell.text(&format!(
            "genesis --node {own} --node {other} --shards 1 --accounts accounts.csv"
        ));
        shell.text("node init --home witness --key 0.key --genesis genesis.json");
        let process = shell.spawn(&mut shell.command("node run --home witness"), "witness.log");
        Self { _process: process, endpoints: endpoints(&shell, "witness"), shell }
    }

    /// Starts node 1 from a new folder, and gives the address that it listens on.
    fn start_peer(&self, program: &Path, home: &str) -> (Process, String) {
        let flags =
            format!("--key 1.key --genesis genesis.json --bootstrap {}", self.endpoints.p2p);
        let mut init = self.shell.command_of(program, &format!("node init --home {home} {flags}"));
        assert!(init.output().unwrap().status.success());
        let mut run = self.shell.command_of(program, &format!("node run --home {home}"));
        let process = self.shell.spawn(&mut run, &format!("{home}.log"));
        (process, endpoints(&self.shell, home).p2p.to_string())
    }

    fn peer(&self) -> Value {
        self.shell.json("peers --home witness").get(0).cloned().unwrap_or_default()
    }

    /// Waits until node 1 has answered so many more pings.
    fn hears_pings(&self, count: usize) {
        for _ in 0..count {
            let before = self.peer()["ping_us"].as_u64();
            until(|| self.peer()["ping_us"].as_u64().is_some_and(|now| Some(now) != before));
        }
    }

    fn warnings(&self) -> Vec<String> {
        let log = self.shell.read("witness.log");
        let warnings = log.lines().filter(|line| line.contains("WARN") && line.contains(WARNING));
        warnings.map(str::to_owned).collect()
    }

    fn has_metric(&self, sample: &str) -> bool {
        http(self.endpoints.rpc, "GET /metrics", "").lines().any(|line| line == sample)
    }

    #[track_caller]
    fn assert_reports_nothing(&self) {
        assert_eq!(self.peer().get("duplicate_addresses"), None);
        assert_eq!(self.shell.json("status --home witness")["peer_problems"], json!([]));
        assert!(self.has_metric("vers_duplicate_keys 0"));
    }
}

fn assert_a_copy_is_reported_until_it_is_gone(program: &Path) {
    let _alone = alone();
    let witness = Witness::start();
    let (_original, here) = witness.start_peer(program, "original");
    witness.hears_pings(1);
    witness.assert_reports_nothing();

    let (copy, there) = witness.start_peer(program, "copy");
    let is_a_problem = || witness.shell.text("status --home witness").contains(WARNING);
    until(is_a_problem);
    // The copy hangs up and dials again meanwhile.
    witness.hears_pings(3);
    let both = format!("runs in two places, at {here} and at {there}");
    assert_eq!(witness.peer()["duplicate_addresses"], json!([here, there]));
    assert!(witness.shell.text("status --home witness").contains(&both));
    assert!(witness.shell.text("peers --home witness").contains(&both));
    assert!(witness.has_metric("vers_duplicate_keys 1"));

    drop(copy);
    until(|| !is_a_problem());
    witness.assert_reports_nothing();
    let warnings = witness.warnings();
    assert!(warnings.len() == 1 && warnings[0].contains(&both), "{warnings:?}");
}

#[test]
fn a_second_copy_of_a_key_is_reported_until_it_is_gone() {
    assert_a_copy_is_reported_until_it_is_gone(Path::new(VERS));
}

#[test]
#[ignore = "needs scripts/build-release.sh; .ci/run runs it"]
fn copies_of_an_older_release_are_told_apart_by_their_addresses() {
    assert_a_copy_is_reported_until_it_is_gone(&SECOND.binary());
}

#[test]
fn a_node_that_restarts_elsewhere_while_its_old_connection_lingers_is_not_reported() {
    let _alone = alone();
    let witness = Witness::start();
    let (before, _) = witness.start_peer(Path::new(VERS), "before");
    witness.hears_pings(1);
    let old_connection = witness.peer()["address"].take();

    // A stopped process leaves its connections open and silent, as a host that loses power does.
    signal(before.id(), Signal::STOP);
    let _after = witness.start_peer(Path::new(VERS), "after");
    witness.hears_pings(3);
    assert_eq!(witness.peer()["address"], old_connection, "the old connection did not linger");
    witness.assert_reports_nothing();
    assert_eq!(witness.warnings(), [""; 0]);
}
