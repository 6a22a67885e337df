//! When the steps of an attempt time out. That is each node's own choice: a timeout is logged like
//! any other input, and safety does not depend on when it comes.

use vers_chain::NodeIndex;

use super::Finality;
use crate::{Alarm, Record, Step, Time, Timing, VoteKind};

/// How long a node is willing to wait at present.
pub(crate) struct TimeoutPolicy<'a> {
    pub(crate) timing: Timing,
    pub(crate) report_deadline: Time,
    pub(crate) awaits: &'a dyn Fn(NodeIndex) -> bool,
}

impl Finality {
    /// Fires every timer that is due, and sets the alarm for the others.
    pub(crate) fn handle_timeouts(&mut self, alarm: &mut Alarm, policy: &TimeoutPolicy) {
        loop {
            self.skip_ahead(policy);
            let Some(timeout) = self.due_timeout_or_set(alarm, policy) else { break };
            self.receive_record(&timeout);
        }
        if let Some(lock) = &self.effects.lock
            && alarm.is_due_or_set(lock.since + policy.timing.lock())
        {
            self.effects.show_lock();
        }
    }

    /// The timeout of the first timer that is due. The alarm is set for each timer before that one.
    fn due_timeout_or_set(&self, alarm: &mut Alarm, policy: &TimeoutPolicy) -> Option<Record> {
        for (&(attempt, step), &began) in &self.effects.timers {
            if alarm.is_due_or_set(self.end_of(attempt, step, began, policy)) {
                return Some(Record::Timeout(attempt, step));
            }
        }
        None
    }

    fn end_of(&self, attempt: u32, step: Step, began: Time, policy: &TimeoutPolicy) -> Time {
        let TimeoutPolicy { timing, report_deadline, .. } = *policy;
        match step {
            Step::Propose if self.has_voted_ahead(attempt) => began,
            Step::Propose if !self.may_be_proposed(attempt, policy) => began,
            Step::Propose => began.max(report_deadline) + timing.proposal(attempt),
            Step::Precommit if self.has_failed(attempt) => began,
            Step::Prevote | Step::Precommit => began + timing.votes(attempt),
        }
    }

    pub(super) fn may_be_proposed(&self, attempt: u32, policy: &TimeoutPolicy) -> bool {
        (policy.awaits)(self.seat.spec.proposer(self.round, attempt))
            || self.effects.proposals.iter().any(|held| held.attempt == attempt)
    }

    /// Whether a quorum has precommitted to nothing, so that no vote to come can decide. It must have
    /// prevoted nothing too. Otherwise a node may have locked, and Malachite learns of that only
    /// while it is in the same attempt.
    fn has_failed(&self, attempt: u32) -> bool {
        [VoteKind::Prevote, VoteKind::Precommit].into_iter().all(|kind| {
            let is_nil = |node: &NodeIndex| {
                let votes = self.effects.votes.get(&(attempt, kind, *node));
                votes.is_some_and(|votes| votes.iter().any(|vote| vote.outcome.is_none()))
            };
            self.seat.spec.nodes().filter(is_nil).count() >= self.seat.spec.quorum()
        })
    }
}
