//! Step 5, as a voter: deciding whether a proposed outcome is valid.

use std::collections::BTreeSet;
use std::sync::Arc;

use vers_chain::{Change, Changes, Evidence, Hash, NodeIndex, PublicState, Reason, Shard, Verdict};

use super::{Engine, Host};
use crate::candidate::Flaw;
use crate::pool::Viewed;
use crate::{Action, Candidate, Mark, Proof, Proposal, Record};

/// Checking this many signatures is quicker than any wait for vouchers.
const FEW_TRANSFERS: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    New,
    /// The proof holds. Blocks or vouchers are awaited.
    Proven,
    Valid,
    Invalid,
}

/// An outcome that was proposed in this round.
pub(super) struct Proposed {
    pub(super) candidate: Arc<Candidate>,
    standing: Standing,
    proposals: Vec<Proposal>,
    /// How many of the proposals Malachite has a finding for.
    answered: usize,
}

impl Proposed {
    pub(super) fn new(candidate: Arc<Candidate>) -> Self {
        Self { candidate, standing: Standing::New, proposals: Vec::new(), answered: 0 }
    }

    pub(super) fn valid(candidate: Arc<Candidate>) -> Self {
        Self { standing: Standing::Valid, ..Self::new(candidate) }
    }

    pub(super) fn add(&mut self, proposal: Proposal) {
        if !self.proposals.contains(&proposal) {
            self.proposals.push(proposal);
        }
    }
}

/// Why an outcome cannot be called valid.
pub(super) enum Obstacle {
    /// A block or its vouchers may still come.
    Waiting,
    Flaw(Flaw),
}

impl Engine {
    /// Whether a proposed outcome is valid, once the node has checked all of it.
    pub fn finding(&self, outcome: &Hash) -> Option<bool> {
        match self.candidates.get(outcome)?.standing {
            Standing::New | Standing::Proven => None,
            Standing::Valid => Some(true),
            Standing::Invalid => Some(false),
        }
    }

    pub(super) fn judge_candidates(&mut self, host: &impl Host) {
        let mut candidates = std::mem::take(&mut self.candidates);
        for proposed in candidates.values_mut() {
            if matches!(proposed.standing, Standing::New | Standing::Proven) {
                proposed.standing = match self.judge(&proposed.candidate, proposed.standing, host) {
                    Ok(()) => {
                        self.log_candidate(&proposed.candidate);
                        Standing::Valid
                    }
                    Err(Obstacle::Waiting) => Standing::Proven,
                    Err(Obstacle::Flaw(flaw)) => {
                        let proposer = proposed.proposals.first().map(|proposal| proposal.node.0);
                        tracing::warn!(
                            round = %self.round(),
                            proposer,
                            "refusing a proposed outcome: {flaw}"
                        );
                        Standing::Invalid
                    }
                };
            }
            if proposed.standing != Standing::Proven {
                for proposal in &proposed.proposals[proposed.answered..] {
                    self.finality.find(proposal, proposed.standing == Standing::Valid);
                }
                proposed.answered = proposed.proposals.len();
            }
        }
        self.candidates = candidates;
    }

    /// Logs an outcome and its accepted blocks, so that a restart cannot leave the network locked
    /// on an outcome or a block that nobody holds.
    pub(super) fn log_candidate(&mut self, candidate: &Arc<Candidate>) {
        for hash in candidate.outcome.accepted() {
            self.log_block(&hash);
        }
        self.actions.push(Action::Log(Record::Candidate(Arc::clone(candidate))));
    }

    fn judge(
        &mut self,
        candidate: &Candidate,
        standing: Standing,
        host: &impl Host,
    ) -> Result<(), Obstacle> {
        if standing == Standing::New {
            let is_signed = |report: &_| self.pool.contains(report) || report.verify(&self.spec);
            candidate.check(&self.tip, &self.spec, is_signed).map_err(Obstacle::Flaw)?;
        }
        // Every shard is looked at, so that all missing blocks are asked for at once.
        let mut waiting = false;
        for (shard, &verdict) in self.spec.shards().zip(&candidate.outcome.verdicts) {
            match self.confirms(shard, verdict, &candidate.proof, host) {
                Some(true) => {}
                Some(false) => return Err(Obstacle::Flaw(Flaw::Verdict(shard))),
                None => waiting = true,
            }
        }
        if waiting {
            return Err(Obstacle::Waiting);
        }
        let outcome = &candidate.outcome;
        if self.accepted_changes(&outcome.verdicts).count() > 1 {
            return Err(Obstacle::Flaw(Flaw::Amendments));
        }
        if outcome.state != self.state_after(&outcome.verdicts, &outcome.evidence) {
            return Err(Obstacle::Flaw(Flaw::State));
        }
        Ok(())
    }

