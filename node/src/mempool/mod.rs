//! The transfers that wait for a block of one shard.
//!
//! Every transfer in the pool is signed by its sender's owner, has an unused nonce, and is
//! affordable together with the sender's others. It leaves when its nonce is used by an accepted
//! block, so one whose block was not accepted simply stays.

use std::collections::{BTreeSet, HashMap, VecDeque};

use vers_chain::rules::{self, Malformed};
use vers_chain::{
    Account, AccountId, Body, Ledger, Payment, PublicKey, Round, Sender, SignatureBatch,
    SignedTransfer, Spec, Transfer, codec,
};

use crate::api::Refusal;

/// A transfer whose nonce gap stays open for this many rounds is dropped. On an idle chain, that is
/// about ten minutes.
const GAP_ROUNDS: u64 = 1_200;

/// One sender may fill an eighth of the pool.
const SENDER_FRACTION: usize = 8;

#[derive(Clone)]
struct Queue {
    owner: PublicKey,
    /// In order of nonce. It is not a tree, because most queues hold one payment, and a tree would
    /// take a kilobyte for it.
    payments: VecDeque<Payment>,
    /// What the queued transfers cost together.
    reserved: u64,
    /// The last round in which the sender's nonce moved, or else the one in which it queued.
    active: Round,
}

impl Queue {
    /// Where the payment with this nonce is, or else where it belongs.
    fn place(&self, nonce: u64) -> Result<usize, usize> {
        self.payments.binary_search_by_key(&nonce, |payment| payment.nonce)
    }

    fn get(&self, nonce: u64) -> Option<&Payment> {
        self.payments.get(self.place(nonce).ok()?)
    }

    /// Adds up what the queued transfers cost, to check `reserved` against.
    fn total_cost(&self) -> u64 {
        self.payments.iter().map(|payment| payment.amount + payment.fee).sum()
    }
}

/// What the checks so far say about a transfer.
enum Screening {
    /// The pool can take it. This is its sender's account.
    Admissible(Account),
    /// The pool holds this very transfer already.
    Held,
    Refused(Refusal),
}

pub(crate) struct Mempool {
    capacity: usize,
    /// The number of payments in all queues.
    len: usize,
    queues: HashMap<AccountId, Queue>,
    /// The senders whose next nonce is queued.
    ready: BTreeSet<AccountId>,
}

impl Mempool {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { capacity, len: 0, queues: HashMap::new(), ready: BTreeSet::new() }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    /// Whether this very transfer is held, and was checked against this key.
    pub(crate) fn holds(&self, owner: &PublicKey, signed: &SignedTransfer) -> bool {
        self.queues.get(&signed.transfer.from).is_some_and(|queue| {
            queue.owner == *owner
                && queue.get(signed.transfer.nonce) == Some(&Payment::from(*signed))
        })
    }

    /// Takes in what it can, and says for each transfer why it was refused, if it was.
    pub(crate) fn admit(
        &mut self,
        transfers: &[SignedTransfer],
        ledger: &Ledger,
        spec: &Spec,
    ) -> Vec<Option<Refusal>> {
        // The cheap checks come first, so that a refusal costs no signature check.
        let mut screenings: Vec<_> =
            transfers.iter().map(|signed| self.screen(signed, ledger)).collect();
        let mut unchecked = Vec::new();
        for (index, signed) in transfers.iter().enumerate() {
            if let Screening::Admissible(account) = &screenings[index] {
                unchecked.push((index, account.owner, signed));
            }
        }
        for index in forged(&unchecked, spec) {
            screenings[index] = Screening::Refused(Refusal::BadSignature);
        }

        let mut refusals = Vec::with_capacity(transfers.len());
        for (signed, mut screening) in transfers.iter().zip(screenings) {
            // Transfers ahead of it in this batch may have changed the answer.
            if matches!(screening, Screening::Admissible(_)) {
                screening = self.screen(signed, ledger);
            }
            match screening {
                Screening::Admissible(account) => {
                    self.insert(*signed, &account, ledger.tip().round);
                    refusals.push(None);
                }
                Screening::Held => refusals.push(None),
                Screening::Refused(refusal) => refusals.push(Some(refusal)),
            }
        }
        refusals
    }

    /// Checks everything but the signature.
    fn screen(&self, signed: &SignedTransfer, ledger: &Ledger) -> Screening {
        use Screening::{Admissible, Held, Refused};

        let Transfer { from, nonce, to, .. } = signed.transfer;
        let Some(account) = ledger.account(from) else {
            return Refused(Refusal::UnknownAccount(from));
        };
        match rules::check_receiver(to, &ledger.tip().state) {
            Err(Malformed::UnknownAccount(id)) => return Refused(Refusal::UnknownAccount(id)),
            Err(Malformed::UnknownShard(shard)) => return Refused(Refusal::UnknownShard(shard)),
            _ => {}
        }
        if nonce < account.nonce {
            return Refused(Refusal::NonceUsed { next: account.nonce });
        }
        let queue = self.queues.get(&from);
        if queue.is_some_and(|queue| queue.get(nonce).is_some()) {
            let is_held = self.holds(&account.owner, signed);
            return if is_held { Held } else { Refused(Refusal::NonceTaken) };
        }
        let available = account.balance.saturating_sub(queue.map_or(0, |queue| queue.reserved));
        if signed.transfer.cost().is_none_or(|cost| cost > available) {
            return Refused(Refusal::InsufficientBalance { available });
        }
        // The transfer that a queue is waiting for always fits, or the queue would be stuck.
        let first = queue.and_then(|queue| queue.payments.front());
        let closes_gap = nonce == account.nonce && first.is_some_and(|first| first.nonce > nonce);
        let queued = queue.map_or(0, |queue| queue.payments.len());
        let is_full =
            self.len >= self.capacity || queued >= self.capacity.div_ceil(SENDER_FRACTION);
        if is_full && !closes_gap {
            return Refused(Refusal::PoolFull);
        }
        Admissible(account)
    }

