//! Whether the network can take an amendment without stopping or losing data.
//!
//! It is a guard against an operator's mistake, and no rule of the chain: it rests on what the peers
//! say of themselves.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use vers_chain::{Amendment, Change, Network, NodeIndex, Round};
use vers_client::api::{ApiError, Obstacle};

use crate::context::{Asker, Context, Timer};
use crate::inquiry::{Audience, Inquiries, Question};
use crate::members;
use crate::request::Response;
use crate::round::Rounds;
use crate::spread::Link;
use crate::storage::Runs;
use crate::wire::{Health, Message, Version};

/// The most clients that wait for a poll.
const MAX_POLLS: usize = 4;

/// The most runs of missed rounds that a node names. The older ones are named as one, with the rounds between them.
const MAX_RUNS: usize = 64;

/// Tells a peer that polls it how this node is.
pub(crate) fn serve_health(context: &mut Context, to: NodeIndex, id: u64) {
    let condition = context.condition();
    let health = Health {
        epoch: context.spec().epoch(),
        is_idle: !condition.counts_for_quorum(),
        is_repairing: !condition.may_use_tables(),
        missed_rounds: context.chain.archive.missed_rounds(),
    };
    let mut missed: Vec<_> =
        context.chain.archive.missed().iter().map(RangeInclusive::into_inner).collect();
    if condition.is_behind() {
        missed.push((context.round(), Round(u64::MAX)));
    }
    if let Some(merged) = missed.len().checked_sub(MAX_RUNS) {
        missed[merged].0 = missed[0].0;
        missed.drain(..merged);
    }
    let reads_runs = to == context.me() || context.peers.speaks(to, Version::Three);
    let answer = if reads_runs && !missed.is_empty() {
        Message::Holdings(id, health, missed)
    } else {
        Message::Health(id, health)
    };
    context.send(to, answer);
}

/// What a node has said of itself.
struct Answer {
    health: Health,
    /// The rounds that it may have no share of.
    missed: Runs,
}

/// The peers' answers about one client's amendment.
struct Poll {
    asker: Asker,
    amendment: Arc<Amendment>,
    /// The network after it.
    next: Network,
    answers: BTreeMap<NodeIndex, Answer>,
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

    /// Takes a node's answer. One that lacks history without saying of which `rounds` may lack any.
    pub(crate) fn receive(
        &mut self,
        context: &Context,
        from: NodeIndex,
        id: u64,
        health: Health,
        rounds: &[(Round, Round)],
    ) {
        let mut missed = Runs::default();
        if health.missed_rounds > 0 && !(1..=MAX_RUNS).contains(&rounds.len()) {
            missed.insert(Round(1)..=context.tip().round);
        }
        for &(first, last) in rounds.iter().take(MAX_RUNS) {
            missed.insert(first.max(Round(1))..=last.min(context.tip().round));
        }
        if let Some(inquiry) = self.0.answered(id)
            && inquiry.accept(from, context)
        {
            inquiry.question.answers.insert(from, Answer { health, missed });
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
        for (&node, Answer { health, .. }) in
            self.answers.iter().filter(|(node, _)| Some(**node) != leaver)
        {
            if health.is_repairing {
                obstacles.push(Obstacle::Repairing(node));
            }
            found += usize::from(health.epoch == spec.epoch() && !health.is_idle);
        }

        let settings = self.next.settings;
        let needed =
            members::nodes_needed(self.next.members.len(), settings.shards, settings.liars);
        if found < needed {
            obstacles.push(Obstacle::TooFewNodes { found, needed });
        }
        if let Some((round, holders, needed)) = self.round_at_risk(context) {
            let stayers = self.answers.iter().filter(|(node, _)| Some(**node) != leaver);
            for (&node, answer) in stayers.filter(|(_, answer)| answer.missed.contains(round)) {
                // A node that is behind has yet to find out what it has missed.
                let said = Some(answer.health.missed_rounds).filter(|&rounds| rounds > 0);
                let rounds = said.unwrap_or(answer.missed.count());
                obstacles.push(Obstacle::LacksHistory { node, rounds });
            }
            obstacles.push(Obstacle::TooFewShares { round, holders, needed });
        }
        obstacles
    }

    /// A round that the change would leave with fewer than the K+a shares that make it safe, with how many it would have
    /// and need. A node that does not answer holds nothing, so replacing that one loses nothing.
    fn round_at_risk(&self, context: &Context) -> Option<(Round, usize, usize)> {
        let leaver = self.amendment.change.leaver();
        let liars = usize::from(self.next.settings.liars);
        // Holders and shards change only at these rounds.
        let runs = self.answers.values().flat_map(|answer| answer.missed.iter());
        let mut rounds: BTreeSet<_> =
            runs.flat_map(|run| [*run.start(), run.end().next()]).collect();
        rounds.extend(context.epochs().iter().map(|spec| spec.first_round()));

        rounds.range(..=context.tip().round).find_map(|&round| {
            let holders = self.answers.iter().filter(|(_, answer)| !answer.missed.contains(round));
            let (leaving, staying): (Vec<_>, Vec<_>) =
                holders.partition(|(node, _)| Some(**node) == leaver);
            let needed = context.epochs().at(round).shards().len() + liars;
            let is_worse = !leaving.is_empty() || liars > context.spec().liars();
            (is_worse && staying.len() < needed).then_some((round, staying.len(), needed))
        })
    }
}
