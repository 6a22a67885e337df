//! When a node's scripted outages begin. Its runner then stops it.

use vers_chain::Round;
use vers_consensus::Time;

use super::Context;
use super::sightings::Sightings;
use crate::judge::trace::Observation;
use crate::scenario::ScheduledOutage;

pub(super) struct Outages {
    /// The outages up to this round are behind the node.
    pub(super) since: Round,
    /// An outage whose event the node has seen, and when it begins. The round may end before that.
    next: Option<(Time, ScheduledOutage)>,
}

impl Outages {
    pub(super) fn new(since: Round) -> Self {
        Self { since, next: None }
    }

    /// Records the start of an outage if one is due, and tells whether it did.
    pub(super) fn begin_due(&mut self, sightings: &Sightings, context: &mut Context) -> bool {
        let round = context.replica.round();
        if self.next.is_none()
            && let Some(scheduled) = context.scenario.outage(context.seat().node, round)
            && scheduled.until > self.since
        {
            let at = scheduled.outage.at;
            let time = sightings.time_of(at, round, context.replica, context.scenario);
            self.next = time.map(|time| (time, scheduled));
        }
        let due = self.next.take_if(|(time, _)| context.alarm.is_due_or_set(*time));
        let Some((_, scheduled)) = due else { return false };
        self.since = scheduled.until;
        context.observations.push(Observation::OutageBegan(scheduled));
        true
    }
}
