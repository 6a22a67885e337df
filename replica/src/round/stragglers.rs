//! Finding the peers that a round's end has left behind.
//!
//! A faulty proposer and faulty voters can let a few nodes finalize alone. Those would reach the
//! next round's deadline before any leader had begun it, and with the liars prove every leader
//! absent. So half a step after a node finalizes, it asks the peers that may lack the round for their
//! tips. `recovery` then gives the certificate to each one whose answer is a round short.

use vers_chain::NodeIndex;
use vers_consensus::{Time, Vote, VoteKind};

use crate::context::{Context, Timer};
use crate::peers::Peers;
use crate::wire::Message;

/// The precommit that a round's certificate is made of, and when to see who has not sent it.
struct Check {
    decided: Vote,
    due: Time,
}

/// Keeps the latest precommit that a node has sent in its own name. That only decides who is asked, so its
/// signature does not matter.
pub(super) fn note_vote(peers: &mut Peers, from: NodeIndex, vote: &Vote) {
    if vote.node == from
        && vote.kind == VoteKind::Precommit
        && let Some(peer) = peers.get_mut(from)
    {
        peer.last_precommit = Some(*vote);
    }
}

#[derive(Default)]
pub(super) struct Stragglers {
    check: Option<Check>,
}

impl Stragglers {
    /// Notes that precommits like `decided` ended a round. The other precommits get half a step to arrive.
    /// A check that is pending is not put off, or during quick rounds no peer would ever be asked, and one that
    /// had fallen behind would look as if it were down.
    pub(super) fn round_ended(&mut self, context: &Context, decided: Vote) {
        let moment = context.now() + context.timing.step / 2;
        let due = self.check.as_ref().map_or(moment, |check| check.due);
        self.check = Some(Check { decided, due });
    }

    /// Asks the peers that may lack the last final round for their tips, if it is time to.
    pub(super) fn tend(&mut self, context: &mut Context) {
        let Some(Check { decided, due }) = self.check else { return };
        if !context.timers.alarm(Timer::Stragglers).is_due_or_set(due) {
            return;
        }
        self.check = None;

        let (spec, peers) = (context.epochs().at(decided.round), &context.peers);
        let has_precommitted = |node: NodeIndex| {
            peers
                .get(node)
                .is_some_and(|peer| peer.last_precommit == Some(Vote { node, ..decided }))
        };
        // With this many, honest nodes alone are a quorum, whose precommits reach everybody.
        let precommits = spec.nodes().filter(|&node| has_precommitted(node)).count();
        let is_certain = precommits >= spec.quorum() + spec.liars();
        let is_in_doubt = |&node: &NodeIndex| {
            let has_it = peers.get(node).is_some_and(|peer| peer.seems_to_have(decided.round))
                || is_certain && has_precommitted(node);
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
    use crate::testing::{self, Network};

    /// Whom node 0 asks, when these nodes have sent the deciding precommit.
    fn asked(precommitted: &[u16]) -> Vec<u16> {
        let mut context = Network::new().context(0);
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
            note_vote(&mut context.peers, NodeIndex(node), &vote(node));
            // A vote that is passed on says nothing of who got it.
            note_vote(&mut context.peers, NodeIndex(node), &vote(4));
        }
        stragglers.tend(&mut context);
        testing::wait_for_alarm(&mut context);
        stragglers.tend(&mut context);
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
