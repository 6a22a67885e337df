//! The step from one epoch to the next, once an outcome has accepted an amendment.

use crate::{Amendment, AmendmentError, Hash, Outcome, Spec};

impl Spec {
    /// The epoch that begins after `outcome` has accepted `amendment`. Whether it did, and is final,
    /// is the caller's to check.
    pub fn amended(
        &self,
        amendment: &Amendment,
        outcome: &Outcome,
    ) -> Result<Self, AmendmentError> {
        let network = amendment.check(self, outcome.round)?;
        let hash =
            Hash::of("vers 2 epoch", &(self.epoch_hash(), &amendment.change, outcome.hash()));
        Ok(self.successor(network, hash, outcome.round.next())?)
    }
}
