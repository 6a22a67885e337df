//! Whether the network can take an amendment without stopping or losing data.
//!
//! It is a guard against an operator's mistake, and no rule of the chain: it rests on what the peers
//! say of themselves.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use vers_chain::{Amendment, Change, Network, NodeIndex, Spec, verification};
use vers_consensus::Time;

use super::context::Context;
use super::pace::Pace;
use super::peers::Peers;
use crate::api::{ApiError, Obstacle};
use crate::{Health, Message, RequestId};

/// The most clients that wait for a poll.
const MAX_POLLS: usize = 4;

/// The peers' answers about one client's amendment.
struct Poll {
    request: RequestId,
    amendment: Arc<Amendment>,
    /// The network after it.
    next: Network,
    answers: BTreeMap<NodeIndex, Health>,
    ends: Time,
}

#[derive(Default)]
pub(super) struct Readiness {
    last_id: u64,
    polls: BTreeMap<u64, Poll>,
}

impl Readiness {
    /// Asks every node how it is, for an amendment that leads to the network `next`.
    pub(super) fn poll(
        &mut self,
        context: &mut Context,
        request: RequestId,
        amendment: Arc<Amendment>,
        next: Network,
    ) -> Result<(), ApiError> {
        if self.polls.len() >= MAX_POLLS {
            return Err(ApiError::Busy);
        }
        self.last_id += 1;
        for node in context.spec().nodes() {
            context.send(node, Message::GetHealth(self.last_id));
        }
        let ends = context.now() + context.patience();
        let poll = Poll { request, amendment, next, answers: BTreeMap::new(), ends };
        self.polls.insert(self.last_id, poll);
        Ok(())
    }

    pub(super) fn receive(&mut self, from: NodeIndex, id: u64, health: Health) {
        if let Some(poll) = self.polls.get_mut(&id) {
            poll.answers.insert(from, health);
        }
    }

    /// Ends a poll that all connected nodes have answered or that is out of time. It gives the
    /// client's request, with the amendment if nothing is in its way.
    pub(super) fn take_ended(
        &mut self,
        context: &mut Context,
        pace: &Pace,
    ) -> Option<(RequestId, Result<Arc<Amendment>, ApiError>)> {
        let peers = &pace.peers;
        let entry = self.polls.first_entry()?;
        let Poll { answers, ends, .. } = entry.get();
        let is_complete =
            peers.connected().chain([context.me()]).all(|node| answers.contains_key(&node));
        if !is_complete && !context.alarm.is_due_or_set(*ends) {
            return None;
        }
        let poll = entry.remove();
        let mut obstacles = poll.obstacles(context.spec(), peers);
        obstacles.extend(short_step(&poll.amendment.change, pace.round_trip));
        if obstacles.is_empty() {
            return Some((poll.request, Ok(poll.amendment)));
        }
        Some((poll.request, Err(ApiError::NotReady(obstacles))))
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
    fn obstacles(&self, spec: &Spec, peers: &Peers) -> Vec<Obstacle> {
        // Whatever is wrong with a node that leaves may be why it does. But one of the first release
        // never votes for an amendment, and a round on which some are locked cannot end without it.
        let leaver = self.amendment.change.leaver();
        let needs_leaver = self.answers.len() < spec.quorum() + spec.liars();
        let mut obstacles = Vec::new();
        for node in peers.connected().filter(|&node| !peers.is_upgraded(node)) {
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
