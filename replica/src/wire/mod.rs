//! Everything that nodes send to each other.
//!
//! | file | holds |
//! |---|---|
//! | `message.rs` | the list of messages, and a table of how each one is treated |
//! | `version_1.rs` | what a peer that speaks only wire version 1 is sent in their place |
//! | `piece.rs` | the erasure-coded pieces of a large block |
//! | `span.rs` | the limits of messages that carry history in bulk |
//! | `hint.rs` | questions for keepers, and their answers |
//! | `fair_queue.rs` | the queue in which pieces of different shards take turns at a link |
//!
//! No message has a reply channel. An answer is a message of its own, which repeats the request's id.

mod fair_queue;
mod hint;
mod message;
pub(crate) mod piece;
pub(crate) mod span;
mod version_1;

pub use self::fair_queue::FairQueue;
pub use self::hint::{Hint, Lookup};
pub(crate) use self::hint::{MAX_HINTED_ROUNDS, MAX_HINTED_ROWS, MAX_HINTED_TRANSFERS};
pub use self::message::{
    Health, LATEST_WIRE_VERSION, Message, MessageKind, Priority, ShareOf, WIRE_VERSION,
};
pub(crate) use self::message::{MAX_ROUNDS, MAX_SHARE_ROWS, MAX_SUBMIT, Traffic, Version};
pub use self::piece::{Piece, Root};
pub use self::span::{BulkShare, MAX_PACING, OutcomeRun, ShortOutcome};
pub use self::version_1::ForVersion1;
