//! What a wallet or any other program needs in order to use a Vers chain. It links no networking
//! stack, database or async runtime of a node's.
//!
//! | item | job |
//! |---|---|
//! | [`Client`] | calls a node's RPC methods, over HTTP or HTTPS |
//! | [`Order`] | makes one payment exactly once, whatever fails on the way |
//! | [`payout`] | pays each row of a CSV file exactly once |
//! | [`api`] | the results of those methods |
//! | [`Epochs`] | follows a chain's changes of nodes and terms from genesis, trusting no node |
//! | [`AccountProof`] | proves an account's balance to anybody who knows those epochs |
//! | [`PaymentProof`] | proves a payment to anybody who has genesis |
//!
//! ```no_run
//! let client = vers_client::Client::new("http://localhost:7200");
//! let account = client.account("0.1".parse()?)?;
//! println!("{} as of round {}", account.balance, account.round);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Items marked `doc(hidden)` are for the other crates of Vers, and may change in any release.

pub mod api;
#[cfg(feature = "http")]
mod client;
mod encoded;
mod epochs;
mod error;
mod opened_round;
mod payment_proof;
#[cfg(feature = "http")]
pub mod payout;
mod proof;
#[doc(hidden)]
pub mod spans;

#[cfg(feature = "http")]
pub use client::{Client, Fate, Order, OrderError, Roots};
#[doc(hidden)]
pub use encoded::Encoded;
pub use epochs::{CertifiedOutcome, EpochError, EpochProof, Epochs};
#[doc(hidden)]
pub use epochs::{amending, max_message_bytes};
#[doc(hidden)]
pub use error::RpcError;
pub use error::{ClientError, redact_url};
#[doc(hidden)]
pub use opened_round::OpenedRound;
#[doc(hidden)]
pub use payment_proof::{Attestation, Finality};
pub use payment_proof::{PaymentProof, PaymentProofError, ProvenPayment};
#[doc(hidden)]
pub use proof::Place;
pub use proof::{AccountProof, ProofError, SignedShare};
