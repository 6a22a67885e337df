//! How far the fetching of history has come, and how long the rest may take.

use std::time::Duration;

use vers_client::api::HistoryProgress;
use vers_consensus::Time;

/// The pace is measured over between one and two of these, since idle rounds go far faster than full ones.
const PERIOD: Duration = Duration::from_secs(30);

/// How many rounds were done by some time.
#[derive(Clone, Copy, Default)]
struct Sample {
    at: Time,
    done: u64,
}

#[derive(Default)]
pub(super) struct Progress {
    left: u64,
    /// From the starts of the last period and of this one, and from now.
    samples: [Sample; 3],
}

impl Progress {
    /// Notes how many rounds are left.
    pub(super) fn note(&mut self, left: u64, now: Time) {
        if self.left == 0 {
            self.samples = [Sample { at: now, done: 0 }; 3];
        }
        let [earlier, later, present] = &mut self.samples;
        *present = Sample { at: now, done: present.done + self.left.saturating_sub(left) };
        if now >= later.at + PERIOD {
            *earlier = std::mem::replace(later, *present);
        }
        self.left = left;
    }

    pub(super) fn describe(&self) -> Option<HistoryProgress> {
        let [earlier, _, present] = self.samples;
        let seconds = present.at.saturating_sub(earlier.at).as_secs_f64().max(1e-3);
        let rate = (present.done - earlier.done) as f64 / seconds;
        let mut progress = HistoryProgress::default();
        progress.done = present.done;
        progress.rounds = present.done + self.left;
        progress.rounds_per_second = rate as u64;
        progress.seconds_left = (rate > 0.0).then(|| (self.left as f64 / rate).ceil() as u64);
        (self.left > 0).then_some(progress)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_estimate_follows_the_recent_pace() {
        let mut progress = Progress::default();
        let mut after = |seconds, left| {
            progress.note(left, Time::from_secs(seconds));
            progress.describe().map(|progress| (progress.done, progress.seconds_left))
        };
        assert_eq!(after(5, 0), None);
        assert_eq!(after(10, 100_000), Some((0, None)));
        assert_eq!(after(20, 90_000), Some((10_000, Some(90))));
        after(40, 70_000);
        after(70, 69_700);
        assert_eq!(after(80, 69_600), Some((30_400, Some(6_960))));
        assert_eq!(after(90, 0), None);
    }
}
