//! Opening the archive: loading the last checkpoint, and replaying the changes of the rounds after it.

use std::cell::Cell;

use vers_chain::store::{Backend, Batch, Key, Store, StoreError};
use vers_chain::{Changes, GenesisAccount, Ledger, NodeIndex, Round, StoredChanges};
use vers_client::Epochs;

use super::{Archive, Arrears, Backlog, Extent, bodies, stored_epochs};
use crate::error::NodeError;

/// Hands each account of genesis to its argument. It is called only if the node has no checkpoint yet.
pub(crate) type ReadAccounts<'a> =
    &'a dyn Fn(&mut dyn FnMut(&GenesisAccount)) -> Result<(), NodeError>;

/// What a start has found.
pub(crate) struct Opened {
    pub(crate) archive: Archive,
    /// At the archive's last round.
    pub(crate) ledger: Ledger,
    pub(crate) is_sound: bool,
    /// Whether the tables came from a checkpoint, and not from genesis.
    pub(crate) has_checkpoint: bool,
}

/// Before version 4, a database had no spans, so all of its history is yet to be sealed.
fn arrears_of_older(extent: &Extent) -> Arrears {
    let mut arrears = Arrears::default();
    arrears.unsealed.insert(Round(1)..=extent.coded);
    for gap in &extent.gaps {
        arrears.unsealed.remove(gap.first..=gap.last);
        arrears.untimed.insert(gap.first..=gap.last);
    }
    arrears
}

impl Archive {
    /// Opens the store, which learns any of the `known` epochs that it lacks. `replayed` is given the changes of each
    /// round after the checkpoint.
    pub(crate) fn open(
        backend: Box<dyn Backend>,
        known: &Epochs,
        node: NodeIndex,
        accounts: ReadAccounts,
        window: u64,
        mut replayed: impl FnMut(Changes),
    ) -> Result<Opened, NodeError> {
        let genesis = known.genesis();
        vers_chain::store::check_chain(&*backend, genesis)?;
        let epochs = stored_epochs(&*backend, genesis)?;
        let store = Store::open(backend, genesis, node)?;
        let epoch = store.get(Key::CheckpointEpoch)?.unwrap_or(0);
        let spec = epochs.get(epoch).ok_or(StoreError::Missing(Key::Epoch(epoch)))?;
        let stored = store.load_checkpoint(spec, node)?;
        let has_checkpoint = stored.is_some();
        // Until the first checkpoint, genesis is one.
        let (mut ledger, mut is_sound) = match stored {
            Some(stored) => stored,
            None => (
                Ledger::from_accounts(genesis, node, accounts)?,
                store.get::<()>(Key::Unsound)?.is_none(),
            ),
        };
        let mut archive = Self::load(store, epochs, node, window, ledger.tip().round)?;

        let mut migration = None;
        while ledger.tip().round < archive.extent.tip {
            is_sound &= archive.enter_epoch(&mut ledger);
            replayed(archive.replay_next(&mut ledger, &mut migration)?);
        }
        is_sound &= ledger.end_replay();
        if !archive.extent.ends_at(ledger.tip().round) {
            return Err(StoreError::Inconsistent(Key::Extent).into());
        }
        if let Some(batch) = migration {
            archive.write(batch)?;
        }

        // A node that could not read amendments has stored this round like any other, and stopped there.
        if let Some(tip) = archive.whole(archive.extent.tip)?
            && let Some(epochs) = archive.epochs_after(&tip)?
        {
            archive.learn(&epochs)?;
        }
        archive.learn(known)?;
        is_sound &= archive.enter_epoch(&mut ledger);
        let shards = ledger.share().coefficients().len();
        if archive.knows_its_epoch() && ledger.tip().state.rows.len() != shards {
            return Err(StoreError::Inconsistent(Key::Checkpoint).into());
        }
        Ok(Opened { archive, ledger, is_sound, has_checkpoint })
    }

    /// Reads the records that say which rounds the store holds.
    pub(crate) fn load(
        store: Store,
        epochs: Epochs,
        node: NodeIndex,
        window: u64,
        checkpoint: Round,
    ) -> Result<Self, StoreError> {
        let extent: Extent = store.get(Key::Extent)?.unwrap_or_default();
        if !extent.ends_at(extent.tip) {
            return Err(StoreError::Inconsistent(Key::Extent));
        }
        let backlog: Backlog = store.get(Key::Backlog)?.unwrap_or_default();
        if !backlog.fits(extent.coded, extent.tip) {
            return Err(StoreError::Inconsistent(Key::Backlog));
        }
        let stored_arrears: Option<Arrears> = store.get(Key::Arrears)?;
        let arrears = stored_arrears.clone().unwrap_or_else(|| arrears_of_older(&extent));
        if !arrears.fits(&extent) {
            return Err(StoreError::Inconsistent(Key::Arrears));
        }
        let mut archive = Self {
            stored: (backlog.clone(), stored_arrears),
            latest_time: 0,
            expanded_spans: Cell::default(),
            extent,
            backlog,
            arrears,
            checkpoint,
            epochs,
            node,
            store,
            window,
        };
        archive.latest_time = archive.time_up_to(archive.extent.tip)?;
        Ok(archive)
    }

    /// Applies the stored round after the ledger's tip, and gives its changes.
    fn replay_next(
        &mut self,
        ledger: &mut Ledger,
        migration: &mut Option<Batch>,
    ) -> Result<Changes, StoreError> {
        let round = ledger.tip().round.next();
        let rows = &ledger.tip().state.rows;
        let changes = match self.store.get::<StoredChanges>(Key::Changes(round))? {
            Some(stored) => {
                stored.after(rows).ok_or(StoreError::Inconsistent(Key::Changes(round)))?
            }
            None => self.changes_from_blocks(round, rows, migration.get_or_insert_default())?,
        };
        let outcome = self.outcome(round)?.ok_or(StoreError::Missing(Key::Outcome(round)))?;
        // An amendment may have added an empty shard.
        let has_its_rows =
            matches!(outcome.state.rows.strip_prefix(changes.rows()), Some([] | [0]));
        if outcome.round != round || outcome.parent != ledger.tip().hash || !has_its_rows {
            return Err(StoreError::Inconsistent(Key::Outcome(round)));
        }
        ledger.apply(outcome.tip(), &changes);
        Ok(changes)
    }

    /// Before version 3, a database had no changes, and kept each round whole until a checkpoint had passed it. The
    /// changes are added, since the round may now leave the window before that.
    fn changes_from_blocks(
        &mut self,
        round: Round,
        rows: &[u32],
        migration: &mut Batch,
    ) -> Result<Changes, StoreError> {
        let whole = self.whole(round)?.ok_or(StoreError::Missing(Key::Changes(round)))?;
        let changes = Changes::new(&bodies(&whole.blocks), rows);
        migration.put(Key::Changes(round), &changes.stored());
        self.backlog.note_changes(round);
        Ok(changes)
    }
}
