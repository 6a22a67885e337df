//! A partition, made by each node's sending to its own group only, so that it needs no firewall.
//! The nodes that no group lists form one more.

use std::collections::BTreeMap;

use vers_chain::{NodeIndex, Round};
use vers_consensus::Time;
use vers_node::{NodeError, Output};

use super::{Adversary, Context, confine};
use crate::judge::trace::Observation;
use crate::scenario::Kind;

#[derive(Default)]
pub(super) struct Partition {
    /// For each attack, by its place in the scenario, when it last began.
    began: BTreeMap<usize, Start>,
}

struct Start {
    round: Round,
    time: Time,
}

impl Adversary for Partition {
    fn rewrite(
        &mut self,
        context: &mut Context,
        mut outputs: Vec<Output>,
    ) -> Result<Vec<Output>, NodeError> {
        let me = context.seat().node;
        let round = context.replica.round();
        let now = context.alarm.now();
        for (place, attack) in context.scenario.attacks.iter().enumerate() {
            let Kind::Partition { groups, duration } = &attack.kind else { continue };
            if self.began.get(&place).is_some_and(|start| now < start.time + *duration) {
                context.observations.push(Observation::Disturbed);
                let group_of =
                    |node: NodeIndex| groups.iter().position(|group| group.contains(&node));
                let reaches = |node| group_of(node) == group_of(me);
                outputs = outputs
                    .into_iter()
                    .flat_map(|output| confine(output, context.roster(), reaches))
                    .collect();
            }
            // What the node sent on its way into the round belongs to the one before.
            let is_first = attack.rounds.span_at(round).is_some_and(|span| *span.start() == round);
            if is_first && self.began.get(&place).is_none_or(|start| start.round < round) {
                self.began.insert(place, Start { round, time: now });
            }
        }
        Ok(outputs)
    }
}