    /// Whether the block's shard, form and signatures agree with the verdict. It is `None` while
    /// the block or its vouchers are awaited.
    fn confirms(
        &mut self,
        shard: Shard,
        verdict: Verdict,
        proof: &Proof,
        host: &impl Host,
    ) -> Option<bool> {
        let (Verdict::Accepted(hash)
        | Verdict::Rejected(hash, Reason::Malformed | Reason::BadSignature)) = verdict
        else {
            return Some(true);
        };
        let Some(held) = self.blocks.get_mut(&hash) else {
            let proposer = self.spec.proposer(self.round(), self.attempt());
            self.fetch_block(hash, || {
                proof.reports.iter().map(|report| report.node).chain([proposer]).collect()
            });
            return None;
        };
        match verdict {
            _ if held.block.header.shard != shard => Some(false),
            // It is the only verdict on an amendment that the first release votes for.
            Verdict::Rejected(_, Reason::Malformed) => {
                Some(!held.is_well_formed() || held.change().is_some())
            }
            _ if !held.is_well_formed() => Some(false),
            Verdict::Rejected(..) => Some(!held.check_signatures(&self.spec, host)),
            _ => self.signatures_hold(shard, hash, proof, host),
        }
    }

    /// Whether a held block's signatures hold, once that is known: from a+1 nodes that vouch for
    /// that very block, or from checking them when those are late.
    pub(super) fn signatures_hold(
        &mut self,
        shard: Shard,
        hash: Hash,
        proof: &Proof,
        host: &impl Host,
    ) -> Option<bool> {
        if let Some(checked) = self.blocks.get(&hash)?.signatures {
            return Some(checked);
        }
        let in_proof = proof.with_views(self.round(), &self.spec).unwrap_or_default();
        let mut reporters = BTreeSet::<NodeIndex>::new();
        let mut vouchers = BTreeSet::new();
        for Viewed { report, marks } in self.pool.viewed().chain(in_proof) {
            reporters.insert(report.node);
            if report.vouches.contains(&shard)
                && marks.get(shard.index()) == Some(&Mark::Block(hash))
            {
                vouchers.insert(report.node);
            }
        }
        if vouchers.len() > self.spec.liars() && !self.seat.check_all_signatures {
            return Some(true);
        }

        let nobody_is_awaited =
            self.checkers(shard, host).iter().all(|node| reporters.contains(node));
        let held = self.blocks.get_mut(&hash)?;
        let transfers = held.body()?.transfer_count();
        let late =
            *held.waiting_since.get_or_insert(self.alarm.now()) + self.timing.vouchers(transfers);
        let checks_at_once =
            self.seat.check_all_signatures || nobody_is_awaited || transfers <= FEW_TRANSFERS;
        if !checks_at_once {
            let has_waited = self.alarm.is_due_or_set(late);
            if !has_waited {
                return None;
            }
        }
        Some(held.check_signatures(&self.spec, host))
    }

    /// The changes of the accepted amendments, all of which are held.
    pub(super) fn accepted_changes(&self, verdicts: &[Verdict]) -> impl Iterator<Item = &Change> {
        verdicts.iter().filter_map(|verdict| match verdict {
            Verdict::Accepted(hash) => self.blocks.get(hash)?.change(),
            _ => None,
        })
    }

    /// The public state after a round with these verdicts and this evidence.
    pub(super) fn state_after(&self, verdicts: &[Verdict], evidence: &[Evidence]) -> PublicState {
        let state =
            self.tip.state.after(self.round(), &self.changes(verdicts), evidence, &self.spec);
        self.accepted_changes(verdicts).fold(state, PublicState::amended)
    }

    /// The changes made by the accepted blocks, all of which are held.
    pub(super) fn changes(&self, verdicts: &[Verdict]) -> Changes {
        let bodies = verdicts.iter().filter_map(|verdict| match verdict {
            Verdict::Accepted(hash) => self.blocks.get(hash)?.body(),
            _ => None,
        });
        Changes::new(bodies, &self.tip.state.rows)
    }
}
