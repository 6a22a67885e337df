//! Forging what concerns epochs. A forger has its own key and the amendments that were approved, and
//! never a quorum's word for anything else.

use std::sync::Arc;

use rand::RngExt;
use vers_chain::{Amendment, Block, Change, Hash};
use vers_consensus::Seat;
use vers_node::{EpochProof, Health};

use super::forge::Forger;
use super::pick;
use crate::adversary::scripted_amendments::approved;

impl Forger<'_, '_> {
    pub(super) fn epoch(&mut self) -> u32 {
        let present = self.context.spec().epoch();
        pick(self.rng, [0, present.saturating_sub(1), present, present + 1, u32::MAX])
    }

    pub(super) fn epoch_hash(&mut self) -> Hash {
        let epoch = self.epoch();
        *self.context.replica.epochs().get(epoch).unwrap_or(&self.context.seat().spec).epoch_hash()
    }

    pub(super) fn health(&mut self) -> Health {
        let mut health = Health::default();
        health.epoch = self.epoch();
        health.is_repairing = self.rng.random();
        health.missed_rounds = self.count() as u64;
        health
    }

    /// The amendment that is due, or one that has had its day, mostly with one thing changed.
    pub(super) fn amendment(&mut self) -> Option<Amendment> {
        let round = self.context.replica.round();
        let scripted =
            self.context.scenario.script.changes().get(self.context.spec().epoch() as usize);
        let due =
            approved(self.context).filter(|_| scripted.is_some_and(|next| next.round <= round));
        let spent = || {
            self.context.replica.epochs().proof_after(0).rounds.pop()?.blocks[0].amendment().ok()
        };
        let mut amendment = due.or_else(spent)?;
        let Seat { node, key, spec, .. } = self.context.seat();
        match self.rng.random_range(0..6u32) {
            0 => drop(amendment.approvals.pop()),
            1 => amendment.approvals = vec![*amendment.approvals.first()?; spec.quorum()],
            2 => amendment.until = amendment.until.next(),
            3 => amendment.epoch = *spec.epoch_hash(),
            4 => {
                amendment.change =
                    Change::RemoveNode { node: spec.nodes().find(|other| other != node)? };
                amendment.sign(*node, key);
            }
            _ => {}
        }
        // One that is sound would come before the operators have seen that the network is ready.
        amendment.check(spec, round).is_err().then_some(amendment)
    }

    /// Now and then, such an amendment in place of a block.
    pub(super) fn amending_block(&mut self, model: &Block) -> Option<Block> {
        if self.context.scenario.script.is_empty() || self.rng.random_bool(0.6) {
            return None;
        }
        let amendment = self.amendment()?;
        let Seat { node, key, spec, .. } = self.context.seat();
        let tip = self.context.replica.ledger().tip();
        let mut block = Block::amending(model.header.shard, &amendment, *node, key, tip, spec);
        block.header = self.header(block.header.value);
        Some(block)
    }

    /// A true proof, mostly with one thing changed, or an ordinary round that is said to end an epoch.
    pub(super) fn epoch_proof(&mut self) -> EpochProof {
        let after = self.epoch();
        let mut proof = self.context.replica.epochs().proof_after(after);
        let forged =
            self.memory.blocks.draw(self.rng).and_then(|model| self.amending_block(&model));
        if proof.rounds.is_empty() {
            proof.rounds.extend(self.memory.finals.draw(self.rng).as_deref().cloned());
        }
        let Some(round) = proof.rounds.first_mut() else { return proof };
        match self.rng.random_range(0..6u32) {
            0 => round.blocks = forged.into_iter().collect(),
            1 => round.certificate.signatures.truncate(1),
            2 => Arc::make_mut(&mut round.candidate).outcome.state.burned += 1,
            3 => proof.rounds.reverse(),
            4 => proof.after = self.epoch(),
            _ => {}
        }
        proof
    }
}
