//! The old records that have yet to be coded or removed. That is done bit by bit, since there may be any number:
//! a jump leaves the whole window behind, and a snapshot outdates the changes of thousands of rounds.

use serde::{Deserialize, Serialize};
use vers_chain::store::{Batch, Key, StoreError};
use vers_chain::{Round, codec};
use vers_coding::Element;

use super::Archive;
use crate::storage::history::{History, HistoryShare};
use crate::storage::runs::Runs;

/// The most records of changes that one batch removes.
const REMOVED_AT_ONCE: u64 = 32;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Backlog {
    /// The rounds that have left the window and are still stored whole.
    pub(super) uncoded: Runs,
    /// The rounds whose changes are stored.
    changes: Runs,
}

impl Backlog {
    /// Whether this can belong to a store whose window is from after `coded` up to `tip`.
    pub(super) fn fits(&self, coded: Round, tip: Round) -> bool {
        self.uncoded.end_by(coded) && self.changes.end_by(tip)
    }

    pub(super) fn note_changes(&mut self, round: Round) {
        self.changes.insert(round..=round);
    }

    /// Removes some of the changes that no start will replay again.
    pub(super) fn remove_changes_through(&mut self, checkpoint: Round, batch: &mut Batch) {
        for _ in 0..REMOVED_AT_ONCE {
            let Some(oldest) = self.changes.first().filter(|&oldest| oldest <= checkpoint) else {
                return;
            };
            batch.remove(Key::Changes(oldest));
            self.changes.remove(oldest..=oldest);
        }
    }
}

/// A round that has left the window, with all that it takes to code it.
pub(crate) struct Uncoded {
    history: History,
    coefficients: Vec<Element>,
}

/// The node's share of a round, ready to be stored.
pub(crate) struct Coded {
    pub(super) round: Round,
    share: HistoryShare,
    block_bytes: usize,
}

impl Coded {
    pub(super) fn of(history: &History, coefficients: &[Element]) -> Self {
        let block_bytes = codec::size(&history.blocks);
        Self { round: history.outcome.round, share: history.share(coefficients), block_bytes }
    }
}

impl Uncoded {
    pub(crate) fn code(&self) -> Coded {
        Coded::of(&self.history, &self.coefficients)
    }
}

impl Archive {
    /// Ends the window after `last`. The rounds up to it stay whole until they are coded.
    pub(super) fn leave_window_through(&mut self, last: Round) {
        self.backlog.uncoded.insert(self.extent.coded.next()..=last);
        self.extent.coded = self.extent.coded.max(last);
    }

    /// Reads the oldest round that has yet to be coded.
    pub(crate) fn next_uncoded(&self) -> Result<Option<Uncoded>, StoreError> {
        let Some(round) = self.backlog.uncoded.first() else { return Ok(None) };
        let whole = self.whole(round)?.ok_or(StoreError::Missing(Key::Contents(round)))?;
        if whole.outcome().round != round {
            return Err(StoreError::Inconsistent(Key::Outcome(round)));
        }
        Ok(Some(Uncoded { coefficients: self.coefficients(round), history: whole.into() }))
    }

    /// Replaces the round that [`next_uncoded`](Self::next_uncoded) gave with the node's share of it.
    pub(crate) fn store_coded(&mut self, coded: &Coded) -> Result<(), StoreError> {
        debug_assert_eq!(self.backlog.uncoded.first(), Some(coded.round));
        let mut batch = Batch::default();
        self.put_share(coded, &mut batch);
        batch.remove(Key::Contents(coded.round));
        self.backlog.uncoded.remove(coded.round..=coded.round);
        self.arrears.unsealed.insert(coded.round..=coded.round);
        self.write(batch)
    }

    pub(super) fn put_share(&mut self, coded: &Coded, batch: &mut Batch) {
        self.extent.history_bytes += size_of_val(&coded.share.unsigned[..]) as u64;
        self.extent.history_block_bytes += coded.block_bytes as u64;
        batch.put(Key::UnsignedHistory(coded.round), &coded.share);
    }
}
