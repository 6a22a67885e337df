//! Step 5, from a *brief*: a proposal that names the reports behind its outcome without carrying
//! them.
//!
//! A voter rebuilds the outcome from its own copies of those reports, which saves the proposer from
//! sending the whole proof to every node. The voter fetches the whole proposal instead if it
//! arrives at another hash, if a named report is still missing after half a step, or if it still
//! lacks a block or a voucher after 3 steps.

use std::sync::Arc;

use vers_chain::{NodeIndex, Signed};

use super::Engine;
use super::judge::Proposed;
use crate::finality::ProposalIntake;
use crate::{Host, Judgement, Proof, Proposal, ReportSet, Time};

/// A brief proposal whose outcome is not known yet.
pub(super) struct Brief {
    proposal: Proposal,
    /// `None` once the node has given up on rebuilding the outcome, and fetches the proposal
    /// instead.
    report_set: Option<ReportSet>,
    since: Time,
}

impl Engine {
    /// The report set is not signed, so a brief is accepted only from its proposer.
    pub(super) fn receive_brief(
        &mut self,
        now: Time,
        from: NodeIndex,
        proposal: &Signed<Proposal>,
        report_set: ReportSet,
    ) -> Judgement {
        if from != proposal.node || !report_set.fits(&self.spec) {
            return Judgement::Invalid;
        }
        match self.finality.receive_proposal(proposal) {
            ProposalIntake::Stored => {}
            ProposalIntake::Dropped => return Judgement::Ignore,
            ProposalIntake::Invalid => return Judgement::Invalid,
        }
        if self.briefs.iter().all(|brief| brief.proposal != proposal.value) {
            self.briefs.push(Brief {
                proposal: proposal.value,
                report_set: Some(report_set),
                since: now,
            });
        }
        Judgement::Ignore
    }

    /// Tries to rebuild each brief's outcome. Once the outcome is known, the brief is judged like
    /// any other proposal.
    pub(super) fn work_out_briefs(&mut self, host: &impl Host) {
        for mut brief in std::mem::take(&mut self.briefs) {
            let outcome = brief.proposal.outcome;
            if !self.candidates.contains_key(&outcome) {
                self.work_out(&mut brief, host);
            }
            match self.candidates.get_mut(&outcome) {
                Some(proposed) => proposed.add(brief.proposal),
                None => self.briefs.push(brief),
            }
        }
    }

    fn work_out(&mut self, brief: &mut Brief, host: &impl Host) {
        let Proposal { outcome, attempt, .. } = brief.proposal;
        let named = brief.report_set.as_ref().and_then(|set| self.pool.named(set));
        let proof = named.map(|reports| Proof::gather(&reports, &self.spec));
        // A report that has reached the proposer should arrive here soon. Blocks and vouchers take
        // longer.
        let wait = if proof.is_some() { self.timing.retry() } else { self.timing.step / 2 };

        if let Some(candidate) = proof.and_then(|proof| self.candidate(proof, attempt, host)) {
            if candidate.outcome.hash() == outcome {
                self.candidates.insert(outcome, Proposed::new(Arc::new(candidate)));
                return;
            }
            brief.report_set = None;
        }
        if brief.report_set.is_some() && self.alarm.is_due_or_set(brief.since + wait) {
            brief.report_set = None;
        }
        if brief.report_set.is_none() {
            self.fetch_proposal(outcome, attempt);
        }
    }
}
