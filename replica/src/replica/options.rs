//! What a replica is started with.

use vers_chain::store::Backend;
use vers_chain::{Hash, Round};
use vers_client::api::Fork;

use crate::signing_log::LogFile;

/// What a node's operator may choose.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Options {
    /// For how many rounds proofs and plain blocks are kept.
    pub window: u64,
    /// The most transfers in the mempool.
    pub mempool_capacity: usize,
    /// If the signing log is lost, take the operator's word that the node signed nothing after
    /// its last final round. That also ends the wait that an earlier start began.
    pub sign_without_log: bool,
    /// A round that a peer has proven to be final. With `sign_without_log`, the node signs only after it.
    pub final_at_peers: Round,
    /// The hash of a known epoch. The node takes no earlier round on its certificate, which retired
    /// keys could have made.
    pub pinned_epoch: Option<Hash>,
    /// The fork that an earlier run found, and that its operator has not dealt with.
    pub fork: Option<Fork>,
    /// How many bytes of rounds clients may make the node and its peers read and send, each second.
    pub client_bytes_per_second: u64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            window: 128,
            mempool_capacity: 200_000,
            sign_without_log: false,
            final_at_peers: Round(0),
            pinned_epoch: None,
            fork: None,
            client_bytes_per_second: 32 << 20,
        }
    }
}

/// Where a node keeps what must outlast it.
pub struct Disk {
    /// The database.
    pub store: Box<dyn Backend>,
    /// The signing log.
    pub log: Box<dyn LogFile>,
}
