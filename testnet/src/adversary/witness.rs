//! What the judge is told of an honest node beyond its rounds: its history shares, and how much it
//! sends each peer. It is no attack, but it sits next to the node like one.

use std::collections::BTreeMap;
use std::time::Duration;

use vers_chain::{NodeIndex, Round, codec};
use vers_consensus::Time;
use vers_node::{Event, Input, Machine, Message, NodeError, Output};

use super::{Adversary, Context};
use crate::judge::trace::Observation;
use crate::scenario::scheduler::closing_round;

/// A peer's budget, as the threat model states it.
const BYTES_PER_SECOND: f64 = 64e6;
const BURST: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Witness {
    /// For each peer, the time by which its budget has paid for all that it was sent.
    paid_by: BTreeMap<NodeIndex, Time>,
    has_overspent: bool,
    has_shown_history: bool,
}

impl Witness {
    fn meter(&mut self, context: &mut Context, peer: NodeIndex, message: &Message) {
        let now = context.alarm.now();
        let cost = |bytes: usize| Duration::from_secs_f64(bytes as f64 / BYTES_PER_SECOND);
        let paid_by = self.paid_by.entry(peer).or_default();
        *paid_by = now.max(*paid_by) + cost(codec::size(message));
        // The answer that empties the budget is still sent whole.
        let limit = now + BURST + cost(Message::max_bytes(context.spec()));
        if *paid_by > limit && !self.has_overspent {
            self.has_overspent = true;
            let round = context.replica.round();
            context.observations.push(Observation::Overspent { round, peer });
        }
    }
}

/// Asks the node for its share of every round of the scenario, as a peer would.
fn history_shares(context: &mut Context) -> Vec<Observation> {
    let me = context.seat().node;
    let mut shares = Vec::new();
    let mut missed = context.replica.status().missed_rounds;
    for round in (1..=context.scenario.rounds.0).map(Round) {
        let request = Input::Message(me, Message::GetHistory(0, round), None);
        context.replica.handle(context.alarm.now(), request);
        if let Some(Output::Send(_, Message::History(.., share))) = context.replica.poll_output() {
            shares.push(Observation::HistoryShare { round, share });
        } else if missed > 0 {
            missed -= 1;
        } else {
            // It lacks more shares than it owns up to, and an empty one is a wrong one.
            shares.push(Observation::HistoryShare { round, share: Vec::new() });
        }
    }
    shares
}

impl Adversary for Witness {
    fn rewrite(
        &mut self,
        context: &mut Context,
        outputs: Vec<Output>,
    ) -> Result<Vec<Output>, NodeError> {
        let mut has_closed = false;
        for output in &outputs {
            match output {
                Output::Send(peer, message) if *peer != context.seat().node => {
                    self.meter(context, *peer, message);
                }
                Output::Event(Event::Final { round, .. }) => {
                    has_closed = round.outcome().round >= closing_round(context.scenario);
                }
                _ => {}
            }
        }
        if !context.replica.is_sound() {
            context.observations.push(Observation::Disturbed);
        } else if has_closed && !self.has_shown_history {
            self.has_shown_history = true;
            // They go ahead of the round's end, at which the runner may stop the node.
            let shares = history_shares(context);
            context.observations.splice(0..0, shares);
        }
        Ok(outputs)
    }
}
