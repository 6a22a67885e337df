//! The offers that wait for their checks, and the order in which they get them.
//!
//! Each peer has a queue of its own, and the queues take turns, so that no peer's clients can keep out another's.
//! A peer's turns go alternately to its offer with the highest fee and to its oldest. So a high fee gets past a
//! backlog. Its signature is not checked yet, so it may be forged, but forgeries get only half of the turns.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

use vers_chain::{NodeIndex, SignedTransfer};

pub(super) struct Offer {
    pub(super) from: NodeIndex,
    pub(super) id: u64,
    pub(super) transfers: Vec<SignedTransfer>,
}

impl Offer {
    /// The least, so that one high fee cannot carry a batch of low ones.
    fn fee(&self) -> u64 {
        self.transfers.iter().map(|signed| signed.transfer.fee).min().unwrap_or(0)
    }
}

/// One peer's offers.
#[derive(Default)]
struct Queue {
    /// By the number of their arrival.
    offers: BTreeMap<u64, Offer>,
    /// The same numbers, from the highest fee to the lowest.
    by_fee: BTreeSet<(Reverse<u64>, u64)>,
    transfers: usize,
    is_turn_of_oldest: bool,
}

#[derive(Default)]
pub(super) struct Offers {
    queues: BTreeMap<NodeIndex, Queue>,
    /// The peers that have offers waiting, in the order of their turns.
    turns: VecDeque<NodeIndex>,
    arrivals: u64,
    /// The transfers in all offers.
    transfers: usize,
}

impl Offers {
    pub(super) fn transfers(&self) -> usize {
        self.transfers
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Offer> {
        self.queues.values().flat_map(|queue| queue.offers.values())
    }

    pub(super) fn push(&mut self, offer: Offer) {
        let queue = self.queues.entry(offer.from).or_default();
        if queue.offers.is_empty() {
            self.turns.push_back(offer.from);
        }
        self.arrivals += 1;
        self.transfers += offer.transfers.len();
        queue.transfers += offer.transfers.len();
        queue.by_fee.insert((Reverse(offer.fee()), self.arrivals));
        queue.offers.insert(self.arrivals, offer);
    }

    /// Removes the offer whose turn it is.
    pub(super) fn pop(&mut self) -> Option<Offer> {
        let peer = *self.turns.front()?;
        self.turns.rotate_left(1);
        let queue = self.queues.get_mut(&peer)?;
        let number = if queue.is_turn_of_oldest {
            *queue.offers.keys().next()?
        } else {
            queue.by_fee.first()?.1
        };
        queue.is_turn_of_oldest = !queue.is_turn_of_oldest;
        self.remove(peer, number)
    }

    /// Removes the offer with the lowest fee from the longest queue, and among equals the newest.
    pub(super) fn shed(&mut self) -> Option<Offer> {
        let (&peer, queue) = self.queues.iter().max_by_key(|(_, queue)| queue.transfers)?;
        self.remove(peer, queue.by_fee.last()?.1)
    }

    fn remove(&mut self, peer: NodeIndex, number: u64) -> Option<Offer> {
        let queue = self.queues.get_mut(&peer)?;
        let offer = queue.offers.remove(&number)?;
        queue.by_fee.remove(&(Reverse(offer.fee()), number));
        queue.transfers -= offer.transfers.len();
        self.transfers -= offer.transfers.len();
        if queue.offers.is_empty() {
            self.turns.retain(|&other| other != peer);
        }
        debug_assert_eq!(
            self.transfers == 0,
            self.turns.is_empty(),
            "each peer with offers has a turn"
        );
        Some(offer)
    }
}
