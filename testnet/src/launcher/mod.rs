//! Testnets of real processes.
//!
//! | in a testnet's folder | holds |
//! |---|---|
//! | `testnet.json` | the format version, the network's size at genesis, and the nodes that have joined since |
//! | `genesis.json` | the genesis that all its nodes share |
//! | `node-N/` | a node's [folder](vers_node::home), with its output in `node.log` |
//! | `node-N.epoch-E/` | the folder of the node that had index N until it was replaced after epoch E |
//! | `mirror/` | the folder of its mirror, if it has had one, with the output in `mirror.log` |
//! | `keys/` | the keys of the funded accounts |
//! | `launcher-scenario.toml` | a copy of the scenario that it last ran, for its nodes to read |

mod amend;
mod files;
mod fleet;
mod follower;
mod members;
mod mirror;
mod one_node;
mod process;
mod role;
mod usage;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::process::{Pid, Signal};
use serde::{Deserialize, Serialize};
use vers_chain::{AccountId, Fees, Genesis, NodeIndex, Round, Shard, Spec};
use vers_node::Client;
use vers_node::api::State;
use vers_node::home::text::{self, FileError};
use vers_node::home::{self, Home, key_file};

pub use self::fleet::{Exit, Fleet, Launch};
pub use self::follower::Follower;
use self::members::Joined;
pub use self::mirror::{MirrorProcess, MirrorStatus};
use self::process::stop_nodes;
pub use self::role::Role;
pub use self::usage::Usage;
use crate::blueprint::node_key;
use crate::{Blueprint, Error, account_key};

const MANIFEST: &str = "testnet.json";
const GENESIS: &str = "genesis.json";
const SCENARIO: &str = "launcher-scenario.toml";
/// While this file is in a testnet's folder, a scenario's nodes tell of every message.
const TRACED: &str = "traced";
const KEYS: &str = "keys";
const KEY_WARNING: &str = "UNSAFE: this testnet key is public. Anybody can derive it.";

/// How long a node may take to answer before it counts as down.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Manifest {
    version: u32,
    nodes: u16,
    shards: u16,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    joined: Vec<Joined>,
}

/// A testnet's folder. Its nodes may or may not be running.
#[derive(Debug, Clone)]
pub struct Testnet {
    dir: PathBuf,
    manifest: Manifest,
}

/// One node of a testnet, as seen from outside.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct NodeStatus {
    /// The node.
    pub index: NodeIndex,
    /// Its process, while it runs.
    pub pid: Option<u32>,
    /// The URL of its RPC port in its latest run.
    pub rpc: Option<String>,
    /// Its folder.
    pub home: PathBuf,
    /// Its last final round, if it answers.
    pub round: Option<Round>,
    /// What it is doing, if it answers.
    pub state: Option<State>,
}

impl Testnet {
    /// The latest format version of the folder. One that no node has joined is still version 1.
    pub const VERSION: u32 = 2;

    /// Makes a testnet in `dir`. It is a chain of its own, whatever others there are.
    pub fn create(dir: &Path, blueprint: &Blueprint) -> Result<Self, Error> {
        let genesis = blueprint.genesis(format!("testnet-{:08x}", rand::random::<u32>()))?;
        let spec = Spec::with_fees(&genesis, blueprint.fees)?;
        if let Some(first) = blueprint.rpc_port {
            rpc_port(first, NodeIndex(blueprint.nodes - 1))?;
        }
        let manifest = Manifest {
            version: 1,
            joined: Vec::new(),
            nodes: blueprint.nodes,
            shards: blueprint.settings.shards,
        };
        let testnet = Self {
            dir: std::path::absolute(dir).map_err(|error| FileError::new(dir, error))?,
            manifest,
        };
        if let Some(occupied) = testnet.in_the_way() {
            return Err(Error::Occupied(occupied));
        }

        let make_dir =
            |dir: &Path| fs::create_dir_all(dir).map_err(|error| FileError::new(dir, error));
        make_dir(&testnet.dir)?;
        // The manifest comes first, so that a folder which was left half made can be reset.
        home::write_json(&testnet.dir.join(MANIFEST), &testnet.manifest)?;
        home::write_genesis(&testnet.dir.join(GENESIS), &genesis, blueprint.fees)?;
        make_dir(&testnet.dir.join(KEYS))?;
        for (shard, balances) in spec.shards().zip(&blueprint.balances) {
            for id in
                (0..blueprint.key_files).take(balances.len()).map(|row| AccountId::new(shard, row))
            {
                key_file::write(&testnet.key_path(id), &account_key(id), Some(KEY_WARNING))?;
            }
        }
        let mut config = blueprint.config.clone();
        config.genesis = Path::new("..").join(GENESIS);
        config.p2p.siblings = true;
        for node in testnet.nodes() {
            let home = testnet.home(node);
            make_dir(home.path())?;
            if let Some(first) = blueprint.rpc_port {
                config.rpc.listen.set_port(rpc_port(first, node)?);
            }
            key_file::write(&home.key_path(), &node_key(node), Some(KEY_WARNING))?;
            home.init(&spec, &config)?;
        }
        Ok(testnet)
    }

