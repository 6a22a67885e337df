//! The paper's experiments: its model under attack, its threshold measured, and its matrices.

mod matrices;
mod permutations;
mod sweep;
mod trial;

pub use matrices::{Matrices, monomial_count};
pub use sweep::fewest_results;
pub use trial::{Lie, Split, Trial, vanishing};

use crate::params::ParamsError;

/// An experiment that cannot be run.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LabError {
    /// The parameters describe no system.
    #[error(transparent)]
    Params(#[from] ParamsError),
    /// Every owner is an adversary, so no value is owed to anybody.
    #[error("all {0} owners are adversaries; beta must leave one honest")]
    NoHonestOwner(usize),
    /// The experiment would take too long.
    #[error(
        "too large to finish: it takes more than {limit} {what}; lower the shards, beta, \
         versions or degree"
    )]
    TooLarge {
        /// What there is too much of.
        what: &'static str,
        /// How much of it is allowed.
        limit: u64,
    },
}

/// `count` as a `usize`, unless it is over the limit.
fn within(count: crate::BigUint, limit: u64, what: &'static str) -> Result<usize, LabError> {
    let count = u64::try_from(count).ok().filter(|&count| count <= limit);
    count.map(|count| count as usize).ok_or(LabError::TooLarge { what, limit })
}
