//! A running Vers node: everything that connects a [`Replica`] to the outside world.
//!
//! The replica makes every decision of the protocol, and touches no socket or clock. This crate drives it:
//!
//! | module | job |
//! |---|---|
//! | `runtime` | starts and stops a [`Node`], and runs the replica against the real clock |
//! | `net` | carries messages between nodes, over libp2p |
//! | `rpc` | answers clients and monitors, on the port that `vers-rpc` runs |
//! | [`home`] | reads and locks the node's folder |
//! | [`backup`] | looks into a node's database, copies it to a file, and restores it |
//!
//! It also re-exports the items of `vers-replica` and `vers-client` that it has always offered. A program
//! that runs no node should depend on those crates, which link far less.

pub mod backup;
pub mod home;
mod mailbox;
mod net;
mod rpc;
mod runtime;

/// What clients ask of a node, and the JSON that they get back.
pub mod api {
    pub use vers_client::api::*;
    pub use vers_replica::{Request, Response};
}

pub use runtime::{Node, Stopper};
pub use vers_client::{
    AccountProof, CertifiedOutcome, Client, ClientError, EpochError, EpochProof, Epochs, Fate,
    Order, OrderError, ProofError, Roots, SignedShare,
};
#[doc(hidden)]
pub use vers_replica::{
    BulkShare, FairQueue, LATEST_WIRE_VERSION, MessageKind, OutcomeRun, Priority,
};
pub use vers_replica::{
    Disk, Event, Health, Hint, Hints, Input, Job, Lookup, Machine, Message, NodeError, Options,
    Output, Piece, Replica, RequestId, Root, Route, ShareOf, Ticket, WIRE_VERSION, signing_log,
};

/// The earlier name of [`CertifiedOutcome`].
#[deprecated(since = "0.1.2", note = "use `CertifiedOutcome`")]
pub type Sequel = CertifiedOutcome;

/// The earlier name of [`Priority`].
#[doc(hidden)]
#[deprecated(since = "0.1.2", note = "use `Priority`")]
pub type Lane = Priority;
