//! What a wallet or any other program needs in order to use a Vers chain. It links no networking
//! stack, database or async runtime of a node's.
//!
//! | item | job |
//! |---|---|
//! | [`Client`] | calls a node's RPC methods, over HTTP or HTTPS |
//! | [`Order`] | makes one payment exactly once, whatever fails on the way |
//! | [`api`] | the results of those methods |
//! | [`Epochs`] | follows a chain's changes of nodes and terms from genesis, trusting no node |
//! | [`AccountProof`] | proves an account's balance to anybody who knows those epochs |
//!
//! ```no_run
//! let client = vers_client::Client::new("http://localhost:7200");
//! let account = client.account("0.1".parse()?)?;
//! println!("{} as of round {}", account.balance, account.round);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Items marked `doc(hidden)` are for `vers-replica` and `vers-node`, and may change in any release.

pub mod api;
#[cfg(feature = "http")]
mod client;
mod epochs;
mod error;
mod proof;

#[cfg(feature = "http")]
pub use client::{Client, Fate, Order, OrderError, Roots};
pub use epochs::{CertifiedOutcome, EpochError, EpochProof, Epochs};
#[doc(hidden)]
pub use epochs::{amending, max_message_bytes};
pub use error::ClientError;
#[doc(hidden)]
pub use error::RpcError;
#[doc(hidden)]
pub use proof::Place;
pub use proof::{AccountProof, ProofError, SignedShare};
