//! The order in which a node asks its peers: by what it has measured itself, and otherwise at random.

use std::collections::BTreeMap;
use std::time::Duration;

use vers_chain::{Hash, NodeIndex, SecretKey};

use crate::Time;

/// Peers that answer within this time rank alike, and so share the load. Each further rank is twice as
/// slow.
const PROMPT: Duration = Duration::from_millis(25);
/// A peer's delay counts half after this long, so that one that was slow is tried again in the end.
const HALF_LIFE: Duration = Duration::from_secs(30);

/// How long each peer took over its last answer. It is for the crates of Vers alone.
#[doc(hidden)]
pub struct Ranking {
    /// Derived from the node's key, so that peers cannot predict its draws and a simulation can.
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
