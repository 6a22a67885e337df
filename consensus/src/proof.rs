//! Proofs: the reports and views from which anybody can decode the verdicts again.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vers_chain::verification::{self, LANES};
use vers_chain::{Hash, Reason, Round, Shard, Signed, Spec};
use vers_coding::Decoder;

use crate::report::Viewed;
use crate::{Mark, Report, Tag};

/// How a round came to its verdicts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Path {
    /// From first reports alone, as in the paper.
    FirstView,
    /// After some nodes reported again.
    Converged,
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::FirstView => "first-view",
            Self::Converged => "converged",
        })
    }
}

/// At most one report per node, in groups that are large enough to count, with their views.
///
/// The views need no signatures: a value is proven only if an honest node stands behind it, and
/// that node has checked the headers.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Proof {
    /// The marks behind each tag.
    pub views: Vec<Vec<Mark>>,
    /// The reports, in the order of their nodes.
    pub reports: Vec<Arc<Signed<Report>>>,
}

impl Proof {
    /// The proof made of those `reports` whose group has more than D members.
    pub(crate) fn gather(reports: &[Viewed<'_>], spec: &Spec) -> Self {
        struct Group<'a> {
            size: u64,
            marks: &'a [Mark],
        }

        let mut groups = BTreeMap::new();
        for &Viewed { report, marks } in reports {
            let group = groups.entry(report.tag).or_insert(Group { size: 0, marks });
            group.size += 1;
        }
        groups.retain(|_, group| group.size > spec.verification_params().result_degree());
        let counted = reports.iter().filter(|viewed| groups.contains_key(&viewed.report.tag));
        Self {
            reports: counted.map(|viewed| Arc::clone(viewed.report)).collect(),
            views: groups.values().map(|group| group.marks.to_vec()).collect(),
        }
    }

    /// The hash that an outcome carries.
    pub fn hash(&self) -> Hash {
        Hash::of("vers 1 proof", self)
    }

    /// Whether the proof holds first reports only.
    pub fn path(&self) -> Path {
        if self.reports.iter().all(|report| report.sequence == 0) {
            Path::FirstView
        } else {
            Path::Converged
        }
    }

    /// Each report with the marks of its view, or `None` if a view is missing.
    pub(crate) fn with_views(&self, round: Round, spec: &Spec) -> Option<Vec<Viewed<'_>>> {
        let views: BTreeMap<Tag, &[Mark]> =
            self.views.iter().map(|marks| (Tag::of(marks, round, spec), &marks[..])).collect();
        self.reports
            .iter()
            .map(|report| Some(Viewed { report, marks: views.get(&report.tag)? }))
            .collect()
    }

    /// Runs the decoder, unless the proof is malformed, padded or counts a node twice. The
    /// reports' signatures are the caller's to check.
    pub(crate) fn decode(&self, round: Round, spec: &Spec) -> Option<Decoded<'_>> {
        let reports = self.with_views(round, spec)?;
        if Self::gather(&reports, spec) != *self {
            return None;
        }
        let mut decoder = Decoder::new(spec.verification_params(), LANES).ok()?;
        for Viewed { report, marks } in &reports {
            if !report.is_well_formed(round, spec) || marks.len() != spec.shards().len() {
                return None;
            }
            decoder.push(report.for_decoder()).ok()?;
        }
        let views = reports.iter().map(|viewed| (viewed.report.tag, viewed.marks)).collect();
        Some(Decoded { decoder, views })
    }
}

/// What a proof shows about one block's claims.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Claims {
    Unproven,
    True,
    False(Reason),
}

pub(crate) struct Decoded<'a> {
    decoder: Decoder<Tag>,
    views: BTreeMap<Tag, &'a [Mark]>,
}

impl Decoded<'_> {
    /// The decoder's rule for one shard, with the margin taken over the views that have `mark`.
    /// An absent block claims nothing, so `True` there means that its absence is proven.
    pub(crate) fn claims(&self, shard: Shard, mark: Mark) -> Claims {
        let has_mark = |tag: &Tag| {
            self.views.get(tag).and_then(|marks| marks.get(shard.index())) == Some(&mark)
        };
        match self.decoder.decode().value_among(shard.index(), has_mark) {
            Ok(lanes) => verification::fault(&lanes).map_or(Claims::True, Claims::False),
            Err(_) => Claims::Unproven,
        }
    }
}
