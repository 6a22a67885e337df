//! The transfers that wait for a block of one shard.
//!
//! Every transfer in the pool is signed by its sender's owner, has an unused nonce, pays the least
//! fee, and is affordable together with the sender's others. It leaves when its nonce is used by an
//! accepted block, so one whose block was not accepted simply stays. In a full pool it may also be
//! displaced: see [`Burden`].

mod fill;
mod lookup;
mod queue;

use std::collections::{BTreeSet, HashMap};

use vers_chain::rules::{self, Malformed};
use vers_chain::{
    Account, AccountId, Body, Fees, Ledger, Payment, PublicKey, Round, SignedTransfer, Spec,
    Transfer,
};

use self::lookup::Places;
use self::queue::{Burden, Queue};
use vers_client::api::Refusal;

/// A transfer whose nonce gap stays open for this many rounds is dropped. On an idle chain, that is
/// about ten minutes.
const GAP_ROUNDS: u64 = 1_200;

/// What a payment to an account takes in a block.
const MIN_PAYMENT_BYTES: usize = 98;

/// One sender may fill an eighth of the pool.
const SENDER_FRACTION: usize = 8;

/// What the checks so far say about a transfer.
enum Screening {
    /// The pool can take it, if need be in place of the last transfer of another sender or its own.
    Admissible {
        account: Account,
        displaces: Option<AccountId>,
    },
    /// The pool holds this very transfer already.
    Held,
    Refused(Refusal),
}

/// What is known of a transfer before its signature is checked.
#[derive(Clone, Copy)]
pub(crate) enum Precheck {
    /// It is refused, or with `None` the pool holds it already.
    Settled(Option<Refusal>),
    /// It may be admitted if this key has signed it.
    Unverified(PublicKey),
}

pub(crate) struct Mempool {
    capacity: usize,
    fees: Fees,
    /// The number of payments in all queues.
    len: usize,
    queues: HashMap<AccountId, Queue>,
    /// The senders whose next nonce is queued.
    ready: BTreeSet<AccountId>,
    /// One for each queue.
    burdens: BTreeSet<(Burden, AccountId)>,
    places: Places,
}

