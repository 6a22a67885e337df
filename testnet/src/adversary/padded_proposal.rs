//! A node signs a huge, invalid proposal for an attempt to come, and gives it to one peer with a
//! request to relay it. If peers obeyed, they would flood each other at no cost to the sender.

use std::sync::Arc;

use vers_chain::{Block, Body, Evidence, NodeIndex, Outcome, Round, Shard, Signed, codec};
use vers_consensus::{self as consensus, Candidate, Proof, Proposal, Seat, Time, Timing};
use vers_node::{Message, NodeError, Output};

use super::{Adversary, Context};
use crate::Scenario;
use crate::scenario::{Forgery, Kind};

/// How many attempts ahead a node takes a proposal for.
const ATTEMPTS_AHEAD: u32 = 10;
/// A proposal is for a round this far ahead, so that it has time to arrive on a slow link.
const ROUNDS_AHEAD: u64 = 3;

#[derive(Default)]
pub(super) struct PaddedProposal {
    next: Time,
    sent: usize,
}

pub(super) fn pads(scenario: &Scenario, node: NodeIndex, round: Round) -> bool {
    scenario.attacks_in(round).any(|kind| {
        matches!(kind, Kind::BadProposal { nodes, how: Some(Forgery::Pad) } if nodes.contains(&node))
    })
}

/// The largest proposal that peers take, if the node proposes in an attempt of that round.
fn padded(context: &Context, round: Round) -> Option<Message> {
    let Seat { spec, node, key, .. } = context.seat();
    let attempt = (1..=ATTEMPTS_AHEAD).find(|&attempt| spec.proposer(round, attempt) == *node)?;
    let tip = context.replica.ledger().tip();
    let header = Block::new(Shard(0), &Body::default(), *node, key, tip, spec).header;
    let junk = Evidence { first: header.clone(), second: header };
    let count = Message::max_bytes(spec) * 9 / 10 / codec::size(&junk);
    let proof = Proof::default();
    let outcome = Outcome {
        round,
        parent: tip.hash,
        verdicts: Vec::new(),
        evidence: vec![junk; count],
        state: tip.state.clone(),
        proof: proof.hash(),
    };
    let proposal =
        Proposal { round, attempt, valid_attempt: None, outcome: outcome.hash(), node: *node };
    let candidate = Arc::new(Candidate { outcome, proof });
    let proposal = consensus::Message::Proposal(Signed::new(proposal, key, spec), candidate);
    Some(Message::Consensus(proposal))
}

impl Adversary for PaddedProposal {
    fn rewrite(
        &mut self,
        context: &mut Context,
        mut outputs: Vec<Output>,
    ) -> Result<Vec<Output>, NodeError> {
        let me = context.seat().node;
        let round = context.replica.round();
        let pause = Timing::new(context.spec().settings()).resend();
        if !pads(context.scenario, me, round) || !context.alarm.repeats(&mut self.next, pause) {
            return Ok(outputs);
        }
        let peer = context.spec().nodes().filter(|&node| node != me).cycle().nth(self.sent);
        if let Some((peer, message)) = peer.zip(padded(context, round.plus(ROUNDS_AHEAD))) {
            self.sent += 1;
            outputs.push(Output::Send(peer, message));
        }
        Ok(outputs)
    }
}
