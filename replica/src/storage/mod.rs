//! The chain as this node holds it: its tables in memory, and its rounds and epochs on disk.
//!
//! | file | holds |
//! |---|---|
//! | `chain.rs` | [`Chain`], which keeps the tables and the stored rounds in step |
//! | `archive/` | which records the database has, and for how long |
//! | `snapshots.rs` | when the tables are written |
//! | `recent_changes.rs` | what it takes to give rows as of a recent round |
//! | `history.rs` | the coded share that a node keeps of an old round |
//! | `runs.rs` | sets of rounds |

mod archive;
mod chain;
mod history;
mod recent_changes;
mod runs;
mod snapshots;

pub use self::archive::stored_epochs;
pub(crate) use self::archive::{Archive, bodies};
pub(crate) use self::archive::{Coded, FetchedOutcomes, Gap, ReadAccounts, Rebuilt, span_cost};
pub(crate) use self::chain::Chain;
pub(crate) use self::history::{Format, History};
pub(crate) use self::recent_changes::MAX_UNDO_COST;
pub(crate) use self::runs::Runs;
