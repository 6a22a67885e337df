//! One round of Vers as a state machine. Inputs go in, [`Action`]s come out, and nothing here reads
//! a socket, a clock or a disk.
//!
//! 1. **Propose.** Each shard's leader signs a block.
//! 2. **Report.** A node's [`View`] says what it holds for each shard. The node applies the
//!    verification function to the encoding of those blocks, and signs a [`Report`] with the result
//!    and the view's tag.
//! 3. **Decode.** A node asks for the view behind a tag that it does not know. Two headers for one
//!    shard are evidence against its leader. The joint decoder gives a verdict for each shard.
//! 4. **Converge.** The paper's threshold grows as v^beta, and nothing bounds a real attacker's v.
//!    So a node fetches the blocks it lacks, and reports again when its view has changed. An entry
//!    only moves from absent to a block to equivocated, so honest views end up equal.
//! 5. **Finalize.** Malachite decides one [`Candidate`]: an outcome with the [`Proof`] that every
//!    voter reruns. Tendermint's inner rounds are called *attempts* here.
//!
//! The paper ends at step 3. Steps 4 and 5, and the ledger, are this project's.
//!
//! # What is persisted
//! Everything that a node signs is a [`Record`] first, and so are the blocks behind its reports and
//! the outcomes that it votes for. An [`Engine`] started from those records signs nothing that
//! conflicts with them.
//!
//! # Tuning
//! How long a node waits and whom it asks are its own choices. They affect speed but never safety,
//! so nodes need not agree on them. [`Timing`] lists every timeout. The rules are documented in the
//! private modules that apply them, which `cargo doc --document-private-items` shows:
//!
//! | module | rules |
//! |---|---|
//! | `engine::wait` | when a round starts, and which leaders and reporters a node waits for |
//! | `engine::report` | when a leader signs its block, and how a padded block is treated |
//! | `engine::judge` | how long a voter waits for vouchers |
//! | `engine::briefs` | when a voter gives up on a brief and fetches the whole proposal |
//! | `engine::converge` | when views and blocks are fetched, and when messages are sent again |
//! | `fetch`, `engine::fetch` | the retry policy of every fetch, and whom each kind asks first |
//! | `finality::timeouts`, `finality::skip` | when an attempt ends, and how proposers that are down are skipped |

// Only the engine calls most of the crate's private functions.
#![cfg_attr(not(feature = "engine"), allow(dead_code))]

#[cfg(feature = "engine")]
mod blocks;
mod candidate;
#[cfg(feature = "engine")]
mod engine;
mod fetch;
#[cfg(feature = "engine")]
mod finality;
#[cfg(feature = "engine")]
mod host;
mod message;
mod pool;
mod proof;
mod report;
mod report_set;
mod seat;
mod summary;
mod time;
mod view;
mod vote;

pub use candidate::{Candidate, FinalRound};
#[cfg(feature = "engine")]
pub use engine::{Engine, Finished};
#[doc(hidden)]
pub use fetch::{Fetch, Ranking};
#[cfg(feature = "engine")]
pub use host::{Host, Wait};
pub use message::{Action, Judgement, Message, MessageKind, Record};
pub use proof::{Path, Proof};
pub use report::Report;
pub use report_set::ReportSet;
pub use seat::Seat;
pub use summary::{LateReports, Summary, TagGroup};
pub use time::{Alarm, Retry, Time, Timing};
pub use view::{Entry, Mark, Tag, View};
pub use vote::{Certificate, Justification, Proposal, Step, Vote, VoteKind};

/// The earlier name of [`LateReports`].
#[deprecated(since = "0.1.2", note = "use `LateReports`")]
pub type Aftermath = LateReports;

/// The earlier name of [`ReportSet`].
#[deprecated(since = "0.1.2", note = "use `ReportSet`")]
pub type Roster = ReportSet;
