//! The discrepancy attack: a leader signs several valid blocks, and deals each to other nodes.

use rand::RngExt;
use vers_chain::{AccountId, Header, NodeIndex, Round, Shard};

use super::{Adversary, Context, Deal};
use crate::scenario::{Kind, Split, Via, rows};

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
    let Equivocation { versions, via, .. } =
        equivocations(context, round).find(|equivocation| equivocation.shard == shard)?;
    let accomplice = AccountId::new(shard, rows::ACCOMPLICE);
    let claim = context.replica.ledger().account(accomplice)?;

    let version = |version: usize| {
        let is_dealt =
            |&node: &NodeIndex| dealt(context, round, node).contains(&(shard, Some(version)));
        let sender = context.sender(accomplice, claim, 1 + version as u64, accomplice);
        Deal {
            block: context.with_senders(&deal.block, vec![sender]),
            to: (via == Via::Direct).then(|| context.spec().nodes().filter(is_dealt).collect()),
            delay: deal.delay,
        }
    };
    Some((0..versions).map(version).collect())
}

/// How one shard equivocates.
struct Equivocation<'a> {
    shard: Shard,
    versions: usize,
    split: &'a Split,
    via: Via,
}

/// The shards that equivocate in a round.
fn equivocations<'a>(context: &'a Context, round: Round) -> impl Iterator<Item = Equivocation<'a>> {
    context.spec().shards().filter_map(move |shard| {
        context.scenario.attacks_in(round).find_map(|kind| match kind {
            Kind::Discrepancy { shards, versions, split, via } if shards.contains(&shard) => {
                Some(Equivocation { shard, versions: *versions, split, via: *via })
            }
            _ => None,
        })
    })
}

/// The version of each equivocating shard that a node gets: the paper's version vector.
///
/// Even splits collude. A node's index is read as a number with one digit per shard, which deals
/// all vectors in turn. The first digit is added to the others, so that every shard has several
/// versions out even when there are more vectors than nodes.
pub(super) fn dealt(
    context: &Context,
    round: Round,
    node: NodeIndex,
) -> Vec<(Shard, Option<usize>)> {
    let mut digits = node.index();
    let mut first = None;
    let mut vector = Vec::new();
    for Equivocation { shard, versions, split, .. } in equivocations(context, round) {
        let version = match split {
            Split::Listed(lists) => lists.iter().position(|nodes| nodes.contains(&node)),
            Split::Random => {
                Some(context.rng(("split", round, shard, node)).random_range(0..versions as u64)
                    as usize)
            }
            Split::Even => {
                let version = (digits + first.unwrap_or(0)) % versions;
                first.get_or_insert(version);
                digits /= versions;
                Some(version)
            }
        };
        vector.push((shard, version));
    }
    vector
}
