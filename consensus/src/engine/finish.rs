//! Step 6: handing a decided round over to be applied.

use std::sync::Arc;

use vers_chain::{Body, Changes, Evidence, Hash, Verdict};

use super::{CaughtUp, Engine};
use crate::pool::Pool;
use crate::report::Viewed;
use crate::{Candidate, Certificate, FinalRound, Host, LateReports, Summary};

/// Everything that a finished round hands to the driver.
#[non_exhaustive]
pub struct Finished {
    /// What to store, and to serve to nodes that are behind.
    pub round: FinalRound,
    /// The accepted blocks' bodies, in the order of their shards.
    pub bodies: Vec<Body>,
    /// What to apply to the tables.
    pub changes: Changes,
    /// The round's reports, to which those that arrive late can be added.
    pub aftermath: LateReports,
    /// Evidence that the outcome does not carry, to be given to the next round's engine.
    pub evidence: Vec<Arc<Evidence>>,
    /// Whether a block of transfers that this node signed was rejected, which means that its plain
    /// table is damaged.
    pub own_block_rejected: bool,
}

impl Engine {
    /// The outcome that is decided, if this node holds it.
    fn decided(&self) -> Option<&Arc<Candidate>> {
        if let Some(caught_up) = &self.caught_up {
            return Some(&caught_up.candidate);
        }
        let decision = self.finality.decision()?;
        self.proposed(&decision.outcome)
    }

    /// The certificate of the outcome that is decided.
    fn certificate(&self) -> Option<&Certificate> {
        if let Some(caught_up) = &self.caught_up {
            return Some(&caught_up.certificate);
        }
        Some(&self.finality.decision()?.certificate)
    }

    /// Whether an outcome is decided and all its accepted blocks are held.
    pub fn is_final(&self) -> bool {
        self.decided().is_some_and(|decided| {
            decided.outcome.accepted().all(|hash| self.blocks.get(&hash).is_some())
        })
    }

    /// Asks the signers of the certificate for the decided blocks that this node lacks.
    pub(super) fn fetch_decided_blocks(&mut self, host: &impl Host) {
        let Some(CaughtUp { candidate, certificate }) = self.caught_up.clone() else { return };
        for hash in candidate.outcome.accepted() {
            if self.blocks.get(&hash).is_none() {
                self.fetch_block(hash, host, &[], || {
                    certificate.signatures.iter().map(|(node, _)| *node).collect()
                });
            }
        }
    }

    /// Hands over the round, if it [is final](Self::is_final). The engine must not be used
    /// afterwards.
    pub fn finish(&mut self) -> Option<Finished> {
        if !self.is_final() {
            return None;
        }
        let candidate = Arc::clone(self.decided()?);
        let certificate = self.certificate()?.clone();
        let outcome = &candidate.outcome;
        let changes = self.changes(&outcome.verdicts);

        let mut blocks = Vec::new();
        let mut bodies = Vec::new();
        let mut transfers = Vec::new();
        for verdict in &outcome.verdicts {
            let mut body = None;
            if let Verdict::Accepted(hash) = verdict
                && let Some(held) = self.blocks.get_mut(hash)
            {
                blocks.push(held.block.clone());
                body = held.parsed.take().map(|parsed| parsed.body);
            }
            transfers.push(body.as_ref().map_or(0, Body::transfer_count) as u32);
            bodies.extend(body);
        }

        debug_assert_eq!(blocks.len(), outcome.accepted().count(), "every accepted block is held");

        let summary = Summary {
            path: candidate.proof.path(),
            attempt: certificate.attempt,
            leaders: self
                .spec
                .shards()
                .filter_map(|shard| self.spec.leader(shard, &self.tip))
                .collect(),
            transfers,
            groups: Vec::new(),
            liars: Vec::new(),
        };
        let mut pool = std::mem::replace(&mut self.pool, Pool::new(outcome.round, &self.spec));
        let in_proof = candidate.proof.with_views(outcome.round, &self.spec).unwrap_or_default();
        for Viewed { report, marks } in in_proof {
            pool.insert(Arc::clone(report));
            if pool.view(&report.tag).is_none() {
                pool.learn_view(report.tag, marks.to_vec());
            }
        }
        let own = self.own.drain(..).skip(self.disowned).map(|own| own.report).collect();

        let mut evidence = self.evidence();
        evidence.retain(|evidence| outcome.state.is_new(evidence));
        let is_amending =
            |hash: &Hash| self.blocks.get(hash).is_some_and(|held| held.block.is_amending());
        let own_block = self.own_block.filter(|hash| !is_amending(hash));
        let own_block_rejected = outcome.verdicts.iter().any(|verdict| match verdict {
            Verdict::Rejected(hash, _) => Some(*hash) == own_block,
            _ => false,
        });
        Some(Finished {
            aftermath: LateReports::new(pool, own, summary, &self.spec),
            round: FinalRound { candidate, certificate, blocks },
            bodies,
            changes,
            evidence,
            own_block_rejected,
        })
    }
}
