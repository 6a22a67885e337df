//! A scenario's rules, applied to the messages that reach a node.
//!
//! They act at the receiver, so a block's pieces and relayed messages are covered too, and a message
//! that is dropped has still taken up its links.

use vers_chain::{NodeIndex, Round};
use vers_consensus::Time;
use vers_node::{Input, Message};

use super::Context;
use super::sightings::{Sightings, is_party};
use crate::judge::trace::Observation;
use crate::scenario::{Action, Party, Rule, Topic};

/// What a message that has been kept back waits for.
enum Wait {
    Time(Time),
    /// The end of the rule at this place in the scenario, in this round.
    EndOf(usize, Round),
}

/// What the rules have made of an input.
pub(super) enum Admission {
    Passed(Input),
    Dropped(Input),
    /// [`Rules::take_due`] gives it back later.
    Kept,
}

#[derive(Default)]
pub(super) struct Rules {
    kept: Vec<(Wait, Input)>,
}

fn covers(rule: &Rule, from: NodeIndex, message: &Message, context: &Context) -> bool {
    let round = context.round_of(message);
    let lists = |parties: &[Party], node| {
        parties.iter().any(|&party| is_party(node, party, round, context.replica, context.scenario))
    };
    let me = context.seat().node;
    rule.rounds.contains(round)
        && (rule.topics.is_empty() || rule.topics.contains(&Topic::of(message)))
        && (rule.from.is_empty() || lists(&rule.from, from))
        && (rule.to.is_empty() || lists(&rule.to, me))
        && !lists(&rule.except, me)
}

/// Whether a rule has ended in a round. One that waits for an event ends with the round at the latest.
fn has_ended(rule: &Rule, round: Round, sightings: &Sightings, context: &mut Context) -> bool {
    if round < context.replica.round() {
        return !rule.until.is_empty();
    }
    let time_of = |&event| sightings.time_of(event, round, context.replica, context.scenario);
    let end = rule.until.iter().filter_map(time_of).min();
    end.is_some_and(|end| context.alarm.is_due_or_set(end))
}

/// A round is not calm while the network interferes with an honest node's message.
fn note_interference(input: &Input, context: &mut Context) {
    if let Input::Message(from, ..) = input
        && !context.scenario.is_faulty(*from)
    {
        context.observations.push(Observation::Disturbed);
    }
}

impl Rules {
    /// Applies the first rule that covers an input.
    pub(super) fn admit(
        &mut self,
        input: Input,
        sightings: &Sightings,
        context: &mut Context,
    ) -> Admission {
        let Input::Message(from, message, _) = &input else { return Admission::Passed(input) };
        if *from == context.seat().node {
            return Admission::Passed(input);
        }
        let round = context.round_of(message);
        for (place, rule) in context.scenario.rules.iter().enumerate() {
            if !covers(rule, *from, message, context) || has_ended(rule, round, sightings, context)
            {
                continue;
            }
            note_interference(&input, context);
            match rule.action {
                Action::Drop => return Admission::Dropped(input),
                Action::Delay(delay) => {
                    self.kept.push((Wait::Time(context.alarm.now() + delay), input));
                }
                Action::Hold => self.kept.push((Wait::EndOf(place, round), input)),
            }
            return Admission::Kept;
        }
        Admission::Passed(input)
    }

    /// Removes the inputs whose wait is over, and sets the alarm for the others.
    pub(super) fn take_due(&mut self, sightings: &Sightings, context: &mut Context) -> Vec<Input> {
        let mut due = Vec::new();
        for (wait, input) in std::mem::take(&mut self.kept) {
            let is_due = match wait {
                Wait::Time(time) => context.alarm.is_due_or_set(time),
                Wait::EndOf(place, round) => {
                    has_ended(&context.scenario.rules[place], round, sightings, context)
                }
            };
            if is_due {
                note_interference(&input, context);
                due.push(input);
            } else {
                self.kept.push((wait, input));
            }
        }
        due
    }
}
