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

/// A transfer whose nonce gap stays open for this many rounds is dropped: some ten idle minutes.
const GAP_ROUNDS: u64 = 1_200;

/// One sender may fill an eighth of the pool.
const SENDER_FRACTION: usize = 8;

#[derive(Clone)]
struct Queue {
    owner: PublicKey,
    /// In order of nonce. Most queues hold one, for which a tree would take a kilobyte.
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
}

pub(crate) struct Mempool {
    capacity: usize,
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
        let mut senders: Vec<_> =
            transfers.iter().map(|signed| self.screen(signed, ledger)).collect();
        let unchecked = transfers.iter().zip(&senders).enumerate();
        let unchecked: Vec<_> = unchecked
            .filter_map(|(i, (signed, sender))| Some((i, sender.ok()??.owner, signed)))
            .collect();
        for index in forged(&unchecked, spec) {
            senders[index] = Err(Refusal::BadSignature);
        }

        let admit = |(signed, sender): (&SignedTransfer, Result<Option<Account>, Refusal>)| {
            // Transfers ahead of it in this batch may have changed the answer.
            if sender?.is_some()
                && let Some(account) = self.screen(signed, ledger)?
            {
                self.insert(*signed, &account, ledger.tip().round);
            }
            Ok(())
        };
        transfers.iter().zip(senders).map(admit).map(Result::err).collect()
    }

    /// Checks all but the signature. Gives the sender, or nothing if the transfer is held already.
    fn screen(&self, signed: &SignedTransfer, ledger: &Ledger) -> Result<Option<Account>, Refusal> {
        let Transfer { from, nonce, to, .. } = signed.transfer;
        let account = ledger.account(from).ok_or(Refusal::UnknownAccount(from))?;
        match rules::check_receiver(to, &ledger.tip().state) {
            Err(Malformed::UnknownAccount(id)) => return Err(Refusal::UnknownAccount(id)),
            Err(Malformed::UnknownShard(shard)) => return Err(Refusal::UnknownShard(shard)),
            _ => {}
        }
        if nonce < account.nonce {
            return Err(Refusal::NonceUsed { next: account.nonce });
        }
        let queue = self.queues.get(&from);
        if queue.is_some_and(|queue| queue.get(nonce).is_some()) {
            return if self.holds(&account.owner, signed) {
                Ok(None)
            } else {
                Err(Refusal::NonceTaken)
            };
        }
        let available = account.balance.saturating_sub(queue.map_or(0, |queue| queue.reserved));
        if signed.transfer.cost().is_none_or(|cost| cost > available) {
            return Err(Refusal::InsufficientBalance { available });
        }
        // The transfer that a sender's queue is waiting for always fits, or the queue would be stuck.
        let closes_gap = queue
            .is_some_and(|queue| queue.payments.front().is_some_and(|first| first.nonce > nonce))
            && nonce == account.nonce;
        let queued = queue.map_or(0, |queue| queue.payments.len());
        if !closes_gap
            && (self.len >= self.capacity || queued >= self.capacity.div_ceil(SENDER_FRACTION))
        {
            return Err(Refusal::PoolFull);
        }
        Ok(Some(account))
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
            let (Some(queue), Some(claim)) = (self.queues.get(&id), ledger.account(id)) else {
                continue;
            };
            let mut sender = Sender { id, claim, payments: Vec::with_capacity(1) };
            let mut bytes = codec::size(&sender);
            for (_, payment) in (claim.nonce..)
                .zip(&queue.payments)
                .take_while(|(nonce, payment)| payment.nonce == *nonce)
            {
                bytes += codec::size(payment);
                if bytes > room {
                    body.senders.extend((!sender.payments.is_empty()).then_some(sender));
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
            self.queues.retain(|id, queue| {
                self.ready.contains(id) || round < queue.active.plus(GAP_ROUNDS)
            });
            self.len = self.queues.values().map(|queue| queue.payments.len()).sum();
        }
    }

    /// Checks every queue again, after the table was mended.
    pub(crate) fn review_all(&mut self, ledger: &Ledger) {
        for id in self.queues.keys().copied().collect::<Vec<_>>() {
            self.review(id, ledger);
        }
    }

    fn review(&mut self, id: AccountId, ledger: &Ledger) {
        let Some(mut queue) = self.queues.remove(&id) else { return };
        self.len -= queue.payments.len();
        self.ready.remove(&id);
        let Some(account) = ledger.account(id).filter(|account| account.owner == queue.owner)
        else {
            return;
        };

        queue.reserved = 0;
        queue.payments.retain(|payment| {
            let reserved = queue.reserved.checked_add(payment.amount + payment.fee);
            reserved
                .filter(|&sum| payment.nonce >= account.nonce && sum <= account.balance)
                .inspect(|&sum| queue.reserved = sum)
                .is_some()
        });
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
