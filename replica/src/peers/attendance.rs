//! Which peers take part in rounds.
//!
//! A node does not wait for the block, the report, the vouch or the proposal of a *silent* peer. A peer is
//! silent once it has disconnected, or has sent nothing for a whole round and two steps more. Any message
//! about a recent round ends that.

use vers_chain::{NodeIndex, Round};
use vers_consensus::{Time, Timing};

use super::Peers;
use super::record::{Attendance, Connection, Peer, Presence};

/// For how many rounds a node that is not connected is taken to be in reach of others.
const IN_REACH_ROUNDS: u64 = 4;

/// A round is recent if it ended at most this many steps ago. It is a time and not a count, because quick
/// rounds leave a far peer several behind.
const RECENT_STEPS: u32 = 8;
const MAX_RECENT_ROUNDS: usize = 256;

impl Peers {
    /// Notes a sign that a node keeps up with the chain, which is in `round`.
    pub(crate) fn note_heard(&mut self, node: NodeIndex, now: Time, round: Round) {
        if let Some(peer) = self.other_mut(node) {
            peer.attendance =
                Attendance { state: Presence::Present, heard_at: now, seen_in: round };
        }
    }

    /// Whether a peer that speaks of `round` keeps up with this node, which is in `present`.
    pub(crate) fn is_recent(&self, round: Round, present: Round) -> bool {
        round >= self.recent_rounds.front().map_or(present.minus(1), |&(oldest, _)| oldest)
    }

    pub(crate) fn round_ended(&mut self, round: Round, now: Time, timing: Timing) {
        self.recent_rounds.retain(|&(_, ended)| now <= ended + RECENT_STEPS * timing.step);
        if self.recent_rounds.len() == MAX_RECENT_ROUNDS {
            self.recent_rounds.pop_front();
        }
        self.recent_rounds.push_back((round, now));
    }

    /// Notes who sent nothing in a round that began at `started`, and that this node took part in.
    ///
    /// A faulty leader can make an honest node miss a round by withholding its block. So a peer first gets
    /// two steps in which to answer the request for its tip that `round::stragglers` sends.
    pub(crate) fn note_absences(&mut self, started: Time, now: Time, timing: Timing) {
        let me = self.me;
        for (node, Peer { attendance, .. }) in self.iter_mut() {
            if node == me || attendance.heard_at >= started {
                continue;
            }
            attendance.state = match attendance.state {
                Presence::Present => Presence::Doubtful(now),
                Presence::Doubtful(since) if now >= since + 2 * timing.step => Presence::Silent,
                unchanged => unchanged,
            };
        }
    }

    pub(crate) fn is_silent(&self, node: NodeIndex) -> bool {
        self.get(node).is_none_or(Peer::is_silent)
    }

    /// Whether a peer is connected and takes part in rounds, so that a request may get an answer.
    pub(crate) fn is_up(&self, node: NodeIndex) -> bool {
        self.is_connected(node) && !self.is_silent(node)
    }

    /// Whether a node that is not connected may be up, and need this one's messages relayed.
    pub(crate) fn has_distant(&self, round: Round) -> bool {
        self.others().any(|(_, peer)| {
            peer.connection == Connection::Down
                && round < peer.attendance.seen_in.plus(IN_REACH_ROUNDS)
        })
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::testing::Network;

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
