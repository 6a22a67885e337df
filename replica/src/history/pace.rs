//! Keeping the fetching of history from slowing the rounds.
//!
//! The node cannot measure its downlink, so it takes that to be as fast as its uplink, and uses half of it.

use std::time::Duration;

use vers_consensus::Time;

use crate::context::{Context, Timer};
use crate::spread::Link;

/// On a faster link the limit is the processor time that storing and indexing take from the rounds.
const MAX_BYTES_PER_SECOND: u64 = 16 << 20;
/// No question counts for less, since each costs a write to the database.
const MIN_BYTES: usize = 32 << 10;

pub(super) struct Pace {
    bytes_per_second: u64,
    /// When the answers so far will have had their time on the link.
    free_at: Time,
}

impl Default for Pace {
    fn default() -> Self {
        Self { bytes_per_second: MAX_BYTES_PER_SECOND, free_at: Time::ZERO }
    }
}

impl Pace {
    pub(super) fn follow(&mut self, link: &Link) {
        let half = link.bytes_in(Duration::from_millis(500)) as u64;
        self.bytes_per_second = half.clamp(1_000, MAX_BYTES_PER_SECOND);
    }

    /// How long answers of so many bytes take.
    pub(super) fn time_for(&self, bytes: usize) -> Duration {
        Duration::from_secs_f64(bytes as f64 / self.bytes_per_second as f64)
    }

    /// Whether another question may be asked now. If not, the node wakes when one may.
    pub(super) fn is_free_or_set(&self, context: &mut Context) -> bool {
        context.timers.alarm(Timer::History).is_due_or_set(self.free_at)
    }

    /// Counts a question whose answers are expected to have so many bytes, and tells how long those take.
    pub(super) fn spend_on_question(&mut self, bytes: usize, now: Time) -> Duration {
        self.spend(bytes.max(MIN_BYTES), now);
        self.time_for(bytes)
    }

    /// Gives back bytes that were expected and did not come.
    pub(super) fn refund(&mut self, bytes: usize) {
        self.free_at = self.free_at.saturating_sub(self.time_for(bytes));
    }

    /// Counts bytes that have come beyond those expected.
    pub(super) fn spend(&mut self, bytes: usize, now: Time) {
        self.free_at = self.free_at.max(now) + self.time_for(bytes);
    }
}
