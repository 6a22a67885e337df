//! A mirror's folder.
//!
//! | file | holds |
//! |---|---|
//! | `mirror.sqlite`, and its `-wal` and `-shm` | the database |
//! | `genesis.summary` | what the mirror has found in genesis, so that a restart need not parse its accounts |
//! | `endpoint.json` | the process and the address of its latest run |
//! | `lock` | locked while it runs |

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::text::{self, FileError};
use crate::{durable, lock};

const DATABASE: &str = "mirror.sqlite";
const SUMMARY: &str = "genesis.summary";
const ENDPOINT: &str = "endpoint.json";
const LOCK: &str = "lock";

#[derive(Serialize, Deserialize)]
struct Endpoint {
    version: u32,
    pid: u32,
    rpc: SocketAddr,
}

/// The path of a mirror's folder. It tells other programs whether the mirror runs, and where.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct MirrorFolder(PathBuf);

impl MirrorFolder {
    /// The folder at `path`, which need not exist.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self(path.into())
    }

    /// The folder.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// The SQLite database.
    pub fn database_path(&self) -> PathBuf {
        self.0.join(DATABASE)
    }

    #[doc(hidden)]
    pub fn summary_path(&self) -> PathBuf {
        self.0.join(SUMMARY)
    }

    #[doc(hidden)]
    pub fn lock_path(&self) -> PathBuf {
        self.0.join(LOCK)
    }

    /// Every file that a mirror may write.
    #[doc(hidden)]
    pub fn files(&self) -> Vec<PathBuf> {
        let replaced = [SUMMARY, ENDPOINT].map(|name| format!("{name}.new"));
        let of_sqlite = ["wal", "shm"].map(|suffix| format!("{DATABASE}-{suffix}"));
        let names = [DATABASE, SUMMARY, ENDPOINT, LOCK].map(str::to_owned);
        names.iter().chain(&replaced).chain(&of_sqlite).map(|name| self.0.join(name)).collect()
    }

    /// The process of the mirror that runs from the folder.
    pub fn pid(&self) -> Option<u32> {
        lock::holder(&self.lock_path())
    }

    /// The URL of the mirror that runs from the folder, once it listens.
    pub fn url(&self) -> Option<String> {
        let Endpoint { rpc, .. } = self.endpoint().filter(|last| self.pid() == Some(last.pid))?;
        if rpc.ip().is_unspecified() {
            return Some(format!("http://localhost:{}", rpc.port()));
        }
        Some(format!("http://{rpc}"))
    }

    /// The address of the latest run, which may have ended.
    #[doc(hidden)]
    pub fn last_address(&self) -> Option<SocketAddr> {
        Some(self.endpoint()?.rpc)
    }

    /// Notes that this process listens at `rpc`.
    #[doc(hidden)]
    pub fn announce(&self, rpc: SocketAddr) -> Result<(), FileError> {
        let endpoint = Endpoint { version: 1, pid: std::process::id(), rpc };
        durable::write_json(&self.0.join(ENDPOINT), &endpoint)
    }

    fn endpoint(&self) -> Option<Endpoint> {
        serde_json::from_str(&text::read(&self.0.join(ENDPOINT), 1 << 20).ok()?).ok()
    }
}
