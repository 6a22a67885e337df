//! What a node knows of its own link. Its driver measures that, and tells it by inputs.

use std::time::Duration;

#[derive(Default)]
pub(crate) struct Link {
    /// The rate in bytes a second. Until it is known, the link is taken to have no limit.
    pub(crate) uplink: Option<u64>,
    /// The time to the median peer and back.
    pub(crate) round_trip: Duration,
}

impl Link {
    /// How many bytes the link sends in this time.
    pub(crate) fn bytes_in(&self, time: Duration) -> usize {
        self.uplink.map_or(usize::MAX, |rate| (rate as f64 * time.as_secs_f64()) as usize)
    }

    /// How long the link takes over so many bytes.
    pub(crate) fn time_for(&self, bytes: usize) -> Duration {
        let seconds = self.uplink.map_or(0.0, |rate| bytes as f64 / rate.max(1_000) as f64);
        Duration::from_secs_f64(seconds)
    }
}
