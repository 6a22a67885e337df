//! Step 5, as the proposer: turning reports into an outcome.

use std::sync::Arc;

use vers_chain::{Evidence, Outcome, Reason, Shard, Verdict};

use super::Engine;
use super::judge::Proposed;
use crate::blocks::HeldBlock;
use crate::proof::{Claims, Decoded};
use crate::{Candidate, Host, Mark, Path, Proof};

impl Engine {
    /// Proposes an outcome if it is this node's turn and every shard has a proven verdict.
    pub(super) fn propose_outcome(&mut self, host: &impl Host) {
        if self.pool.reporters() < self.spec.verification_params().group_threshold() as usize {
            return;
        }
        let since = *self.enough_reports.get_or_insert(self.alarm.now());
        if !self.finality.wants_outcome() {
            return;
        }
        // A report that is still on its way may expose an equivocation, so it gets time to arrive.
        if !self.has_all_reports(host) {
            let has_waited = self.alarm.is_due_or_set(since + self.timing.grace());
            if !has_waited {
                return;
            }
        }
        for path in [Path::FirstView, Path::Converged] {
            let proof = Proof::gather(&self.pool.select(path), &self.spec);
            let Some(candidate) = self.candidate(proof, self.attempt(), host) else { continue };
            let hash = candidate.outcome.hash();
            let candidate = Arc::new(candidate);
            self.log_candidate(&candidate);
            self.candidates.insert(hash, Proposed::valid(candidate));
            self.finality.propose(hash);
            return;
        }
    }

    /// The outcome that a proof leads to in an attempt, once it has a verdict for every shard.
    pub(super) fn candidate(
        &mut self,
        proof: Proof,
        attempt: u32,
        host: &impl Host,
    ) -> Option<Candidate> {
        let round = self.round();
        let decoded = proof.decode(round, &self.spec)?;
        // Every shard is looked at, so that all missing blocks are asked for at once.
        let mut verdicts = Vec::new();
        for shard in self.spec.shards() {
            verdicts.push(self.verdict(shard, &decoded, &proof, host));
        }
        let mut verdicts: Vec<Verdict> = verdicts.into_iter().collect::<Option<_>>()?;
        self.turn_amendments_down(&mut verdicts, host.may_amend_in(attempt));

        let evidence: Vec<Evidence> =
            self.evidence().iter().map(|evidence| Evidence::clone(evidence)).collect();
        debug_assert!(
            evidence.is_sorted_by(|a, b| a.first.leader < b.first.leader),
            "voters refuse evidence that is not in the order of its leaders"
        );
        let state = self.state_after(&verdicts, &evidence);
        let outcome = Outcome {
            round,
            parent: self.tip.hash,
            verdicts,
            evidence,
            state,
            proof: proof.hash(),
        };
        Some(Candidate { outcome, proof })
    }

    /// An outcome may accept at most one amendment. This rejects all others as malformed, and the
    /// first one too unless `may_accept` is set.
    fn turn_amendments_down(&self, verdicts: &mut [Verdict], mut may_accept: bool) {
        for verdict in verdicts {
            let Verdict::Accepted(hash) = *verdict else { continue };
            if self.blocks.get(&hash).and_then(HeldBlock::change).is_none() {
                continue;
            }
            if !may_accept {
                *verdict = Verdict::Rejected(hash, Reason::Malformed);
            }
            may_accept = false;
        }
    }

    /// The strongest verdict that can be proven: evidence first, then the block, then its absence.
    fn verdict(
        &mut self,
        shard: Shard,
        decoded: &Decoded<'_>,
        proof: &Proof,
        host: &impl Host,
    ) -> Option<Verdict> {
        let slot = self.blocks.slot(shard);
        if slot.evidence.is_some() {
            return Some(Verdict::Equivocated);
        }
        let absent =
            || (decoded.claims(shard, Mark::Absent) == Claims::True).then_some(Verdict::Absent);
        let Some(header) = &slot.header else { return absent() };
        let hash = header.hash;

        // This is `None` if the block is not held.
        let is_well_formed = self.blocks.get(&hash).map(HeldBlock::is_well_formed);
        match (is_well_formed, decoded.claims(shard, Mark::Block(hash))) {
            // If most nodes lack the block, rejecting it would make each of them fetch it for nothing.
            (Some(false), _) => absent().or(Some(Verdict::Rejected(hash, Reason::Malformed))),
            (_, Claims::Unproven) => absent(),
            (_, Claims::False(reason)) => Some(Verdict::Rejected(hash, reason)),
            (None, Claims::True) => {
                self.fetch_block(hash, host, &[], Vec::new);
                None
            }
            (Some(true), Claims::True) => {
                if self.signatures_hold(shard, hash, proof, host)? {
                    Some(Verdict::Accepted(hash))
                } else {
                    Some(Verdict::Rejected(hash, Reason::BadSignature))
                }
            }
        }
    }

    /// The latest unpunished evidence against each leader, in the order of the leaders.
    pub(super) fn evidence(&self) -> Vec<Arc<Evidence>> {
        let mut by_leader = self.old_evidence.clone();
        let fresh = self.blocks.slots().iter().filter_map(|slot| slot.evidence.clone());
        by_leader.extend(fresh.map(|evidence| (evidence.first.leader, evidence)));
        by_leader.into_values().collect()
    }
}
