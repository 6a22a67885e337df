//! The limits of the messages that carry history in bulk. The short form of outcomes is in `vers-client`, since
//! mirrors read it too.

use std::time::Duration;

use serde::{Deserialize, Serialize};
pub(crate) use vers_client::spans::{
    MAX_BULK_ROUNDS, SPAN_ROUNDS, each_round, guess_parent, idle_blocks, span_around, span_of,
};
pub use vers_client::spans::{OutcomeRun, ShortOutcome};

/// A driver may take this long to write a `Shares`, so as not to fill the asker's link. The asker waits that much longer.
pub const MAX_PACING: Duration = Duration::from_secs(2);
/// The most rounds in one `Shares`.
pub(crate) const MAX_BULK_SHARES: usize = 128;
/// A `Shares` ends with the share that takes it to this many bytes. Every node stops at the same round, since their
/// shares of a round are equally long.
pub(crate) const BULK_SHARE_BYTES: usize = 128 << 10;

/// A node's share of one round, in a `Shares`. It is empty if the node has none.
#[doc(hidden)]
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct BulkShare {
    /// Whether it was coded with the headers' signatures, as under database version 1.
    pub is_signed: bool,
    pub elements: Vec<vers_coding::Element>,
}
