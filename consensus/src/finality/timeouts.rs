//! When the steps of an attempt time out. That is each node's own choice: a timeout is logged like
//! any other input, and safety does not depend on when it comes.
//!
//! | waiting for | ends in attempt t, counted up to 100 |
//! |---|---|
//! | the proposal | 8+4t steps after the attempt began, or after the report deadline if that is later |
//! | more prevotes or precommits, once a quorum has voted without agreeing | after 2+2t steps |
//!
//! Two cases end at once, so that a node that is down costs little time:
//!
//! - The node does not wait for a proposer that the host says is down, unless it already holds its
//!   proposal. [`skip`](super::skip) handles several such proposers in a row.
//! - If a quorum has both prevoted and precommitted nil, no further vote can decide the attempt, so
//!   the next one begins.

use vers_chain::NodeIndex;

use super::Finality;
use crate::{Alarm, Record, Step, Time, Timing, VoteKind};

/// What decides a node's timeouts at present.
pub(crate) struct TimeoutPolicy<'a> {
    pub(crate) timing: Timing,
    pub(crate) report_deadline: Time,
    /// Whether a proposer is waited for at all.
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

    /// Whether a quorum has precommitted nil, so that no further vote can decide the attempt. A
    /// quorum must have prevoted nil too. Otherwise some node may have locked on an outcome, and
    /// Malachite learns of that lock only while it is still in the same attempt.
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
