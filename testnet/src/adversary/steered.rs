//! A node in the hands of an [`Attacker`], which sees what it receives and decides what it sends.

use std::error::Error;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use vers_chain::NodeIndex;
use vers_consensus::{self as consensus, Time};
use vers_node::{Input, Machine, Message, NodeError, Output};

use super::{Adversary, Context, Draft};
use crate::attacker::{Attacker, Letter, Outcome, Sending, Turn};

struct Shared {
    attacker: Box<dyn Attacker>,
    /// The first error of the attacker's, after which it is called no more.
    error: Option<Box<dyn Error + Send + Sync>>,
}

/// The one attacker behind all steered nodes of a run.
#[derive(Clone)]
pub(crate) struct Steering(Arc<Mutex<Shared>>);

impl Steering {
    pub(crate) fn new(attacker: impl Attacker) -> Self {
        Self(Arc::new(Mutex::new(Shared { attacker: Box::new(attacker), error: None })))
    }

    fn shared(&self) -> MutexGuard<'_, Shared> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn take_error(&self) -> Option<Box<dyn Error + Send + Sync>> {
        self.shared().error.take()
    }

    /// Calls one of the attacker's methods, and gives what that has sent.
    fn call(
        &self,
        context: &Context,
        method: impl FnOnce(&mut dyn Attacker, &mut Turn) -> Outcome,
    ) -> Vec<Sending> {
        let mut turn = Turn::new(context.replica, context.alarm.now());
        let mut shared = self.shared();
        if shared.error.is_none() {
            shared.error = method(&mut *shared.attacker, &mut turn).err();
        }
        turn.sendings
    }
}

pub(super) struct Steered {
    steering: Steering,
    /// What the attacker has sent, each with the time at which it leaves.
    outbox: Vec<(Time, Output)>,
}

fn letter(message: &Message, sender: NodeIndex, context: &Context) -> Letter {
    let round = context.round_of(message);
    Letter::new(message.clone(), sender, round, Arc::clone(context.replica.epochs().at(round)))
}

impl Steered {
    pub(super) fn new(steering: Steering) -> Self {
        Self { steering, outbox: Vec::new() }
    }

    fn queue(&mut self, sendings: Vec<Sending>, now: Time) {
        for Sending { letter, to, delay } in sendings {
            let send = |node| (now + delay, Output::Send(node, letter.message().clone()));
            self.outbox.extend(to.into_iter().map(send));
        }
    }

    /// Queues what the attacker makes of one output of the honest node.
    fn steer(&mut self, output: Output, context: &mut Context) {
        let (me, now) = (context.seat().node, context.alarm.now());
        let mut nodes: Vec<_> = context.roster().nodes().collect();
        let mut own_copy = None;
        let (message, sendings) = match &output {
            Output::Gossip(message @ Message::Consensus(consensus::Message::Block(block))) => {
                let draft = Draft::new(block.clone(), context);
                (message, self.steering.call(context, |attacker, turn| attacker.lead(turn, draft)))
            }
            Output::Gossip(message) => {
                nodes.retain(|&node| node != me);
                own_copy = Some(Input::Message(me, message.clone(), None));
                (message, self.ask_to_send(message, &nodes, context))
            }
            Output::Send(to, message) if *to != me && nodes.contains(to) => {
                nodes = vec![*to];
                (message, self.ask_to_send(message, &nodes, context))
            }
            _ => return self.outbox.push((now, output)),
        };
        // Gossip that is left as it is may still go in pieces, or be relayed.
        if let [Sending { letter, to, delay }] = &sendings[..]
            && (letter.message(), to, delay.is_zero()) == (message, &nodes, true)
        {
            return self.outbox.push((now, output));
        }
        // The node itself still hears what it meant to say. That is no output, or the judge would take it for sent.
        if let Some(input) = own_copy {
            context.replica.handle(now, input);
            context.alarm.set(now);
        }
        self.queue(sendings, now);
    }

    fn ask_to_send(&self, message: &Message, to: &[NodeIndex], context: &Context) -> Vec<Sending> {
        let letter = letter(message, context.seat().node, context);
        self.steering.call(context, |attacker, turn| attacker.send(turn, letter, to.to_vec()))
    }
}

impl Adversary for Steered {
    fn receive(&mut self, context: &mut Context, input: &Input) {
        if let Input::Message(from, message, _) = input
            && *from != context.seat().node
        {
            let letter = letter(message, *from, context);
            let sendings =
                self.steering.call(context, |attacker, turn| attacker.receive(turn, letter));
            self.queue(sendings, context.alarm.now());
        }
    }

    fn rewrite(
        &mut self,
        context: &mut Context,
        outputs: Vec<Output>,
    ) -> Result<Vec<Output>, NodeError> {
        for output in outputs {
            self.steer(output, context);
        }
        let due = self.outbox.extract_if(.., |(time, _)| context.alarm.is_due_or_set(*time));
        Ok(due.map(|(_, output)| output).collect())
    }
}
