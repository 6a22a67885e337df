//! How much of a node's work each peer may ask for.
//!
//! Each peer has a token bucket, counted in bytes. Its messages and the answers to its requests
//! are charged to it, and while it is empty the peer's messages are dropped unread.

use std::time::Duration;

use vers_chain::{NodeIndex, codec};
use vers_consensus::{self as consensus, Time};

use crate::wire::Message;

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

pub(super) struct Budget {
    /// The time at which the bucket will be full again.
    full_at: Time,
}

impl Budget {
    pub(super) fn full(now: Time) -> Self {
        Self { full_at: now }
    }

    /// Fills the bucket up to `now`, and tells whether there is anything in it.
    pub(super) fn can_pay(&mut self, now: Time) -> bool {
        self.full_at = self.full_at.max(now);
        self.full_at <= now + BURST
    }

    pub(super) fn charge(&mut self, bytes: usize) {
        self.full_at += Duration::from_nanos(NANOS_PER_BYTE * bytes as u64);
    }

    /// Empties the bucket of `peer` for the time of the penalty, unless it is empty already.
    pub(super) fn punish(&mut self, peer: NodeIndex, now: Time) {
        if self.full_at <= now + BURST {
            tracing::warn!(%peer, "ignoring a peer for {PENALTY:?}: it sent an invalid message");
            self.full_at = now + BURST + PENALTY;
        }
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
}
