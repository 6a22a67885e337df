//! Tables of accounts: a shard's plain table, or a node's share of all shards.

use std::borrow::Cow;

use vers_coding::Element;
use vers_coding::field::{self, Field, PrimeCharacteristicRing};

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
}

impl Table {
    /// An empty table with one coefficient per shard.
    pub fn new(coefficients: Vec<Element>) -> Self {
        Self { coefficients, rows: Vec::new(), dirty: Vec::new(), growth: Element::ONE }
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
        self.fit(changes.rows());
        for (id, account) in changes.opened() {
            self.add_account(*id, account);
        }
        for change in changes.updated() {
            if let Some(gamma) = self.weight(change.id.shard)
                && let Some(row) = self.row_mut(change.id.row)
            {
                change.add_to(row, gamma);
            }
        }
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

    /// The pages that changed since the last call, by number, as they are stored.
    pub(crate) fn take_dirty_pages(&mut self) -> impl Iterator<Item = (u32, Cow<'_, [Row]>)> {
        let shrink = (self.growth != Element::ONE).then(|| self.growth.inverse());
        let mut changed = Vec::new();
        let pages = (0..).zip(self.rows.chunks(PAGE_ROWS));
        for (page, dirty) in pages.zip(&mut self.dirty) {
            if *dirty {
                *dirty = false;
                changed.push(page);
            }
        }
        changed.into_iter().map(move |(number, rows)| {
            let mut rows = Cow::Borrowed(rows);
            if let Some(factor) = shrink {
                multiply(rows.to_mut(), factor);
            }
            (number, rows)
        })
    }

    /// Takes a page as it was stored, and tells whether it has the right length.
    pub(crate) fn load_page(&mut self, page: u32, stored: &[Row]) -> bool {
        let rows = self.rows.chunks_mut(PAGE_ROWS).nth(page as usize);
        let Some(rows) = rows.filter(|rows| rows.len() == stored.len()) else { return false };
        rows.copy_from_slice(stored);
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
