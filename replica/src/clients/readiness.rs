//! Whether the network can take an amendment without stopping or losing data.
//!
//! It is a guard against an operator's mistake, and no rule of the chain: it rests on what the peers
//! say of themselves.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use vers_chain::{Amendment, Change, Network, NodeIndex, Spec, verification};
use vers_client::api::{ApiError, Obstacle};

use crate::context::{Asker, Context, Timer};
use crate::inquiry::{Audience, Inquiries, Question};
use crate::request::Response;
use crate::round::Rounds;
use crate::spread::Link;
use crate::wire::{Health, Message, Version};

/// The most clients that wait for a poll.
const MAX_POLLS: usize = 4;

/// What this node says of itself when a peer polls it.
pub(crate) fn health(context: &Context) -> Health {
    let condition = context.condition();
    Health {
        epoch: context.spec().epoch(),
        is_idle: !condition.counts_for_quorum(),
        is_repairing: !condition.may_use_tables(),
        missed_rounds: context.chain.archive.missed_rounds(),
    }
}

/// The peers' answers about one client's amendment.
struct Poll {
    asker: Asker,
    amendment: Arc<Amendment>,
    /// The network after it.
    next: Network,
    answers: BTreeMap<NodeIndex, Health>,
}

impl Question for Poll {
    const TIMER: Timer = Timer::Readiness;

    fn message(&self, id: u64) -> Message {
        Message::GetHealth(id)
    }

    /// A node that is slow to answer is not ready, and one that is not connected is not waited for.
    fn tries(&self, awaited: &BTreeSet<NodeIndex>, context: &Context) -> u32 {
        let is_in_reach =
            |&node: &NodeIndex| node == context.me() || context.peers.is_connected(node);
        u32::from(awaited.iter().any(is_in_reach))
    }
}

pub(crate) struct Readiness(Inquiries<Poll>);

impl Readiness {
    pub(super) fn new(context: &Context) -> Self {
        Self(Inquiries::new(context))
    }

    /// Checks a client's amendment, and asks every node how it is.
    pub(crate) fn poll(
        &mut self,
        context: &mut Context,
        asker: Asker,
        amendment: Arc<Amendment>,
    ) -> Result<(), ApiError> {
        let next = amendment.check(context.spec(), context.round())?;
        self.0.check_room(MAX_POLLS)?;
        self.0.start(
            context,
            Audience::Signers,
            Poll { asker, amendment, next, answers: BTreeMap::new() },
        );
        Ok(())
    }

    pub(crate) fn receive(&mut self, context: &Context, from: NodeIndex, id: u64, health: Health) {
        if let Some(inquiry) = self.0.answered(id)
            && inquiry.accept(from, context)
        {
            inquiry.question.answers.insert(from, health);
        }
    }

    /// Submits the amendment of each poll that has ended, unless something is in its way, and answers the client.
    pub(super) fn tend(&mut self, context: &mut Context, rounds: &mut Rounds, link: &Link) {
        for poll in self.0.tend(context) {
            let mut obstacles = poll.obstacles(context);
            obstacles.extend(short_step(&poll.amendment.change, link.round_trip));
            let digest = if obstacles.is_empty() {
                rounds.amendments.submit(context, poll.amendment)
            } else {
                Err(ApiError::NotReady(obstacles))
            };
            context.respond(poll.asker, digest.map(Response::Amend));
            // This node may be the one to propose it.
            context.timers.wake_at_once();
        }
    }
}

/// A step is a generous time for one message to arrive, so it cannot be under half a round trip.
fn short_step(change: &Change, round_trip: Duration) -> Option<Obstacle> {
    let Change::Terms(terms) = change else { return None };
    let round_trip_ms = round_trip.as_millis() as u64;
    let step_ms = terms.step_ms.filter(|&step_ms| 2 * u64::from(step_ms) < round_trip_ms)?;
    Some(Obstacle::StepTooShort { step_ms, round_trip_ms })
}

impl Poll {
    fn obstacles(&self, context: &Context) -> Vec<Obstacle> {
        let (spec, peers) = (context.spec(), &context.peers);
        // The health of a node that leaves does not count, since that may be why it is removed. Its wire
        // version may count: a node of version 1 never votes for an amendment, so the others must be enough to
        // end a round in which some are locked on one.
        let leaver = self.amendment.change.leaver();
        let needs_leaver = self.answers.len() < spec.quorum() + spec.liars();
        let mut obstacles = Vec::new();
        for node in peers.connected().filter(|&node| !peers.speaks(node, Version::Two)) {
            if Some(node) != leaver || needs_leaver {
                obstacles.push(Obstacle::FirstRelease(node));
            }
        }

        let mut found = 0;
        for (&node, health) in self.answers.iter().filter(|(node, _)| Some(**node) != leaver) {
            if health.is_repairing {
                obstacles.push(Obstacle::Repairing(node));
            } else if health.missed_rounds > 0 {
                obstacles.push(Obstacle::LacksHistory { node, rounds: health.missed_rounds });
            }
            found += usize::from(health.epoch == spec.epoch() && !health.is_idle);
        }

        let settings = self.next.settings;
        let to_decode = verification::params(settings.shards, settings.liars).group_threshold();
        let needed = Spec::quorum_among(self.next.members.len()).max(to_decode as usize);
        if found < needed {
            obstacles.push(Obstacle::TooFewNodes { found, needed });
        }
        obstacles
    }
}
