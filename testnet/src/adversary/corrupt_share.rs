//! A node's memory goes bad: one row of its share changes, at the start of each round in which it
//! trusts its tables. Nobody spends from that row, so only the audit lane can tell.

use rand::RngExt;
use vers_chain::Round;
use vers_node::{NodeError, Output};

use super::{Adversary, Context};
use crate::FUNDED_ACCOUNTS;
use crate::judge::trace::Observation;
use crate::scenario::Kind;

#[derive(Default)]
pub(super) struct CorruptShare {
    last: Round,
}

impl Adversary for CorruptShare {
    fn rewrite(
        &mut self,
        context: &mut Context,
        outputs: Vec<Output>,
    ) -> Result<Vec<Output>, NodeError> {
        let me = context.seat().node;
        let round = context.replica.round();
        let is_new = self.last < round;
        self.last = round;
        let mut attacks = context.scenario.attacks_in(round);
        if is_new
            && context.replica.is_sound()
            && attacks
                .any(|kind| matches!(kind, Kind::CorruptShare { nodes } if nodes.contains(&me)))
        {
            let mut rng = context.rng(("corrupt", round, me));
            if let Some(share) = context.replica.ledger_mut().tables_mut().next() {
                share.add_row(rng.random_range(0..FUNDED_ACCOUNTS), &rng.random());
            }
            context.observations.push(Observation::Corrupted(round));
        }
        Ok(outputs)
    }
}
