//! What stops a node.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use vers_chain::NodeIndex;
use vers_chain::store::StoreError;

use crate::EpochError;
use crate::home::HomeError;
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
