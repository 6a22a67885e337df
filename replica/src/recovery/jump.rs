//! Jumping to a certified tip, once the peers no longer hold the round in progress.
//!
//! A jump gives up the node's tables and its whole blocks, and a certificate does not show that the tip
//! descends from the node's own. So a node with sound tables first asks its peers for their shares of its
//! last round, and stops if those prove a [fork](super::forks). If too few answer it jumps all the same,
//! and the missed history is checked against its own when that arrives.

use vers_chain::store::StoreError;
use vers_chain::{NodeIndex, Round, Tip};
use vers_consensus::FinalRound;

use super::{Recovery, epochs, forks};
use crate::context::Context;
use crate::shares::{Purpose, Queries};
use crate::wire::ShareOf;

fn is_comparison(purpose: &Purpose) -> bool {
    matches!(purpose, Purpose::Compare(_))
}

#[derive(Default)]
pub(super) struct Jump {
    /// The latest tip that was proven by a peer which no longer holds the round in progress.
    target: Option<FinalRound>,
    /// Whether a+1 peers have said that. Fewer could be liars who want the node to throw its tables away.
    is_decided: bool,
}

impl Jump {
    pub(super) fn round_started(&mut self, context: &mut Context, queries: &mut Queries) {
        *self = Self::default();
        queries.cancel(is_comparison);
        for (_, peer) in context.peers.iter_mut() {
            peer.as_source.is_past_window = false;
        }
    }
}

impl Recovery {
    /// Takes the tip of a peer that no longer holds the round `missed`.
    pub(crate) fn receive_tip(
        &mut self,
        context: &mut Context,
        queries: &mut Queries,
        from: NodeIndex,
        missed: Round,
        theirs: &FinalRound,
    ) -> Result<(), StoreError> {
        let outcome = theirs.outcome();
        if missed != context.round()
            || outcome.round < missed
            || forks::stop_if_certified_fork(context, theirs)?
        {
            return Ok(());
        }
        let is_proven = theirs.verify(context.epochs().at(outcome.round));
        if let Some(peer) = context.peers.get_mut(from) {
            peer.as_source.owes_rounds = false;
            peer.as_source.is_past_window |= is_proven;
        }
        if !is_proven {
            // It may be of an epoch that this node lacks.
            context.send(from, epochs::request(context));
            return Ok(());
        }
        self.catch_up.note_refusal(from, context.now());
        let jump = &mut self.jump;
        if jump.target.as_ref().is_none_or(|target| target.outcome().round <= outcome.round) {
            jump.target = Some(FinalRound { blocks: Vec::new(), ..theirs.clone() });
        }

        let witnesses = context.peers.iter().filter(|(_, peer)| peer.as_source.is_past_window);
        if !jump.is_decided && witnesses.count() > context.roster.liars() {
            jump.is_decided = true;
            let Tip { round, hash, .. } = *context.tip();
            if context.condition().may_use_tables() && round > Round(0) {
                queries.start(context, ShareOf::History(round), Purpose::Compare(hash));
            }
        }
        Ok(())
    }

    /// The tip to jump to now, if the node has decided to, and has finished looking for a fork without finding one.
    pub(crate) fn take_jump_target(
        &mut self,
        context: &Context,
        queries: &Queries,
    ) -> Option<FinalRound> {
        let is_due = self.jump.is_decided
            && !queries.has(is_comparison)
            && context.condition().may_take_part();
        self.jump.target.take_if(|_| is_due)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{self, Network};
    use crate::wire::Message;

    /// Where node 0 jumps to after each of these peers has sent that tip.
    fn targets(context: &mut Context, tips: &[(u16, &FinalRound)]) -> Vec<Option<Tip>> {
        let (mut recovery, mut queries) = (Recovery::new(context), Queries::new(context));
        let mut targets = Vec::new();
        for &(from, tip) in tips {
            recovery.receive_tip(context, &mut queries, NodeIndex(from), Round(1), tip).unwrap();
            let target = recovery.take_jump_target(context, &queries);
            targets.push(target.map(|round| round.outcome().tip()));
        }
        targets
    }

    #[test]
    fn a_jump_takes_more_peers_than_may_lie_and_goes_to_the_latest_tip() {
        let network = Network::new();
        let rounds = network.rounds(3);
        let tips = [(1, &rounds[2]), (1, &rounds[2]), (2, &rounds[1])];
        let expected = [None, None, Some(rounds[2].outcome().tip())];
        assert_eq!(targets(&mut network.context(0), &tips), expected);
    }

    #[test]
    fn a_tip_without_a_quorum_only_makes_the_node_ask_for_epochs() {
        let network = Network::new();
        let mut context = network.context(0);
        let mut tip = network.rounds(1).remove(0);
        tip.certificate.signatures.truncate(context.spec().quorum() - 1);
        assert_eq!(targets(&mut context, &[(1, &tip), (2, &tip)]), [None, None]);
        assert_eq!(
            testing::sent(&mut context),
            [1, 2].map(|to| (NodeIndex(to), Message::GetEpochs(0)))
        );
    }
}
