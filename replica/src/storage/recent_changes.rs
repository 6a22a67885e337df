//! The latest rounds' changes, in memory, from which a node works out its rows as of an earlier round.
//!
//! Peers ask for rows as of their own tip, which is at most a few rounds old. Only so many changes are held, so the
//! work for one request does not depend on the window.

use std::collections::VecDeque;

use vers_chain::{Changes, Round, Row, Table};

const MAX_ROUNDS: usize = 128;
const MAX_BYTES: usize = 16 << 20;
/// Looking through changes in memory is about this many times cheaper than reading and sending as many bytes.
const CHEAPER: usize = 512;
/// The most that a peer is charged for having rounds undone.
pub(crate) const MAX_UNDO_COST: usize = MAX_BYTES / CHEAPER;

/// Rows of a table as they stood after an earlier round.
pub(crate) struct PastRows {
    pub(crate) rows: Vec<Row>,
    /// What it took to undo the later rounds, in the bytes of a peer's budget.
    pub(crate) cost: usize,
}

/// The changes of consecutive rounds, up to the tip.
#[derive(Default)]
pub(crate) struct RecentChanges {
    rounds: VecDeque<Changes>,
    bytes: usize,
}

impl RecentChanges {
    /// Adds the changes of the next round. They are kept even if they alone are over the limit.
    pub(super) fn push(&mut self, changes: Changes) {
        self.bytes += changes.bytes();
        while (self.bytes > MAX_BYTES || self.rounds.len() >= MAX_ROUNDS)
            && let Some(oldest) = self.rounds.pop_front()
        {
            self.bytes -= oldest.bytes();
        }
        self.rounds.push_back(changes);
    }

    /// The rows from `first` on as they stood after `round`, of a table that is at `tip`. It is `None` if that
    /// round is too long ago.
    pub(crate) fn rows_at(
        &self,
        table: &Table,
        tip: Round,
        round: Round,
        first: u32,
        count: u32,
    ) -> Option<PastRows> {
        let later = usize::try_from(tip.0.checked_sub(round.0)?).ok()?;
        let undone = self.rounds.range(self.rounds.len().checked_sub(later)?..);
        let mut rows: Vec<Row> =
            (first..first.saturating_add(count)).map(|row| table.row(row)).collect();
        let mut bytes = 0;
        for changes in undone {
            changes.undo(&mut rows, first, table.coefficients());
            bytes += changes.bytes();
        }
        Some(PastRows { rows, cost: MAX_UNDO_COST.min(bytes / CHEAPER) })
    }
}
