//! The chain as this node holds it: its tables in memory and its rounds on disk, kept in step.

use std::sync::Arc;

use vers_chain::store::{Backend, StoreError};
use vers_chain::{Changes, GenesisAccount, Ledger, Round, Tip};
use vers_consensus::{FinalRound, Seat, Summary};

use crate::archive::Archive;

pub(super) struct Chain {
    pub(super) archive: Archive,
    pub(super) ledger: Ledger,
    /// Whether the tables can be trusted.
    sound: bool,
}

impl Chain {
    /// Loads what the store holds, or else starts from the `accounts` of genesis.
    pub(super) fn open(
        store: Box<dyn Backend>,
        seat: &Seat,
        accounts: &[GenesisAccount],
        window: u64,
    ) -> Result<Self, StoreError> {
        let spec = Arc::clone(&seat.spec);
        let (mut archive, ledger, sound) = Archive::open(store, spec, seat.node, accounts, window)?;
        // What was read is whole. This makes it durable, and ends a migration.
        archive.sync()?;
        Ok(Self { archive, ledger, sound })
    }

    /// The last final round.
    pub(super) fn tip(&self) -> &Tip {
        self.ledger.tip()
    }

    pub(super) fn is_sound(&self) -> bool {
        self.sound
    }

    /// Stores the tables, marked as trusted or as under repair.
    pub(super) fn set_sound(&mut self, sound: bool) -> Result<(), StoreError> {
        self.sound = sound;
        self.archive.checkpoint(&mut self.ledger, sound)
    }

    /// Applies and stores a final round, and tells whether that made a checkpoint.
    pub(super) fn commit(
        &mut self,
        round: &FinalRound,
        changes: &Changes,
        summaries: &[(Round, &Summary)],
    ) -> Result<bool, StoreError> {
        self.ledger.apply(round.outcome().tip(), changes);
        self.archive.commit(round, summaries, &mut self.ledger, self.sound)
    }

    /// Moves to a later tip with blank tables, which a repair then fills.
    pub(super) fn jump(&mut self, tip: Tip, seat: &Seat) -> Result<(), StoreError> {
        self.sound = false;
        self.ledger = Ledger::blank(&seat.spec, seat.node, tip);
        self.archive.jump(&mut self.ledger)
    }
}
