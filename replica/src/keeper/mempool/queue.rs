//! One sender's waiting transfers, and how senders rank when there is no room for all.

use std::cmp::Reverse;
use std::collections::VecDeque;

use vers_chain::{Account, AccountId, Fees, Payment, PublicKey, Round};

/// A longer queue's end is too far from a block to pay for its start.
const SHORT_QUEUE: usize = 16;

/// What a payment pays beyond the least fee. Only that buys it a place, so the fee for opening an
/// account does not.
pub(super) fn premium(payment: &Payment, fees: Fees) -> u64 {
    payment.fee.saturating_sub(fees.least(payment.to))
}

/// The order in which senders give up their last transfer when the pool is full. First comes a sender
/// with a gap in its nonces, then the one that pays least, and then the one with the most transfers. So
/// neither a gap nor a few senders can keep out others that pay as much.
///
/// A sender counts as paying its last transfer's premium or its average premium, whichever is less. With
/// more than [`SHORT_QUEUE`] transfers waiting, its first transfer's premium caps that too.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Burden {
    has_gap: bool,
    premium: Reverse<u64>,
    length: usize,
}

#[derive(Clone)]
pub(super) struct Queue {
    pub(super) owner: PublicKey,
    /// The sender's next nonce.
    next: u64,
    /// In order of nonce. It is not a tree, because most queues hold one payment, and a tree would
    /// take a kilobyte for it.
    payments: VecDeque<Payment>,
    /// What they cost together, which the sender can afford.
    reserved: u64,
    /// Their premiums together.
    premiums: u64,
    /// The last round in which the sender's nonce moved, or else the one in which it queued.
    pub(super) active: Round,
}

impl Queue {
    pub(super) fn new(account: &Account, round: Round) -> Self {
        Self {
            owner: account.owner,
            next: account.nonce,
            payments: VecDeque::new(),
            reserved: 0,
            premiums: 0,
            active: round,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.payments.len()
    }

    pub(super) fn reserved(&self) -> u64 {
        self.reserved
    }

    /// Where the payment with this nonce is, or else where it belongs.
    fn place(&self, nonce: u64) -> Result<usize, usize> {
        self.payments.binary_search_by_key(&nonce, |payment| payment.nonce)
    }

    pub(super) fn get(&self, nonce: u64) -> Option<&Payment> {
        self.payments.get(self.place(nonce).ok()?)
    }

    pub(super) fn payments(&self) -> impl Iterator<Item = &Payment> {
        self.payments.iter()
    }

    /// The first nonce that is neither used nor queued.
    pub(super) fn free_nonce(&self) -> u64 {
        // Nonces only rise, so the payments that are ready come first.
        let (mut ready, mut end) = (0, self.len());
        while ready < end {
            let middle = ready.midpoint(end);
            if self.payments[middle].nonce == self.next + middle as u64 {
                ready = middle + 1;
            } else {
                end = middle;
            }
        }
        self.next + ready as u64
    }

    /// The payments that could go in a block, since all before them are queued.
    pub(super) fn ready(&self) -> impl Iterator<Item = &Payment> {
        let numbered = self.payments.iter().zip(self.next..);
        numbered.map_while(|(payment, nonce)| (payment.nonce == nonce).then_some(payment))
    }

    /// Whether a payment with this nonce could go in a block.
    fn leads_up_to(&self, nonce: u64) -> bool {
        let (Ok(place) | Err(place)) = self.place(nonce);
        nonce.checked_sub(self.next) == Some(place as u64)
    }

    pub(super) fn has_gap(&self) -> bool {
        self.payments.back().is_some_and(|last| !self.leads_up_to(last.nonce))
    }

    /// Whether a payment with a later nonce is queued.
    pub(super) fn goes_past(&self, nonce: u64) -> bool {
        self.payments.back().is_some_and(|last| last.nonce > nonce)
    }

    pub(super) fn burden(&self, fees: Fees) -> Burden {
        let last = self.payments.back().map_or(0, |last| premium(last, fees));
        self.rank(self.has_gap(), last, self.premiums, self.len(), fees)
    }

    /// How an affordable payment would rank, as the last of this queue.
    pub(super) fn burden_of(&self, payment: &Payment, fees: Fees) -> Burden {
        let last = premium(payment, fees);
        self.rank(
            !self.leads_up_to(payment.nonce),
            last,
            self.premiums + last,
            self.len() + 1,
            fees,
        )
    }

    /// Only premiums that are about to be paid count. Others would shield cheap transfers for free.
    fn rank(&self, has_gap: bool, last: u64, premiums: u64, length: usize, fees: Fees) -> Burden {
        let mut worth = if has_gap { 0 } else { last.min(premiums / length.max(1) as u64) };
        if let Some(first) = self.payments.front().filter(|_| length > SHORT_QUEUE) {
            worth = worth.min(premium(first, fees));
        }
        Burden { has_gap, premium: Reverse(worth), length }
    }

    pub(super) fn insert(&mut self, payment: Payment, fees: Fees) {
        if self.payments.is_empty() {
            self.payments.reserve_exact(1);
        }
        let (Ok(place) | Err(place)) = self.place(payment.nonce);
        self.payments.insert(place, payment);
        self.reserved += payment.amount + payment.fee;
        self.premiums += premium(&payment, fees);
    }

    /// Puts a payment in the place of the one that has its nonce.
    pub(super) fn swap(&mut self, payment: Payment, fees: Fees) {
        let Ok(place) = self.place(payment.nonce) else { return };
        let old = std::mem::replace(&mut self.payments[place], payment);
        self.reserved = self.reserved - old.amount - old.fee + payment.amount + payment.fee;
        self.premiums = self.premiums - premium(&old, fees) + premium(&payment, fees);
    }

    pub(super) fn drop_last(&mut self, fees: Fees) {
        let Some(payment) = self.payments.pop_back() else { return };
        self.reserved -= payment.amount + payment.fee;
        self.premiums -= premium(&payment, fees);
        // Or sender after sender could leave an empty buffer of the largest size behind.
        if self.payments.capacity() > 4 * self.len() {
            self.payments.shrink_to_fit();
        }
    }

    /// The same under other fees, without the payments that no longer pay enough.
    pub(super) fn repriced(self, fees: Fees) -> Self {
        let mut kept = Self { payments: VecDeque::new(), reserved: 0, premiums: 0, ..self };
        for payment in self.payments {
            if payment.fee >= fees.least(payment.to) {
                kept.insert(payment, fees);
            }
        }
        kept
    }

    /// The same without the payments whose nonces are used, or which the account can no longer afford.
    pub(super) fn reviewed(self, id: AccountId, account: &Account, fees: Fees) -> Self {
        let cost = |payment: &Payment| payment.amount + payment.fee;
        debug_assert_eq!(
            self.reserved,
            self.payments.iter().map(cost).sum::<u64>(),
            "`reserved` of {id} has drifted"
        );
        let mut kept = Self::new(account, self.active);
        for payment in self.payments {
            if payment.nonce >= account.nonce && cost(&payment) <= account.balance - kept.reserved {
                kept.insert(payment, fees);
            }
        }
        kept
    }
}
