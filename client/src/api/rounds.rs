//! What clients are told of final rounds: their verdicts and evidence.

use std::fmt;

use serde::{Deserialize, Serialize};
use vers_chain::{
    Evidence, Hash, JailTerm, NodeIndex, Outcome, Reason, Round, Shard, Signable, Spec, Verdict,
};
use vers_consensus::{Path, Summary, TagGroup};

use super::UtcTime;
use crate::Epochs;

/// A verdict without its details.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[expect(missing_docs)]
pub enum VerdictKind {
    Accepted,
    Rejected,
    Equivocated,
    Absent,
}

impl VerdictKind {
    /// A verdict's kind, and its reason if it is a rejection.
    pub fn of(verdict: &Verdict) -> (Self, Option<Reason>) {
        match *verdict {
            Verdict::Accepted(_) => (Self::Accepted, None),
            Verdict::Rejected(_, reason) => (Self::Rejected, Some(reason)),
            Verdict::Equivocated => (Self::Equivocated, None),
            Verdict::Absent => (Self::Absent, None),
        }
    }

    /// The verdict in words, with its reason or the transfers that it applied.
    pub fn describe(self, reason: Option<Reason>, transfers: u32) -> String {
        match (self, reason) {
            (Self::Accepted, _) => format!("accepted ({transfers})"),
            (_, Some(reason)) => format!("{self} ({reason})"),
            (_, None) => self.to_string(),
        }
    }
}

impl fmt::Display for VerdictKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Accepted => "accepted",
            Self::Rejected => "rejected",
            Self::Equivocated => "equivocated",
            Self::Absent => "absent",
        })
    }
}

/// One shard in one round.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct VerdictInfo {
    /// The shard.
    pub shard: Shard,
    /// The verdict on its block.
    pub verdict: VerdictKind,
    /// Why its block was rejected.
    pub reason: Option<Reason>,
    /// How many transfers were applied.
    pub transfers: u32,
    /// Its leader. Not known for a round that the node missed and rebuilt.
    pub leader: Option<NodeIndex>,
    /// The block that was accepted or rejected.
    pub block: Option<Hash>,
}

impl fmt::Display for VerdictInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.verdict.describe(self.reason, self.transfers))
    }
}

/// Two blocks that one leader signed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct EvidenceInfo {
    /// The round that they were for.
    pub round: Round,
    /// Their shard.
    pub shard: Shard,
    /// Their signer.
    pub leader: NodeIndex,
    /// Their hashes.
    pub blocks: [Hash; 2],
}

impl EvidenceInfo {
    #[doc(hidden)]
    pub fn new(Evidence { first, second }: &Evidence, spec: &Spec) -> Self {
        let blocks = [first.digest(spec), second.digest(spec)];
        Self { round: first.round, shard: first.shard, leader: first.leader, blocks }
    }
}

/// A node's latest proven equivocation, and its term.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct JailInfo {
    /// The node, the round of its offence, and the last round of its term.
    #[serde(flatten)]
    pub term: JailTerm,
    /// The evidence, unless this node missed the round that carried it.
    pub evidence: Option<EvidenceInfo>,
}

impl JailInfo {
    /// A term with its evidence, if `outcome_of` has the round that carried it.
    #[doc(hidden)]
    pub fn find<E>(
        term: JailTerm,
        epochs: &Epochs,
        outcome_of: impl FnOnce(Round) -> Result<Option<Outcome>, E>,
    ) -> Result<Self, E> {
        // Evidence counts only in the epoch of its offence.
        let spec = epochs.at(term.offence);
        let sentenced = term.until.minus(spec.settings().jail_rounds.into());
        let carried = outcome_of(sentenced)?.map(|outcome| outcome.evidence);
        let evidence = carried.iter().flatten().find(|evidence| evidence.first.leader == term.node);
        Ok(Self { term, evidence: evidence.map(|evidence| EvidenceInfo::new(evidence, spec)) })
    }
}

/// A final round. The verdicts and the evidence are agreed on; the groups and the liars are what
/// the answering node saw.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RoundInfo {
    /// The round.
    pub round: Round,
    /// The hash of its outcome.
    pub hash: Hash,
    /// The hash of the outcome before it.
    pub parent: Hash,
    /// What its proof is made of. Not known for a round that the node missed and rebuilt.
    pub path: Option<Path>,
    /// The attempt that decided it. Not known for a round that the node missed and rebuilt.
    pub attempt: Option<u32>,
    /// The sizes of the tag groups among first reports, largest first.
    pub groups: Vec<usize>,
    /// Those groups in full.
    pub tags: Vec<TagGroup>,
    /// The degree of the results, D = 2(K−1). A group of at most D reports proves nothing.
    pub degree: u64,
    /// How many agreeing reports prove a group by itself: D+1+a.
    pub threshold: u64,
    /// The nodes whose results were off a proven polynomial.
    pub liars: Vec<NodeIndex>,
    /// One verdict per shard.
    pub verdicts: Vec<VerdictInfo>,
    /// The equivocations that it punished.
    pub evidence: Vec<EvidenceInfo>,
    /// Its epoch.
    #[serde(default)]
    pub epoch: u32,
    /// When it became final, by the answering node's clock or its peers'. Nodes do not agree on this. A round from
    /// before release 0.1.2 has none.
    #[serde(default)]
    pub time: Option<UtcTime>,
}

impl RoundInfo {
    /// Describes an outcome of the epoch `spec`. `transfers` has one count per shard.
    pub fn new(
        outcome: &Outcome,
        transfers: &[u32],
        summary: Option<&Summary>,
        spec: &Spec,
    ) -> Self {
        let mut verdicts = Vec::new();
        for ((shard, verdict), &transfers) in spec.shards().zip(&outcome.verdicts).zip(transfers) {
            let (kind, reason) = VerdictKind::of(verdict);
            let leader = summary.and_then(|summary| summary.leaders.get(shard.index()).copied());
            let block = verdict.block();
            verdicts.push(VerdictInfo { shard, verdict: kind, reason, transfers, leader, block });
        }
        let tags = summary.map(|summary| summary.groups.clone()).unwrap_or_default();
        let params = spec.verification_params();
        Self {
            epoch: spec.epoch(),
            time: None,
            round: outcome.round,
            hash: outcome.hash(),
            parent: outcome.parent,
            path: summary.map(|summary| summary.path),
            attempt: summary.map(|summary| summary.attempt),
            groups: tags.iter().map(|group| group.nodes.len()).collect(),
            tags,
            degree: params.result_degree(),
            threshold: params.group_threshold(),
            liars: summary.map(|summary| summary.liars.clone()).unwrap_or_default(),
            verdicts,
            evidence: outcome
                .evidence
                .iter()
                .map(|evidence| EvidenceInfo::new(evidence, spec))
                .collect(),
        }
    }

    /// The transfers applied in all shards.
    pub fn transfers(&self) -> u64 {
        self.verdicts.iter().map(|verdict| u64::from(verdict.transfers)).sum()
    }
}
