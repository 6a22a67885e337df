//! What a node saw of a round: the tag groups, the liars, and whether its own share is damaged.
//!
//! None of this is agreed on. Two nodes may have heard different reports.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vers_chain::verification::LANES;
use vers_chain::{NodeIndex, Round, Signed, Spec};
use vers_coding::{Decoder, field};

use crate::pool::Pool;
use crate::{Judgement, Mark, Path, Report, Tag};

/// The nodes whose first reports had one tag.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct TagGroup {
    /// The tag.
    pub tag: Tag,
    /// The nodes, in order.
    pub nodes: Vec<NodeIndex>,
    /// Their view, if this node learned it.
    pub view: Option<Vec<Mark>>,
}

/// One node's account of a final round.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    /// What the final proof is made of.
    pub path: Path,
    /// The attempt that decided the round.
    pub attempt: u32,
    /// Each shard's leader.
    pub leaders: Vec<NodeIndex>,
    /// How many transfers each shard's accepted block holds.
    pub transfers: Vec<u32>,
    /// The groups among first reports, largest first.
    pub groups: Vec<TagGroup>,
    /// The nodes whose results are off a proven polynomial, in order.
    pub liars: Vec<NodeIndex>,
}

/// A final round's reports. A decision does not wait for every report, so the late ones are
/// gathered here while the next round runs. A liar is then identified even if its report is slow.
pub struct LateReports {
    pool: Pool,
    /// This node's reports, as it computed them.
    own: Vec<Arc<Signed<Report>>>,
    summary: Summary,
    damaged: bool,
    /// How many reports the pool held when the summary was last brought up to date.
    summarized: usize,
}

impl LateReports {
    pub(crate) fn new(
        pool: Pool,
        own: Vec<Arc<Signed<Report>>>,
        summary: Summary,
        spec: &Spec,
    ) -> Self {
        let mut late_reports = Self { pool, own, summary, damaged: false, summarized: 0 };
        late_reports.refresh(spec);
        late_reports
    }

    /// The round.
    pub fn round(&self) -> Round {
        self.pool.round()
    }

    /// The summary, as of the last [`refresh`](Self::refresh).
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// Receives a late report.
    pub fn take(&mut self, report: Arc<Signed<Report>>, spec: &Spec) -> Judgement {
        self.pool.receive(report, spec)
    }

    /// Whether this node's own result is off a proven polynomial, so that its share is damaged.
    pub fn shows_damage(&self) -> bool {
        self.damaged
    }

    /// Says that the share has been repaired, so that this node's results in this round no longer
    /// count as a sign of damage.
    pub fn disown_results(&mut self) {
        self.own = Vec::new();
        self.damaged = false;
    }

    /// Brings the summary up to date, and tells whether there was anything new.
    pub fn refresh(&mut self, spec: &Spec) -> bool {
        let count = self.pool.all().count();
        debug_assert!(self.summarized <= count, "the pool never drops a report");
        if self.summarized == count {
            return false;
        }
        self.summarized = count;
        let mut by_tag: BTreeMap<Tag, Vec<&Report>> = BTreeMap::new();
        for report in self.pool.all() {
            by_tag.entry(report.tag).or_default().push(report);
        }

        let mut groups = Vec::new();
        let mut liars = Vec::new();
        for (tag, mut reports) in by_tag {
            let nodes: Vec<_> =
                reports.iter().filter(|r| r.sequence == 0).map(|r| r.node).collect();
            if !nodes.is_empty() {
                groups.push(TagGroup { tag, nodes, view: self.pool.view(&tag).map(<[_]>::to_vec) });
            }

            // A group is proven by itself or not at all, so each gets a decoder of its own, and a
            // node that reported twice counts once in each of its groups.
            reports.dedup_by_key(|report| report.node);
            let Some(decoder) = decoder_of(&reports, spec) else { continue };
            let decoding = decoder.decode();
            liars.extend(decoding.liars().into_iter().map(|worker| NodeIndex(worker as u16)));
            if let Some(group) = decoding.proven_group(&tag) {
                let is_off = |own: &Report| {
                    group
                        .at(field::worker_point(own.node.worker()))
                        .is_some_and(|y| y != own.result)
                };
                self.damaged |= self.own.iter().any(|own| own.tag == tag && is_off(own));
            }
        }
        groups.sort_by_key(|group| {
            (std::cmp::Reverse(group.nodes.len()), group.nodes.first().copied())
        });
        liars.sort_unstable();
        liars.dedup();
        self.summary.groups = groups;
        self.summary.liars = liars;
        true
    }
}

fn decoder_of(reports: &[&Report], spec: &Spec) -> Option<Decoder<Tag>> {
    let mut decoder = Decoder::new(spec.verification_params(), LANES).ok()?;
    for report in reports {
        decoder.push(report.for_decoder()).ok()?;
    }
    Some(decoder)
}
