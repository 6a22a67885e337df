//! A Vers node.
//!
//! A [`Replica`] is all of a node's logic: the rounds, the mempool, catch-up, repair and the
//! answers to clients. It takes [`Input`]s and yields [`Output`]s, and touches no socket or clock,
//! so the simulator runs the very code that [`Node`] runs on libp2p and sled.

pub mod api;
mod archive;
mod bucket;
mod client;
mod durable;
mod epochs;
mod error;
mod fair_queue;
mod history;
pub mod home;
mod lookup;
mod machine;
mod mailbox;
mod mempool;
mod message;
mod net;
mod piece;
mod proof;
mod replica;
mod rpc;
mod runtime;
pub mod signing_log;

pub use client::{Client, ClientError, Fate, Order, OrderError, Roots};
pub use epochs::{EpochError, EpochProof, Epochs, Sequel};
pub use error::NodeError;
pub use fair_queue::FairQueue;
pub use lookup::{Hint, Hints, Lookup};
pub use machine::{Event, Input, Machine, Output, RequestId, Route, Ticket};
pub use message::{Health, Lane, Message, MessageKind, ShareOf, WIRE_VERSION};
pub use piece::{Piece, Root};
pub use proof::{AccountProof, ProofError, SignedShare};
pub use replica::{Disk, Options, Replica};
pub use runtime::{Node, Stopper};
