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

    /// The earlier name of [`is_due_or_set`](Self::is_due_or_set).
    #[deprecated(since = "0.1.2", note = "use `is_due_or_set`: this may set the alarm too")]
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

/// The schedule for repeating a request. Each wait is twice the last, up to eight times the first,
/// because a late answer may still be on its way, and asking again would only slow it.
#[derive(Debug, Clone, Copy)]
pub struct Retry {
    due: Time,
    tries: u32,
}

impl Retry {
    /// A first try that is due at this time.
    pub fn at(due: Time) -> Self {
        Self { due, tries: 0 }
    }

    /// A shorthand for [`is_due_among`](Self::is_due_among) with a single source.
    pub fn is_due_or_set(&mut self, alarm: &mut Alarm, first_wait: Duration) -> bool {
        self.is_due_among(1, alarm, first_wait)
    }

    /// Whether a try is due, in which case it is counted. Either way, the alarm is set for the
    /// next.
    ///
    /// The caller asks `sources` peers in turn. The wait doubles only after all of them have been
    /// asked, since otherwise each faulty one would double it.
    pub fn is_due_among(
        &mut self,
        sources: usize,
        alarm: &mut Alarm,
        first_wait: Duration,
    ) -> bool {
        let passes = self.tries as usize / sources.max(1);
        let is_due = alarm.repeats(&mut self.due, first_wait * (1 << passes.min(3)));
        self.tries += u32::from(is_due);
        is_due
    }

    /// When the next try is due.
    pub fn due(&self) -> Time {
        self.due
    }

    /// How many tries were due so far.
    pub fn tries(&self) -> u32 {
        self.tries
    }
}

/// The timeouts of a chain, all derived from its `idle_ms` and `step_ms`.
///
/// | wait | length |
/// |---|---|
/// | a leader gathering transfers | 1 step, or the idle time if that is shorter |
/// | the report deadline, from a round's start | the idle time and 8 steps |
/// | for a leader that missed its last turn | 2 steps |
/// | a proposer, for the remaining reports | 1 step |
/// | between a node's reports | 3 steps |
/// | for an answer, before asking other peers | 3 steps |
/// | for vouchers | 1 step, and 100 µs for each transfer |
/// | for the proposal of attempt t | 8+4t steps |
/// | for more votes in attempt t | 2+2t steps |
/// | before broadcasting the polka behind a lock | 2 steps |
/// | between resends in an undecided round | 10 steps |
///
/// On a slow network a node *stretches* its step by a factor of up to
/// [`max_stretch`](Self::max_stretch). Every wait but the first grows with it.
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

    /// The most that a node [stretches](crate::Host::stretch) a step of 100 ms or more.
    pub const MAX_STRETCH: u32 = 8;

    /// The largest factor by which a node stretches this step: 8, or for a step under 100 ms the
    /// power of two that takes it to at least 800 ms.
    ///
    /// An amendment may set a step that is far too short for the links. The amendment that undoes
    /// it travels as a block too, so nodes must be able to wait for blocks as long as they would on
    /// the default terms.
    pub fn max_stretch(&self) -> u32 {
        const LEAST_REACH_MS: u128 = 800;
        let times = LEAST_REACH_MS.div_ceil(self.step.as_millis().max(1)) as u32;
        times.next_power_of_two().max(Self::MAX_STRETCH)
    }

    /// The same timing with a step this many times as long.
    pub fn stretched(self, times: u32) -> Self {
        Self { step: self.step * times.clamp(1, self.max_stretch()), ..self }
    }

    /// How long a leader gathers transfers. A round has a fixed cost, so tiny ones are wasteful.
    pub(crate) fn gather(&self) -> Duration {
        self.step.min(self.idle)
    }

    /// How long after a round's start a node reports, even if blocks are missing. It covers an idle
    /// leader's wait, the spread in when nodes began the round, and the transfer of a large block.
    pub fn deadline(&self) -> Duration {
        self.idle + 8 * self.step
    }

    /// How long a node waits for a leader that missed its last turn: enough to send it a call, and
    /// to receive a small block.
    pub(crate) fn short_wait(&self) -> Duration {
        2 * self.step
    }

    /// How long a proposer that has enough reports waits for the remaining ones and their views.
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

    /// How long to wait for a proposal, from the start of its attempt or from the report deadline,
    /// whichever is later. It leaves time for views to converge once.
    pub(crate) fn proposal(&self, attempt: u32) -> Duration {
        self.step * (8 + 4 * attempt.min(100))
    }

    /// How long a node that has locked waits for a decision before it broadcasts the polka behind
    /// its lock. Malachite asks for that broadcast only from attempt 10 on, when peers wait far
    /// longer than this for votes.
    pub(crate) fn lock(&self) -> Duration {
        2 * self.step
    }

    /// How long to wait for more votes once a quorum has voted without agreeing.
    pub(crate) fn votes(&self, attempt: u32) -> Duration {
        self.step * (2 + 2 * attempt.min(100))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retries_back_off_after_each_pass_over_the_sources_up_to_eightfold() {
        for (sources, expected) in [(1, [0, 1, 3, 7, 15, 23]), (3, [0, 1, 2, 3, 5, 7])] {
            let mut retry = Retry::at(Time::ZERO);
            let seconds = expected.map(|_| {
                let mut alarm = Alarm::new(retry.due());
                assert!(retry.is_due_among(sources, &mut alarm, Duration::from_secs(1)));
                assert!(!retry.is_due_among(sources, &mut alarm, Duration::from_secs(1)));
                alarm.now().as_secs()
            });
            assert_eq!(seconds, expected, "among {sources}");
        }
    }
}
