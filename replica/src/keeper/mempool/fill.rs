//! Choosing a block's transfers by their fees.
//!
//! A sender's transfers must run in nonce order. So a high-fee transfer forms a *run* with the cheaper
//! ones before it, and runs are ranked by their average premium, rounded down. A sender can thereby pay
//! for an earlier transfer that is stuck.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use vers_chain::{Body, Fees, Ledger, Payment, Sender, codec};

use super::Mempool;
use super::queue::{Queue, premium};

/// Transfers of one sender that follow each other.
#[derive(Clone, Copy)]
struct Run {
    count: usize,
    bytes: usize,
    premiums: u64,
    least_premium: u64,
}

impl Run {
    fn of(payment: &Payment, fees: Fees) -> Self {
        let premium = premium(payment, fees);
        Self { count: 1, bytes: codec::size(payment), premiums: premium, least_premium: premium }
    }

    fn joined(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            bytes: self.bytes + other.bytes,
            premiums: self.premiums + other.premiums,
            least_premium: self.least_premium.min(other.least_premium),
        }
    }

    /// Rounded down, so that a block ahead of all others costs at least 1 for each transfer.
    fn mean(&self) -> u64 {
        self.premiums / self.count as u64
    }
}

/// A ready sender's part in the block that is being made.
struct Bidder<'a> {
    queue: &'a Queue,
    /// Those that are not in the block yet, the next one last.
    runs: Vec<Run>,
    sender: Sender,
}

impl<'a> Bidder<'a> {
    fn new(sender: Sender, queue: &'a Queue, fees: Fees) -> Self {
        let mut runs: Vec<Run> = Vec::with_capacity(1);
        for payment in queue.ready() {
            let mut run = Run::of(payment, fees);
            while let Some(before) = runs.pop_if(|before| before.mean() < run.mean()) {
                run = before.joined(run);
            }
            runs.push(run);
        }
        runs.reverse();
        Self { queue, runs, sender }
    }

    /// What its claim takes, unless that is in the block already.
    fn claim_bytes(&self) -> usize {
        if self.sender.payments.is_empty() { codec::size(&self.sender) } else { 0 }
    }

    /// Puts as much of its next run in the block as there is `room` for.
    fn take_run(&mut self, room: &mut usize) {
        let count = self.runs.pop().map_or(0, |run| run.count);
        let next = self.sender.claim.nonce + self.sender.payments.len() as u64;
        for payment in (next..).take(count).map_while(|nonce| self.queue.get(nonce)) {
            let Some(left) = room.checked_sub(self.claim_bytes() + codec::size(payment)) else {
                return;
            };
            *room = left;
            self.sender.payments.push(*payment);
        }
    }
}

impl Mempool {
    /// The ready transfers that fit in `max_bytes`, the dearest first.
    pub(crate) fn body(&self, ledger: &Ledger, max_bytes: usize) -> Body {
        let mut bidders = self.bidders(ledger);
        let bid = |turn: usize, bidder: &Bidder| Some((bidder.runs.last()?.mean(), Reverse(turn)));
        let mut bids: BinaryHeap<_> =
            bidders.iter().enumerate().filter_map(|(turn, bidder)| bid(turn, bidder)).collect();

        let mut room = max_bytes.saturating_sub(codec::size(&Body::default()));
        while let Some((premium, Reverse(turn))) = bids.pop() {
            let bidder = &mut bidders[turn];
            let Some(&run) = bidder.runs.last() else { continue };
            if bidder.claim_bytes() + run.bytes <= room {
                bidder.take_run(&mut room);
                bids.extend(bid(turn, bidder));
            } else if premium > run.least_premium {
                // Its dear end stays out, and so must not buy a place for the rest.
                bids.push((run.least_premium, Reverse(turn)));
            } else {
                bidder.take_run(&mut room);
                break;
            }
        }
        let senders = bidders.into_iter().map(|bidder| bidder.sender);
        Body { senders: senders.filter(|sender| !sender.payments.is_empty()).collect() }
    }

    /// The ready senders. The first changes from round to round, so that among those that pay alike
    /// none is always last.
    fn bidders(&self, ledger: &Ledger) -> Vec<Bidder<'_>> {
        let mut bidders = Vec::with_capacity(self.ready.len());
        for &id in &self.ready {
            let Some(queue) = self.queues.get(&id) else { continue };
            let Some(claim) = ledger.account(id) else { continue };
            bidders.push(Bidder::new(Sender { id, claim, payments: Vec::new() }, queue, self.fees));
        }
        let seed =
            ledger.tip().hash.0.iter().fold(0usize, |seed, &byte| seed << 8 | usize::from(byte));
        let first = seed.checked_rem(bidders.len()).unwrap_or(0);
        bidders.rotate_left(first);
        bidders
    }
}