    /// What its genesis asks for a transfer.
    pub fn fees(&self) -> Result<Fees, Error> {
        Ok(self.genesis_spec()?.fees())
    }

    /// Epoch 0, for which the accounts need not be held in memory.
    pub(super) fn genesis_spec(&self) -> Result<Spec, Error> {
        Ok(home::GenesisFile::open(&self.dir.join(GENESIS))?.spec().clone())
    }

    /// Reads its genesis.
    pub fn genesis(&self) -> Result<(Genesis, Spec), Error> {
        Ok(home::read_genesis(&self.dir.join(GENESIS))?)
    }

    /// The RPC port of node 0, if the nodes have fixed ones.
    pub fn rpc_port(&self) -> Option<u16> {
        let first =
            |node: NodeIndex| self.home(node).config().ok()?.rpc.listen.port().checked_sub(node.0);
        self.nodes().find_map(first).filter(|&port| port > 0)
    }

    /// How many rows of each shard of genesis have a key file.
    pub fn key_files(&self) -> u32 {
        (0..).take_while(|&row| self.key_path(AccountId::new(Shard(0), row)).exists()).count()
            as u32
    }

    /// Opens the testnet in `dir`.
    pub fn open(dir: &Path) -> Result<Self, Error> {
        let path = dir.join(MANIFEST);
        if !path.exists() {
            return Err(Error::NoTestnet(dir.to_owned()));
        }
        let text = text::read(&path, 1 << 20)?;
        home::check_version(&path, serde_json::from_str(&text).ok(), Self::VERSION)?;
        let dir = std::path::absolute(dir).map_err(|error| FileError::new(dir, error))?;
        Ok(Self { dir, manifest: text::parse_json(&text, &path)? })
    }

    /// The folder.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// Every node that has not left the chain, in order.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = NodeIndex> + Clone + use<> {
        let mut nodes = Vec::from_iter(self.indices());
        nodes.retain(|&node| !self.home(node).is_retired());
        nodes.into_iter()
    }

    /// The number of shards at genesis.
    pub fn shards(&self) -> u16 {
        self.manifest.shards
    }

    /// A node's folder.
    pub fn home(&self, node: NodeIndex) -> Home {
        Home::new(self.dir.join(format!("node-{node}")))
    }

    pub(crate) fn runs_scenario(&self) -> bool {
        self.dir.join(SCENARIO).exists()
    }

    /// The URL of a node, if the process that now holds its folder listens.
    pub fn url(&self, node: NodeIndex) -> Option<String> {
        let home = self.home(node);
        home.endpoints()
            .filter(|endpoints| home.pid() == Some(endpoints.pid))
            .map(|endpoints| endpoints.url())
    }

    /// How one node is doing.
    pub fn node_status(&self, index: NodeIndex) -> NodeStatus {
        let home = self.home(index);
        let status =
            self.url(index).and_then(|url| Client::with_timeout(url, ANSWER_TIMEOUT).status().ok());
        NodeStatus {
            index,
            pid: home.pid(),
            rpc: home.endpoints().map(|endpoints| endpoints.url()),
            home: home.path().to_owned(),
            round: status.as_ref().map(|status| status.round),
            state: status.map(|status| status.state),
        }
    }

    /// How every node is doing.
    pub fn status(&self) -> Vec<NodeStatus> {
        std::thread::scope(|scope| {
            let asked: Vec<_> =
                self.nodes().map(|node| scope.spawn(move || self.node_status(node))).collect();
            asked
                .into_iter()
                .map(|thread| {
                    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
                })
                .collect()
        })
    }

    /// A client of the first node that is taking part in rounds, or else of one that answers.
    pub fn client(&self) -> Result<Client, Error> {
        let mut fallback = None;
        for NodeStatus { state, rpc, .. } in self.nodes().map(|node| self.node_status(node)) {
            match (state, rpc) {
                (Some(State::Running), Some(url)) => return Ok(Client::new(url)),
                (Some(_), url) => fallback = fallback.or(url),
                _ => {}
            }
        }
        fallback.map(Client::new).ok_or_else(|| Error::Down(self.dir.clone()))
    }

    /// Stops every node and the mirror, whoever started them, and tells how many nodes were running.
    pub fn stop(&self) -> Result<usize, Error> {
        let mirror = self.stop_mirror();
        let homes: Vec<_> = self.indices().into_iter().map(|node| self.home(node)).collect();
        stop_nodes(&homes).and_then(|stopped| mirror.map(|()| stopped))
    }

    /// Stops the nodes and deletes the testnet. Other files stay, wherever in its folder they are.
    pub fn reset(self) -> Result<(), Error> {
        self.stop()?;
        self.delete_files()
    }
}

fn rpc_port(first: u16, node: NodeIndex) -> Result<u16, Error> {
    first.checked_add(node.0).ok_or(Error::NoPort { first, node })
}

/// Signals a process. Failure is ignored, since the process may have ended by itself.
fn send_signal(pid: u32, signal: Signal) {
    if let Some(pid) = i32::try_from(pid).ok().and_then(Pid::from_raw) {
        let _ = rustix::process::kill_process(pid, signal);
    }
}
