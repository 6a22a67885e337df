//! Working on databases while no node runs on them: looking into one, and bringing one up to newer copies.

mod roll_forward;

use std::sync::Arc;

use vers_chain::store::{self, Backend, Key, Store, StoreError};
use vers_chain::{Hash, NodeIndex, Round, Spec};
use vers_client::Epochs;
use vers_client::api::UtcTime;
use vers_consensus::FinalRound;

pub use self::roll_forward::{Reached, roll_forward};
use crate::error::NodeError;
use crate::storage::{Archive, stored_epochs};
use crate::wire::OutcomeRun;

/// A node's database, which is only read.
pub struct StoredChain {
    archive: Archive,
    node: NodeIndex,
}

/// What a database holds.
pub struct Contents {
    pub node: NodeIndex,
    pub format: u32,
    pub round: Round,
    pub hash: Hash,
    pub time: Option<UtcTime>,
    /// That of the round after `round`.
    pub epoch: u32,
    pub first_whole_round: Round,
    pub history_bytes: u64,
    pub stored_bytes: u64,
    /// The first and the last of each run of rounds that the node has no share of.
    pub missed: Vec<(Round, Round)>,
    pub missed_rounds: u64,
    pub unsealed_rounds: u64,
}

impl StoredChain {
    /// Opens a database of the chain with this genesis, unless no node has ever run on it.
    pub fn open(backend: Box<dyn Backend>, genesis: &Arc<Spec>) -> Result<Option<Self>, NodeError> {
        store::check_chain(&*backend, genesis)?;
        let Some((_, node)) = store::read::<(Hash, NodeIndex)>(&*backend, Key::Owner)? else {
            return Ok(None);
        };
        let epochs = stored_epochs(&*backend, genesis)?;
        let archive =
            Archive::load(Store::open(backend, genesis, node)?, epochs, node, 1, Round(0))?;
        Ok(Some(Self { archive, node }))
    }

    /// The node whose share it holds.
    pub fn node(&self) -> NodeIndex {
        self.node
    }

    /// Its last final round.
    pub fn round(&self) -> Round {
        self.archive.last_round()
    }

    pub fn epochs(&self) -> &Epochs {
        self.archive.epochs()
    }

    /// The hash of a final round's outcome, or the chain id for round 0.
    pub fn hash_of(&self, round: Round) -> Result<Option<Hash>, StoreError> {
        if round == Round(0) {
            return Ok(Some(*self.epochs().genesis().id()));
        }
        self.archive.hash_of(round)
    }

    pub fn contents(&self) -> Result<Contents, StoreError> {
        let (archive, round) = (&self.archive, self.round());
        Ok(Contents {
            node: self.node,
            format: archive.store().require(Key::Version)?,
            round,
            hash: self.hash_of(round)?.ok_or(StoreError::Missing(Key::Outcome(round)))?,
            time: archive.time(round)?,
            epoch: self.epochs().at(round.next()).epoch(),
            first_whole_round: archive.first_whole(),
            history_bytes: archive.history_bytes(),
            stored_bytes: archive.stored_bytes(),
            missed: archive.missed().iter().map(|run| run.into_inner()).collect(),
            missed_rounds: archive.missed_rounds(),
            unsealed_rounds: archive.unsealed_rounds(),
        })
    }

    /// Whether the stored tables are whole and trusted. A node repairs them otherwise.
    pub fn has_sound_tables(&self) -> Result<bool, StoreError> {
        let store = self.archive.store();
        let epoch = store.get(Key::CheckpointEpoch)?.unwrap_or(0);
        let spec = self.epochs().get(epoch).ok_or(StoreError::Missing(Key::Epoch(epoch)))?;
        match store.load_checkpoint(spec, self.node)? {
            Some((_, is_sound)) => Ok(is_sound),
            None => Ok(store.get::<()>(Key::Unsound)?.is_none()),
        }
    }

    /// Whether it has a certificate for its last round. A node that has just jumped has none.
    pub fn has_certificate(&self) -> Result<bool, StoreError> {
        Ok(self.round() == Round(0) || self.archive.whole(self.round())?.is_some())
    }

    /// The hash of a round's outcome, if an unbroken chain of outcomes leads from it to the last.
    fn linked_hash(&self, round: Round) -> Result<Option<Hash>, StoreError> {
        let last_gap = self.archive.last_gap_before(self.round().next());
        let is_linked = round <= self.round() && last_gap.is_none_or(|gap| gap.last < round);
        let run = if is_linked { self.archive.outcome_run(round)? } else { None };
        Ok(run.and_then(|run| self.hash_in(&run, round)))
    }

    /// A record of a single outcome may differ from its sealed span, so whatever is to be proven is read from runs.
    fn hash_in(&self, run: &OutcomeRun, round: Round) -> Option<Hash> {
        let outcome = run.expand(self.epochs()).find(|outcome| outcome.round == round)?;
        Some(outcome.hash())
    }

    /// Checks the last round's certificate, and that the outcomes lead from genesis to that round, apart from any gaps.
    pub fn check_outcomes(&self) -> Result<(), StoreError> {
        let (archive, epochs) = (&self.archive, self.epochs());
        let mut last = self.round();
        let tip = archive.whole(last)?;
        if tip.as_ref().is_some_and(|tip| !is_certified(tip, last, epochs)) {
            return Err(StoreError::Inconsistent(Key::Contents(last)));
        }
        let mut expected = tip.map(|tip| tip.outcome().hash());
        while last > Round(0) {
            if let Some(gap) = archive.gap_with(last) {
                if expected.is_some_and(|expected| expected != gap.hash) {
                    return Err(StoreError::Inconsistent(Key::Extent));
                }
                (last, expected) = (gap.first.minus(1), None);
                continue;
            }
            let run = archive.outcome_run(last)?.ok_or(StoreError::Missing(Key::Outcome(last)))?;
            let found = self.hash_in(&run, last);
            if found.is_none() || expected.is_some_and(|expected| found != Some(expected)) {
                return Err(StoreError::Inconsistent(Key::Outcome(last)));
            }
            (last, expected) = (run.first.minus(1), Some(run.parent));
        }
        if expected.is_some_and(|parent| parent != *epochs.genesis().id()) {
            return Err(StoreError::Inconsistent(Key::Outcome(Round(1))));
        }
        Ok(())
    }
}

fn is_certified(whole: &FinalRound, round: Round, epochs: &Epochs) -> bool {
    whole.outcome().round == round && whole.verify(epochs.at(round))
}
