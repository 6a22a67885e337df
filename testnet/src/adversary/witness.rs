//! What the judge is told of an honest node beyond its rounds: whether it is under repair, and its
//! history shares. It is no attack, but it sits next to the node like one.

use vers_chain::Round;
use vers_node::{Event, Input, Machine, Message, NodeError, Output};

use super::{Adversary, Context};
use crate::judge::trace::Observation;

#[derive(Default)]
pub(super) struct Witness {
    has_shown_history: bool,
}

/// Asks the node for its share of every round of the scenario, as a peer would. One that it lacks
/// is empty, and so wrong.
fn history_shares(context: &mut Context) -> Vec<Observation> {
    let me = context.seat().node;
    let mut shares = Vec::new();
    for round in (1..=context.scenario.rounds.0).map(Round) {
        let request = Input::Message(me, Message::GetHistory(0, round), None);
        context.replica.handle(context.alarm.now(), request);
        let share = match context.replica.poll_output() {
            Some(Output::Send(_, Message::History(.., share))) => share,
            _ => Vec::new(),
        };
        shares.push(Observation::HistoryShare { round, share });
    }
    shares
}

impl Adversary for Witness {
    fn rewrite(
        &mut self,
        context: &mut Context,
        outputs: Vec<Output>,
    ) -> Result<Vec<Output>, NodeError> {
        let closing = context.scenario.closing_round();
        let has_closed = outputs.iter().any(|output| {
            matches!(output, Output::Event(Event::Final { round, .. })
                if round.outcome().round >= closing)
        });
        if !context.replica.is_sound() {
            context.observations.push(Observation::Disturbed);
        } else if has_closed
            && !self.has_shown_history
            && context.replica.status().missed_rounds == 0
        {
            self.has_shown_history = true;
            // They go ahead of the round's end, at which the runner may stop the node.
            let shares = history_shares(context);
            context.observations.splice(0..0, shares);
        }
        Ok(outputs)
    }
}
