//! A partition, made by each node's sending to its own group only, so that it needs no firewall.
//! The nodes that no group lists form one more.

use std::collections::BTreeMap;

use vers_chain::{NodeIndex, Round};
use vers_consensus::Time;
use vers_node::{NodeError, Output};

use super::{Adversary, Context, confine};
use crate::scenario::Kind;

#[derive(Default)]
pub(super) struct Partition {
    /// For each attack, by its place in the scenario, the round and time at which it last began.
    began: BTreeMap<usize, (Round, Time)>,
}

impl Adversary for Partition {
    fn rewrite(
        &mut self,
        context: &mut Context,
        mut outputs: Vec<Output>,
    ) -> Result<Vec<Output>, NodeError> {
        let (me, round, now) = (context.seat().node, context.replica.round(), context.alarm.now());
        for (place, attack) in context.scenario.attacks.iter().enumerate() {
            let Kind::Partition { groups, duration } = &attack.kind else { continue };
            if self.began.get(&place).is_some_and(|&(_, began)| now < began + *duration) {
                let group_of =
                    |node: NodeIndex| groups.iter().position(|group| group.contains(&node));
                let reaches = |node| group_of(node) == group_of(me);
                outputs = outputs
                    .into_iter()
                    .flat_map(|output| confine(output, context.spec(), reaches))
                    .collect();
            }
            // What the node sent on its way into the round belongs to the one before.
            let is_first = attack.rounds.span_at(round).is_some_and(|span| *span.start() == round);
            if is_first && self.began.get(&place).is_none_or(|&(last, _)| last < round) {
                self.began.insert(place, (round, now));
            }
        }
        Ok(outputs)
    }
}
