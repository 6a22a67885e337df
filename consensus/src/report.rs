//! Reports: a worker's tag and result, in the paper's terms.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vers_chain::verification::Lanes;
use vers_chain::{Hash, NodeIndex, Round, Shard, Signable, Signed, Spec};

use crate::{Mark, Tag};

/// What a node computed from one view. The view itself is sent only on request, so a report's
/// size hardly grows with the number of shards.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    /// The round.
    pub round: Round,
    /// The reporter.
    pub node: NodeIndex,
    /// How many reports the node made in this round before this one.
    pub sequence: u16,
    /// The tag of its view.
    pub tag: Tag,
    /// The verification function's value on its share.
    pub result: Lanes,
    /// The shards, in order, whose block in that view it found to be properly signed throughout.
    pub vouches: Vec<Shard>,
}

impl Signable for Report {
    const DOMAIN: &'static str = "vers 1 report";

    fn signer(&self) -> NodeIndex {
        self.node
    }
}

impl Report {
    /// Whether an honest node could have sent this. Each entry of a view changes at most twice,
    /// which bounds the sequence number.
    pub(crate) fn is_well_formed(&self, round: Round, spec: &Spec) -> bool {
        let shards = spec.settings().shards;
        self.round == round
            && self.sequence <= 2 * shards
            && self.vouches.is_sorted_by(|a, b| a < b)
            && self.vouches.last().is_none_or(|shard| shard.0 < shards)
    }

    pub(crate) fn for_decoder(&self) -> vers_coding::Report<Tag> {
        vers_coding::Report {
            worker: self.node.worker(),
            tag: self.tag,
            result: self.result.to_vec(),
        }
    }
}

/// A report with the marks of its view.
#[derive(Clone, Copy)]
pub(crate) struct Viewed<'a> {
    pub(crate) report: &'a Arc<Signed<Report>>,
    pub(crate) marks: &'a [Mark],
}

/// The nodes whose views hold this block, among reports that are grouped by node. Each is given once.
pub(crate) fn reporters_on<'a>(
    block: Hash,
    reports: impl IntoIterator<Item = Viewed<'a>>,
) -> Vec<NodeIndex> {
    let on_block = reports.into_iter().filter(|viewed| viewed.marks.contains(&Mark::Block(block)));
    let mut nodes: Vec<_> = on_block.map(|viewed| viewed.report.node).collect();
    nodes.dedup();
    nodes
}
