//! The events that concern several subsystems: a round ends, the node jumps, it learns of an epoch, or it stops
//! trusting its tables. Each function here tells the subsystems in turn.

use std::sync::Arc;

use vers_chain::Evidence;
use vers_chain::store::StoreError;
use vers_client::{EpochError, EpochProof, Epochs};

use super::Replica;
use crate::error::NodeError;
use crate::members;
use crate::recovery::{Damage, forks};
use crate::storage::{History, bodies};

/// What came of a proof of epochs.
pub(super) enum Learned {
    NewEpoch,
    Nothing,
    /// Some round of the proof is forged. The epochs before that one are kept.
    Unproven,
}

impl Replica {
    /// Commits the round in progress if it is final, and starts the next.
    pub(super) fn commit_if_final(&mut self) -> Result<(), NodeError> {
        let Some(committed) = self.rounds.commit(&mut self.context, &self.spread)? else {
            return Ok(());
        };
        self.follow_epochs()?;
        self.keeper.round_committed(&self.context, &committed.bodies);
        // Tables that are under repair are expected to give wrong results.
        if self.is_sound() {
            if committed.was_result_wrong {
                self.distrust_tables(Damage::WrongResult)?;
            } else if committed.was_own_block_rejected {
                self.distrust_tables(Damage::OwnBlockRejected)?;
            }
        }
        self.start_round(committed.evidence)
    }

    fn start_round(&mut self, evidence: Vec<Arc<Evidence>>) -> Result<(), NodeError> {
        self.rounds.start(&mut self.context, evidence)?;
        self.recovery.round_started(&mut self.context, &mut self.queries);
        self.spread.round_started(&mut self.context);
        Ok(())
    }

    /// Moves to a far tip with blank tables, if `recovery` has decided on one.
    pub(super) fn jump_if_due(&mut self) -> Result<(), NodeError> {
        let Some(target) = self.recovery.take_jump_target(&self.context, &self.queries) else {
            return Ok(());
        };
        tracing::warn!(
            from = %self.round(),
            to = %target.outcome().round,
            "this node is behind by more than its peers' window; jumping ahead"
        );
        self.context.chain.jump(target.outcome().tip())?;
        self.context.jumped_to = Some(target);
        self.follow_epochs()?;
        self.distrust_tables(Damage::Jumped)?;
        self.start_round(Vec::new())
    }

    /// Stores the node's share of a round that it jumped over. If that round is its tip, the node now knows
    /// that no epoch began there, and can take part in the next.
    pub(super) fn fill_in(&mut self, history: &History) -> Result<(), NodeError> {
        let knew_epoch = self.context.condition().may_check_round();
        self.context.chain.archive.fill(history)?;
        self.keeper.indexer.add(&self.context, history.outcome.round, &bodies(&history.blocks));
        if !knew_epoch && self.context.condition().may_check_round() {
            self.start_round(Vec::new())?;
        }
        Ok(())
    }

    pub(super) fn distrust_tables(&mut self, damage: Damage) -> Result<(), StoreError> {
        self.recovery.repair.distrust(&mut self.context, &mut self.queries, damage)
    }

    /// Stores the later epochs that a proof leads to.
    pub(super) fn learn_epochs(&mut self, proof: &EpochProof) -> Result<Learned, NodeError> {
        let known = self.context.epochs().latest().epoch();
        let mut epochs = self.context.epochs().clone();
        let extended = epochs.extend(proof);
        let mut learned = Learned::Nothing;
        // The round that began the first new epoch shows any fork, since the later ones descend from it.
        if let Some(origin) = epochs.origin(known + 1) {
            if forks::stop_if_forked(
                &mut self.context,
                origin.outcome(),
                Some(&origin.certificate),
            )? {
                return Ok(Learned::Nothing);
            }
            self.store_epochs(&epochs)?;
            learned = Learned::NewEpoch;
        }
        match extended {
            Ok(()) => Ok(learned),
            Err(EpochError::Unproven { .. }) => Ok(Learned::Unproven),
            Err(later) => Err(later.into()),
        }
    }

    fn store_epochs(&mut self, epochs: &Epochs) -> Result<(), NodeError> {
        let knew_epoch = self.context.condition().may_check_round();
        let epoch = self.context.spec().epoch();
        self.rounds.expect_epochs(&self.context, epochs)?;
        self.context.chain.learn(epochs)?;
        self.follow_epochs()?;
        // A node that could not read amendments may have fetched its tip's history without seeing one in it.
        // It has then run the round in progress in the wrong epoch.
        let was_mistaken = knew_epoch && self.context.spec().epoch() != epoch;
        if was_mistaken {
            self.rounds.abandon(&mut self.context)?;
        }
        if !knew_epoch || was_mistaken {
            self.start_round(Vec::new())?;
        }
        Ok(())
    }

    /// Brings every subsystem up to the epochs that the chain holds now.
    fn follow_epochs(&mut self) -> Result<(), NodeError> {
        let Self { context, queries, keeper, rounds, history, clients, .. } = self;
        let Some(change) = context.follow_epochs(rounds.engine().round()) else { return Ok(()) };
        members::review(context);
        queries.epochs_changed(context);
        history.epochs_changed();
        let Some(left) = change.left else { return Ok(()) };

        let spec = context.spec();
        let change = context.epochs().change(spec.epoch()).map(|change| change.to_string());
        tracing::info!(epoch = spec.epoch(), round = %spec.first_round(), change, "a new epoch begins");
        rounds.epoch_entered(context);
        clients.epoch_entered(context);
        let has_moved = keeper.epoch_entered(context, &left);
        // A keeper of another shard lacks that shard's plain table.
        if has_moved && !self.is_sound() {
            self.distrust_tables(Damage::Moved)?;
        }
        Ok(())
    }
}
