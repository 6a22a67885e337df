//! Step 5, from a brief proposal: working its outcome out from the reports that it names.
//!
//! A voter that comes to another outcome, or to none in good time, asks for the proposal whole.

use std::sync::Arc;

use vers_chain::{NodeIndex, Signed};

use super::Engine;
use super::judge::Proposed;
use crate::finality::ProposalIntake;
use crate::{Host, Judgement, Proof, Proposal, ReportSet, Time};

/// A brief proposal whose outcome is not known yet.
pub(super) struct Brief {
    proposal: Proposal,
    /// `None` once it has led to another outcome, or to none in time.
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

    /// Hands each brief whose outcome is known over to be judged, like any proposal.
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
        // A report that the proposer has is about to arrive. Blocks and vouchers take longer.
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
