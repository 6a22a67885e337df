//! One measurement of a sweep.

use serde::Serialize;

/// A system's parameters, with its threshold by the formula and as measured.
#[derive(Serialize)]
pub(super) struct Point {
    pub(super) shards: usize,
    pub(super) degree: u32,
    pub(super) beta: usize,
    pub(super) versions: u64,
    pub(super) liars: u32,
    pub(super) formula: u32,
    /// `None` if even twice the formula failed.
    pub(super) measured: Option<u32>,
}
