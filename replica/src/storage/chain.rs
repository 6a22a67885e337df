//! The chain as this node holds it: its tables in memory and its rounds on disk, kept in step.

use vers_chain::store::{Backend, Batch, Key, Snapshot, StoreError};
use vers_chain::{Changes, Hash, Ledger, NodeIndex, Round, Tip};
use vers_client::Epochs;
use vers_consensus::{FinalRound, Summary};

use super::archive::{Archive, Opened, ReadAccounts, bodies};
use super::history::History;
use super::recent_changes::{PastRows, RecentChanges};
use super::snapshots::{MAX_PART_BYTES, Snapshots};
use crate::error::NodeError;

pub(crate) struct Chain {
    pub(crate) archive: Archive,
    pub(crate) ledger: Ledger,
    /// Whether the tables can be trusted.
    sound: bool,
    pub(crate) recent: RecentChanges,
    snapshots: Snapshots,
    node: NodeIndex,
}

impl Chain {
    /// Loads what the store holds, or else starts from the `accounts` of genesis.
    pub(crate) fn open(
        store: Box<dyn Backend>,
        known: &Epochs,
        node: NodeIndex,
        accounts: ReadAccounts,
        window: u64,
    ) -> Result<Self, NodeError> {
        let (mut recent, mut snapshots) = (RecentChanges::default(), Snapshots::default());
        let replayed = |changes| {
            snapshots.note_round(&changes);
            recent.push(changes);
        };
        let Opened { mut archive, ledger, is_sound: sound, has_checkpoint } =
            Archive::open(store, known, node, accounts, window, replayed)?;
        if !has_checkpoint {
            snapshots.begin(&ledger, sound);
        }
        // What was read is whole. This makes it durable, and ends a migration.
        archive.sync()?;
        Ok(Self { archive, ledger, sound, recent, snapshots, node })
    }

    /// The last final round.
    pub(crate) fn tip(&self) -> &Tip {
        self.ledger.tip()
    }

    pub(crate) fn is_sound(&self) -> bool {
        self.sound
    }

    /// Marks the tables as trusted or as under repair. The database learns of damage at once. It learns of a repair
    /// only with the snapshot that holds the mended rows, so a start before that repairs again.
    pub(crate) fn set_sound(&mut self, sound: bool) -> Result<(), StoreError> {
        self.sound = sound;
        if sound {
            self.snapshots.begin(&self.ledger, true);
            return Ok(());
        }
        self.distrust_stored_tables()
    }

    /// Has a start repair the tables, until a snapshot of sound ones has begun and ended.
    pub(crate) fn distrust_stored_tables(&mut self) -> Result<(), StoreError> {
        self.snapshots = Snapshots::default();
        let mut batch = Batch::default();
        batch.put(Key::Unsound, &());
        self.archive.write(batch)
    }

    pub(crate) fn is_writing_snapshot(&self) -> bool {
        self.snapshots.is_under_way()
    }

    pub(crate) fn write_snapshot_part(&mut self) -> Result<(), StoreError> {
        self.snapshots.write_part(&mut self.ledger, self.sound, &mut self.archive)
    }

    /// The rows of the share from `first` on as they stood after `round`, unless that is too long ago.
    pub(crate) fn share_at(&self, round: Round, first: u32, count: u32) -> Option<PastRows> {
        self.recent.rows_at(self.ledger.share(), self.tip().round, round, first, count)
    }

    /// Applies and stores a final round. If the archive knows that the round ends its epoch, the tables move to the
    /// next.
    pub(crate) fn commit(
        &mut self,
        round: &FinalRound,
        changes: Changes,
        summaries: &[(Round, &Summary)],
        clock: Option<u64>,
    ) -> Result<(), StoreError> {
        debug_assert_eq!(round.outcome().parent, self.tip().hash, "rounds are committed in order");

        self.ledger.apply(round.outcome().tip(), &changes);
        self.sound &= self.archive.enter_epoch(&mut self.ledger);
        self.archive.commit(round, &changes, summaries, clock)?;
        self.note_stored(changes);
        Ok(())
    }

    /// The same for a round from another node's database, which may no longer have it `whole`.
    pub(crate) fn replay(
        &mut self,
        history: &History,
        whole: Option<&FinalRound>,
        time: Option<u64>,
    ) -> Result<(), StoreError> {
        let outcome = &history.outcome;
        if outcome.parent != self.tip().hash {
            return Err(StoreError::Inconsistent(Key::Outcome(outcome.round)));
        }
        let changes = Changes::new(&bodies(&history.blocks), &self.tip().state.rows);
        self.ledger.apply(outcome.tip(), &changes);
        self.sound &= self.archive.enter_epoch(&mut self.ledger);
        self.archive.commit_replayed(history, whole, &changes, time)?;
        self.note_stored(changes);
        Ok(())
    }

    fn note_stored(&mut self, changes: Changes) {
        self.snapshots.note_round(&changes);
        self.recent.push(changes);
        if self.snapshots.is_due(&self.ledger, &self.archive, self.node) {
            self.snapshots.begin(&self.ledger, self.sound);
        }
    }

    /// Stores later epochs. After a jump, the first of them may follow the tip.
    pub(crate) fn learn(&mut self, epochs: &Epochs) -> Result<(), StoreError> {
        self.archive.learn(epochs)?;
        self.sound &= self.archive.enter_epoch(&mut self.ledger);
        Ok(())
    }

    /// Jumps to the start of the epoch with this hash if that is ahead, and tells whether it was. The hash
    /// covers the outcome there, and so every round before it.
    pub(crate) fn jump_to_epoch(&mut self, hash: Option<Hash>) -> Result<bool, StoreError> {
        let epochs = self.archive.epochs();
        let spec = epochs.iter().find(|spec| Some(*spec.epoch_hash()) == hash);
        let start =
            spec.and_then(|spec| epochs.origin(spec.epoch())).map(|origin| origin.outcome().tip());
        let Some(start) = start.filter(|start| start.round > self.tip().round) else {
            return Ok(false);
        };
        self.jump(start)?;
        Ok(true)
    }

    /// Moves to a later tip with blank tables, which a repair then fills. They are stored at once, since the rounds
    /// before them cannot be replayed.
    pub(crate) fn jump(&mut self, tip: Tip) -> Result<(), StoreError> {
        self.set_sound(false)?;
        self.recent = RecentChanges::default();
        self.ledger = Ledger::blank(self.archive.epochs().at(tip.round.next()), self.node, tip);
        let mut snapshot = Snapshot::begin(&self.ledger, false);
        loop {
            let mut batch = Batch::default();
            if snapshot.write_part(&mut self.ledger, MAX_PART_BYTES, &mut batch) {
                return self.archive.jump(self.ledger.tip(), batch);
            }
            self.archive.write(batch)?;
        }
    }
}
