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

mod amendment;
mod block;
mod changes;
mod checks;
pub mod codec;
mod fees;
mod genesis;
mod hash;
pub mod history;
mod ids;
mod keys;
mod ledger;
mod network;
mod outcome;
pub mod rules;
mod signed;
mod spec;
pub mod store;
mod table;
mod transfer;
pub mod verification;

pub use amendment::{Amendment, AmendmentError, Approval};
pub use block::{Block, Body, Evidence, Header, Payment, Sender};
pub use changes::Changes;
pub use fees::Fees;
pub use genesis::{Genesis, GenesisAccount, GenesisError, GenesisNode, Settings};
pub use hash::{Hash, HexError};
pub use ids::{AccountId, NodeIndex, ParseAccountError, Round, Shard};
pub use keys::{PublicKey, SecretKey, Signature, SignatureBatch};
pub use ledger::Ledger;
pub use network::{Change, ChangeError, Member, Network, Terms};
pub use outcome::{JailTerm, Outcome, PublicState, Reason, Tip, Verdict};
pub use signed::{Signable, Signed};
pub use spec::Spec;
pub use table::{Account, COLUMNS, Row, Table};
pub use transfer::{Receiver, SignedTransfer, Transfer};

/// The supply, and every number that a block claims, is below this, so none can wrap modulo p.
pub const NUMBER_LIMIT: u64 = 1 << 63;
