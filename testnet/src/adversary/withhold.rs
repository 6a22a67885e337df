//! A leader gives its block to some nodes only, or late. Even the leader itself holds the block
//! only if it is among them, and then serves it on request like any other node.

use super::{Adversary, Context, Deal};
use crate::scenario::Kind;

pub(super) struct Withhold;

impl Adversary for Withhold {
    fn deal(&self, context: &Context, mut deals: Vec<Deal>) -> Vec<Deal> {
        for deal in &mut deals {
            for kind in context.scenario.attacks_in(deal.block.header.round) {
                let Kind::Withhold { shards, to, delay } = kind else { continue };
                if !shards.contains(&deal.block.header.shard) {
                    continue;
                }
                deal.delay += *delay;
                if let Some(to) = to {
                    deal.to.get_or_insert_with(|| to.clone()).retain(|node| to.contains(node));
                }
            }
        }
        deals
    }
}
