//! How much of a node's work each peer may ask for.
//!
//! Each peer has a token bucket for each kind of [`Traffic`], counted in bytes. Its messages and the answers to its
//! requests are charged to those, and while one is empty the peer's messages of that kind are dropped unread. So a
//! peer's requests cannot spend what its votes need.
//!
//! An honest node never lets that happen. It keeps an [`Allowance`] for each peer, which mirrors its own budget for
//! queries there with a margin, and holds a query back while that is spent. It asks a peer for more missed rounds
//! only while the earlier ones have used little of that peer's budget here, which is about what they cost there.

use std::time::Duration;

use vers_chain::{NodeIndex, codec};
use vers_consensus::{self as consensus, Time};

use crate::wire::{Message, Traffic};

/// Filling the bucket takes this long for each byte: 64 MB a second.
const NANOS_PER_BYTE: u64 = 16;
/// A full bucket, as the time it takes to fill.
const BURST: Duration = Duration::from_secs(2);
/// For how long a peer is not heard after it sent something that no honest node would.
const PENALTY: Duration = Duration::from_secs(10);

/// What a node's signature in a message costs, and the least that any message does: 16,000 a second.
const SIGNATURE_BYTES: usize = 4_096;
/// What a submitted transfer costs: 60,000 a second.
const TRANSFER_BYTES: usize = 1_024;

/// A token bucket, as the time at which it will be full again.
#[derive(Clone, Copy)]
struct Bucket(Time);

impl Bucket {
    /// How long it would take to fill.
    fn debt(self, now: Time) -> Duration {
        self.0.saturating_sub(now)
    }

    fn spend(&mut self, nanos: u64, now: Time) {
        self.0 = self.0.max(now) + Duration::from_nanos(nanos);
    }
}

/// What a peer may still ask of this node.
pub(super) struct Budget {
    /// By [`Traffic`].
    buckets: [Bucket; 4],
    /// Until when the peer is not heard at all.
    punished_until: Time,
}

impl Budget {
    pub(super) fn full(now: Time) -> Self {
        Self { buckets: [Bucket(now); 4], punished_until: now }
    }

    pub(super) fn can_pay(&self, traffic: Traffic, now: Time) -> bool {
        now >= self.punished_until && self.buckets[traffic as usize].debt(now) <= BURST
    }

    /// Whether most of a bucket is left.
    pub(super) fn is_ample(&self, traffic: Traffic, now: Time) -> bool {
        self.buckets[traffic as usize].debt(now) <= BURST / 4
    }

    pub(super) fn charge(&mut self, traffic: Traffic, bytes: usize, now: Time) {
        self.buckets[traffic as usize].spend(NANOS_PER_BYTE * bytes as u64, now);
    }

    /// Stops hearing `peer` for the time of the penalty, after which its buckets start empty.
    pub(super) fn punish(&mut self, peer: NodeIndex, now: Time) {
        if now >= self.punished_until {
            tracing::warn!(%peer, "ignoring a peer for {PENALTY:?}: it sent an invalid message");
            self.punished_until = now + PENALTY;
            self.buckets = self.buckets.map(|bucket| Bucket(bucket.0.max(now + PENALTY + BURST)));
        }
    }
}

/// What this node may still ask of a peer. It refills at four fifths of the rate of the peer's budget, and is at
/// most half as large, so queries that are delayed and then arrive together still fit.
pub(super) struct Allowance(Bucket);

impl Allowance {
    pub(super) fn full(now: Time) -> Self {
        Self(Bucket(now))
    }

    /// When the next query may be sent. A bulky one leaves some of the allowance to the others.
    pub(super) fn ready_at(&self, is_bulky: bool) -> Time {
        self.0.0.saturating_sub(if is_bulky { BURST / 4 } else { BURST / 2 })
    }

    pub(super) fn spend(&mut self, bytes: usize, now: Time) {
        self.0.spend(NANOS_PER_BYTE * 5 / 4 * bytes as u64, now);
    }
}

/// What a message costs its sender, in a chain of so many nodes.
pub(super) fn cost_of(message: &Message, nodes: usize) -> usize {
    let signatures = match message {
        // The body of such a block is an amendment, which every node may have signed.
        Message::Consensus(consensus::Message::Block(block)) if block.is_amending() => 1 + nodes,
        other => other.handling().signatures.max(1),
    };
    let bytes = match message {
        Message::Submit { transfers, .. } => transfers.len() * TRANSFER_BYTES,
        other => codec::size(other),
    };
    SIGNATURE_BYTES * signatures + bytes
}

#[cfg(test)]
mod tests {
    use vers_chain::Round;

    use super::*;
    use crate::testing::Network;

    #[test]
    fn a_message_costs_as_much_as_the_signatures_in_it() {
        let network = Network::new();
        let taken_at_once = |message: &Message| {
            let mut peers = network.context(0).peers;
            let mut taken = 0;
            while peers.spend_on(NodeIndex(1), message, Time::ZERO) {
                taken += 1;
            }
            taken
        };
        let certified_by_five = Message::Tip(Round(1), Box::new(network.rounds(1).remove(0)));
        assert!(5 * taken_at_once(&certified_by_five) <= taken_at_once(&Message::GetStatus));
    }

    #[test]
    fn a_peer_that_has_spent_its_budget_on_queries_is_still_heard_in_the_round() {
        let mut peers = Network::new().context(0).peers;
        let peer = NodeIndex(1);
        peers.charge(peer, Traffic::Queries, 1 << 30, Time::ZERO);
        assert!(!peers.spend_on(peer, &Message::GetHistory(1, Round(1)), Time::ZERO));
        let call = Message::Consensus(consensus::Message::Call(Round(1)));
        assert!(peers.spend_on(peer, &call, Time::ZERO));
        assert!(peers.spend_on(peer, &Message::GetRounds(Round(1)), Time::ZERO));

        peers.punish(peer, Time::ZERO);
        assert!(!peers.spend_on(peer, &call, PENALTY / 2));
        assert!(peers.spend_on(peer, &call, PENALTY));
    }
}