    fn insert(&mut self, signed: SignedTransfer, account: &Account, round: Round) {
        let Transfer { from, nonce, amount, fee, .. } = signed.transfer;
        let empty = || Queue {
            owner: account.owner,
            payments: VecDeque::with_capacity(1),
            reserved: 0,
            active: round,
        };
        let queue = self.queues.entry(from).or_insert_with(empty);
        let (Ok(place) | Err(place)) = queue.place(nonce);
        queue.payments.insert(place, signed.into());
        queue.reserved += amount + fee;
        self.len += 1;
        debug_assert!(queue.payments.len() <= self.len, "`len` is below the length of one queue");
        if nonce == account.nonce {
            self.ready.insert(from);
        }
    }

    /// The ready transfers that fit in `max_bytes`. The first sender changes from round to round,
    /// so that none is always last.
    pub(crate) fn body(&self, ledger: &Ledger, max_bytes: usize) -> Body {
        let mut body = Body::default();
        let mut room = max_bytes.saturating_sub(codec::size(&body));
        let seed =
            ledger.tip().hash.0.iter().fold(0usize, |seed, &byte| seed << 8 | usize::from(byte));
        let start = seed.checked_rem(self.ready.len()).unwrap_or(0);
        for &id in self.ready.iter().skip(start).chain(self.ready.iter().take(start)) {
            let Some(queue) = self.queues.get(&id) else { continue };
            let Some(claim) = ledger.account(id) else { continue };
            let mut sender = Sender { id, claim, payments: Vec::with_capacity(1) };
            let mut bytes = codec::size(&sender);
            for (nonce, payment) in (claim.nonce..).zip(&queue.payments) {
                if payment.nonce != nonce {
                    break;
                }
                bytes += codec::size(payment);
                if bytes > room {
                    if !sender.payments.is_empty() {
                        body.senders.push(sender);
                    }
                    return body;
                }
                sender.payments.push(*payment);
            }
            room = room.saturating_sub(bytes);
            body.senders.push(sender);
        }
        body
    }

    /// Drops what the accepted `bodies` have used up or made unaffordable, and old gaps.
    pub(crate) fn settle(&mut self, bodies: &[Body], ledger: &Ledger) {
        let round = ledger.tip().round;
        for sender in bodies.iter().flat_map(|body| &body.senders) {
            if let Some(queue) = self.queues.get_mut(&sender.id) {
                queue.active = round;
                self.review(sender.id, ledger);
            }
        }
        if round.0.is_multiple_of(GAP_ROUNDS / 16) {
            debug_assert_eq!(self.len, self.count_payments(), "`len` has drifted");
            self.queues.retain(|id, queue| {
                self.ready.contains(id) || round < queue.active.plus(GAP_ROUNDS)
            });
            self.len = self.count_payments();
        }
    }

    /// Counts what `len` should be. It visits every queue.
    fn count_payments(&self) -> usize {
        self.queues.values().map(|queue| queue.payments.len()).sum()
    }

    /// Checks every queue again, after the table was mended.
    pub(crate) fn review_all(&mut self, ledger: &Ledger) {
        for id in self.queues.keys().copied().collect::<Vec<_>>() {
            self.review(id, ledger);
        }
        debug_assert_eq!(self.len, self.count_payments(), "`len` has drifted");
    }

    /// Drops the payments of one sender whose nonces are used, or which it can no longer afford.
    fn review(&mut self, id: AccountId, ledger: &Ledger) {
        let Some(mut queue) = self.queues.remove(&id) else { return };
        debug_assert_eq!(queue.reserved, queue.total_cost(), "`reserved` of {id} has drifted");
        self.len -= queue.payments.len();
        self.ready.remove(&id);
        let Some(account) = ledger.account(id).filter(|account| account.owner == queue.owner)
        else {
            return;
        };

        queue.reserved = 0;
        for payment in std::mem::take(&mut queue.payments) {
            if payment.nonce >= account.nonce
                && let Some(reserved) = queue.reserved.checked_add(payment.amount + payment.fee)
                && reserved <= account.balance
            {
                queue.reserved = reserved;
                queue.payments.push_back(payment);
            }
        }
        if queue.get(account.nonce).is_some() {
            self.ready.insert(id);
        }
        if !queue.payments.is_empty() {
            self.len += queue.payments.len();
            self.queues.insert(id, queue);
        }
    }
}

/// The indices of the transfers whose signatures do not hold. All are checked as one batch, and
/// singly only if that fails.
fn forged(transfers: &[(usize, PublicKey, &SignedTransfer)], spec: &Spec) -> Vec<usize> {
    let mut batch = SignatureBatch::default();
    for (_, owner, signed) in transfers {
        batch.push(owner, &signed.transfer.message(spec.id()), &signed.signature);
    }
    if transfers.is_empty() || batch.verify() {
        return Vec::new();
    }
    let holds = |owner: &PublicKey, signed: &SignedTransfer| {
        owner.verifies(&signed.transfer.message(spec.id()), &signed.signature)
    };
    transfers
        .iter()
        .filter(|(_, owner, signed)| !holds(owner, signed))
        .map(|(index, ..)| *index)
        .collect()
}

#[cfg(test)]
mod tests;
