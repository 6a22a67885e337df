//! Step 5, as a voter: deciding whether a proposed outcome is valid.
//!
//! The voter first reruns the outcome's proof, which needs no block. It then fetches each block
//! that is accepted, or rejected for its form or its signatures, and confirms that verdict.
//!
//! # Signatures
//! Checking every transfer's signature at every node would not scale, so a voter trusts a block's
//! signatures once a+1 nodes vouch for that block. It waits for those vouchers for one step plus
//! 100 µs for each transfer, and then checks the signatures itself. It checks at once if the block
//! has at most [`FEW_TRANSFERS`] transfers, or if all of the block's checkers have already
//! reported.

use std::collections::BTreeSet;
use std::sync::Arc;

use vers_chain::{
    Change, Changes, Evidence, Hash, NodeIndex, PublicState, Reason, Shard, Verdict, codec,
};

use super::Engine;
use crate::candidate::Flaw;
use crate::report::{Viewed, reporters_on};
use crate::{Action, Candidate, Host, Mark, Proof, Proposal, Record};

/// Checking this many signatures is quicker than any wait for vouchers.
const FEW_TRANSFERS: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Validity {
    New,
    /// The proof holds. Blocks or vouchers are awaited.
    Proven,
    Valid,
    Invalid,
}

/// An outcome that was proposed in this round.
pub(super) struct Proposed {
    /// `None` once the outcome is found invalid. It is dropped because only a valid outcome is
    /// bounded in size.
    candidate: Option<Arc<Candidate>>,
    validity: Validity,
    proposals: Vec<Proposal>,
    /// How many of `proposals` Malachite has been told the validity of.
    answered: usize,
}

impl Proposed {
    pub(super) fn new(candidate: Arc<Candidate>) -> Self {
        let candidate = Some(candidate);
        Self { candidate, validity: Validity::New, proposals: Vec::new(), answered: 0 }
    }

    pub(super) fn valid(candidate: Arc<Candidate>) -> Self {
        Self { validity: Validity::Valid, ..Self::new(candidate) }
    }

    /// The outcome's first proposer and its size in bytes, unless the outcome was dropped.
    pub(super) fn held(&self) -> Option<(NodeIndex, usize)> {
        Some((self.proposals.first()?.node, codec::size(self.candidate.as_ref()?)))
    }

    pub(super) fn add(&mut self, proposal: Proposal) {
        if !self.proposals.contains(&proposal) {
            self.proposals.push(proposal);
        }
    }
}

/// Why an outcome cannot be called valid.
pub(super) enum NotValid {
    /// A block or its vouchers may still come.
    Waiting,
    Flaw(Flaw),
}

/// The block that a voter must see in order to confirm a verdict. The proof is enough for the others.
fn needed_block(verdict: Verdict) -> Option<Hash> {
    match verdict {
        Verdict::Accepted(hash)
        | Verdict::Rejected(hash, Reason::Malformed | Reason::BadSignature) => Some(hash),
        _ => None,
    }
}

impl Engine {
    /// The proposed outcome with this hash, unless it is invalid.
    pub(super) fn proposed(&self, outcome: &Hash) -> Option<&Arc<Candidate>> {
        self.candidates.get(outcome)?.candidate.as_ref()
    }

    /// Whether a proposed outcome is valid, once the node has checked all of it.
    #[doc(hidden)]
    pub fn finding(&self, outcome: &Hash) -> Option<bool> {
        match self.candidates.get(outcome)?.validity {
            Validity::New | Validity::Proven => None,
            Validity::Valid => Some(true),
            Validity::Invalid => Some(false),
        }
    }

    pub(super) fn judge_candidates(&mut self, host: &impl Host) {
        let mut candidates = std::mem::take(&mut self.candidates);
        for proposed in candidates.values_mut() {
            if proposed.validity != Validity::Valid
                && let Some(candidate) = &proposed.candidate
            {
                proposed.validity = match self.judge(candidate, proposed, host) {
                    Ok(()) => {
                        self.log_candidate(candidate);
                        Validity::Valid
                    }
                    Err(NotValid::Waiting) => Validity::Proven,
                    Err(NotValid::Flaw(flaw)) => {
                        let proposer = proposed.proposals.first().map(|proposal| proposal.node.0);
                        tracing::warn!(
                            round = %self.round(),
                            proposer,
                            "refusing a proposed outcome: {flaw}"
                        );
                        proposed.candidate = None;
                        Validity::Invalid
                    }
                };
            }
            debug_assert_eq!(
                proposed.candidate.is_none(),
                proposed.validity == Validity::Invalid,
                "an outcome is dropped exactly when it is found invalid"
            );
            debug_assert!(proposed.validity != Validity::New, "every outcome has been judged once");
            if proposed.validity != Validity::Proven {
                for proposal in &proposed.proposals[proposed.answered..] {
                    self.finality.find(proposal, proposed.validity == Validity::Valid);
                }
                proposed.answered = proposed.proposals.len();
            }
        }
        self.candidates = candidates;
    }

