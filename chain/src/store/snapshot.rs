//! Writing the tables a few pages at a time, while rounds go on changing them.
//!
//! A snapshot begins at some tip, and makes one pass over the tables. It writes each page that has changed as
//! that page is *then*, with the number of the round that it has reached. Last it writes the checkpoint, which
//! names the tip at which it began. So every stored page holds all changes up to the checkpoint, and perhaps
//! some later ones. A start replays the rounds after the checkpoint, and applies each only to the pages that
//! are older.
//!
//! That needs no copy of the tables, and a power cut may come at any point: the pages of an unfinished
//! snapshot are just as good for the checkpoint before it.

use serde::{Deserialize, Serialize};

use super::{Batch, Key, Store, StoreError};
use crate::table::PAGE_ROWS;
use crate::{Ledger, NodeIndex, Round, Row, Spec, Table, Tip, codec};

const PAGE_BYTES: usize = PAGE_ROWS * size_of::<Row>();

#[derive(Debug, Serialize, Deserialize)]
struct Checkpoint {
    tip: Tip,
    sound: bool,
}

/// A snapshot that is under way. It must be begun again if the ledger enters another epoch, or if its rows
/// are changed by anything but a round.
#[doc(hidden)]
#[derive(Debug)]
pub struct Snapshot {
    checkpoint: Checkpoint,
    epoch: u32,
    /// The next page to look at, in each table.
    next_pages: [u32; 2],
}

impl Snapshot {
    /// `sound` is false while the tables are under repair.
    pub fn begin(ledger: &Ledger, sound: bool) -> Self {
        let checkpoint = Checkpoint { tip: ledger.tip().clone(), sound };
        Self { checkpoint, epoch: ledger.epoch(), next_pages: [0; 2] }
    }

    /// How many bytes a snapshot would write if it began now.
    pub fn bytes_of(ledger: &Ledger) -> usize {
        ledger.tables().map(Table::dirty_pages).sum::<usize>() * PAGE_BYTES
    }

    /// Whether one should begin at once. A new plain table is stored in one batch, so that must be while it is small.
    pub fn is_urgent(ledger: &Ledger) -> bool {
        ledger.replaces_sound_pages
    }

    /// The round of its checkpoint.
    pub fn round(&self) -> Round {
        self.checkpoint.tip.round
    }

    /// The epoch of the tables that it began on.
    pub fn epoch(&self) -> u32 {
        self.epoch
    }

    /// Adds about `bytes` of pages to a batch. If no page is left after those, it adds the checkpoint too, and
    /// tells so. The store must hold the changes of every round up to the ledger's tip.
    pub fn write_part(&mut self, ledger: &mut Ledger, bytes: usize, batch: &mut Batch) -> bool {
        debug_assert_eq!(self.epoch, ledger.epoch(), "a snapshot stays within one epoch");
        let round = ledger.tip().round;
        // The pages of a new plain table then go in one batch with the checkpoint. It began empty, so they are few.
        let is_plain_atomic = ledger.replaces_sound_pages;
        let mut room = bytes.div_ceil(PAGE_BYTES);
        for ((number, table), next) in (0..).zip(ledger.tables_mut()).zip(&mut self.next_pages) {
            while let Some((page, rows)) = table.take_dirty_page(*next) {
                batch.put(Key::Page(number, page), &(&*rows, round));
                *next = page + 1;
                room = room.saturating_sub(1);
                if room == 0 && !(number == 1 && is_plain_atomic) {
                    return false;
                }
            }
            *next = u32::MAX;
        }

        batch.put(Key::Checkpoint, &self.checkpoint);
        if self.checkpoint.sound {
            batch.remove(Key::Unsound);
        }
        if self.epoch > 0 {
            batch.put(Key::CheckpointEpoch, &self.epoch);
        }
        ledger.replaces_sound_pages = false;
        let kept_pages = ledger.tables().nth(1).map_or(0, Table::pages);
        for page in kept_pages..std::mem::take(&mut ledger.dropped_pages) {
            batch.remove(Key::Page(1, page));
        }
        true
    }
}

impl Batch {
    /// Adds the ledger's tip and all the pages that changed since its last checkpoint. `sound` is
    /// false while the tables are under repair.
    pub fn checkpoint(&mut self, ledger: &mut Ledger, sound: bool) {
        Snapshot::begin(ledger, sound).write_part(ledger, usize::MAX, self);
    }
}

impl Store {
    /// A page's rows, and the round at which they were stored. Before database version 3 a page has no round,
    /// since it was stored together with its checkpoint.
    fn page(&self, key: Key) -> Result<Option<(Vec<Row>, Round)>, StoreError> {
        let bytes = match self.backend.get(&key.to_bytes()).map_err(StoreError::Read) {
            Err(error) if error.is_damage() => None,
            found => found?,
        };
        let undated = |bytes: &[u8]| Some((codec::decode(bytes).ok()?, Round(0)));
        Ok(bytes.and_then(|bytes| codec::decode(&bytes).ok().or_else(|| undated(&bytes))))
    }

    /// The ledger at the last checkpoint, and whether its tables are sound. A page that is
    /// missing or unreadable is left as zeros, and makes them unsound. `spec` is the epoch that
    /// [`Key::CheckpointEpoch`] names.
    ///
    /// A running node stores its pages over several rounds, so some may be newer than the checkpoint.
    /// [`Ledger::apply`] allows for that, and the tables are exact once the store's later rounds are applied.
    pub fn load_checkpoint(
        &self,
        spec: &Spec,
        node: NodeIndex,
    ) -> Result<Option<(Ledger, bool)>, StoreError> {
        let Some(Checkpoint { tip, mut sound }) = self.get(Key::Checkpoint)? else {
            return Ok(None);
        };
        // Every row was once written to this store. A row count that is too large for the store's
        // size is damage, and must not be allocated.
        let bytes = u64::from(tip.state.share_rows()) * size_of::<Row>() as u64;
        // The tip may have one more shard than `spec`, if its own round added one that the node had
        // not learned of.
        let added = tip.state.rows.len().checked_sub(spec.shards().len());
        if !matches!(added, Some(0 | 1)) || bytes / 2 > self.size()? {
            return Err(StoreError::Inconsistent(Key::Checkpoint));
        }
        let mut ledger = Ledger::blank(spec, node, tip);
        for (number, table) in (0..).zip(ledger.tables_mut()) {
            for page in 0..table.pages() {
                let stored = self.page(Key::Page(number, page))?;
                sound &= stored.is_some_and(|(rows, round)| table.load_page(page, &rows, round));
            }
        }
        Ok(Some((ledger, sound && self.get::<()>(Key::Unsound)?.is_none())))
    }
}
