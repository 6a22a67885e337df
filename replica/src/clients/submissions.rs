//! A transfer's way from the node that a client talks to, to its shard's keepers.
//!
//! The node offers it to every keeper. One keeper that takes it is enough, so a keeper that lies
//! or lags cannot have it refused.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use vers_chain::{NodeIndex, Round, Shard, SignedTransfer};
use vers_client::api::{Admission, ApiError, Refusal};

use crate::context::{Asker, Context, Timer};
use crate::inquiry::{Audience, Inquiries, Question, TRIES};
use crate::request::Response;
use crate::wire::{MAX_SUBMIT, Message};

/// The most transfers that wait for a keeper's answer. Those that come singly have a little more room, so that
/// batches cannot keep them out.
const MAX_OFFERED: usize = 64 * MAX_SUBMIT;

/// A client's transfers, until every offer made of them is settled.
struct Submission {
    admissions: Vec<Admission>,
    open_offers: usize,
}

/// Transfers of one shard, offered to its keepers.
struct Offer {
    asker: Asker,
    transfers: Vec<SignedTransfer>,
    /// Each transfer's place in the submission.
    places: Vec<usize>,
    /// This node's last final round when it made the offer.
    tip: Round,
    /// Whether its one transfer may take the place of a cheaper one.
    is_replacement: bool,
    /// Whether some keeper has been able to judge it.
    is_judged: bool,
}

impl Question for Offer {
    const TIMER: Timer = Timer::Submissions;

    fn message(&self, id: u64) -> Message {
        match self.transfers[..] {
            [signed] if self.is_replacement => Message::Replace(id, self.tip, Box::new(signed)),
            _ => Message::Submit { id, round: self.tip, transfers: self.transfers.clone() },
        }
    }

    fn tries(&self, _: &BTreeSet<NodeIndex>, _: &Context) -> u32 {
        if self.is_judged { 1 } else { TRIES }
    }
}

pub(crate) struct Submissions {
    requests: BTreeMap<Asker, Submission>,
    offers: Inquiries<Offer>,
    /// The transfers in all offers.
    offered: usize,
}

/// Of two keepers' answers, the weightier stands. A used nonce outweighs other refusals, since an honest
/// keeper that finds one has seen a later round.
fn weight(answer: Option<Refusal>) -> u8 {
    match answer {
        Some(Refusal::Unreachable) => 0,
        Some(Refusal::NonceUsed { .. }) => 2,
        Some(_) => 1,
        None => 3,
    }
}

impl Submissions {
    pub(super) fn new(context: &Context) -> Self {
        Self { requests: BTreeMap::new(), offers: Inquiries::new(context), offered: 0 }
    }

    /// Takes a client's transfers. The client is answered once the keepers have answered.
    pub(crate) fn submit(
        &mut self,
        context: &mut Context,
        asker: Asker,
        transfers: &[SignedTransfer],
    ) -> Result<(), ApiError> {
        self.offer(context, asker, transfers, false)
    }

    /// The same for one that may take the place of a cheaper one.
    pub(crate) fn replace(
        &mut self,
        context: &mut Context,
        asker: Asker,
        signed: SignedTransfer,
    ) -> Result<(), ApiError> {
        self.offer(context, asker, &[signed], true)
    }

    fn offer(
        &mut self,
        context: &mut Context,
        asker: Asker,
        transfers: &[SignedTransfer],
        is_replacement: bool,
    ) -> Result<(), ApiError> {
        let room = if transfers.len() == 1 { MAX_OFFERED + MAX_SUBMIT } else { MAX_OFFERED };
        if self.offered + transfers.len() > room {
            return Err(ApiError::Busy);
        }
        let (spec, condition) = (context.epochs().latest(), context.condition());
        let mut admissions = Vec::with_capacity(transfers.len());
        let mut by_shard: BTreeMap<Shard, Vec<usize>> = BTreeMap::new();
        for (place, SignedTransfer { transfer, .. }) in transfers.iter().enumerate() {
            let shard = transfer.from.shard;
            let refusal = if spec.keepers(shard).is_empty() {
                condition.refusal_to_give(Refusal::UnknownShard(shard))
            } else if let Some(refusal) = Refusal::of_unsafe_key(transfer) {
                // A keeper that speaks wire version 1 would take it.
                refusal
            } else {
                by_shard.entry(shard).or_default().push(place);
                Refusal::Unreachable
            };
            admissions.push(Admission::new(transfer.hash(spec.id()), Some(refusal)));
        }

        let mut open_offers = 0;
        for (shard, places) in by_shard {
            for places in places.chunks(MAX_SUBMIT) {
                let offer = Offer {
                    asker,
                    transfers: places.iter().map(|&place| transfers[place]).collect(),
                    places: places.to_vec(),
                    tip: context.tip().round,
                    is_replacement,
                    is_judged: false,
                };
                self.offers.start(context, Audience::Keepers(&[shard]), offer);
                self.offered += places.len();
                open_offers += 1;
            }
        }
        self.requests.insert(asker, Submission { admissions, open_offers });
        self.answer_if_settled(context, asker);
        Ok(())
    }

    /// Sends the offers that are due, and gives up on the keepers that stay silent.
    pub(super) fn tend(&mut self, context: &mut Context) {
        for offer in self.offers.tend(context) {
            self.settle(context, offer);
        }
        debug_assert_eq!(
            self.offered,
            self.offers.questions().map(|offer| offer.places.len()).sum::<usize>(),
            "the count is that of the transfers in open offers"
        );
    }

    /// Takes a keeper's answer to an offer.
    pub(crate) fn receive_admissions(
        &mut self,
        context: &mut Context,
        from: NodeIndex,
        id: u64,
        refusals: &[Option<Refusal>],
    ) {
        let Some(inquiry) = self.offers.answered(id) else { return };
        let Some(submission) = self.requests.get_mut(&inquiry.question.asker) else { return };
        if refusals.len() != inquiry.question.places.len() || !inquiry.accept(from, context) {
            return;
        }

        let offer = &mut inquiry.question;
        let mut all_taken = true;
        for (&place, &refusal) in offer.places.iter().zip(refusals) {
            let known = &mut submission.admissions[place].refusal;
            if weight(refusal) > weight(*known) {
                *known = refusal;
            }
            offer.is_judged |= refusal != Some(Refusal::Unreachable);
            all_taken &= known.is_none();
        }
        if (all_taken || inquiry.has_all_answers())
            && let Some(offer) = self.offers.finish(id)
        {
            self.settle(context, offer);
        }
    }

    fn settle(&mut self, context: &mut Context, offer: Offer) {
        self.offered -= offer.places.len();
        if let Some(submission) = self.requests.get_mut(&offer.asker) {
            submission.open_offers -= 1;
        }
        self.answer_if_settled(context, offer.asker);
    }

    fn answer_if_settled(&mut self, context: &mut Context, asker: Asker) {
        if let Entry::Occupied(submission) = self.requests.entry(asker)
            && submission.get().open_offers == 0
        {
            context.respond(asker, Ok(Response::Submit(submission.remove().admissions)));
        }
    }
}

#[cfg(test)]
mod tests;
