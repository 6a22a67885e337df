//! Why a mirror does not start, or stops.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use vers_chain::{Hash, Round};
use vers_client::EpochError;
use vers_files::text::FileError;

use crate::Violation;

/// A failure that ends a mirror. A faulty upstream is none: the mirror names it in its status, and turns to the next.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say what each field is")]
pub enum MirrorError {
    /// Genesis, or a file in the mirror's folder, cannot be used.
    #[error(transparent)]
    File(#[from] FileError),
    #[error("a mirror needs at least one upstream")]
    NoUpstream,
    #[error("another mirror is running in {}", .0.display())]
    InUse(PathBuf),
    #[error("cannot listen on {address}: {cause}; choose another --rpc-listen")]
    Listen { address: SocketAddr, cause: io::Error },
    #[error("cannot start the mirror: {0}")]
    Start(io::Error),
    /// More nodes were faulty than the chain tolerates. The database ends with the round before.
    #[error("the chain has certified an invalid round: in round {round}, {cause}")]
    InvalidRound { round: Round, cause: Violation },
    #[error(
        "the chain has forked: round {round} is {own} in this mirror, but {upstream} has a quorum's \
         signatures on a chain in which it is {other}"
    )]
    Forked { round: Round, own: Hash, other: Hash, upstream: String },
    /// The chain has accepted an amendment that only a later release can follow.
    #[error(transparent)]
    Epoch(EpochError),
}
