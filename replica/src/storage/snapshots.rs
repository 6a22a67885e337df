//! When the tables are written to the database, and how much of them at a time.
//!
//! Each round stores its own changes, so the tables need to be written only in order to keep a start's replay short.
//! A snapshot is due once the changes since the last are as large as the pages that it would write. So snapshots
//! cost no more than the changes do, and a start replays about as much as it loads. Each node waits up to half as
//! long again, by its index, so that they do not all write at once.

use vers_chain::store::{Batch, Snapshot, StoreError};
use vers_chain::{Changes, Ledger, NodeIndex};

use super::archive::Archive;

/// Snapshots are at least this many rounds apart, or a window if that is shorter.
const MIN_ROUNDS: u64 = 64;
/// Replaying even an empty round costs a start about as much as loading this many bytes.
const ROUND_BYTES: usize = 4 << 10;
/// The most that is written at a time, which takes under a millisecond.
pub(super) const MAX_PART_BYTES: usize = 256 << 10;
/// Small tables are written in several parts too, so that every network exercises what large ones rely on.
const MIN_PARTS: usize = 4;

struct UnderWay {
    snapshot: Snapshot,
    part_bytes: usize,
}

#[derive(Default)]
pub(super) struct Snapshots {
    under_way: Option<UnderWay>,
    /// What it would cost to replay the rounds since the latest snapshot began.
    replay_bytes: usize,
}

impl Snapshots {
    pub(super) fn note_round(&mut self, changes: &Changes) {
        self.replay_bytes += ROUND_BYTES + changes.bytes();
    }

    pub(super) fn is_under_way(&self) -> bool {
        self.under_way.is_some()
    }

    pub(super) fn is_due(&self, ledger: &Ledger, archive: &Archive, node: NodeIndex) -> bool {
        let sixteenths = 16 + usize::from(node.0 % 9);
        let is_worthwhile = || {
            archive.rounds_since_checkpoint() >= MIN_ROUNDS.min(archive.window())
                && 16 * self.replay_bytes >= sixteenths * Snapshot::bytes_of(ledger)
        };
        !self.is_under_way() && (Snapshot::is_urgent(ledger) || is_worthwhile())
    }

    /// Begins a snapshot, in place of any that is under way.
    pub(super) fn begin(&mut self, ledger: &Ledger, sound: bool) {
        let bytes = Snapshot::bytes_of(ledger);
        tracing::debug!(round = %ledger.tip().round, bytes, "a snapshot begins");
        let part_bytes = MAX_PART_BYTES.min(bytes / MIN_PARTS);
        self.under_way = Some(UnderWay { snapshot: Snapshot::begin(ledger, sound), part_bytes });
        self.replay_bytes = 0;
    }

    /// Stores the next part of the snapshot that is under way.
    pub(super) fn write_part(
        &mut self,
        ledger: &mut Ledger,
        sound: bool,
        archive: &mut Archive,
    ) -> Result<(), StoreError> {
        if self.under_way.as_ref().is_some_and(|begun| begun.snapshot.epoch() != ledger.epoch()) {
            self.begin(ledger, sound);
        }
        let Some(UnderWay { snapshot, part_bytes }) = &mut self.under_way else { return Ok(()) };
        let mut batch = Batch::default();
        if !snapshot.write_part(ledger, *part_bytes, &mut batch) {
            // Rounds may change many more pages before the snapshot has passed them.
            *part_bytes = MAX_PART_BYTES.min(*part_bytes + *part_bytes / 4 + 1_024);
            return archive.write(batch);
        }
        let round = snapshot.round();
        self.under_way = None;
        archive.write_checkpoint(batch, round)?;
        tracing::debug!(%round, "a snapshot is complete");
        Ok(())
    }
}
