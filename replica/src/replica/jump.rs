//! Jumping to a certified tip, once the peers no longer hold the round in progress.
//!
//! A jump gives up the node's tables and its whole blocks, and a certificate does not show that the tip
//! descends from the node's own. So a node with sound tables first asks its peers for their shares of its
//! last round, and stops if those prove a [fork](super::forks). If too few answer it jumps all the same,
//! and the missed history is checked against its own when that arrives.

use vers_chain::{NodeIndex, Round};
use vers_consensus::FinalRound;

use super::Replica;
use super::catch_up::TooLate;
use super::queries::Purpose;
use super::repair::Damage;
use crate::{NodeError, ShareOf};

pub(super) fn is_comparison(purpose: &Purpose) -> bool {
    matches!(purpose, Purpose::Compare(_))
}

impl Replica {
    /// Takes the tip of a peer that no longer holds the round `missed`.
    pub(super) fn receive_tip(
        &mut self,
        from: NodeIndex,
        missed: Round,
        theirs: &FinalRound,
    ) -> Result<(), NodeError> {
        if missed != self.round()
            || theirs.outcome().round < missed
            || self.stop_if_certified_fork(theirs)?
        {
            return Ok(());
        }
        match self.catch_up.receive_tip(&self.context, from, theirs) {
            TooLate::Unproven => self.ask_for_epochs(from),
            TooLate::Wait => {}
            TooLate::Jump(target) => {
                let tip = self.chain.tip();
                if self.jump_target.is_none() && self.chain.is_sound() && tip.round > Round(0) {
                    let item = ShareOf::History(tip.round);
                    self.queries.start(&mut self.context, item, Purpose::Compare(tip.hash));
                }
                let targets = self.jump_target.take().into_iter().chain([target]);
                self.jump_target = targets.max_by_key(|target| target.round);
                self.jump_if_due()?;
            }
        }
        Ok(())
    }

    /// Jumps if there is a target, and no comparison is under way.
    pub(super) fn jump_if_due(&mut self) -> Result<(), NodeError> {
        let Some(target) = self.jump_target.take_if(|_| !self.queries.has(is_comparison)) else {
            return Ok(());
        };
        tracing::warn!(
            from = %self.round(),
            to = %target.round,
            "this node is behind by more than its peers' window; jumping ahead"
        );
        self.chain.jump(target, self.context.me())?;
        self.follow_epochs()?;
        self.distrust_tables(Damage::Jumped)?;
        self.start_round(Vec::new())
    }
}
