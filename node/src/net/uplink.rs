//! Estimating how fast this node's link sends, from when peers acknowledge large packets. The
//! estimate decides how much is under way at once, and the replica sizes its blocks by it.
//!
//! A node assumes 20 Mbit/s until it has measured otherwise, and an unlimited link if all its peers
//! are on loopback. `RUST_LOG=vers=debug` logs the estimate. It errs low when the peers are short
//! of processor time, because they then acknowledge late.
//!
//! # Runs
//! A *run* is a series of packets sent without a pause. Its acknowledged bytes, divided by the time
//! since it began, never exceed the link's rate. A faulty peer can acknowledge bytes that never
//! left this host, so no peer counts for more bytes than the (a+1)-th largest.
//!
//! - A run of at least 256 KiB may raise the estimate.
//! - A run of at least 32 KiB may lower it, to no less than a quarter, but only if over half of its
//!   bytes were delayed by a queue. At least a+1 peers must have seen that delay, since fewer may
//!   be faulty or slow themselves.
//!
//! # The probe
//! With distant peers, runs discover a fast link only slowly, because TCP's slow start looks just
//! like a slow link. So once a quorum is connected, the node sends it 512 KiB of padding. It then
//! presumes the highest rate that fits the time which this *probe* took, up to 1 Gbit/s, allowing
//! five round trips for slow start. Slow start hides most limits, so the presumption may be far too
//! high. It lasts only until a run queues, which can cost a leader its first large block.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use vers_chain::NodeIndex;

/// The rate that is assumed until a run shows another, in bytes a second: 20 Mbit/s.
pub(super) const ASSUMED_RATE: f64 = 2.5e6;
/// The most that is presumed: 1 Gbit/s.
const MAX_PRESUMED_RATE: f64 = 125e6;
const LOCAL_RATE: f64 = 1e11;
/// A shorter run may have passed in one burst of a link that is slow on the whole.
const RAISING_BYTES: usize = 256 << 10;
const LOWERING_BYTES: usize = 32 << 10;
/// A packet has queued if it takes this much longer than TCP may need to get up to speed.
const QUEUED: Duration = Duration::from_millis(100);
const SLOW_START_TRIPS: u32 = 4;
/// A packet that follows a pause of this length begins a new run, if the last run has been
/// acknowledged.
const PAUSE: Duration = Duration::from_millis(20);

/// A packet that a peer has acknowledged.
pub(super) struct Acknowledged {
    pub(super) by: NodeIndex,
    pub(super) bytes: usize,
    pub(super) sent: Instant,
    /// How much longer the acknowledgement took than a ping to that peer.
    pub(super) queued: Duration,
}

struct Run {
    began: Instant,
    last_sent: Instant,
    sent: usize,
    acknowledged: usize,
    acknowledged_by: BTreeMap<NodeIndex, usize>,
    /// The acknowledged bytes that queued.
    queued: usize,
    queued_for: BTreeSet<NodeIndex>,
    /// The estimate goes no lower in this run.
    floor: f64,
    is_probe: bool,
}

impl Run {
    /// Whether three quarters of the run are acknowledged. A few peers may never answer.
    fn is_through(&self) -> bool {
        4 * self.acknowledged >= 3 * self.sent
    }

    /// The acknowledged bytes, with no peer counted for more than some honest peer has
    /// acknowledged.
    fn credible(&self, liars: usize) -> usize {
        let mut bytes: Vec<usize> = self.acknowledged_by.values().copied().collect();
        bytes.sort_unstable_by(|a, b| b.cmp(a));
        let most = bytes.get(liars).copied().unwrap_or(0);
        bytes.into_iter().map(|bytes| bytes.min(most)).sum()
    }

    fn is_over(&self, now: Instant) -> bool {
        let age = now - self.began;
        let may_end = now - self.last_sent > PAUSE || age > Duration::from_secs(1);
        may_end && self.is_through() || age > Duration::from_secs(30)
    }
}

pub(super) struct Uplink {
    liars: usize,
    is_local: bool,
    rate: f64,
    presumed_rate: f64,
    /// Whether the next packet is a probe's.
    is_probing: bool,
    /// The round trip to the median peer.
    round_trip: Duration,
    run: Option<Run>,
}

