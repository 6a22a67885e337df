//! A node that needs a block, a view, a proposal or a round must get it soon if an honest peer holds it.
//!
//! If m of its peers do not, or are faulty, it has 3·⌈log2(m+2)⌉ steps from its first request, and a node
//! that asks again after that is too late. That must hold whichever a peers stay silent, but a run seldom
//! has all of them where the node asks first. So each retry is checked too: the node must be on course to
//! get past any a peers in time, which takes 2^k − 1 requests by its k-th try, three steps apart.
//!
//! The checks hold while honest nodes' messages arrive within half a step.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use vers_chain::{NodeIndex, Round, codec};
use vers_consensus::{self as consensus, Time, Timing};
use vers_node::{Machine, Message, Replica};

use super::{Conduct, Lapse};
use crate::sim::Simulation;

const STEPS_PER_TRY: u32 = 3;

/// Something that a node has asked for.
#[derive(Default)]
struct Need {
    asked: BTreeSet<NodeIndex>,
    requests: usize,
    /// Set by the first request that an honest peer could have answered.
    since: Option<Time>,
    /// The honest peers that have held it from then on.
    holders: Vec<NodeIndex>,
    /// The node's longest step from then on.
    step: Duration,
}

#[derive(Default)]
pub(super) struct Needs {
    /// By the bytes of the request.
    open: BTreeMap<Vec<u8>, Need>,
    /// The last final round that each peer has told the node of.
    tips: BTreeMap<NodeIndex, Round>,
}

/// What a request asks for, if it is one that is checked.
pub(super) fn subject(request: &Message) -> Option<&'static str> {
    match request {
        Message::Consensus(consensus::Message::GetBlock(..)) => Some("block"),
        Message::Consensus(consensus::Message::GetView(..)) => Some("view"),
        Message::Consensus(consensus::Message::GetProposal(..)) => Some("proposal"),
        Message::GetRounds(_) => Some("round"),
        _ => None,
    }
}

impl Needs {
    pub(super) fn note_tip(&mut self, peer: NodeIndex, message: &Message) {
        let tip = match message {
            Message::Status(tip) => *tip,
            Message::Consensus(message) => message.round().minus(1),
            _ => return,
        };
        let known = self.tips.entry(peer).or_default();
        *known = tip.max(*known);
    }

    pub(super) fn forget_requests(&mut self) {
        self.open.clear();
    }
}

impl Simulation {
    fn has_quick_links(&self, replica: &Replica) -> bool {
        let step = Timing::new(replica.seat().spec.settings()).step;
        self.links.loss == 0.0 && self.links.are_quick(step)
    }

    /// The honest peers in reach that would answer a request.
    fn holders(&self, request: &Message, node: NodeIndex, needs: &Needs) -> Vec<NodeIndex> {
        let holds = |&peer: &NodeIndex| {
            let host = &self.hosts[peer.index()];
            let Some(actor) = host.actor.as_ref().filter(|_| !host.is_paused) else { return false };
            let has_it = match request {
                // A node cannot ask all peers for rounds all the time, so a holder must have said so.
                Message::GetRounds(round) => needs.tips.get(&peer).is_some_and(|tip| tip >= round),
                _ => true,
            };
            has_it
                && !self.scenario.is_faulty(peer)
                && self.as_sent(node, peer, request.clone()).is_some()
                && actor.replica().can_answer(request)
        };
        self.peers_of(node).into_iter().filter(holds).collect()
    }

    /// Checks a request that a node has sent to these peers in one turn.
    pub(super) fn check_request(
        &self,
        request: &Message,
        peers: &[NodeIndex],
        replica: &Replica,
        conduct: &mut Conduct,
    ) -> Option<Lapse> {
        let what = subject(request)?;
        if !self.has_quick_links(replica) {
            return None;
        }
        let node = replica.seat().node;
        let mut holders = self.holders(request, node, &conduct.needs);
        let need = conduct.needs.open.entry(codec::encode(request)).or_default();
        need.step = need.step.max(replica.step());
        need.since.take_if(|since| *since <= self.last_disturbed);
        if need.since.is_none() {
            holders.retain(|holder| !need.asked.contains(holder));
            need.since = (!holders.is_empty()).then_some(self.now);
            need.holders = holders;
        } else {
            need.holders.retain(|holder| holders.contains(holder));
        }
        // The answer may lack blocks, or say that the round has left the window. Then more is asked.
        let is_answered = matches!(request, Message::GetRounds(_))
            && need.holders.iter().any(|h| need.asked.contains(h));
        need.asked.extend(peers);
        need.requests += peers.len();

        let holder = *need.holders.first().filter(|_| !is_answered)?;
        let waited = self.now - need.since?;
        let others = replica.roster().nodes().len().saturating_sub(1 + need.holders.len());
        let steps = STEPS_PER_TRY * (others + 2).next_power_of_two().ilog2();
        if waited >= need.step * steps {
            return Some(Lapse {
                expected: format!("a node to get what an honest peer holds within {steps} steps"),
                found: format!("node {node} still asks for a {what} that node {holder} holds"),
            });
        }

        let tries = 1 + waited.as_millis() / (need.step * STEPS_PER_TRY).as_millis();
        let due = ((1 << tries) - 1).min(replica.roster().liars() + 1);
        let unasked = need.holders.iter().find(|holder| !need.asked.contains(holder))?;
        (need.requests < due).then(|| Lapse {
            expected: format!(
                "{due} requests by try {tries}, so that silent peers cannot stall it"
            ),
            found: format!(
                "{} by node {node}, for a {what} that node {unasked} holds",
                need.requests
            ),
        })
    }
}
