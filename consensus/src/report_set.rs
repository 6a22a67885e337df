//! Naming the reports of a proof, for voters that hold them already.

use serde::{Deserialize, Serialize};
use vers_chain::{NodeIndex, Spec};

use crate::Proof;

/// Which report of which node a proof holds: for each sequence number, one bit per node.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ReportSet(Vec<Vec<u8>>);

impl ReportSet {
    /// The set of the reports in a proof.
    pub fn of(proof: &Proof) -> Self {
        let mut rows = Vec::<Vec<u8>>::new();
        for report in &proof.reports {
            let sequence = usize::from(report.sequence);
            let node = report.node.index();
            rows.resize(rows.len().max(sequence + 1), Vec::new());
            let row = &mut rows[sequence];
            row.resize(row.len().max(node / 8 + 1), 0);
            row[node / 8] |= 1 << (node % 8);
        }
        Self(rows)
    }

    /// Whether the set is within the size that a proof of this epoch can need.
    pub(crate) fn fits(&self, spec: &Spec) -> bool {
        self.0.len() <= 2 * spec.shards().len() + 1
            && self.0.iter().all(|row| row.len() <= spec.indices().div_ceil(8))
    }

    /// The sequence number of this node's report in the set, if it has one.
    pub(crate) fn sequence(&self, node: NodeIndex) -> Option<u16> {
        let node = node.index();
        let names =
            |row: &Vec<u8>| row.get(node / 8).is_some_and(|bits| bits >> (node % 8) & 1 == 1);
        self.0.iter().position(names).map(|sequence| sequence as u16)
    }
}
