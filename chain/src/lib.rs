//! The Vers ledger.
//!
//! A shard's state is a table of accounts. A node stores a [`Table`] that is a Lagrange-coded
//! *share* of all K of them, and a shard's *keepers* store its plain table as well.
//!
//! A [`Block`] *claims* the rows of its senders. Everything else about it is checked in the clear
//! ([`rules`]), and that the claims are true is checked on shares alone ([`verification`]). The
//! network agrees on one [`Outcome`] per round, and every [`Ledger`] applies its accepted blocks.
//!
//! A [`Spec`] holds the nodes and the terms of one *epoch*. An [`Amendment`] leads to the next.

mod account;
mod amendment;
mod block;
mod body;
mod changes;
mod checks;
pub mod codec;
mod fees;
mod genesis;
mod genesis_digest;
mod hash;
pub mod history;
mod ids;
mod keys;
mod ledger;
mod network;
mod next_epoch;
mod outcome;
pub mod rules;
mod signature_batch;
mod signed;
mod spec;
pub mod store;
mod table;
mod tip;
mod transfer;
mod verdict;
pub mod verification;

pub use account::{Account, COLUMNS, Row};
pub use amendment::{Amendment, AmendmentError, Approval};
pub use block::{Block, Evidence, Header};
pub use body::{Body, Payment, Sender};
pub use changes::Changes;
#[doc(hidden)]
pub use changes::StoredChanges;
pub use fees::Fees;
pub use genesis::{Genesis, GenesisAccount, GenesisError, GenesisNode, Settings};
#[doc(hidden)]
pub use genesis_digest::{GenesisDigest, GenesisSummary};
pub use hash::{Hash, HexError};
pub use ids::{AccountId, NodeIndex, ParseAccountError, Round, Shard};
pub use keys::{PublicKey, SecretKey, Signature};
pub use ledger::Ledger;
pub use network::{Change, ChangeError, Member, Network, Terms};
pub use outcome::Outcome;
pub use signature_batch::SignatureBatch;
pub use signed::{Signable, Signed};
pub use spec::Spec;
pub use table::Table;
pub use tip::{JailTerm, PublicState, Tip};
pub use transfer::{Receiver, SignedTransfer, Transfer};
pub use verdict::{Reason, Verdict};

/// The supply, and every number that a block claims, is below this, so none can wrap modulo p.
pub const NUMBER_LIMIT: u64 = 1 << 63;
