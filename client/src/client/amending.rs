//! Following an amendment that was submitted.

use vers_chain::Amendment;

use super::Client;
use crate::ClientError;
use crate::api::EpochInfo;

/// What has become of an amendment, as far as one node knows.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fate {
    /// No round has accepted it yet.
    Waiting,
    /// It has begun this epoch, which has no final round yet.
    Accepted(EpochInfo),
    /// It has begun this epoch, whose nodes have gone on.
    InForce(EpochInfo),
    /// Its last round is over.
    Expired,
    /// Another change came first, and began this epoch.
    Overtaken(EpochInfo),
}

impl Client {
    /// What has become of an amendment.
    pub fn fate_of(&self, amendment: &Amendment) -> Result<Fate, ClientError> {
        // In this order, the epochs are no older than the tip.
        let tip = self.status()?.round;
        let epochs = self.epochs()?;
        let next = epochs.into_iter().skip_while(|epoch| epoch.hash != amendment.epoch).nth(1);
        Ok(match next {
            None if tip >= amendment.until => Fate::Expired,
            None => Fate::Waiting,
            Some(next) if next.change.as_ref() != Some(&amendment.change) => Fate::Overtaken(next),
            Some(next) if tip >= next.first_round => Fate::InForce(next),
            Some(next) => Fate::Accepted(next),
        })
    }
}
