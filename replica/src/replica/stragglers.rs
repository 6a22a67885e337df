//! Finding the peers that a round's end has left behind.
//!
//! A faulty proposer and faulty voters can let a few nodes finalize alone. Those would reach the
//! next round's deadline before any leader had begun it, and with the liars prove every leader
//! absent. So a node that finalizes asks the peers in doubt for their tips, and
//! [serves](super::serve::certificate) the round to those that lack it.

use std::collections::BTreeMap;

use vers_chain::NodeIndex;
use vers_consensus::{Time, Vote, VoteKind};

use super::catch_up::CatchUp;
use super::context::Context;
use super::peers::Peers;
use crate::Message;

/// The precommit that a round's certificate is made of, and when to see who has not sent it.
struct Check {
    decided: Vote,
    due: Time,
}

#[derive(Default)]
pub(super) struct Stragglers {
    /// The latest precommit that each node sent in its own name. It is only a hint, so its
    /// signature does not matter.
    precommits: BTreeMap<NodeIndex, Vote>,
    check: Option<Check>,
}

impl Stragglers {
    pub(super) fn note_vote(&mut self, from: NodeIndex, vote: &Vote) {
        if vote.node == from && vote.kind == VoteKind::Precommit {
            self.precommits.insert(from, *vote);
        }
    }

    /// Notes that precommits like `decided` ended a round. The rest get a moment to arrive, which
    /// quick rounds do not put off: a peer that is not asked looks as if it were down.
    pub(super) fn round_ended(&mut self, context: &Context, decided: Vote) {
        let moment = context.now() + context.timing.step / 2;
        let due = self.check.as_ref().map_or(moment, |check| check.due);
        self.check = Some(Check { decided, due });
    }

    /// Asks the peers that may lack the last final round for their tips, if it is time to.
    pub(super) fn tend(&mut self, context: &mut Context, catch_up: &CatchUp, peers: &Peers) {
        let Some(Check { decided, due }) = self.check else { return };
        if !context.alarm.is_due_or_set(due) {
            return;
        }
        self.check = None;

        let spec = context.epochs.at(decided.round);
        let has_precommitted =
            |node: NodeIndex| self.precommits.get(&node) == Some(&Vote { node, ..decided });
        // With this many, honest nodes alone are a quorum, whose precommits reach everybody.
        let precommits = spec.nodes().filter(|&node| has_precommitted(node)).count();
        let is_certain = precommits >= spec.quorum() + spec.liars();
        let is_in_doubt = |&node: &NodeIndex| {
            let has_it =
                catch_up.seems_to_have(node, decided.round) || is_certain && has_precommitted(node);
            node != context.me() && !has_it && !peers.is_silent(node)
        };
        let in_doubt: Vec<_> = spec.nodes().filter(is_in_doubt).collect();
        for node in in_doubt {
            context.send(node, Message::GetStatus);
        }
    }
}

#[cfg(test)]
mod tests {
    use vers_chain::{Hash, Round};

    use super::*;
    use crate::replica::testing::{self, Network};

    /// Whom node 0 asks, when these nodes have sent the deciding precommit.
    fn asked(precommitted: &[u16]) -> Vec<u16> {
        let mut context = Network::new().context(0);
        let catch_up = CatchUp::new(&context);
        let peers = Peers::new(context.spec(), context.me(), Time::ZERO, Round(1));
        let mut stragglers = Stragglers::default();
        let vote = |node| Vote {
            round: Round(1),
            attempt: 0,
            kind: VoteKind::Precommit,
            outcome: Some(Hash::default()),
            node: NodeIndex(node),
        };
        stragglers.round_ended(&context, vote(0));
        for &node in precommitted {
            stragglers.note_vote(NodeIndex(node), &vote(node));
            // A vote that is passed on says nothing of who got it.
            stragglers.note_vote(NodeIndex(node), &vote(4));
        }
        stragglers.tend(&mut context, &catch_up, &peers);
        testing::wait_for_alarm(&mut context);
        stragglers.tend(&mut context, &catch_up, &peers);
        testing::sent(&mut context).into_iter().map(|(to, _)| to.0).collect()
    }

    #[test]
    fn nobody_is_asked_when_all_have_precommitted() {
        assert_eq!(asked(&[0, 1, 2, 3, 4]), [0; 0]);
    }

    #[test]
    fn everybody_is_asked_when_the_quorum_may_have_needed_a_liar() {
        assert_eq!(asked(&[0, 1, 2, 3]), [1, 2, 3, 4]);
    }
}
