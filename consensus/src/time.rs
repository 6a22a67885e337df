//! Time as an input, and every timeout of a round.
//!
//! Nodes never exchange timestamps, so their clocks need not agree.

use std::time::Duration;

use vers_chain::Settings;

/// A reading of a monotonic clock, from any origin.
pub type Time = Duration;

/// The present time, and the earliest time at which the caller must be woken.
#[derive(Debug, Clone, Copy)]
pub struct Alarm {
    now: Time,
    next: Option<Time>,
}

impl Alarm {
    /// An alarm that is not set.
    pub fn new(now: Time) -> Self {
        Self { now, next: None }
    }

    /// The present.
    pub fn now(&self) -> Time {
        self.now
    }

    /// Whether `time` has come. If it has not, the alarm is set to ring by then.
    pub fn is_due_or_set(&mut self, time: Time) -> bool {
        if time > self.now {
            self.set(time);
        }
        time <= self.now
    }

    /// The same as [`is_due_or_set`](Self::is_due_or_set). Prefer that name, which says that the
    /// alarm may be set.
    pub fn is_due(&mut self, time: Time) -> bool {
        self.is_due_or_set(time)
    }

    /// Makes the alarm ring by `time`.
    pub fn set(&mut self, time: Time) {
        self.next = Some(self.next.map_or(time, |next| next.min(time)));
    }

    /// Whether a repeating timer is due. If it is, it is moved `period` ahead. Either way, the
    /// alarm is set to ring by the timer.
    pub fn repeats(&mut self, timer: &mut Time, period: Duration) -> bool {
        let due = *timer <= self.now;
        if due {
            *timer = self.now + period;
        }
        self.set(*timer);
        due
    }

    /// When the alarm rings.
    pub fn next(&self) -> Option<Time> {
        self.next
    }
}

/// The timeouts of a chain, all derived from its `idle_ms` and `step_ms`.
#[derive(Debug, Clone, Copy)]
pub struct Timing {
    /// A generous time for one message to arrive.
    pub step: Duration,
    /// How long a leader with no transfers waits.
    pub idle: Duration,
}

impl Timing {
    /// The timing of a chain with these settings.
    pub fn new(settings: &Settings) -> Self {
        let millis = |ms: u32| Duration::from_millis(ms.into());
        Self { step: millis(settings.step_ms), idle: millis(settings.idle_ms) }
    }

    /// How long a leader gathers transfers. A round has a fixed cost, so tiny ones are wasteful.
    pub(crate) fn gather(&self) -> Duration {
        self.step.min(self.idle)
    }

    /// When a node reports a view that is not full: after an idle leader's block, the spread in
    /// when nodes began the round, and the transfer of a large block.
    pub fn deadline(&self) -> Duration {
        self.idle + 8 * self.step
    }

    /// How long a proposer that could go on waits for the remaining reports and their views.
    pub(crate) fn grace(&self) -> Duration {
        self.step
    }

    /// The least time between a node's reports: enough to fetch a view and then a block.
    pub(crate) fn converge(&self) -> Duration {
        3 * self.step
    }

    /// How long to wait for an answer before asking another node.
    pub fn retry(&self) -> Duration {
        3 * self.step
    }

    /// How often an undecided node sends its messages again.
    pub fn resend(&self) -> Duration {
        10 * self.step
    }

    /// How long to wait for vouchers, who need about 20 µs of a busy processor per transfer.
    pub(crate) fn vouchers(&self, transfers: usize) -> Duration {
        self.step + Duration::from_micros(100) * transfers as u32
    }

    /// How long to wait for a proposal. The first attempt spans the reports and one convergence.
    pub(crate) fn proposal(&self, attempt: u32) -> Duration {
        let reports = if attempt == 0 { self.deadline() } else { Duration::ZERO };
        reports + self.step * (8 + 4 * attempt.min(100))
    }

    /// How long to wait for more votes once a quorum has voted without agreeing.
    pub(crate) fn votes(&self, attempt: u32) -> Duration {
        self.step * (2 + 2 * attempt.min(100))
    }
}