impl Uplink {
    pub(super) fn new(liars: usize) -> Self {
        Self {
            liars,
            is_local: false,
            rate: ASSUMED_RATE,
            presumed_rate: 0.0,
            is_probing: false,
            round_trip: Duration::ZERO,
            run: None,
        }
    }

    pub(super) fn set_liars(&mut self, liars: usize) {
        self.liars = liars;
    }

    /// Says whether all peers are on this host. There is then no link to measure, and a late
    /// acknowledgement only shows a busy processor.
    pub(super) fn set_local(&mut self, is_local: bool) {
        self.is_local = is_local;
    }

    pub(super) fn is_local(&self) -> bool {
        self.is_local
    }

    pub(super) fn round_trip(&self) -> Duration {
        self.round_trip
    }

    /// Starts a new run, which counts as the probe.
    pub(super) fn begin_probe(&mut self) {
        self.run = None;
        self.is_probing = true;
    }

    pub(super) fn set_round_trips(&mut self, mut of_peers: Vec<Duration>) {
        of_peers.sort_unstable();
        self.round_trip = of_peers.get(of_peers.len() / 2).copied().unwrap_or_default();
    }

    /// In bytes a second.
    pub(super) fn rate(&self) -> f64 {
        if self.is_local { LOCAL_RATE } else { self.rate.max(self.presumed_rate) }
    }

    /// How many bytes may be under way at once. It is twice what keeps the link busy, so that the
    /// estimate can rise. More would only delay the votes that queue behind those bytes.
    pub(super) fn window(&self) -> usize {
        (2.0 * self.rate() * (self.round_trip + Duration::from_millis(15)).as_secs_f64()) as usize
    }

    pub(super) fn note_sent(&mut self, bytes: usize, now: Instant) {
        self.run.take_if(|run| run.is_over(now));
        let floor = self.rate / 4.0;
        let run = self.run.get_or_insert(Run {
            began: now,
            last_sent: now,
            sent: 0,
            acknowledged: 0,
            acknowledged_by: BTreeMap::new(),
            queued: 0,
            queued_for: BTreeSet::new(),
            floor,
            is_probe: std::mem::take(&mut self.is_probing),
        });
        run.last_sent = now;
        run.sent += bytes;
    }

