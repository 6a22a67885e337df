//! Adversaries. Each wraps an honest node and rewrites what it sends; an [`Actor`] stacks them.

mod actor;
mod bad_proposal;
mod corrupt_share;
mod discrepancy;
mod draft;
mod garble;
mod invalid_block;
mod lie;
mod meter;
mod outages;
mod padded_proposal;
mod partition;
mod recorder;
mod rules;
mod scripted_amendments;
mod scripted_client;
mod scripted_load;
mod sightings;
mod steered;
mod twins;
mod withhold;
mod witness;
pub(crate) mod work_meter;

use std::time::Duration;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use serde::Serialize;
use vers_chain::{
    AccountId, Block, Hash, NodeIndex, Receiver, Round, SignedTransfer, Spec, Transfer,
};
use vers_consensus::{Alarm, Seat};
use vers_node::{Input, Machine, Message, NodeError, Output, Replica};

pub(crate) use self::actor::Actor;
pub use self::draft::Draft;
pub(crate) use self::steered::Steering;
use crate::Scenario;
use crate::judge::trace::Observation;

trait Adversary: Send {
    /// Sees an input before the honest node does.
    fn receive(&mut self, _: &mut Context, _: &Input) {}

    /// Changes who is dealt which block when the node leads.
    fn deal(&self, _: &Context, deals: Vec<Deal>) -> Vec<Deal> {
        deals
    }

    /// Changes what the node sends. It is called after every advance, even with nothing to send.
    fn rewrite(&mut self, _: &mut Context, outputs: Vec<Output>) -> Result<Vec<Output>, NodeError> {
        Ok(outputs)
    }
}

/// A leader's block on its way out.
#[derive(Clone)]
struct Deal {
    block: Block,
    /// The nodes that are offered it directly, or `None` to gossip it.
    to: Option<Vec<NodeIndex>>,
    delay: Duration,
}

/// The honest node, and the run that it is part of.
struct Context<'a> {
    replica: &'a mut Replica,
    scenario: &'a Scenario,
    alarm: &'a mut Alarm,
    observations: &'a mut Vec<Observation>,
}

impl Context<'_> {
    fn seat(&self) -> &Seat {
        self.replica.seat()
    }

    fn spec(&self) -> &Spec {
        &self.seat().spec
    }

    /// The epoch whose nodes are its peers.
    fn roster(&self) -> &Spec {
        self.replica.roster()
    }

    /// Randomness that depends on the seed and on `subject` alone, so that colluding nodes agree
    /// on it and a restarted one tells the same lie again.
    fn rng(&self, subject: impl Serialize) -> ChaCha8Rng {
        ChaCha8Rng::from_seed(
            Hash::of("vers 1 scenario randomness", &(self.scenario.seed, subject)).0,
        )
    }

    /// The round that a message is about, or else the one that the node is in.
    fn round_of(&self, message: &Message) -> Round {
        round_of(message, self.replica)
    }
}

fn round_of(message: &Message, replica: &Replica) -> Round {
    match message {
        Message::Consensus(message) => message.round(),
        other => sightings::moment_of(other).map_or(replica.round(), |(round, ..)| round),
    }
}

/// A transfer to the first account of the scripted load, with the least fee.
fn payment(from: AccountId, nonce: u64, amount: u64, spec: &Spec) -> Transfer {
    let to = Receiver::Account(AccountId { row: crate::scenario::rows::LOAD.start, ..from });
    Transfer { from, nonce, to, amount, fee: spec.fees().least(to) }
}

/// Puts transfers in a keeper's own mempool, by the way that any peer would.
fn offer(replica: &mut Replica, alarm: &mut Alarm, transfers: &[SignedTransfer]) {
    let me = replica.seat().node;
    let round = replica.ledger().tip().round;
    for transfers in transfers.chunks(1_000) {
        let offer = Message::Submit { id: 0, round, transfers: transfers.to_vec() };
        replica.handle(alarm.now(), Input::Message(me, offer, None));
        alarm.set(alarm.now());
    }
}

/// What is left of an output when only some nodes may get it.
fn confine(output: Output, spec: &Spec, reaches: impl Fn(NodeIndex) -> bool) -> Vec<Output> {
    match output {
        Output::Gossip(message) => spec
            .nodes()
            .filter(|&node| reaches(node))
            .map(|node| Output::Send(node, message.clone()))
            .collect(),
        Output::Send(node, _) if !reaches(node) => Vec::new(),
        other => vec![other],
    }
}
