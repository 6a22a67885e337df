//! The archive's epochs. The round that began each is kept permanently, and is durable before the node
//! acts on it.

use std::sync::Arc;

use vers_chain::store::{self, Backend, Batch, Key, StoreError};
use vers_chain::{Ledger, Round, Spec};
use vers_client::{EpochError, Epochs, amending};
use vers_consensus::FinalRound;

use super::Archive;
use crate::error::NodeError;

/// The epochs that a database holds.
pub fn stored_epochs(backend: &dyn Backend, genesis: &Arc<Spec>) -> Result<Epochs, NodeError> {
    let mut epochs = Epochs::new(Arc::clone(genesis));
    loop {
        let key = Key::Epoch(epochs.latest().epoch() + 1);
        let Some(origin) = store::read(backend, key)? else { return Ok(epochs) };
        match epochs.push(&origin) {
            Err(EpochError::Unproven { .. }) => return Err(StoreError::Inconsistent(key).into()),
            pushed => pushed?,
        }
    }
}

impl Archive {
    pub(crate) fn epochs(&self) -> &Epochs {
        &self.epochs
    }

    /// Whether the node knows which epoch follows its tip. After a jump it does not, until it has
    /// seen the tip's blocks or the epoch that they began.
    pub(crate) fn knows_its_epoch(&self) -> bool {
        let tip = self.extent.tip;
        !self.is_missed(tip) || tip < self.epochs.latest().first_round()
    }

    /// Stores those of the epochs that are new. If they contradict what the archive holds, the keys
    /// of an old epoch have led the node onto another future, and its database is of no use.
    pub(crate) fn learn(&mut self, epochs: &Epochs) -> Result<(), StoreError> {
        let known = self.epochs.latest().epoch();
        let common = known.min(epochs.latest().epoch());
        let hash_in = |epochs: &Epochs| epochs.get(common).map(|spec| *spec.epoch_hash());
        if hash_in(epochs) != hash_in(&self.epochs) {
            return Err(StoreError::Inconsistent(Key::Epoch(common)));
        }
        if epochs.latest().epoch() <= known {
            return Ok(());
        }

        let mut batch = Batch::default();
        for epoch in known + 1..=epochs.latest().epoch() {
            let Some(origin) = epochs.origin(epoch) else { continue };
            let round = origin.outcome().round;
            if round <= self.extent.tip && self.hash_of(round)? != Some(origin.outcome().hash()) {
                return Err(StoreError::Inconsistent(Key::Outcome(round)));
            }
            batch.put(Key::Epoch(epoch), origin);
        }
        self.epochs = epochs.clone();
        self.write(batch)?;
        self.sync()
    }

    /// The hash of a final round's outcome, if the node knows it.
    pub(crate) fn hash_of(&self, round: Round) -> Result<Option<vers_chain::Hash>, StoreError> {
        if let Some(gap) = self.gap_with(round).filter(|gap| gap.last == round) {
            return Ok(Some(gap.hash));
        }
        Ok(self.outcome(round)?.map(|outcome| outcome.hash()))
    }

    /// Whether these accepted blocks of a round began an epoch that the archive lacks.
    pub(super) fn lacks_epoch_of(&self, round: Round, blocks: &[vers_chain::Block]) -> bool {
        amending(blocks).is_some() && self.epochs.ending(round).is_none()
    }

    /// The known epochs with the one that a final round begins, if it begins a new one.
    pub(crate) fn epochs_after(&self, round: &FinalRound) -> Result<Option<Epochs>, NodeError> {
        let outcome = round.outcome();
        let ending = self.epochs.ending(outcome.round);
        let is_new = self.lacks_epoch_of(outcome.round, &round.blocks);
        let is_past = outcome.round < self.epochs.latest().first_round();
        if ending.is_some_and(|ending| ending.outcome() != outcome) || is_new && is_past {
            return Err(StoreError::Inconsistent(Key::Outcome(outcome.round)).into());
        }
        if !is_new {
            return Ok(None);
        }
        let mut epochs = self.epochs.clone();
        epochs.push(round)?;
        Ok(Some(epochs))
    }

    /// Moves the tables to the epoch after their tip, and tells whether they are still whole.
    pub(crate) fn enter_epoch(&self, ledger: &mut Ledger) -> bool {
        let spec = self.epochs.at(ledger.tip().round.next());
        spec.epoch() == ledger.epoch() || ledger.enter(spec, self.node)
    }
}
