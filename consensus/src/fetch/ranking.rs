//! The order in which a node asks peers that are equally likely to hold an item.
//!
//! Peers are ranked by how long they took over their last answer, as this node measured it. Nothing
//! that a peer says about itself counts. Those within [`PROMPT`] rank first, each further rank is
//! twice as slow, and the order within a rank is random. A recorded delay halves every
//! [`HALF_LIFE`], so a peer that was slow once is eventually asked first again.

use std::collections::BTreeMap;
use std::time::Duration;

use vers_chain::{Hash, NodeIndex, SecretKey};

use crate::Time;

/// Peers that answer within this time have the same rank, and so share the load.
const PROMPT: Duration = Duration::from_millis(25);
/// The time after which a recorded delay counts half.
const HALF_LIFE: Duration = Duration::from_secs(30);

/// How long each peer took over its last answer. It is public only for the other crates of Vers.
#[doc(hidden)]
pub struct Ranking {
    /// The seed of the random order. It is derived from the node's secret key, so peers cannot
    /// predict the order, and yet a simulation is reproducible.
    secret: Hash,
    draws: u64,
    /// Each delay, with the time at which it was noted.
    delays: BTreeMap<NodeIndex, (Duration, Time)>,
}

impl Ranking {
    /// The ranking of a node with this key, in which all peers are prompt.
    pub fn new(key: &SecretKey) -> Self {
        let secret = Hash::of_bytes("vers 2 fetch order", &key.seed());
        Self { secret, draws: 0, delays: BTreeMap::new() }
    }

    /// Notes how long a peer took.
    pub fn note(&mut self, peer: NodeIndex, delay: Duration, now: Time) {
        self.delays.insert(peer, (delay, now));
    }

    /// Notes that a peer has taken this long without a useful answer.
    pub fn note_at_least(&mut self, peer: NodeIndex, delay: Duration, now: Time) {
        if delay > self.delay(peer, now) {
            self.note(peer, delay, now);
        }
    }

    fn delay(&self, peer: NodeIndex, now: Time) -> Duration {
        let Some(&(delay, noted)) = self.delays.get(&peer) else { return Duration::ZERO };
        let halvings = now.saturating_sub(noted).as_secs() / HALF_LIFE.as_secs();
        delay / (1 << halvings.min(31))
    }

    /// What to sort a peer by: its rank, and then a fresh draw.
    pub(super) fn key(&mut self, peer: NodeIndex, now: Time) -> (Option<u32>, Hash) {
        self.draws += 1;
        let rank = (self.delay(peer, now).as_millis() / PROMPT.as_millis()).checked_ilog2();
        (rank, Hash::of("vers 2 fetch draw", &(self.secret, now, self.draws)))
    }
}
