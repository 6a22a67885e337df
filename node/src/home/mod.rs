//! A node's folder.
//!
//! | file | holds |
//! |---|---|
//! | `config.toml` | the [`Config`] |
//! | `genesis.json` | genesis, unless the configuration names another file |
//! | `genesis.summary` | what the node has found in that file, so that a restart need not parse its accounts |
//! | `node.key` | the node's key |
//! | `signing.log` | the [signing log](crate::signing_log) |
//! | `db/` | the database, which the node can rebuild from its peers |
//! | `db/damaged-N/`, `db/replaced-N/` | a database that the node found damaged, or that a restore has replaced |
//! | `endpoints.json` | the [`Endpoints`] of its latest run |
//! | `peers.json` | where it last knew its peers to be, unless it finds them in the folders beside it |
//! | `fork.json` | the fork at which the node has stopped, if it has found one |
//! | `lock` | locked while it runs |
//! | `retired` | nothing; it is there once the node has been removed from its chain |

mod address;
mod address_book;
mod config;
mod database;
pub(crate) mod fork_file;
mod lock;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use vers_chain::{NodeIndex, Spec};
use vers_files::durable::sync_name;
pub use vers_files::durable::{write_file, write_json};
pub use vers_files::genesis::{GenesisFile, MAX_GENESIS_ACCOUNTS, read_genesis, write_genesis};
pub use vers_files::{Versioned, check_version, key as key_file, sheet, text};
pub use vers_replica::HomeError;

pub use self::address::{PeerAddress, PeerAddressError};
pub(crate) use self::address_book::AddressBook;
pub use self::config::{Config, P2pConfig, RpcConfig};
pub(crate) use self::lock::{HomeLock, OpenInode};
use self::text::FileError;
use crate::NodeError;
use crate::signing_log::{self, DiskFile};

/// Where a node can be reached. It writes this when it starts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Endpoints {
    /// The format's version.
    pub version: u32,
    /// The node.
    pub node: NodeIndex,
    /// Its process.
    pub pid: u32,
    /// Where it listens for other nodes.
    pub p2p: SocketAddr,
    /// Where it listens for clients.
    pub rpc: SocketAddr,
}

impl Endpoints {
    pub(crate) fn new(node: NodeIndex, p2p: SocketAddr, rpc: SocketAddr) -> Self {
        Self { version: 1, node, pid: std::process::id(), p2p, rpc }
    }

    /// The URL of the RPC port, from the node's own host.
    pub fn url(&self) -> String {
        if self.rpc.ip().is_unspecified() {
            format!("http://localhost:{}", self.rpc.port())
        } else {
            format!("http://{}", self.rpc)
        }
    }
}

/// The path of a node's folder.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Home(PathBuf);

impl Home {
    /// The folder at `path`, which need not exist.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self(path.into())
    }

    /// The folder.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// The key file.
    pub fn key_path(&self) -> PathBuf {
        self.0.join("node.key")
    }

    /// The configuration file.
    pub fn config_path(&self) -> PathBuf {
        self.0.join("config.toml")
    }

    /// The signing log.
    pub fn log_path(&self) -> PathBuf {
        self.0.join("signing.log")
    }

    /// The file that a running node holds open, and locked.
    pub fn lock_path(&self) -> PathBuf {
        self.0.join("lock")
    }

    /// The database's folder.
    pub fn db_path(&self) -> PathBuf {
        self.0.join("db")
    }

    /// Makes a node of a folder that holds its key: writes the configuration, and starts the
    /// signing log. The key must not have signed on this chain before.
    pub fn init(&self, spec: &Spec, config: &Config) -> Result<NodeIndex, NodeError> {
        self.check_uninitialized()?;
        let key = key_file::read(&self.key_path()).map_err(HomeError::File)?.public();
        let node = spec.node_with_key(&key).ok_or(HomeError::NotInGenesis(key))?;
        self.write_files(spec, config, node)?;
        Ok(node)
    }

    /// The same for a key that an amendment admits, or is going to. `spec` is that of genesis.
    pub fn init_joining(&self, spec: &Spec, config: &Config) -> Result<(), NodeError> {
        self.check_uninitialized()?;
        self.write_files(spec, &Config { join: true, ..config.clone() }, signing_log::UNADMITTED)
    }

    fn check_uninitialized(&self) -> Result<(), HomeError> {
        if self.config_path().exists() {
            return Err(HomeError::Initialized(self.0.clone()));
        }
        Ok(())
    }

    fn write_files(&self, spec: &Spec, config: &Config, node: NodeIndex) -> Result<(), NodeError> {
        // A folder that has run before keeps its log, or its lack of one.
        if !self.log_path().exists() && !self.has_had_database() {
            signing_log::create(&mut DiskFile::new(self.log_path()), spec, node)?;
        }
        write_file(&self.config_path(), config.to_toml().as_bytes()).map_err(HomeError::File)?;
        sync_name(&self.0).map_err(|error| HomeError::File(FileError::io(&self.0, error)))?;
        Ok(())
    }

    /// Marks the folder as that of a node which is no member any more, for whoever launches it.
    pub fn retire(&self) -> Result<(), FileError> {
        write_file(&self.0.join("retired"), b"")
    }

    /// Whether it is [so marked](Self::retire).
    pub fn is_retired(&self) -> bool {
        self.0.join("retired").exists()
    }

    /// Reads the configuration.
    pub fn config(&self) -> Result<Config, HomeError> {
        if !self.config_path().exists() {
            return Err(HomeError::NotInitialized(self.0.clone()));
        }
        Ok(Config::read(&self.config_path())?)
    }

    /// The endpoints of the node's latest run, which may have ended.
    pub fn endpoints(&self) -> Option<Endpoints> {
        serde_json::from_str(&text::read(&self.0.join("endpoints.json"), 1 << 20).ok()?).ok()
    }

    /// Opens the genesis that `config` names.
    pub(crate) fn genesis(&self, config: &Config) -> Result<GenesisFile, FileError> {
        GenesisFile::open_cached(&self.0.join(&config.genesis), &self.0.join("genesis.summary"))
    }

    pub(crate) fn write_endpoints(&self, endpoints: &Endpoints) -> Result<(), FileError> {
        write_json(&self.0.join("endpoints.json"), endpoints)
    }

    /// Whether a node runs from this folder. The lock dies with its process, so unlike a process
    /// id it is never stale.
    pub fn is_running(&self) -> bool {
        vers_files::lock::is_held(&self.lock_path())
    }

    /// The process that holds the folder, by the id that it has in its own PID namespace. In another, that id may be an
    /// unrelated process's.
    pub fn pid(&self) -> Option<u32> {
        vers_files::lock::holder(&self.lock_path())
    }

    /// Takes the folder for as long as the lock, or a clone of it, is kept.
    pub(crate) fn lock(&self) -> Result<HomeLock, HomeError> {
        let path = self.lock_path();
        match vers_files::lock::take(&path).map_err(|error| FileError::io(&path, error))? {
            Some(lock) => Ok(HomeLock::new(self.0.clone(), OpenInode::new(path, lock))),
            None => Err(HomeError::InUse(self.0.clone(), self.pid())),
        }
    }
}
