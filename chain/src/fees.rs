//! What a chain asks for a transfer. Fees are burned.

use serde::{Deserialize, Serialize};

use crate::codec::decimal;
use crate::{GenesisError, NUMBER_LIMIT, Receiver};

/// The least fees of a chain. A block with a transfer that pays less is malformed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Fees {
    /// For any transfer.
    #[serde(default, with = "decimal")]
    pub min_fee: u64,
    /// The extra fee for a transfer that opens an account, since every node then stores a share of
    /// that account.
    #[serde(default, with = "decimal")]
    pub opening_fee: u64,
}

impl Fees {
    /// Those of a chain that asks for none.
    pub const NONE: Self = Self::new(0, 0);

    /// These two fees.
    pub const fn new(min_fee: u64, opening_fee: u64) -> Self {
        Self { min_fee, opening_fee }
    }

    /// The least fee of a transfer to this receiver.
    pub fn least(self, to: Receiver) -> u64 {
        match to {
            Receiver::Account(_) => self.min_fee,
            Receiver::New { .. } => self.min_fee.saturating_add(self.opening_fee),
        }
    }

    /// Checks that each fee is below 2^62, so that a balance can cover both together.
    pub fn check(self) -> Result<(), GenesisError> {
        let max = NUMBER_LIMIT / 2 - 1;
        for (name, found) in [("min_fee", self.min_fee), ("opening_fee", self.opening_fee)] {
            if found > max {
                return Err(GenesisError::Range { name, found, min: 0, max });
            }
        }
        Ok(())
    }
}
