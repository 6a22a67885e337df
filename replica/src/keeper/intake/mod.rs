//! An offered transfer's way into a keeper's mempool.
//!
//! Offers wait in [`offers`]. A batch of them gets the cheap checks, then a job checks the signatures of those that
//! pass, and then they are admitted and answered. Each worker checks a batch of its own.

mod offers;
#[cfg(test)]
mod tests;

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use vers_chain::{AccountId, NodeIndex, PublicKey, SignedTransfer};
use vers_client::api::Refusal;
use vers_consensus::Judgement;

use self::offers::{Offer, Offers};
use super::mempool::{Mempool, Precheck};
use crate::context::Context;
use crate::job::{Task, Urgency};
use crate::wire::{MAX_SUBMIT, Message};

/// The most transfers that wait for their checks or are being checked: under two seconds of work for one core.
const MAX_WAITING: usize = 64 * MAX_SUBMIT;
/// A larger batch of signatures is a little cheaper, but a round may have to wait for it: for this one, some 20 ms.
const BATCH: usize = MAX_SUBMIT;
/// However many workers there are, only so many batches are checked at once. Admitting them takes the node's own
/// thread about a tenth as long as checking them.
const MAX_BATCHES: usize = 16;

/// How a transfer of a batch gets its answer.
enum Check {
    Settled(Option<Refusal>),
    /// Its signature was found to hold under this key, in a block.
    Verified(PublicKey),
    /// The batch's job checks its signature against this key.
    InJob(PublicKey),
}

struct Batch {
    offers: Vec<Offer>,
    /// One for each transfer of the offers.
    checks: Vec<Check>,
    /// Whether each signature in the job holds.
    job: Task<Vec<bool>>,
}

#[derive(Default)]
pub(crate) struct Intake {
    offers: Offers,
    /// They are admitted in the order in which they began, so that a sender's transfers keep theirs.
    batches: VecDeque<Batch>,
    /// The transfers that a block of this round brought before their offers were checked, by sender and nonce.
    verified_in_blocks: HashMap<(AccountId, u64), (PublicKey, SignedTransfer)>,
}

impl Intake {
    /// Queues an offer. If that makes too many, the peer with the most has its cheapest refused.
    pub(crate) fn receive(
        &mut self,
        context: &mut Context,
        from: NodeIndex,
        id: u64,
        transfers: Vec<SignedTransfer>,
    ) -> Judgement {
        if transfers.is_empty() || transfers.len() > MAX_SUBMIT {
            return Judgement::Invalid;
        }
        self.offers.push(Offer { from, id, transfers });
        let in_batches: usize = self.batches.iter().map(|batch| batch.checks.len()).sum();
        while self.offers.transfers() + in_batches > MAX_WAITING
            && let Some(Offer { from, id, transfers }) = self.offers.shed()
        {
            let refusals = vec![Some(Refusal::PoolFull); transfers.len()];
            context.send(from, Message::Admissions(id, refusals));
        }
        Judgement::Ignore
    }

    /// The sender and the size of each offer that waits.
    pub(crate) fn held(&self) -> impl Iterator<Item = (NodeIndex, usize)> {
        let offers = self.offers.iter().chain(self.batches.iter().flat_map(|batch| &batch.offers));
        offers.map(|offer| (offer.from, size_of_val(&offer.transfers[..])))
    }

    /// Whether signatures are being checked whose transfers are not in the mempool yet.
    pub(crate) fn is_checking(&self) -> bool {
        !self.batches.is_empty()
    }

    /// Notes signatures that hold, so that they need not be checked again when their offers' turn comes.
    pub(crate) fn note_verified(
        &mut self,
        transfers: impl Iterator<Item = (PublicKey, SignedTransfer)>,
    ) {
        for (owner, signed) in transfers {
            self.verified_in_blocks
                .insert((signed.transfer.from, signed.transfer.nonce), (owner, signed));
        }
    }

    /// Forgets those. If their block was accepted, their nonces are now used.
    pub(super) fn round_committed(&mut self) {
        self.verified_in_blocks = HashMap::new();
    }

    /// Begins one batch, if a worker is free for it. One more than there are workers may wait, so that none idles.
    pub(crate) fn start_batch(&mut self, context: &mut Context, mempool: &Mempool) {
        if self.offers.transfers() == 0 || self.batches.len() > context.workers.min(MAX_BATCHES) {
            return;
        }
        let mut offers = Vec::new();
        let mut transfers = Vec::new();
        while transfers.len() < BATCH
            && let Some(offer) = self.offers.pop()
        {
            transfers.extend_from_slice(&offer.transfers);
            offers.push(offer);
        }

        let checks = self.precheck(&transfers, context, mempool);
        let in_job = |(check, signed): (&Check, SignedTransfer)| match check {
            Check::InJob(owner) => Some((*owner, signed)),
            Check::Settled(_) | Check::Verified(_) => None,
        };
        let unverified: Vec<_> = checks.iter().zip(transfers).filter_map(in_job).collect();
        context.checked_signatures += unverified.len() as u64;
        let spec = Arc::clone(&context.seat.spec);
        let job = context.start_job(Urgency::Background, move || spec.verify_each(&unverified));
        self.batches.push_back(Batch { offers, checks, job });
        context.timers.wake_at_once();
    }

    fn precheck(
        &self,
        transfers: &[SignedTransfer],
        context: &Context,
        mempool: &Mempool,
    ) -> Vec<Check> {
        if !context.condition().may_use_tables() {
            return transfers.iter().map(|_| Check::Settled(Some(Refusal::Unreachable))).collect();
        }
        let check = |(signed, precheck): (&SignedTransfer, Precheck)| {
            let in_block =
                self.verified_in_blocks.get(&(signed.transfer.from, signed.transfer.nonce));
            match precheck {
                Precheck::Settled(refusal) => Check::Settled(refusal),
                Precheck::Unverified(owner) if in_block == Some(&(owner, *signed)) => {
                    Check::Verified(owner)
                }
                Precheck::Unverified(owner) => Check::InJob(owner),
            }
        };
        transfers
            .iter()
            .zip(mempool.precheck(transfers, &context.chain.ledger))
            .map(check)
            .collect()
    }

    /// Admits and answers the batches whose signatures have been checked.
    pub(crate) fn finish_batches(&mut self, context: &mut Context, mempool: &mut Mempool) {
        while let Some(verdicts) = self.batches.front_mut().and_then(|batch| batch.job.take())
            && let Some(Batch { offers, checks, .. }) = self.batches.pop_front()
        {
            let (mut checks, mut verdicts) = (checks.into_iter(), verdicts.into_iter());
            for Offer { from, id, transfers } in offers {
                let condition = context.condition();
                let mut refusals = Vec::with_capacity(transfers.len());
                for (signed, check) in transfers.iter().zip(checks.by_ref()) {
                    let is_forged =
                        matches!(check, Check::InJob(_)) && verdicts.next() != Some(true);
                    let refusal = match check {
                        // The sender may not know yet that this node has moved to another shard.
                        _ if condition.shard_to_serve() != Some(signed.transfer.from.shard) => {
                            Some(Refusal::Unreachable)
                        }
                        _ if is_forged => Some(Refusal::BadSignature),
                        Check::Settled(refusal) => refusal,
                        Check::Verified(owner) | Check::InJob(owner) => mempool.admit_verified(
                            signed,
                            &owner,
                            &context.chain.ledger,
                            context.spec(),
                        ),
                    };
                    refusals.push(refusal.map(|refusal| condition.refusal_to_give(refusal)));
                }
                context.send(from, Message::Admissions(id, refusals));
            }
        }
    }
}
