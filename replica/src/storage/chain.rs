//! The chain as this node holds it: its tables in memory and its rounds on disk, kept in step.

use vers_chain::store::{Backend, StoreError};
use vers_chain::{Changes, GenesisAccount, Hash, Ledger, NodeIndex, Round, Tip};
use vers_client::Epochs;
use vers_consensus::{FinalRound, Summary};

use super::archive::Archive;
use crate::error::NodeError;

pub(crate) struct Chain {
    pub(crate) archive: Archive,
    pub(crate) ledger: Ledger,
    /// Whether the tables can be trusted.
    sound: bool,
}

impl Chain {
    /// Loads what the store holds, or else starts from the `accounts` of genesis.
    pub(crate) fn open(
        store: Box<dyn Backend>,
        known: &Epochs,
        node: NodeIndex,
        accounts: &[GenesisAccount],
        window: u64,
    ) -> Result<Self, NodeError> {
        let (mut archive, ledger, sound) = Archive::open(store, known, node, accounts, window)?;
        // What was read is whole. This makes it durable, and ends a migration.
        archive.sync()?;
        Ok(Self { archive, ledger, sound })
    }

    /// The last final round.
    pub(crate) fn tip(&self) -> &Tip {
        self.ledger.tip()
    }

    pub(crate) fn is_sound(&self) -> bool {
        self.sound
    }

    /// Stores the tables, marked as trusted or as under repair.
    pub(crate) fn set_sound(&mut self, sound: bool) -> Result<(), StoreError> {
        self.sound = sound;
        self.archive.checkpoint(&mut self.ledger, sound)
    }

    /// Applies and stores a final round, and tells whether that made a checkpoint. If the archive knows
    /// that the round ends its epoch, the tables move to the next.
    pub(crate) fn commit(
        &mut self,
        round: &FinalRound,
        changes: &Changes,
        summaries: &[(Round, &Summary)],
    ) -> Result<bool, StoreError> {
        debug_assert_eq!(round.outcome().parent, self.tip().hash, "rounds are committed in order");
        self.ledger.apply(round.outcome().tip(), changes);
        self.sound &= self.archive.enter_epoch(&mut self.ledger);
        self.archive.commit(round, summaries, &mut self.ledger, self.sound)
    }

    /// Stores later epochs. After a jump, the first of them may follow the tip.
    pub(crate) fn learn(&mut self, epochs: &Epochs) -> Result<(), StoreError> {
        self.archive.learn(epochs)?;
        self.sound &= self.archive.enter_epoch(&mut self.ledger);
        Ok(())
    }

    /// Jumps to the start of the epoch with this hash if that is ahead, and tells whether it was. The hash
    /// covers the outcome there, and so every round before it.
    pub(crate) fn jump_to_epoch(
        &mut self,
        hash: Option<Hash>,
        node: NodeIndex,
    ) -> Result<bool, StoreError> {
        let epochs = self.archive.epochs();
        let spec = epochs.iter().find(|spec| Some(*spec.epoch_hash()) == hash);
        let start =
            spec.and_then(|spec| epochs.origin(spec.epoch())).map(|origin| origin.outcome().tip());
        let Some(start) = start.filter(|start| start.round > self.tip().round) else {
            return Ok(false);
        };
        self.jump(start, node)?;
        Ok(true)
    }

    /// Moves to a later tip with blank tables, which a repair then fills.
    pub(crate) fn jump(&mut self, tip: Tip, node: NodeIndex) -> Result<(), StoreError> {
        self.sound = false;
        self.ledger = Ledger::blank(self.archive.epochs().at(tip.round.next()), node, tip);
        self.archive.jump(&mut self.ledger)
    }
}