impl Mempool {
    pub(crate) fn new(capacity: usize, fees: Fees) -> Self {
        Self {
            capacity,
            fees,
            len: 0,
            queues: HashMap::new(),
            ready: BTreeSet::new(),
            burdens: BTreeSet::new(),
            places: Places::default(),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn capacity(&self) -> usize {
        self.capacity
    }

    /// Ranks all transfers against new fees, and drops those that pay less.
    pub(crate) fn set_fees(&mut self, fees: Fees) {
        if fees == self.fees {
            return;
        }
        let old = std::mem::replace(self, Self::new(self.capacity, fees));
        self.places = old.places;
        for (id, queue) in old.queues {
            self.put(id, queue.repriced(fees));
        }
    }

    pub(crate) fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    /// Whether the ready transfers would fill a body of `max_bytes`. It counts each at its least
    /// size, and looks at no more of them than that takes.
    pub(crate) fn fills(&self, max_bytes: usize) -> bool {
        let needed = max_bytes.div_ceil(MIN_PAYMENT_BYTES);
        if self.len < needed {
            return false;
        }
        let mut ready = 0;
        for queue in self.ready.iter().filter_map(|id| self.queues.get(id)) {
            ready += if queue.has_gap() { 1 } else { queue.len() };
            if ready >= needed {
                return true;
            }
        }
        false
    }

    /// Whether this very transfer is held, and was checked against this key.
    pub(crate) fn holds(&self, owner: &PublicKey, signed: &SignedTransfer) -> bool {
        self.queues.get(&signed.transfer.from).is_some_and(|queue| {
            queue.owner == *owner
                && queue.get(signed.transfer.nonce) == Some(&Payment::from(*signed))
        })
    }

    /// Takes in what it can, and says for each transfer why it was refused, if it was. It checks the signatures
    /// itself, so it is for a few transfers only.
    pub(crate) fn admit(
        &mut self,
        transfers: &[SignedTransfer],
        ledger: &Ledger,
        spec: &Spec,
    ) -> Vec<Option<Refusal>> {
        let mut refusals = Vec::new();
        for (signed, precheck) in transfers.iter().zip(self.precheck(transfers, ledger)) {
            let message = signed.transfer.message(spec.id());
            refusals.push(match precheck {
                Precheck::Settled(refusal) => refusal,
                Precheck::Unverified(owner) if owner.verifies(&message, &signed.signature) => {
                    self.admit_verified(signed, &owner, ledger, spec)
                }
                Precheck::Unverified(_) => Some(Refusal::BadSignature),
            });
        }
        refusals
    }

    /// Takes in a transfer whose signature holds under `owner`, or says why not. It is screened again, since the pool
    /// and the table may have changed while the signature was checked.
    pub(crate) fn admit_verified(
        &mut self,
        signed: &SignedTransfer,
        owner: &PublicKey,
        ledger: &Ledger,
        spec: &Spec,
    ) -> Option<Refusal> {
        match self.screen(signed, ledger) {
            // Only a repair changes an account's owner.
            Screening::Admissible { account, .. } if account.owner != *owner => {
                Some(Refusal::Unreachable)
            }
            Screening::Admissible { account, displaces } => {
                if let Some(sender) = displaces {
                    self.drop_last(sender);
                }
                self.insert(*signed, &account, ledger.tip().round);
                self.note_place(&signed.transfer, spec.id());
                None
            }
            Screening::Held => None,
            Screening::Refused(refusal) => Some(refusal),
        }
    }

    /// Makes the cheap checks, so that a refusal costs no signature check.
    pub(crate) fn precheck(&self, transfers: &[SignedTransfer], ledger: &Ledger) -> Vec<Precheck> {
        let precheck = |screening| match screening {
            Screening::Admissible { account, .. } => Precheck::Unverified(account.owner),
            Screening::Held => Precheck::Settled(None),
            Screening::Refused(refusal) => Precheck::Settled(Some(refusal)),
        };
        self.screen_batch(transfers, ledger).into_iter().map(precheck).collect()
    }

    /// Screens each transfer as if it came alone, but gives the benefit of the doubt to one that
    /// follows a transfer of its sender into a full pool.
    fn screen_batch(&self, transfers: &[SignedTransfer], ledger: &Ledger) -> Vec<Screening> {
        let mut displacing = HashMap::new();
        let mut screenings = Vec::with_capacity(transfers.len());
        for signed in transfers {
            let from = signed.transfer.from;
            let mut screening = self.screen(signed, ledger);
            if let Screening::Admissible { account, displaces: Some(_) } = screening {
                displacing.insert(from, account);
            } else if let Screening::Refused(Refusal::PoolFull) = screening
                && let Some(&account) = displacing.get(&from)
            {
                screening = Screening::Admissible { account, displaces: None };
            }
            screenings.push(screening);
        }
        screenings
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
        if let Some(refusal) = Refusal::of_unsafe_key(&signed.transfer) {
            return Refused(refusal);
        }
        let least = self.fees.least(to);
        if signed.transfer.fee < least {
            return Refused(Refusal::FeeTooLow { least });
        }
        if nonce < account.nonce {
            return Refused(Refusal::NonceUsed { next: account.nonce });
        }
        let empty = Queue::new(&account, ledger.tip().round);
        let queue = self.queues.get(&from).unwrap_or(&empty);
        if queue.get(nonce).is_some() {
            let is_held = self.holds(&account.owner, signed);
            return if is_held { Held } else { Refused(Refusal::NonceTaken) };
        }
        let available = account.balance.saturating_sub(queue.reserved());
        if signed.transfer.cost().is_none_or(|cost| cost > available) {
            return Refused(Refusal::InsufficientBalance { available });
        }
        // It must not displace a transfer that it follows.
        let may_give_way = |sender: AccountId| sender != from || queue.goes_past(nonce);
        let giving_way = if queue.len() >= self.capacity.div_ceil(SENDER_FRACTION) {
            may_give_way(from).then(|| (queue.burden(self.fees), from))
        } else if self.len >= self.capacity {
            self.burdens.iter().rfind(|(_, sender)| may_give_way(*sender)).copied()
        } else {
            return Admissible { account, displaces: None };
        };
        // It displaces only a transfer that would be worse placed than itself.
        match giving_way {
            Some((burden, sender)) if burden > queue.burden_of(&(*signed).into(), self.fees) => {
                Admissible { account, displaces: Some(sender) }
            }
            _ => Refused(Refusal::PoolFull),
        }
    }

    /// Takes a queue out of the pool, with all that is counted of it.
    fn take(&mut self, id: AccountId) -> Option<Queue> {
        let queue = self.queues.remove(&id)?;
        self.len -= queue.len();
        self.ready.remove(&id);
        self.burdens.remove(&(queue.burden(self.fees), id));
        Some(queue)
    }

    /// Puts a queue in the pool, unless it is empty.
    fn put(&mut self, id: AccountId, queue: Queue) {
        if queue.len() == 0 {
            return;
        }
        self.len += queue.len();
        if queue.ready().next().is_some() {
            self.ready.insert(id);
        }
        self.burdens.insert((queue.burden(self.fees), id));
        self.queues.insert(id, queue);
        debug_assert_eq!(self.burdens.len(), self.queues.len());
    }

    fn insert(&mut self, signed: SignedTransfer, account: &Account, round: Round) {
        let from = signed.transfer.from;
        let mut queue = self.take(from).unwrap_or_else(|| Queue::new(account, round));
        queue.insert(signed.into(), self.fees);
        self.put(from, queue);
    }

    fn drop_last(&mut self, id: AccountId) {
        let Some(mut queue) = self.take(id) else { return };
        queue.drop_last(self.fees);
        self.put(id, queue);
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
            let is_stale = |id: &AccountId| {
                !self.ready.contains(id) && round >= self.queues[id].active.plus(GAP_ROUNDS)
            };
            let stale: Vec<_> = self.queues.keys().copied().filter(is_stale).collect();
            for id in stale {
                self.take(id);
            }
        }
    }

    /// Counts what `len` should be. It visits every queue.
    fn count_payments(&self) -> usize {
        self.queues.values().map(Queue::len).sum()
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
        let Some(queue) = self.take(id) else { return };
        if let Some(account) = ledger.account(id).filter(|account| account.owner == queue.owner) {
            self.put(id, queue.reviewed(id, &account, self.fees));
        }
    }
}

#[cfg(test)]
mod tests;
