//! Choosing a block's transfers by their fees.
//!
//! A transfer can go in only behind its sender's earlier ones. So each sender's ready transfers are
//! cut into *runs* whose mean premiums fall, and the runs of all senders go in by that mean. A dear
//! transfer thereby pulls in a cheap one before it, and does not wait behind it for good.

use std::cmp::Ordering;

use vers_chain::{AccountId, Body, Ledger, Sender, codec};

use super::queue::{Queue, premium};
use super::{MIN_PAYMENT_BYTES, Mempool};

/// Transfers of one sender that follow each other.
struct Run {
    /// The sender's place among those that are ready.
    sender: usize,
    count: usize,
    premiums: u64,
}

impl Run {
    fn compare_means(&self, other: &Self) -> Ordering {
        let weighed = |run: &Self, by: &Self| u128::from(run.premiums) * by.count as u128;
        weighed(self, other).cmp(&weighed(other, self))
    }
}

impl Mempool {
    /// The ready transfers that fit in `max_bytes`, the dearest first.
    pub(crate) fn body(&self, ledger: &Ledger, max_bytes: usize) -> Body {
        let senders = self.ready_in_turn(ledger);
        let mut body = Body::default();
        let mut room = max_bytes.saturating_sub(codec::size(&body));
        // Where each sender is in the body.
        let mut places = vec![None; senders.len()];
        for run in self.runs(&senders, max_bytes / MIN_PAYMENT_BYTES) {
            let (id, queue) = senders[run.sender];
            let place = match places[run.sender] {
                Some(place) => place,
                None => {
                    let Some(claim) = ledger.account(id) else { continue };
                    let sender = Sender { id, claim, payments: Vec::with_capacity(1) };
                    room = room.saturating_sub(codec::size(&sender));
                    body.senders.push(sender);
                    *places[run.sender].insert(body.senders.len() - 1)
                }
            };
            if !extend(&mut body.senders[place], queue, run.count, &mut room) {
                break;
            }
        }
        body.senders.retain(|sender| !sender.payments.is_empty());
        body
    }

    /// The ready senders. The first changes from round to round, so that among those that pay alike
    /// none is always last.
    fn ready_in_turn(&self, ledger: &Ledger) -> Vec<(AccountId, &Queue)> {
        let seed =
            ledger.tip().hash.0.iter().fold(0usize, |seed, &byte| seed << 8 | usize::from(byte));
        let mut senders: Vec<_> =
            self.ready.iter().filter_map(|id| Some((*id, self.queues.get(id)?))).collect();
        let first = seed.checked_rem(senders.len()).unwrap_or(0);
        senders.rotate_left(first);
        senders
    }

    /// All runs, the dearest first. Only the `most` transfers of a sender that a block could hold
    /// count, or a dear one far behind would buy a place for others and never pay.
    fn runs(&self, senders: &[(AccountId, &Queue)], most: usize) -> Vec<Run> {
        let mut runs: Vec<Run> = Vec::with_capacity(senders.len());
        for (sender, (_, queue)) in senders.iter().enumerate() {
            for payment in queue.ready().take(most) {
                let mut run = Run { sender, count: 1, premiums: premium(payment, self.fees) };
                while let Some(before) =
                    runs.pop_if(|last| last.sender == sender && last.compare_means(&run).is_le())
                {
                    run.count += before.count;
                    run.premiums += before.premiums;
                }
                runs.push(run);
            }
        }
        runs.sort_by(|a, b| b.compare_means(a));
        runs
    }
}

/// Adds a sender's next `count` payments while they fit in `room`, and tells whether all did.
fn extend(sender: &mut Sender, queue: &Queue, count: usize, room: &mut usize) -> bool {
    let next = sender.claim.nonce + sender.payments.len() as u64;
    let payments = (next..).take(count).map_while(|nonce| queue.get(nonce));
    for payment in payments {
        let Some(left) = room.checked_sub(codec::size(payment)) else { return false };
        *room = left;
        sender.payments.push(*payment);
    }
    true
}