    /// Logs an outcome and every block that its verdicts need, rejected ones too. Otherwise a power cut
    /// could leave nodes locked on an outcome that no other node can confirm.
    pub(super) fn log_candidate(&mut self, candidate: &Arc<Candidate>) {
        for hash in candidate.outcome.verdicts.iter().copied().filter_map(needed_block) {
            self.log_block(&hash);
        }
        self.actions.push(Action::Log(Record::Candidate(Arc::clone(candidate))));
    }

    fn judge(
        &mut self,
        candidate: &Candidate,
        proposed: &Proposed,
        host: &impl Host,
    ) -> Result<(), NotValid> {
        if proposed.validity == Validity::New {
            let is_signed = |report: &_| self.pool.contains(report) || report.verify(&self.spec);
            candidate.check(&self.tip, &self.spec, is_signed).map_err(NotValid::Flaw)?;
        }
        // Every shard is looked at, so that all missing blocks are asked for at once.
        let mut waiting = false;
        for (shard, &verdict) in self.spec.shards().zip(&candidate.outcome.verdicts) {
            match self.confirms(shard, verdict, &candidate.proof, host) {
                Some(true) => {}
                Some(false) => return Err(NotValid::Flaw(Flaw::Verdict(shard))),
                None => {
                    self.fetch_needed_block(verdict, &candidate.proof, &proposed.proposals, host);
                    waiting = true;
                }
            }
        }
        if waiting {
            return Err(NotValid::Waiting);
        }
        let outcome = &candidate.outcome;
        if self.accepted_changes(&outcome.verdicts).count() > 1 {
            return Err(NotValid::Flaw(Flaw::Amendments));
        }
        if outcome.state != self.state_after(&outcome.verdicts, &outcome.evidence) {
            return Err(NotValid::Flaw(Flaw::State));
        }
        Ok(())
    }

    /// Asks for the block that a verdict needs, unless it is held. A proposal for a future attempt
    /// starts no fetch, so that a faulty proposer cannot make the node hold any number of blocks.
    fn fetch_needed_block(
        &mut self,
        verdict: Verdict,
        proof: &Proof,
        proposals: &[Proposal],
        host: &impl Host,
    ) {
        let Some(hash) = needed_block(verdict).filter(|hash| self.blocks.get(hash).is_none())
        else {
            return;
        };
        let begun = proposals.iter().filter(|proposal| proposal.attempt <= self.attempt());
        let proposers: Vec<_> = begun.map(|proposal| proposal.node).collect();
        if proposers.is_empty() {
            return;
        }
        if verdict != Verdict::Accepted(hash) {
            // A rejection needs no reports, so the proposer may be the only node that has the block.
            return self.fetch_block(hash, host, &proposers, Vec::new);
        }
        let (round, spec) = (self.round(), Arc::clone(&self.spec));
        // The proof may hold reports that never reached this node's pool.
        self.fetch_block(hash, host, &[], || {
            let in_proof = proof.with_views(round, &spec).unwrap_or_default();
            [reporters_on(hash, in_proof), proposers].concat()
        });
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
        let Some(hash) = needed_block(verdict) else { return Some(true) };
        let held = self.blocks.get_mut(&hash)?;
        match verdict {
            _ if held.block.header.shard != shard => Some(false),
            // `Malformed` is valid for any amendment, because a node that speaks only wire version
            // 1 cannot read one, and votes for no other verdict on it.
            Verdict::Rejected(_, Reason::Malformed) => {
                Some(!held.is_well_formed() || held.change().is_some())
            }
            _ if !held.is_well_formed() => Some(false),
            Verdict::Rejected(..) => Some(!held.check_signatures(&hash, &self.spec, host)?),
            _ => self.signatures_hold(shard, hash, proof, host),
        }
    }

    /// Whether a held block's signatures are valid, or `None` while the node waits for vouchers or its own check.
    /// The answer comes from a+1 nodes that vouch for this block, or from checking the signatures.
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
        let reports = || self.pool.viewed().chain(in_proof.iter().copied());
        let vouches = |Viewed { report, marks }: &Viewed| {
            report.vouches.contains(&shard) && marks.get(shard.index()) == Some(&Mark::Block(hash))
        };
        let vouchers: BTreeSet<_> =
            reports().filter(vouches).map(|viewed| viewed.report.node).collect();
        if vouchers.len() > self.spec.liars() && !self.seat.check_all_signatures {
            return Some(true);
        }

        let reporters: BTreeSet<_> = reports().map(|viewed| viewed.report.node).collect();
        let nobody_is_awaited = self.checkers(shard, host).all(|node| reporters.contains(&node));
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
        held.check_signatures(&hash, &self.spec, host)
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
