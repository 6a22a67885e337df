//! How much of a node's work each peer may ask for.
//!
//! Each peer has a token bucket, counted in bytes. Its messages and the answers to its requests
//! are charged to it, and while it is empty the peer's messages are dropped unread.

use std::time::Duration;

use vers_chain::{NodeIndex, Spec, codec};
use vers_consensus::Time;

use crate::Message;

/// Filling the bucket takes this long for each byte: 64 MB a second.
const NANOS_PER_BYTE: u64 = 16;
/// A full bucket, as the time it takes to fill.
const BURST: Duration = Duration::from_secs(2);
/// For how long a peer is not heard after it sent something that no honest node would.
const PENALTY: Duration = Duration::from_secs(10);

/// What any message costs, since most take a signature check: 16,000 a second.
const MESSAGE_BYTES: usize = 4_096;
/// What a submitted transfer costs: 60,000 a second.
const TRANSFER_BYTES: usize = 1_024;

pub(super) struct Budgets {
    /// For each peer, the time at which its bucket will be full again.
    full_at: Vec<Time>,
}

impl Budgets {
    pub(super) fn new(spec: &Spec, now: Time) -> Self {
        Self { full_at: vec![now; spec.nodes().len()] }
    }

    /// Charges a peer for its message, unless its bucket is empty. Tells whether it could pay.
    pub(super) fn spend_on(&mut self, peer: NodeIndex, message: &Message, now: Time) -> bool {
        let Some(full_at) = self.full_at.get_mut(peer.index()) else { return false };
        if *full_at > now + BURST {
            return false;
        }
        *full_at = now.max(*full_at);
        let bytes = match message {
            Message::Submit { transfers, .. } => transfers.len() * TRANSFER_BYTES,
            other => codec::size(other),
        };
        self.charge(peer, MESSAGE_BYTES + bytes);
        true
    }

    pub(super) fn charge(&mut self, peer: NodeIndex, bytes: usize) {
        if let Some(full_at) = self.full_at.get_mut(peer.index()) {
            *full_at += Duration::from_nanos(NANOS_PER_BYTE * bytes as u64);
        }
    }

    pub(super) fn punish(&mut self, peer: NodeIndex, now: Time) {
        let Some(full_at) = self.full_at.get_mut(peer.index()) else { return };
        if *full_at <= now + BURST {
            tracing::warn!(%peer, "ignoring a peer for {PENALTY:?}: it sent an invalid message");
            *full_at = now + BURST + PENALTY;
        }
    }
}
