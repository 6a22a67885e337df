//! What a node knows of each peer: whether it is connected, what it reads, and whether it takes
//! part in rounds. A peer that does not is not waited for.

use std::collections::VecDeque;

use vers_chain::{NodeIndex, Round, Spec};
use vers_consensus::{Time, Timing};

/// For how many rounds a node that is not connected is taken to be in reach of others.
const IN_REACH_ROUNDS: u64 = 4;

/// A message shows that its sender keeps up if its round ended at most this many steps ago.
const RECENT_STEPS: u32 = 8;
const MAX_RECENT_ROUNDS: usize = 256;

#[derive(Clone, Copy)]
struct Peer {
    /// Whether any key has its index.
    is_member: bool,
    is_connected: bool,
    is_upgraded: bool,
    /// Whether it has disconnected, or missed a whole round and has not answered since.
    is_silent: bool,
    /// When the first round ended that it has missed since it was last heard from.
    missed_at: Option<Time>,
    heard_at: Time,
    /// The round in which it was last heard from, or lost its connection.
    seen_in: Round,
}

impl Peer {
    fn new(is_member: bool, now: Time, round: Round) -> Self {
        Self {
            is_member,
            is_connected: false,
            is_upgraded: false,
            is_silent: !is_member,
            missed_at: None,
            heard_at: now,
            seen_in: round,
        }
    }
}

pub(super) struct Peers {
    me: NodeIndex,
    peers: Vec<Peer>,
    /// The rounds that ended lately, with their times. Quick rounds leave a far peer several behind.
    recent: VecDeque<(Round, Time)>,
}

impl Peers {
    /// Every node is waited for at first.
    pub(super) fn new(spec: &Spec, me: NodeIndex, now: Time, round: Round) -> Self {
        let peer = |index| Peer::new(spec.key(NodeIndex(index as u16)).is_some(), now, round);
        Self { me, peers: (0..spec.indices()).map(peer).collect(), recent: VecDeque::new() }
    }

    /// Starts afresh with an index that has a new key, or none. A new node is not waited for until
    /// it has been heard from.
    pub(super) fn renew(&mut self, node: NodeIndex, is_member: bool, now: Time, round: Round) {
        let count = self.peers.len().max(node.index() + 1);
        self.peers.resize(count, Peer::new(false, now, round));
        self.peers[node.index()] = Peer { is_silent: true, ..Peer::new(is_member, now, round) };
    }

    /// They start after this node, or all nodes would send to the same peer at the same time.
    fn others(&self) -> impl Iterator<Item = (NodeIndex, &Peer)> {
        let count = self.peers.len();
        let places = (1..count).map(move |later| (self.me.index() + later) % count);
        let all = places.map(|place| (NodeIndex(place as u16), &self.peers[place]));
        all.filter(|(_, peer)| peer.is_member)
    }

    fn update(&mut self, node: NodeIndex, change: impl FnOnce(&mut Peer)) {
        if node != self.me
            && let Some(peer) = self.peers.get_mut(node.index())
        {
            change(peer);
        }
    }

    pub(super) fn note_connected(&mut self, node: NodeIndex) {
        self.update(node, |peer| peer.is_connected = true);
    }

    pub(super) fn note_upgraded(&mut self, node: NodeIndex) {
        self.update(node, |peer| peer.is_upgraded = true);
    }

    pub(super) fn note_disconnected(&mut self, node: NodeIndex, round: Round) {
        self.update(node, |peer| {
            peer.is_connected = false;
            peer.is_upgraded = false;
            peer.is_silent = true;
            peer.seen_in = round;
        });
    }

    /// Notes a sign that a node keeps up with the chain, which is in `round`.
    pub(super) fn note_heard(&mut self, node: NodeIndex, now: Time, round: Round) {
        self.update(node, |peer| {
            peer.is_silent = false;
            peer.missed_at = None;
            peer.heard_at = now;
            peer.seen_in = round;
        });
    }

    /// Whether a peer that speaks of `round` keeps up with this node, which is in `present`.
    pub(super) fn is_recent(&self, round: Round, present: Round) -> bool {
        round >= self.recent.front().map_or(present.minus(1), |&(oldest, _)| oldest)
    }

    pub(super) fn round_ended(&mut self, round: Round, now: Time, timing: Timing) {
        self.recent.retain(|&(_, ended)| now <= ended + RECENT_STEPS * timing.step);
        if self.recent.len() == MAX_RECENT_ROUNDS {
            self.recent.pop_front();
        }
        self.recent.push_back((round, now));
    }

    /// Notes who missed a round that this node took part in. A faulty leader can make an honest node
    /// miss one by withholding its block, so a peer first gets two steps to answer the request for
    /// its tip that [follows](super::stragglers).
    pub(super) fn note_silence(&mut self, started: Time, now: Time, timing: Timing) {
        for node in (0..self.peers.len() as u16).map(NodeIndex) {
            self.update(node, |peer| {
                if peer.heard_at < started {
                    let missed_at = *peer.missed_at.get_or_insert(now);
                    peer.is_silent |= now >= missed_at + 2 * timing.step;
                }
            });
        }
    }

    pub(super) fn is_silent(&self, node: NodeIndex) -> bool {
        self.peers.get(node.index()).is_none_or(|peer| peer.is_silent)
    }

    pub(super) fn is_connected(&self, node: NodeIndex) -> bool {
        self.peers.get(node.index()).is_some_and(|peer| peer.is_connected)
    }

    /// Whether a peer is connected and takes part in rounds, so that a request may get an answer.
    pub(super) fn is_up(&self, node: NodeIndex) -> bool {
        self.is_connected(node) && !self.is_silent(node)
    }

    pub(super) fn is_upgraded(&self, node: NodeIndex) -> bool {
        self.peers.get(node.index()).is_some_and(|peer| peer.is_upgraded)
    }

    pub(super) fn connected(&self) -> impl Iterator<Item = NodeIndex> {
        self.others().filter(|(_, peer)| peer.is_connected).map(|(node, _)| node)
    }

    /// Whether a node that is not connected may be up, and need this one's messages relayed.
    pub(super) fn has_distant(&self, round: Round) -> bool {
        self.others()
            .any(|(_, peer)| !peer.is_connected && round < peer.seen_in.plus(IN_REACH_ROUNDS))
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::replica::testing::Network;

    #[test]
    fn a_peer_may_be_many_quick_rounds_behind_but_not_a_slow_one() {
        let spec = Network::new().spec;
        let timing = Timing::new(spec.settings());
        for (round_ms, oldest) in [(50, 4), (1_000, 20)] {
            let mut peers = Peers::new(&spec, NodeIndex(0), Time::ZERO, Round(1));
            for round in 1..=20 {
                peers.round_ended(Round(round), Duration::from_millis(round * round_ms), timing);
            }
            let found = (0..).find(|&round| peers.is_recent(Round(round), Round(21)));
            assert_eq!(found, Some(oldest), "with rounds of {round_ms} ms");
        }
    }
}
