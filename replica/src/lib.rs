//! All of a Vers node's logic, and the messages between nodes.
//!
//! A [`Replica`] takes [`Input`]s and the time, and yields [`Output`]s. It opens no socket and reads no
//! clock, so the simulator runs the very code that `vers-node` runs over libp2p. [`Machine`] says how to
//! drive it.
//!
//! # Layout
//! Each module imports only from those above it in this table, and `tests/layers.rs` holds it to that.
//!
//! | module | job |
//! |---|---|
//! | `wire` | the messages between nodes, and their forms in older wire versions |
//! | `request` | what clients ask, and the answers |
//! | `job` | heavy work that the driver may run on other threads |
//! | `io` | the inputs and the outputs of a replica |
//! | `signing_log` | the file that holds what the node signs, before that is sent |
//! | `error` | what stops a node |
//! | `storage` | the tables, the stored rounds and the epochs |
//! | `peers` | one record for each peer |
//! | `context` | what every subsystem is lent: storage, peers, timers, and what the node may do now |
//! | `inquiry` | asking peers, and collecting their answers |
//! | `upkeep` | writing snapshots of the tables, and coding and sealing the rounds that leave the window |
//! | `members` | telling the operator which members are up |
//! | `shares` | decoding rows and old rounds from the peers' shares, and serving the node's own |
//! | `keeper` | keeping a shard: the mempool, and the indexes of transfers and owners |
//! | `spread` | getting blocks and votes to every peer |
//! | `round` | the round in progress |
//! | `recovery` | catching up, repairing the tables, and noticing forks |
//! | `history` | fetching old rounds in bulk, and serving them |
//! | `clients` | answering clients |
//! | `offline` | looking into a stopped node's database, and bringing it up to newer copies |
//! | `replica` | routing each input to its subsystem, and the order in which the subsystems run |
//!
//! The modules from `upkeep` to `clients` are the *subsystems*. Each owns its state and its timers, and has
//! the same few entry points where it needs them: `receive_*` takes a message, `tend` does what is due, and
//! `round_started` and `epoch_entered` react to those events.
//!
//! # Adding a message
//! Append it to the list in `wire/message.rs`. The compiler then asks for its row in the table there, for
//! the line in `replica/receive.rs` that names its subsystem's handler, and for its forgery in the
//! testnet's `garble` adversary.
//!
//! Items marked `doc(hidden)` are for `vers-node` and `vers-testnet`, and may change in any release.

mod clients;
mod context;
mod error;
mod history;
mod inquiry;
mod io;
mod job;
mod keeper;
mod members;
#[doc(hidden)]
pub mod offline;
mod peers;
mod recovery;
mod replica;
mod request;
mod round;
mod shares;
pub mod signing_log;
mod spread;
mod storage;
#[cfg(test)]
mod testing;
mod upkeep;
mod wire;

pub use error::{HomeError, NodeError};
pub use io::{Event, Input, Output, RequestId, Route, Ticket};
pub use job::Job;
pub use replica::{Disk, Machine, Options, Replica};
#[doc(hidden)]
pub use request::RawRound;
pub use request::{Hints, Request, Response};
#[doc(hidden)]
pub use storage::stored_epochs;
#[doc(hidden)]
pub use wire::{
    BulkShare, FairQueue, ForVersion1, LATEST_WIRE_VERSION, MAX_PACING, MessageKind, OutcomeRun,
    Priority, ShortOutcome,
};
pub use wire::{Health, Hint, Lookup, Message, Piece, Root, ShareOf, WIRE_VERSION};
