//! A scenario's amendments. They are no attack, but they are scripted at each node like one.
//!
//! Every node derives the approvals from the public keys of a test network, and hands the amendment to
//! itself as a peer would. As an operator would, it first waits for the node that the last one set to
//! rebuild its tables.

use vers_chain::{Amendment, NodeIndex};
use vers_consensus::{Time, Timing};
use vers_node::{Input, Machine, Message, NodeError, Output};

use super::{Adversary, Context};
use crate::judge::trace::Observation;

/// The id of its questions, which no real one has.
const POLL: u64 = u64::MAX;

#[derive(Default)]
pub(super) struct ScriptedAmendments {
    /// The last epoch to which the node was handed an amendment.
    amended: Option<u32>,
    /// The last epoch whose rebuilder has said that it is well.
    settled: u32,
    next_poll: Time,
}

/// The amendment that is to end the node's epoch, signed by a quorum.
pub(super) fn approved(context: &Context) -> Option<Amendment> {
    let spec = context.spec();
    let script = &context.scenario.script;
    let change = script.changes().get(spec.epoch() as usize)?.change.clone();
    let mut amendment = Amendment::new(*spec.epoch_hash(), context.scenario.rounds, change);
    for node in spec.nodes().take(spec.quorum()) {
        amendment.sign(node, &script.key(node, spec.epoch()));
    }
    Some(amendment)
}

/// The honest node that has a table to rebuild in the node's epoch.
fn rebuilder(context: &Context) -> Option<NodeIndex> {
    let node = context.scenario.script.rebuilder(context.spec().epoch());
    node.filter(|&node| !context.scenario.is_faulty(node))
}

impl Adversary for ScriptedAmendments {
    fn receive(&mut self, context: &mut Context, input: &Input) {
        if let Input::Message(from, Message::Health(POLL, health), _) = input
            && Some(*from) == rebuilder(context)
            && health.epoch == context.spec().epoch()
            && !health.is_repairing
            && health.missed_rounds == 0
        {
            self.settled = health.epoch;
        }
    }

    fn rewrite(
        &mut self,
        context: &mut Context,
        mut outputs: Vec<Output>,
    ) -> Result<Vec<Output>, NodeError> {
        let epoch = context.spec().epoch();
        let next = context.scenario.script.changes().get(epoch as usize);
        let Some(next) = next.filter(|_| self.amended != Some(epoch)) else { return Ok(outputs) };
        if let Some(node) = rebuilder(context).filter(|_| self.settled < epoch) {
            let step = Timing::new(context.spec().settings()).step;
            if context.alarm.repeats(&mut self.next_poll, step / 2) {
                outputs.push(Output::Send(node, Message::GetHealth(POLL)));
            }
        } else if next.round <= context.replica.round()
            && let Some(amendment) = approved(context)
        {
            self.amended = Some(epoch);
            context.observations.push(Observation::Approved(context.replica.round()));
            let now = context.alarm.now();
            let input = Input::Message(context.seat().node, Message::Amend(amendment.into()), None);
            context.replica.handle(now, input);
            context.alarm.set(now);
        }
        Ok(outputs)
    }
}
