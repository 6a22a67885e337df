//! What stops a node.
//!
//! [`Machine::advance`](crate::Machine::advance) and `vers_node::Node` return the same type. So the errors
//! of a node's folder and of its listeners are defined here too, although only `vers-node` raises them.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use vers_chain::store::StoreError;
use vers_chain::{NodeIndex, PublicKey};
use vers_client::EpochError;
use vers_files::text::FileError;

use crate::signing_log::LogError;

/// A reason why a node cannot start or go on. Nothing that a peer or a client sends is one.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum NodeError {
    /// The node's folder is unusable.
    #[error(transparent)]
    Home(#[from] HomeError),
    /// The database failed.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// The signing log failed.
    #[error(transparent)]
    Log(#[from] LogError),
    /// A listener could not be bound.
    #[error("cannot listen on {address} ({setting}): {cause}; free the port or choose another")]
    Listen {
        /// The setting that names the address.
        setting: &'static str,
        /// The address.
        address: SocketAddr,
        /// Why not.
        cause: io::Error,
    },
    /// A thread or the network stack could not be started.
    #[error("cannot start the node: {0}")]
    Start(io::Error),
    /// The database turned out to be damaged. The node's next start is without it.
    #[error(
        "{cause}; the database is set aside as {}, and the node rebuilds it from its peers",
        folder.display()
    )]
    SetAside {
        /// The damage.
        cause: StoreError,
        /// Where the database is now.
        folder: PathBuf,
    },
    /// The chain has changed in a way that this release cannot follow.
    #[error(transparent)]
    Epoch(#[from] EpochError),
    /// The node's key is no member any more, and the chain has gone on without it.
    #[error(
        "this node has stopped for good: node {node} was {} in epoch {epoch}, and the chain has \
         gone on without its key",
        if *is_replaced { "replaced" } else { "removed" }
    )]
    Removed {
        /// The index that it had.
        node: NodeIndex,
        /// The first epoch without it.
        epoch: u32,
        /// Whether another key has that index.
        is_replaced: bool,
    },
    /// The caller gave up while the node waited to be admitted.
    #[error("the node was stopped while it waited for its epoch")]
    Cancelled,
}

/// A folder from which a node cannot run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say what each field is")]
pub enum HomeError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error("{} is not a node's folder: it has no config.toml; `vers node init` makes one", .0.display())]
    NotInitialized(PathBuf),
    #[error("{} is a node's folder already, and is left as it is; its settings are in config.toml", .0.display())]
    Initialized(PathBuf),
    #[error(
        "{} is in use by another node{}; stop that one first",
        .0.display(),
        .1.map(|pid| format!(" (process {pid})")).unwrap_or_default()
    )]
    InUse(PathBuf, Option<u32>),
    #[error(
        "genesis lists no node with the key {0}; a node that joins later needs `vers node init --join`"
    )]
    NotInGenesis(PublicKey),
    #[error("{} was removed or replaced while the node ran, so the node has stopped", .0.display())]
    Replaced(PathBuf),
    #[error("this node has to ask another for the chain's epochs; give it --bootstrap")]
    NoBootstrap,
    #[error(
        "{cause}; {} holds databases that were set aside before, so this disk may be failing; check it, and delete \
         the folders named damaged-N there",
        .folder.display()
    )]
    DamagedAgain { cause: String, folder: PathBuf },
}
