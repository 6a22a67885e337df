//! Skipping several attempts in a row whose proposers are down. Tendermint alone would need every
//! node's prevote and precommit in each of them.
//!
//! The node prevotes nil *ahead of time* in the last of those attempts, at most 10 attempts ahead,
//! and carries on in its present attempt as usual. Once over a third of the nodes have done so,
//! Tendermint's own rule moves every node to that attempt. This is safe: the node would cast the
//! same vote when it got there, and a nil vote cannot help any outcome to a quorum.
//!
//! Faulty nodes can add their votes to one honest node's at any moment, and so end an attempt
//! before all nodes have learned of a lock in it. Repeating that would stall the round. So a node
//! stops skipping once it has seen a precommit for an outcome in this round.

use malachite::MAX_FUTURE_ROUND_LOOKAHEAD;
use vers_chain::Signed;

use super::{Finality, Output, TimeoutPolicy};
use crate::{Record, Vote, VoteKind};

impl Finality {
    /// Votes ahead if the present attempt's proposer and the next are not waited for.
    pub(super) fn skip_ahead(&mut self, policy: &TimeoutPolicy) {
        let present = self.attempt();
        // Peers drop a vote from further ahead, so a longer run takes several skips.
        let in_reach = present..=present.saturating_add(MAX_FUTURE_ROUND_LOOKAHEAD);
        let may_vote = self.state.is_active_validator() && self.effects.decision.is_none();
        if !may_vote || in_reach.clone().skip(1).any(|attempt| self.has_prevoted(attempt)) {
            return;
        }
        let run = in_reach.take_while(|&attempt| !self.may_be_proposed(attempt, policy));
        let Some(last) = run.last().filter(|&last| last > present) else { return };
        if self.has_seen_a_lock() {
            return;
        }

        debug_assert!(!self.has_prevoted(last), "a node prevotes once in an attempt");
        let vote = Signed::new(self.prevote_for_nothing(last), &self.seat.key, &self.seat.spec);
        self.receive_record(&Record::Vote(vote.clone()));
        self.effects.outputs.push(Output::Vote(vote));
    }

    /// Whether this node has prevoted in an attempt before Malachite got there. Malachite must then
    /// arrive at the same nil vote, so it is given the timeout at once, and no proposal before it.
    pub(super) fn has_voted_ahead(&self, attempt: u32) -> bool {
        let present = self.attempt();
        let is_to_come =
            attempt > present || attempt == present && self.state.driver.step_is_propose();
        is_to_come && self.has_prevoted(attempt)
    }

    fn has_seen_a_lock(&self) -> bool {
        let mut votes = self.effects.votes.values().flatten();
        votes.any(|vote| vote.kind == VoteKind::Precommit && vote.outcome.is_some())
    }

    fn has_prevoted(&self, attempt: u32) -> bool {
        !self.effects.held(&self.prevote_for_nothing(attempt)).is_empty()
    }

    fn prevote_for_nothing(&self, attempt: u32) -> Vote {
        let node = self.seat.node;
        Vote { round: self.round, attempt, kind: VoteKind::Prevote, outcome: None, node }
    }
}
