//! Tables of accounts: a shard's plain table, or a node's share of all shards.

use std::borrow::Cow;

use vers_coding::Element;
use vers_coding::field::{self, Field, PrimeCharacteristicRing};

use crate::Round;
use crate::{Account, AccountId, Changes, Row, Shard};

/// Rows per stored page. Rows are grouped because a record for each would take several times the
/// memory.
pub(crate) const PAGE_ROWS: usize = 64;

/// A linear combination of the shards' tables, row by row.
///
/// With the coefficients gamma(k, n) it is node n's share. With a one for a single shard and
/// zeros elsewhere it is that shard's plain table.
#[derive(Debug, Clone)]
pub struct Table {
    coefficients: Vec<Element>,
    rows: Vec<Row>,
    /// For each page, whether it changed since the last checkpoint.
    dirty: Vec<bool>,
    /// The product of the factors by which the table was multiplied when shards were added. Pages
    /// are stored divided by it, so that adding a shard rewrites none of them.
    growth: Element,
    /// Until a start has replayed the rounds after its checkpoint: the round at which each page was stored.
    /// A page holds the changes of that round and of all before it already.
    stored_at: Vec<Round>,
    /// How many rows the table had at that checkpoint. Later rows are replayed from zero.
    stored_rows: usize,
}

impl Table {
    /// An empty table with one coefficient per shard.
    pub fn new(coefficients: Vec<Element>) -> Self {
        Self {
            coefficients,
            rows: Vec::new(),
            dirty: Vec::new(),
            growth: Element::ONE,
            stored_at: Vec::new(),
            stored_rows: 0,
        }
    }

    /// Rescales the table for an epoch in which it has these coefficients and this growth.
    pub(crate) fn recode(&mut self, coefficients: Vec<Element>, growth: Element) {
        debug_assert!(
            !growth.is_zero(),
            "no node has the point of a shard, so growth can be undone"
        );
        if growth != self.growth {
            multiply(&mut self.rows, growth / self.growth);
        }
        self.coefficients = coefficients;
        self.growth = growth;
    }

    /// An empty plain table of one shard among `shards`.
    pub fn plain(shard: Shard, shards: u16) -> Self {
        Self::new((0..shards).map(|k| Element::from_bool(k == shard.0)).collect())
    }

    /// The weight of each shard.
    pub fn coefficients(&self) -> &[Element] {
        &self.coefficients
    }

    /// All rows.
    pub fn rows(&self) -> &[Row] {
        &self.rows
    }

    /// One row, which is zero past the table's end.
    pub fn row(&self, row: u32) -> Row {
        self.rows.get(row as usize).copied().unwrap_or_default()
    }

    /// Adds `delta` to one row, if the table has it.
    pub fn add_row(&mut self, row: u32, delta: &Row) {
        if let Some(row) = self.row_mut(row) {
            field::add_scaled(row, Element::ONE, delta);
        }
    }

    /// Adds one account, times its shard's coefficient.
    pub(crate) fn add_account(&mut self, id: AccountId, account: &Account) {
        if let Some(gamma) = self.weight(id.shard)
            && let Some(row) = self.row_mut(id.row)
        {
            field::add_scaled(row, gamma, &account.to_row());
        }
    }

    /// Applies a round's changes, each times its shard's coefficient.
    pub fn apply(&mut self, changes: &Changes) {
        self.apply_round(Round(u64::MAX), changes);
    }

    /// Applies the changes of `round` to the rows that do not hold them yet.
    pub(crate) fn apply_round(&mut self, round: Round, changes: &Changes) {
        self.fit(changes.rows());
        for (id, account) in changes.opened() {
            if !self.holds_round(id.row, round) {
                self.add_account(*id, account);
            }
        }
        for change in changes.updated() {
            if let Some(gamma) = self.weight(change.id.shard)
                && !self.holds_round(change.id.row, round)
                && let Some(row) = self.row_mut(change.id.row)
            {
                change.add_to(row, gamma);
            }
        }
    }

    fn holds_round(&self, row: u32, round: Round) -> bool {
        let row = row as usize;
        row < self.stored_rows && self.stored_at[row / PAGE_ROWS] >= round
    }

    /// Forgets when the pages were stored, and tells whether all were stored by `tip`. One that was not is
    /// stored again.
    pub(crate) fn end_replay(&mut self, tip: Round) -> bool {
        self.stored_rows = 0;
        let mut is_reached = true;
        for (round, dirty) in std::mem::take(&mut self.stored_at).into_iter().zip(&mut self.dirty) {
            *dirty |= round > tip;
            is_reached &= round <= tip;
        }
        is_reached
    }

    /// Grows the table to the longest of the shards that it combines.
    pub(crate) fn fit(&mut self, rows: &[u32]) {
        let combined = rows.iter().zip(&self.coefficients).filter(|(_, gamma)| !gamma.is_zero());
        let length = combined.map(|(&rows, _)| rows as usize).max().unwrap_or(0);
        if length > self.rows.len() {
            self.dirty.truncate(self.rows.len() / PAGE_ROWS);
            self.dirty.resize(length.div_ceil(PAGE_ROWS), true);
            self.rows.resize(length, Row::default());
        }
        debug_assert_eq!(
            self.dirty.len(),
            self.rows.len().div_ceil(PAGE_ROWS),
            "each page has one dirty flag"
        );
    }

    /// The shard's coefficient, or `None` if the shard is no part of this table.
    fn weight(&self, shard: Shard) -> Option<Element> {
        self.coefficients.get(shard.index()).copied().filter(|gamma| !gamma.is_zero())
    }

    /// One row, whose page is marked as changed.
    fn row_mut(&mut self, row: u32) -> Option<&mut Row> {
        *self.dirty.get_mut(row as usize / PAGE_ROWS)? = true;
        self.rows.get_mut(row as usize)
    }

    pub(crate) fn pages(&self) -> u32 {
        self.dirty.len() as u32
    }

    pub(crate) fn dirty_pages(&self) -> usize {
        self.dirty.iter().filter(|&&dirty| dirty).count()
    }

    /// The first page from `first` on that has changed since it was last taken, as it is stored.
    pub(crate) fn take_dirty_page(&mut self, first: u32) -> Option<(u32, Cow<'_, [Row]>)> {
        let first = first as usize;
        let page = first + self.dirty.get(first..)?.iter().position(|&dirty| dirty)?;
        self.dirty[page] = false;
        let mut rows = Cow::Borrowed(self.rows.chunks(PAGE_ROWS).nth(page)?);
        if self.growth != Element::ONE {
            multiply(rows.to_mut(), self.growth.inverse());
        }
        Some((page as u32, rows))
    }

    /// Takes a page as it was stored at `round`, and tells whether it is long enough. It may have grown since
    /// the checkpoint whose length the table has.
    pub(crate) fn load_page(&mut self, page: u32, stored: &[Row], round: Round) -> bool {
        self.stored_rows = self.rows.len();
        self.stored_at.resize(self.dirty.len(), Round(0));
        let Some(rows) = self.rows.chunks_mut(PAGE_ROWS).nth(page as usize) else { return false };
        if !(rows.len()..=PAGE_ROWS).contains(&stored.len()) {
            return false;
        }
        rows.copy_from_slice(&stored[..rows.len()]);
        self.stored_at[page as usize] = round;
        if self.growth != Element::ONE {
            multiply(rows, self.growth);
        }
        self.dirty[page as usize] = false;
        true
    }
}

fn multiply(rows: &mut [Row], factor: Element) {
    for element in rows.as_flattened_mut() {
        *element *= factor;
    }
}
