//! The reports that a node has in one round, and the views behind their tags.

use std::collections::BTreeMap;
use std::sync::Arc;

use vers_chain::{Hash, NodeIndex, Round, Signed, Spec};

use crate::report::{self, Viewed};
use crate::{Judgement, Mark, Path, Report, ReportSet, Tag};

/// Holds one report per node and sequence number, so its size is bounded whatever liars send.
pub(crate) struct Pool {
    round: Round,
    /// For each node, its reports by sequence number.
    reports: Vec<BTreeMap<u16, Arc<Signed<Report>>>>,
    /// How many nodes have a report in `reports`.
    reporters: usize,
    views: BTreeMap<Tag, Vec<Mark>>,
    /// The tags whose views are not known, each with the nodes that reported it.
    unknown: BTreeMap<Tag, Vec<NodeIndex>>,
}

impl Pool {
    pub(crate) fn new(round: Round, spec: &Spec) -> Self {
        let reports = vec![BTreeMap::new(); spec.indices()];
        Self { round, reports, reporters: 0, views: BTreeMap::new(), unknown: BTreeMap::new() }
    }

    pub(crate) fn round(&self) -> Round {
        self.round
    }

    /// The report that is held with the same node and sequence number as this one.
    pub(crate) fn rival(&self, report: &Report) -> Option<&Signed<Report>> {
        self.reports.get(report.node.index())?.get(&report.sequence).map(Arc::as_ref)
    }

    /// Whether this very report is held, which means that its signature was checked.
    pub(crate) fn contains(&self, report: &Signed<Report>) -> bool {
        self.rival(report) == Some(report)
    }

    /// Checks a report and keeps it.
    pub(crate) fn receive(&mut self, report: Arc<Signed<Report>>, spec: &Spec) -> Judgement {
        match self.rival(&report) {
            Some(held) if *held == *report => Judgement::Relay,
            Some(_) => Judgement::Ignore,
            None if report.is_well_formed(self.round, spec) && report.verify(spec) => {
                self.insert(report);
                Judgement::Relay
            }
            None => Judgement::Invalid,
        }
    }

    /// Keeps a report that is known to be valid, unless one with the same node and sequence
    /// number is held.
    pub(crate) fn insert(&mut self, report: Arc<Signed<Report>>) {
        let Some(reports) = self.reports.get_mut(report.node.index()) else { return };
        if reports.contains_key(&report.sequence) {
            return;
        }
        if reports.is_empty() {
            self.reporters += 1;
        }
        if !self.views.contains_key(&report.tag) {
            self.unknown.entry(report.tag).or_default().push(report.node);
        }
        debug_assert_ne!(
            self.views.contains_key(&report.tag),
            self.unknown.contains_key(&report.tag),
            "a reported tag is either known or unknown"
        );
        reports.insert(report.sequence, report);
        debug_assert_eq!(
            self.reporters,
            self.reports.iter().filter(|reports| !reports.is_empty()).count(),
            "`reporters` counts the nodes that have a report"
        );
    }

    pub(crate) fn learn_view(&mut self, tag: Tag, marks: Vec<Mark>) {
        self.unknown.remove(&tag);
        self.views.insert(tag, marks);
    }

    pub(crate) fn view(&self, tag: &Tag) -> Option<&[Mark]> {
        self.views.get(tag).map(Vec::as_slice)
    }

    pub(crate) fn unknown(&self) -> &BTreeMap<Tag, Vec<NodeIndex>> {
        &self.unknown
    }

    /// How many nodes have reported.
    pub(crate) fn reporters(&self) -> usize {
        self.reporters
    }

    pub(crate) fn has_report_of(&self, node: NodeIndex) -> bool {
        !self.reports[node.index()].is_empty()
    }

    /// The reports that `set` names, if all are held with their views.
    pub(crate) fn named(&self, set: &ReportSet) -> Option<Vec<Viewed<'_>>> {
        let mut named = Vec::new();
        for (node, reports) in (0..).map(NodeIndex).zip(&self.reports) {
            if let Some(sequence) = set.sequence(node) {
                named.push(self.with_view(reports.get(&sequence)?)?);
            }
        }
        Some(named)
    }

    /// Every report, in the order of nodes and then of sequence numbers.
    pub(crate) fn all(&self) -> impl Iterator<Item = &Arc<Signed<Report>>> {
        self.reports.iter().flat_map(BTreeMap::values)
    }

    fn with_view<'a>(&'a self, report: &'a Arc<Signed<Report>>) -> Option<Viewed<'a>> {
        Some(Viewed { report, marks: self.view(&report.tag)? })
    }

    /// Every report whose view is known.
    pub(crate) fn viewed(&self) -> impl Iterator<Item = Viewed<'_>> {
        self.all().filter_map(|report| self.with_view(report))
    }

    /// The nodes that have reported on a view with this block, in order.
    pub(crate) fn reporters_on(&self, block: Hash) -> Vec<NodeIndex> {
        report::reporters_on(block, self.viewed())
    }

    /// One report per node whose view is known: its first, or its latest.
    pub(crate) fn select(&self, path: Path) -> Vec<Viewed<'_>> {
        let chosen = self.reports.iter().filter_map(|reports| match path {
            Path::FirstView => self.with_view(reports.get(&0)?),
            Path::Converged => reports.values().rev().find_map(|report| self.with_view(report)),
        });
        chosen.collect()
    }
}
