//! A leader adds one bad transfer to its block.

use super::{Adversary, Context, Deal, Draft};
use crate::scenario::Kind;

pub(super) struct InvalidBlock;

impl Adversary for InvalidBlock {
    fn deal(&self, context: &Context, mut deals: Vec<Deal>) -> Vec<Deal> {
        for Deal { block, .. } in &mut deals {
            let invalid =
                context.scenario.attacks_in(block.header.round).find_map(|kind| match kind {
                    Kind::InvalidBlock { shards, fault }
                        if shards.contains(&block.header.shard) =>
                    {
                        Draft::new(block.clone(), context).invalid_block(*fault)
                    }
                    _ => None,
                });
            if let Some(invalid) = invalid {
                *block = invalid;
            }
        }
        deals
    }
}
