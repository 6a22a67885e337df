//! How a payout ends before every row is paid.

use std::path::PathBuf;

use vers_chain::{AccountId, PublicKey};
use vers_files::text::FileError;

use crate::ClientError;

/// Why a payout has stopped. Whatever the cause, running it again pays no row twice.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say what each field is")]
pub enum PayoutError {
    /// The file or its journal cannot be used, or the file has changed since payment began.
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Client(#[from] ClientError),
    #[error("no node is known to ask")]
    NoNode,
    #[error("a payout needs a node or a mirror of release 0.1.2 or later")]
    OldNode,
    #[error("another process is paying this file, and holds {}", .0.display())]
    InUse(PathBuf),
    #[error("{from} is owned by {owner}, which is not the key given")]
    NotOwner { from: AccountId, owner: PublicKey },
    #[error(
        "the rows that {from} has yet to pay cost {needed} with their fees, and it holds {available}"
    )]
    InsufficientBalance { from: AccountId, needed: u128, available: u64 },
    #[error("the fee is {fee}, and the chain asks {least} for the row on line {line}")]
    FeeTooLow { fee: u64, least: u64, line: usize },
    #[error(
        "the chain has raised its fees while {unpaid} rows were unpaid; run this again to see the new total"
    )]
    Outpriced { unpaid: usize },
    #[error(
        "no row was paid for {seconds} s{}; {unpaid} are not known to be paid, and running this again pays none twice",
        last_problem.as_ref().map(|problem| format!(" ({problem})")).unwrap_or_default()
    )]
    Undecided { unpaid: usize, seconds: u64, last_problem: Option<String> },
    #[error(
        "interrupted; {unpaid} rows are not known to be paid, and running this again pays none twice"
    )]
    Interrupted { unpaid: usize },
}

impl PayoutError {
    /// A fixed word for the error, for scripts.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::File(error) if error.is_of_disk() => "disk",
            Self::File(_) => "bad-file",
            Self::Client(error) => error.kind(),
            Self::NoNode => "unreachable",
            Self::OldNode => "not-served",
            Self::InUse(_) => "in-use",
            Self::NotOwner { .. } => "not-owner",
            Self::InsufficientBalance { .. } | Self::FeeTooLow { .. } => "refused",
            Self::Outpriced { .. } => "outpriced",
            Self::Undecided { .. } => "undecided",
            Self::Interrupted { .. } => "interrupted",
        }
    }
}
