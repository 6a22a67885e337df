//! All of a Vers node's logic.

mod archive;
mod error;
mod fair_queue;
mod history;
mod lookup;
mod machine;
mod mempool;
mod message;
mod piece;
mod replica;
mod request;
pub mod signing_log;

mod api {
    pub(crate) use crate::{Request, Response};
    pub(crate) use vers_client::api::*;
}
use vers_client::{AccountProof, CertifiedOutcome, EpochError, EpochProof, Epochs, SignedShare};

#[doc(hidden)]
pub use archive::epochs::stored as stored_epochs;
pub use error::{HomeError, NodeError};
pub use fair_queue::FairQueue;
pub use lookup::{Hint, Hints, Lookup};
#[doc(hidden)]
pub use lookup::{MAX_HINTED_ROWS, MAX_HINTED_TRANSFERS};
pub use machine::{Event, Input, Machine, Output, RequestId, Route, Ticket};
#[doc(hidden)]
pub use message::{ForVersion1, LATEST_WIRE_VERSION};
pub use message::{Health, Message, MessageKind, Priority, ShareOf, WIRE_VERSION};
pub use piece::{Piece, Root};
pub use replica::{Disk, Options, Replica};
pub use request::{Request, Response};
