//! How much of a node's work each peer may ask for.
//!
//! Each peer has a token bucket, counted in bytes. Its messages and the answers to its requests
//! are charged to it, and while it is empty the peer's messages are dropped unread.

use std::time::Duration;

use vers_chain::{NodeIndex, Spec, codec};
use vers_consensus::{self as consensus, FinalRound, Justification, Time};

use crate::Message;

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

pub(super) struct Budgets {
    /// For each peer, the time at which its bucket will be full again.
    full_at: Vec<Time>,
}

impl Budgets {
    pub(super) fn new(spec: &Spec, now: Time) -> Self {
        Self { full_at: vec![now; spec.indices()] }
    }

    /// Gives a full bucket to a peer that has a new key, or a new index.
    pub(super) fn renew(&mut self, peer: NodeIndex, now: Time) {
        self.full_at.resize(self.full_at.len().max(peer.index() + 1), now);
        self.full_at[peer.index()] = now;
    }

    /// Fills a peer's bucket up to `now`, and tells whether there is anything in it.
    pub(super) fn can_pay(&mut self, peer: NodeIndex, now: Time) -> bool {
        let Some(full_at) = self.full_at.get_mut(peer.index()) else { return false };
        *full_at = now.max(*full_at);
        *full_at <= now + BURST
    }

    /// Charges a peer for its message, unless its bucket is empty. Tells whether it could pay.
    pub(super) fn spend_on(&mut self, peer: NodeIndex, message: &Message, now: Time) -> bool {
        if !self.can_pay(peer, now) {
            return false;
        }
        let bytes = match message {
            Message::Submit { transfers, .. } => transfers.len() * TRANSFER_BYTES,
            other => codec::size(other),
        };
        self.charge(peer, SIGNATURE_BYTES * signatures(message, self.full_at.len()).max(1) + bytes);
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

/// The most signatures of nodes that it takes to check a message, among so many nodes.
///
/// Those in a proposed outcome do not count. They are checked once however often it comes, and
/// honest peers pass it on unchecked, so a proposer could spend their budgets with it.
fn signatures(message: &Message, nodes: usize) -> usize {
    use Justification::{Ended, Polka, Reached};
    use consensus::Message as Of;

    let in_round = |round: &FinalRound| round.certificate.signatures.len() + round.blocks.len();
    match message {
        Message::Consensus(Of::Evidence(_)) => 2,
        Message::Consensus(Of::Block(block)) if block.is_amending() => 1 + nodes,
        Message::Amend(amendment) => amendment.approvals.len(),
        // Each has an amendment too, with about as many.
        Message::Epochs(proof) => 2 * proof.rounds.iter().map(in_round).sum::<usize>(),
        Message::Piece(_) | Message::Spread(_) | Message::Announce(_) => 2,
        Message::Consensus(Of::View(_, view)) => 2 * view.0.len(),
        Message::Consensus(Of::Justification(_, Polka(votes) | Reached(votes) | Ended(votes))) => {
            votes.len()
        }
        Message::Rounds(rounds) => rounds.iter().map(in_round).sum(),
        Message::Tip(_, round) => in_round(round),
        _ => 1,
    }
}

#[cfg(test)]
mod tests {
    use vers_chain::Round;

    use super::*;
    use crate::replica::testing::Network;

    #[test]
    fn a_message_costs_as_much_as_the_signatures_in_it() {
        let network = Network::new();
        let taken_at_once = |message: &Message| {
            let mut budgets = Budgets::new(&network.spec, Time::ZERO);
            let mut taken = 0;
            while budgets.spend_on(NodeIndex(1), message, Time::ZERO) {
                taken += 1;
            }
            taken
        };
        let certified_by_five = Message::Tip(Round(1), Box::new(network.rounds(1).remove(0)));
        assert!(5 * taken_at_once(&certified_by_five) <= taken_at_once(&Message::GetStatus));
    }
}
