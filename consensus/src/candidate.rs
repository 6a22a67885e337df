//! Outcomes with their proofs, and the checks on them that need no block.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vers_chain::{Block, Evidence, Outcome, Reason, Shard, Signed, Spec, Tip, Verdict};

use crate::proof::Claims;
use crate::{Certificate, Mark, Proof, Report};

/// An outcome that is up for decision, with its proof.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Candidate {
    /// The outcome.
    pub outcome: Outcome,
    /// The proof whose hash it carries.
    pub proof: Proof,
}

/// A decided round: all that a node needs in order to apply it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct FinalRound {
    /// The outcome and its proof.
    pub candidate: Arc<Candidate>,
    /// The votes that made it final.
    pub certificate: Certificate,
    /// The accepted blocks, in the order of their shards. A peer may send only some of them.
    pub blocks: Vec<Block>,
}

impl FinalRound {
    /// The outcome.
    pub fn outcome(&self) -> &Outcome {
        &self.candidate.outcome
    }

    /// Whether the certificate makes the outcome final, and the proof is the outcome's.
    pub fn verify(&self, spec: &Spec) -> bool {
        self.candidate.is_whole() && self.certificate.verify(self.outcome(), spec)
    }
}

/// Why a proposed outcome gets no vote.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Flaw {
    #[error("its round, its parent or its number of verdicts is wrong")]
    Misplaced,
    #[error("its evidence is invalid, already punished or out of order")]
    Evidence,
    #[error("its proof is malformed or holds a forged report")]
    Proof,
    #[error("nothing proves its verdict on shard {0}")]
    Verdict(Shard),
    #[error("its public state is not what its blocks lead to")]
    State,
    #[error("it accepts two amendments")]
    Amendments,
}

impl Candidate {
    pub(crate) fn is_whole(&self) -> bool {
        self.outcome.proof == self.proof.hash()
    }

    /// Reruns the proof, and checks all else that can be checked without the blocks.
    pub(crate) fn check(
        &self,
        tip: &Tip,
        spec: &Spec,
        is_signed: impl Fn(&Signed<Report>) -> bool,
    ) -> Result<(), Flaw> {
        let Outcome { round, parent, verdicts, evidence, state, .. } = &self.outcome;
        if *round != tip.round.next()
            || *parent != tip.hash
            || verdicts.len() != spec.shards().len()
        {
            return Err(Flaw::Misplaced);
        }
        if !evidence.is_sorted_by(|a, b| a.first.leader < b.first.leader)
            || !evidence
                .iter()
                .all(|evidence| tip.state.is_new(evidence) && is_evidence(evidence, tip, spec))
        {
            return Err(Flaw::Evidence);
        }
        // The state can be checked only once the blocks arrive, which may be never. The outcome
        // stays in memory until then, so its size is bounded here. It may have one more shard,
        // since an amendment may add one.
        if state.rows.len() > spec.shards().len() + 1 || state.jail.len() > spec.indices() {
            return Err(Flaw::State);
        }
        let decoded = self.proof.decode(*round, spec).ok_or(Flaw::Proof)?;
        if !self.proof.reports.iter().all(|report| is_signed(report)) {
            return Err(Flaw::Proof);
        }

        for (shard, &verdict) in spec.shards().zip(verdicts) {
            let caught = evidence.iter().any(|e| e.first.round == *round && e.first.shard == shard);
            let proven = match verdict {
                Verdict::Equivocated => caught,
                _ if caught => false,
                Verdict::Absent => decoded.claims(shard, Mark::Absent) == Claims::True,
                Verdict::Accepted(block) => {
                    decoded.claims(shard, Mark::Block(block)) == Claims::True
                }
                // These faults need no proof: the voter looks for them in the block itself.
                Verdict::Rejected(_, Reason::Malformed | Reason::BadSignature) => true,
                Verdict::Rejected(block, reason) => {
                    decoded.claims(shard, Mark::Block(block)) == Claims::False(reason)
                }
            };
            if !proven {
                return Err(Flaw::Verdict(shard));
            }
        }
        Ok(())
    }
}

/// Whether this proves an equivocation in the round after `tip`, or in an earlier one of its epoch.
pub(crate) fn is_evidence(evidence: &Evidence, tip: &Tip, spec: &Spec) -> bool {
    (evidence.first.round <= tip.round || evidence.first.follows(tip, spec))
        && evidence.first.round >= spec.first_round()
        && evidence.verify(spec)
}