    pub(super) fn note_acknowledged(&mut self, packet: Acknowledged, now: Instant) {
        let Some(run) = self.run.as_mut().filter(|run| run.began <= packet.sent) else { return };
        run.acknowledged += packet.bytes;
        *run.acknowledged_by.entry(packet.by).or_default() += packet.bytes;
        if packet.queued > QUEUED + SLOW_START_TRIPS * self.round_trip {
            run.queued += packet.bytes;
            run.queued_for.insert(packet.by);
        }
        debug_assert_eq!(
            run.acknowledged,
            run.acknowledged_by.values().sum::<usize>(),
            "`acknowledged` is the sum over all peers"
        );
        debug_assert!(run.queued <= run.acknowledged, "only acknowledged bytes count as queued");
        let age = now - run.began;
        let busy = age.saturating_sub(self.round_trip).max(age / 4);
        let rate_of = |bytes: usize| bytes as f64 / busy.as_secs_f64().max(1e-4);

        let credible = run.credible(self.liars);
        if credible >= RAISING_BYTES {
            self.rate = rate_of(credible).max(self.rate);
        }
        let has_queued = credible >= LOWERING_BYTES
            && 2 * run.queued > credible
            && run.queued_for.len() > self.liars;
        if has_queued {
            self.presumed_rate = 0.0;
            if run.is_through() {
                self.rate = rate_of(credible).max(run.floor).min(self.rate);
            }
        } else if run.is_probe && run.is_through() && credible >= RAISING_BYTES {
            run.is_probe = false;
            let unexplained = age.saturating_sub((1 + SLOW_START_TRIPS) * self.round_trip);
            let most = credible as f64 / unexplained.as_secs_f64();
            self.presumed_rate = most.min(MAX_PRESUMED_RATE);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The estimate after runs of so many packets of 16 KiB, a second apart, on a link of `rate` that
    /// lets the first 32 KiB through at once. They go to so many peers, of which one may lie.
    fn estimate(rate: f64, peers: u32, runs: &[u32]) -> f64 {
        let round_trip = Duration::from_millis(10);
        let mut uplink = Uplink::new(1);
        uplink.set_round_trips(vec![round_trip, round_trip, Duration::from_secs(9)]);
        let mut now = Instant::now();
        for &packets in runs {
            let sent = now + Duration::from_secs(1);
            for _ in 0..packets {
                uplink.note_sent(16 << 10, sent);
            }
            for packet in 1..=packets {
                let sending = f64::from(packet.saturating_sub(2) * (16 << 10)) / rate;
                let queued = Duration::from_secs_f64(sending);
                let by = NodeIndex((packet % peers) as u16);
                now = sent + round_trip + queued;
                uplink.note_acknowledged(Acknowledged { by, bytes: 16 << 10, sent, queued }, now);
            }
        }
        uplink.rate()
    }

    #[test]
    fn the_estimate_comes_near_a_faster_link_and_a_slower_one() {
        for rate in [1e5, 1e6, 2e7] {
            let found = estimate(rate, 3, &[30, 30, 30]);
            assert!((0.9..1.2).contains(&(found / rate)), "{found} for {rate}");
        }
    }

    /// Sends so many bytes to each of four peers 100 ms away, who all answer after `millis`.
    fn run_far(uplink: &mut Uplink, sent: Instant, bytes: usize, millis: u64) {
        let round_trip = Duration::from_millis(100);
        uplink.set_round_trips(vec![round_trip]);
        (0..4).for_each(|_| uplink.note_sent(bytes, sent));
        let time = Duration::from_millis(millis);
        for by in (0..4).map(NodeIndex) {
            let packet = Acknowledged { by, bytes, sent, queued: time - round_trip };
            uplink.note_acknowledged(packet, sent + time);
        }
    }

    #[test]
    fn a_probe_that_slow_start_explains_makes_a_link_fast_until_a_run_queues() {
        let start = Instant::now();
        let mut uplink = Uplink::new(1);
        uplink.begin_probe();
        run_far(&mut uplink, start, 128_000, 400);
        assert_eq!(uplink.rate(), MAX_PRESUMED_RATE);
        run_far(&mut uplink, start + Duration::from_secs(5), 1_000_000, 1_100);
        assert_eq!(uplink.rate(), 4e6);

        let mut uplink = Uplink::new(1);
        uplink.begin_probe();
        run_far(&mut uplink, start, 128_000, 4_000);
        assert!(uplink.rate() < ASSUMED_RATE);
    }

    #[test]
    fn peers_that_never_answer_do_not_keep_a_link_presumed_fast() {
        let start = Instant::now();
        let mut uplink = Uplink::new(2);
        uplink.begin_probe();
        run_far(&mut uplink, start, 128_000, 400);
        let later = start + Duration::from_secs(5);
        uplink.note_sent(2_000_000, later);
        run_far(&mut uplink, later, 1_000_000, 10_000);
        assert_eq!(uplink.rate(), ASSUMED_RATE);
    }

    #[test]
    fn a_peer_that_answers_before_it_has_read_does_not_raise_it() {
        let sent = Instant::now();
        let mut uplink = Uplink::new(1);
        for (by, bytes) in [(NodeIndex(0), 10_000_000), (NodeIndex(1), 1_000)] {
            uplink.note_sent(bytes, sent);
            let packet = Acknowledged { by, bytes, sent, queued: Duration::ZERO };
            uplink.note_acknowledged(packet, sent + Duration::from_millis(1));
        }
        assert_eq!(uplink.rate(), ASSUMED_RATE);
    }

    #[test]
    fn a_peer_that_answers_before_it_has_read_neither_passes_a_probe_nor_hides_a_queue() {
        let sent = Instant::now();
        let mut uplink = Uplink::new(1);
        uplink.begin_probe();
        let bytes = 10_000_000;
        uplink.note_sent(bytes, sent);
        let packet = Acknowledged { by: NodeIndex(9), bytes, sent, queued: Duration::ZERO };
        uplink.note_acknowledged(packet, sent);
        assert_eq!(uplink.rate(), ASSUMED_RATE);
        run_far(&mut uplink, sent, 128_000, 4_000);
        assert!(uplink.rate() < ASSUMED_RATE);
    }

    #[test]
    fn neither_light_traffic_nor_one_slow_peer_changes_it() {
        assert_eq!(estimate(1e6, 3, &[1, 2, 1, 2, 2]), ASSUMED_RATE);
        assert_eq!(estimate(1e4, 1, &[30, 30, 30]), ASSUMED_RATE);
    }
}
