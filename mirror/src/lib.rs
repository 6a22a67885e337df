//! A mirror: a read-only node with no key, which audits every block and keeps the chain in SQLite.
//!
//! It trusts only genesis and an optional pinned epoch. It needs nothing of the peer protocol, since it reads ranges
//! of rounds over the RPC of voting nodes or of other mirrors, its *upstreams*.
//!
//! | module | job |
//! |---|---|
//! | `follow` | fetches rounds, and checks them against a certificate by their hashes |
//! | `audit` | applies each block to plain tables, and checks all its claims and signatures |
//! | `db` | writes and reads the database |
//! | `serve` | answers clients from the database, and passes submissions upstream |
//! | `run` | starts and stops a [`Mirror`] |
//!
//! ```no_run
//! use vers_mirror::{Mirror, Options};
//!
//! let options = Options::new("mirror", "genesis.json", vec!["http://127.0.0.1:7200".into()]);
//! let mirror = Mirror::start(&options)?;
//! println!("serving at {}", mirror.url());
//! mirror.wait()?;
//! # Ok::<(), vers_mirror::MirrorError>(())
//! ```

mod audit;
mod db;
mod error;
mod follow;
mod options;
mod progress;
mod run;
mod serve;

pub use audit::Violation;
pub use error::MirrorError;
pub use options::Options;
pub use run::{Mirror, Stopper};
