//! A proposer forges a verdict, drops a shard, or proposes two outcomes at once.
//!
//! A forged outcome is right in all else, so that only the check of its proof can refuse it.

use std::collections::BTreeMap;
use std::sync::Arc;

use vers_chain::{Block, Changes, Hash, Reason, Signed, Verdict};
use vers_consensus::{self as consensus, Candidate, Proposal};
use vers_node::{Input, Message, NodeError, Output};

use super::{Adversary, Context, confine};
use crate::scenario::{Forgery, Kind};

const FORGERIES: [Forgery; 3] = [Forgery::ForgeVerdict, Forgery::DropShard, Forgery::ProposeTwice];

#[derive(Default)]
pub(super) struct BadProposal {
    blocks: BTreeMap<Hash, Block>,
}

fn forgery(context: &Context, proposal: &Proposal) -> Option<Forgery> {
    let in_turn = FORGERIES[((proposal.round.0 + u64::from(proposal.attempt)) % 3) as usize];
    context.scenario.attacks_in(proposal.round).find_map(|kind| match kind {
        Kind::BadProposal { how: Some(Forgery::Pad), .. } => None,
        Kind::BadProposal { nodes, how } if nodes.contains(&proposal.node) => {
            Some(how.unwrap_or(in_turn))
        }
        _ => None,
    })
}

impl BadProposal {
    fn forge(
        &self,
        context: &Context,
        proposal: &Proposal,
        mut candidate: Candidate,
        how: Forgery,
    ) -> Output {
        let Candidate { outcome, proof } = &mut candidate;
        // A rejected block is the likeliest to be worth a forgery.
        let with_blocks = outcome.verdicts.iter_mut().filter(|verdict| verdict.block().is_some());
        match (how, with_blocks.min_by_key(|verdict| matches!(verdict, Verdict::Accepted(_)))) {
            (Forgery::ProposeTwice | Forgery::Pad, _) | (_, None) => {
                proof.reports.pop();
            }
            (Forgery::DropShard, Some(verdict)) => *verdict = Verdict::Absent,
            (Forgery::ForgeVerdict, Some(verdict)) => {
                *verdict = match *verdict {
                    Verdict::Rejected(hash, _) => Verdict::Accepted(hash),
                    other => {
                        Verdict::Rejected(other.block().unwrap_or_default(), Reason::WrongBalance)
                    }
                }
            }
        }
        let state = &context.replica.ledger().tip().state;
        let spec = context.spec();
        let bodies: Vec<_> =
            outcome.accepted().filter_map(|hash| self.blocks.get(&hash)?.decode().ok()).collect();
        outcome.state = state.after(
            outcome.round,
            &Changes::new(&bodies, &state.rows),
            &outcome.evidence,
            spec,
        );
        outcome.proof = proof.hash();

        let proposal = Signed::new(
            Proposal { outcome: outcome.hash(), ..*proposal },
            &context.seat().key,
            spec,
        );
        Output::Gossip(Message::Consensus(consensus::Message::Proposal(
            proposal,
            Arc::new(candidate),
        )))
    }
}

impl Adversary for BadProposal {
    fn receive(&mut self, context: &mut Context, input: &Input) {
        if let Input::Message(_, Message::Consensus(consensus::Message::Block(block)), _) = input
            && context.scenario.is_faulty(context.seat().node)
        {
            self.blocks.retain(|_, held| held.header.round >= context.replica.round());
            self.blocks.insert(block.hash(context.spec()), block.clone());
        }
    }

    fn rewrite(
        &mut self,
        context: &mut Context,
        outputs: Vec<Output>,
    ) -> Result<Vec<Output>, NodeError> {
        let rewrite = |output| match &output {
            Output::Gossip(Message::Consensus(consensus::Message::Proposal(
                proposal,
                candidate,
            ))) if let Some(how) = forgery(context, proposal) => {
                let forged = self.forge(context, proposal, Candidate::clone(candidate), how);
                let gets_forged = |node: vers_chain::NodeIndex| {
                    node != proposal.node && (how != Forgery::ProposeTwice || node.0 % 2 == 1)
                };
                let mut outputs = confine(forged, context.roster(), gets_forged);
                outputs
                    .extend(confine(output.clone(), context.roster(), |node| !gets_forged(node)));
                outputs
            }
            _ => vec![output],
        };
        Ok(outputs.into_iter().flat_map(rewrite).collect())
    }
}
