//! Rebuilding a node's tables, and its share of missed rounds, from its peers' shares.
//!
//! The node goes on applying rounds to tables that may be wrong. For one range of rows at a time
//! it decodes what they should have held after some recent round, and adds the difference from
//! what they did hold then. Updates are linear, so that is right for the present too, and a repair
//! may take longer than the window.

use vers_chain::{Round, Row};
use vers_coding::{Group, field};
use vers_consensus::Time;

use super::Replica;
use super::shares::Purpose;
use crate::api::RepairProgress;
use crate::message::{MAX_SHARE_ROWS, ShareOf};
use crate::{Event, NodeError, Output};

#[derive(Default)]
pub(super) struct Repair {
    pub(super) progress: Option<RepairProgress>,
    next_backfill: Time,
}

impl Replica {
    /// Stops the node from reporting, leading and serving shares until its tables are rebuilt.
    pub(super) fn distrust_tables(&mut self, cause: &str) -> Result<(), NodeError> {
        tracing::warn!("rebuilding this node's tables from its peers' shares: {cause}");
        self.sound = false;
        self.archive.checkpoint(&mut self.ledger, false)?;
        self.queries.cancel(Purpose::Repair);
        self.repair.progress = None;
        self.check_tables();
        self.outputs.push_back(Output::Event(Event::Damaged));
        Ok(())
    }

    /// Starts to check every row, unless that is under way. A node that has no cause to doubt its
    /// tables goes on using them, so all nodes may check at once.
    pub(super) fn check_tables(&mut self) -> RepairProgress {
        let fresh = RepairProgress {
            rows: self.ledger.tip().state.share_rows(),
            ..RepairProgress::default()
        };
        let progress = self.repair.progress.filter(|progress| !progress.done).unwrap_or(fresh);
        *self.repair.progress.insert(progress)
    }

    pub(super) fn tend_repair(&mut self) -> Result<(), NodeError> {
        let tip = self.ledger.tip();
        let Some(progress) = self.repair.progress.as_mut().filter(|progress| !progress.done) else {
            self.backfill();
            return Ok(());
        };
        progress.rows = tip.state.share_rows();
        if progress.checked < progress.rows {
            let (first, count) =
                (progress.checked, MAX_SHARE_ROWS.min(progress.rows - progress.checked));
            if !self.queries.has(|purpose| *purpose == Purpose::Repair) {
                self.query(ShareOf::Rows { round: tip.round, first, count }, Purpose::Repair);
            }
            return Ok(());
        }

        progress.done = true;
        tracing::info!(
            rows = progress.rows,
            mended = progress.mended,
            "this node's tables are sound"
        );
        self.sound = true;
        self.archive.checkpoint(&mut self.ledger, true)?;
        self.mempool.review_all(&self.ledger);
        // Results from before the repair would only start another.
        self.engine.disown_results();
        if let Some(aftermath) = &mut self.aftermath {
            aftermath.disown_results();
        }
        self.outputs.push_back(Output::Event(Event::Repaired));
        self.alarm.set(self.alarm.now());
        Ok(())
    }

    /// Mends `count` rows from `first` on, given their proven polynomial after `round`.
    pub(super) fn mend(
        &mut self,
        group: &Group,
        round: Round,
        first: u32,
        count: u32,
    ) -> Result<(), NodeError> {
        let plain_point =
            self.spec.kept_shard(self.seat.node).map(|shard| field::owner_point(shard.index()));
        let points = [field::worker_point(self.seat.node.worker())].into_iter().chain(plain_point);
        let mut held = Vec::new();
        for table in self.ledger.tables() {
            // If the round has left this node's window, the rows are asked for again.
            let Some((rows, _)) = self.archive.rows_at(table, round, first, count)? else {
                return Ok(());
            };
            held.push(rows);
        }

        let mut mended = vec![false; count as usize];
        for ((table, point), held) in self.ledger.tables_mut().zip(points).zip(held) {
            let truth = group.at(point).unwrap_or_default();
            for (offset, (truth, held)) in
                truth.as_chunks().0.iter().zip(&held).enumerate().filter(|(_, (a, b))| a != b)
            {
                let difference: Row = std::array::from_fn(|column| truth[column] - held[column]);
                table.add_row(first + offset as u32, &difference);
                mended[offset] = true;
            }
        }
        if let Some(progress) = &mut self.repair.progress {
            progress.checked = first + count;
            progress.mended += mended.into_iter().filter(|&mended| mended).count() as u32;
        }
        Ok(())
    }

    /// Fetches this node's share of the rounds that it jumped over, newest first and slowly, so
    /// that history outlives any number of repairs.
    fn backfill(&mut self) {
        let Some((round, hash)) = self.archive.next_missed() else { return };
        if !self.queries.has(|purpose| matches!(purpose, Purpose::Backfill(_)))
            && self.alarm.repeats(&mut self.repair.next_backfill, self.timing.step / 4)
        {
            self.query(ShareOf::History(round), Purpose::Backfill(hash));
        }
    }
}
