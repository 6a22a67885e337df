//! A testnet's processes, with a record of all that they ever signed and called final.
//!
//! The record comes from the nodes' standard error, which is not on the drive.

use std::collections::BTreeMap;

use rustix::process::Signal;
use serde_json::Value;
use vers_chain::{NodeIndex, Round};
use vers_node::Client;
use vers_node::api::State;
use vers_testnet::Testnet;

use crate::support::{Process, Shell, eventually, signal, until};

#[derive(Debug, PartialEq)]
pub(super) struct Final {
    outcome: String,
    pub(super) transfers: u64,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Statement {
    node: NodeIndex,
    round: Round,
    what: String,
}

pub(super) struct Cluster<'a> {
    shell: &'a Shell,
    pub(super) testnet: Testnet,
    processes: BTreeMap<NodeIndex, Process>,
    pub(super) finals: BTreeMap<Round, Final>,
    /// The digest of each statement.
    pub(super) signed: BTreeMap<Statement, String>,
}

impl<'a> Cluster<'a> {
    pub(super) fn new(shell: &'a Shell, testnet: Testnet) -> Self {
        let processes = BTreeMap::new();
        Self { shell, testnet, processes, finals: BTreeMap::new(), signed: BTreeMap::new() }
    }

    pub(super) fn start(&mut self, node: NodeIndex) {
        let mut command = self.shell.command("node run --log-format json --home");
        command
            .arg(self.testnet.home(node).path())
            .env("RUST_LOG", "vers=debug,vers::signed=trace");
        self.processes.insert(node, self.shell.spawn(&mut command, &format!("{node}.log")));
    }

    pub(super) fn start_all(&mut self) {
        for node in self.testnet.nodes() {
            self.start(node);
        }
    }

    /// What a node's latest process has logged.
    pub(super) fn log(&self, node: NodeIndex) -> String {
        self.shell.read(&format!("{node}.log"))
    }

    pub(super) fn client(&self, node: NodeIndex) -> Client {
        Client::new(eventually(|| self.testnet.url(node)))
    }

    /// The nodes whose processes have ended by themselves.
    pub(super) fn ended(&mut self) -> Vec<NodeIndex> {
        let mut ended = Vec::new();
        for (&node, process) in &mut self.processes {
            if process.has_ended() {
                ended.push(node);
            }
        }
        ended
    }

    /// Kills these nodes at once, and takes in their logs.
    pub(super) fn kill(&mut self, nodes: impl IntoIterator<Item = NodeIndex> + Clone) {
        for node in nodes.clone() {
            let process = self.processes.get_mut(&node).unwrap();
            if !process.has_ended() {
                signal(process.id(), Signal::KILL);
            }
        }
        for node in nodes {
            self.processes.remove(&node);
            self.take_in_log(node);
        }
    }

    pub(super) fn kill_all(&mut self) {
        self.kill(self.testnet.nodes());
    }

    fn take_in_log(&mut self, node: NodeIndex) {
        let log = self.log(node);
        // The kill may have cut the last line short.
        for line in log.split_inclusive('\n').filter(|line| line.ends_with('\n')) {
            for harm in ["panicked", "set aside", "missing or damaged"] {
                assert!(!line.contains(harm), "node {node}: {line}");
            }
            let fields = serde_json::from_str::<Value>(line).unwrap()["fields"].take();
            let text = |name: &str| fields[name].as_str().unwrap().to_owned();
            let round = || Round(text("round").parse().unwrap());
            if fields["message"] == "final" {
                let transfers = fields["transfers"].as_u64().unwrap();
                let now = Final { outcome: text("outcome"), transfers };
                if let Some(before) = self.finals.insert(round(), now) {
                    assert_eq!(self.finals[&round()], before, "round {} changed", round());
                }
            } else if fields["message"] == "signed" {
                let statement = Statement { node, round: round(), what: text("statement") };
                let digest = self.signed.entry(statement).or_insert_with(|| text("digest"));
                assert_eq!(*digest, text("digest"), "node {node} signed twice: {line}");
            }
        }
    }

    /// Starts every node, and waits until each takes part in a round after all that were final.
    pub(super) fn recover(&mut self) {
        self.start_all();
        let last = self.finals.keys().next_back().copied().unwrap_or_default();
        for node in self.testnet.nodes() {
            until(|| {
                if let Some(&ended) = self.ended().first() {
                    panic!("node {ended} did not start:\n{}", self.log(ended));
                }
                let status = self.testnet.node_status(node);
                status.round > Some(last) && status.state == Some(State::Running)
            });
            // An outcome's hash covers all the rounds before it.
            if let Some(known) = self.finals.get(&last) {
                let client = self.client(node);
                let found = eventually(|| client.round(Some(last)).ok());
                assert_eq!(found.hash.to_string(), known.outcome, "round {last} at node {node}");
            }
        }
    }
}
