//! The discrepancy attack: a leader signs several valid blocks, and deals each to other nodes.

use rand::RngExt;
use vers_chain::{Header, NodeIndex, Round, Shard, Tip};

use super::{Adversary, Context, Deal, Draft};
use crate::scenario::{Equivocation, EvenSplit, Kind, Split, Via};

pub(super) struct Discrepancy;

impl Adversary for Discrepancy {
    fn deal(&self, context: &Context, deals: Vec<Deal>) -> Vec<Deal> {
        deals
            .into_iter()
            .flat_map(|deal| versions(context, &deal).unwrap_or_else(|| vec![deal]))
            .collect()
    }
}

fn versions(context: &Context, deal: &Deal) -> Option<Vec<Deal>> {
    let Header { round, shard, .. } = deal.block.header.value;
    let (_, attack) = equivocations(context, round).find(|&(other, _)| other == shard)?;
    let draft = Draft::new(deal.block.clone(), context);
    let version = |version: usize| {
        let is_dealt =
            |&node: &NodeIndex| dealt(context, round, node).contains(&(shard, Some(version)));
        Some(Deal {
            block: draft.block_version(version)?,
            to: (attack.via == Via::Direct)
                .then(|| context.spec().nodes().filter(is_dealt).collect()),
            delay: deal.delay + attack.delays.get(version).copied().unwrap_or_default(),
        })
    };
    (0..attack.versions).map(version).collect()
}

/// The shards that equivocate in a round, and how.
fn equivocations<'a>(
    context: &'a Context,
    round: Round,
) -> impl Iterator<Item = (Shard, &'a Equivocation)> {
    let tip = Tip { round: round.minus(1), ..context.replica.ledger().tip().clone() };
    context.spec().shards().filter_map(move |shard| {
        let leader = context.spec().leader(shard, &tip)?;
        context.scenario.attacks_in(round).find_map(|kind| match kind {
            Kind::Discrepancy(attack)
                if attack.shards.contains(&shard) && attack.is_made_by(leader) =>
            {
                Some((shard, attack))
            }
            _ => None,
        })
    })
}

/// The version of each equivocating shard that a node gets: the paper's version vector.
pub(super) fn dealt(
    context: &Context,
    round: Round,
    node: NodeIndex,
) -> Vec<(Shard, Option<usize>)> {
    let mut even = EvenSplit::to(node);
    let mut vector = Vec::new();
    for (shard, &Equivocation { versions, ref split, .. }) in equivocations(context, round) {
        let version = match split {
            Split::Listed(lists) => lists.iter().position(|nodes| nodes.contains(&node)),
            Split::Random => {
                Some(context.rng(("split", round, shard, node)).random_range(0..versions as u64)
                    as usize)
            }
            Split::Even => Some(even.deal(versions)),
        };
        vector.push((shard, version));
    }
    vector
}
