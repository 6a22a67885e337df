//! A transfer's way from any node to the mempools of its shard's keepers.
//!
//! The node that a client talks to offers it to every keeper. One keeper that takes it is enough,
//! so a keeper that lies or lags cannot have it refused.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use vers_chain::{NodeIndex, Shard, SignedTransfer};
use vers_consensus::{Judgement, Time};

use super::Replica;
use crate::api::{Admission, ApiError, Refusal, Response};
use crate::message::MAX_SUBMIT;
use crate::{Message, Output, RequestId};

/// The most transfers that wait for a keeper's answer, and the most that wait at a keeper for
/// their signature checks: under two seconds of work.
const MAX_WAITING: usize = 64 * MAX_SUBMIT;
/// A larger batch of signatures is cheaper, but holds up the round: this one for some 40 ms.
const CHECKED_AT_ONCE: usize = 2 * MAX_SUBMIT;
/// How often an offer that no keeper has answered is sent, before it is given up.
const TRIES: u32 = 5;

/// A client's transfers, until every offer made of them is settled.
struct Submission {
    admissions: Vec<Admission>,
    open_offers: usize,
}

/// Transfers of one shard, offered to its keepers.
struct Offer {
    request: RequestId,
    /// Each transfer's place in the submission.
    places: Vec<usize>,
    message: Message,
    awaited: BTreeSet<NodeIndex>,
    answered: bool,
    tries: u32,
    next_try: Time,
}

#[derive(Default)]
pub(super) struct Submissions {
    requests: BTreeMap<RequestId, Submission>,
    offers: BTreeMap<u64, Offer>,
    offered: usize,
    /// As a keeper: the offers that wait for their checks.
    received: VecDeque<(NodeIndex, u64, Vec<SignedTransfer>)>,
    waiting: usize,
}

impl Replica {
    pub(super) fn submit(
        &mut self,
        request: RequestId,
        transfers: &[SignedTransfer],
    ) -> Result<(), ApiError> {
        if self.submissions.offered + transfers.len() > MAX_WAITING {
            return Err(ApiError::Busy);
        }
        let mut admissions = Vec::with_capacity(transfers.len());
        let mut by_shard: BTreeMap<Shard, Vec<usize>> = BTreeMap::new();
        for (place, SignedTransfer { transfer, .. }) in transfers.iter().enumerate() {
            let shard = transfer.from.shard;
            let refusal = if self.spec.keepers(shard).is_empty() {
                Refusal::UnknownShard(shard)
            } else {
                by_shard.entry(shard).or_default().push(place);
                Refusal::Unreachable
            };
            admissions
                .push(Admission { hash: transfer.hash(self.spec.id()), refusal: Some(refusal) });
        }

        let mut open_offers = 0;
        for (shard, places) in by_shard {
            for places in places.chunks(MAX_SUBMIT) {
                let (id, round) = (self.queries.next_id(), self.ledger.tip().round);
                let offer = Offer {
                    request,
                    places: places.to_vec(),
                    message: Message::Submit {
                        id,
                        round,
                        transfers: places.iter().map(|&place| transfers[place]).collect(),
                    },
                    awaited: self.spec.keepers(shard).iter().copied().collect(),
                    answered: false,
                    tries: 0,
                    next_try: self.alarm.now(),
                };
                self.submissions.offers.insert(id, offer);
                self.submissions.offered += places.len();
                open_offers += 1;
            }
        }
        self.submissions.requests.insert(request, Submission { admissions, open_offers });
        self.answer_if_settled(request);
        Ok(())
    }

    pub(super) fn tend_submissions(&mut self) {
        let mut given_up = Vec::new();
        for (&id, offer) in &mut self.submissions.offers {
            if !self.alarm.repeats(&mut offer.next_try, patience(self.timing.resend())) {
                continue;
            }
            if offer.answered || offer.tries == TRIES {
                given_up.push(id);
                continue;
            }
            offer.tries += 1;
            self.outputs.extend(
                offer.awaited.iter().map(|&keeper| Output::Send(keeper, offer.message.clone())),
            );
        }
        given_up.into_iter().for_each(|id| self.settle_offer(id));
    }

    pub(super) fn take_admissions(
        &mut self,
        from: NodeIndex,
        id: u64,
        refusals: &[Option<Refusal>],
    ) {
        let Some(offer) = self.submissions.offers.get_mut(&id) else { return };
        let Some(submission) = self.submissions.requests.get_mut(&offer.request) else { return };
        if refusals.len() != offer.places.len() || !offer.awaited.remove(&from) {
            return;
        }
        let mut all_taken = true;
        for (&place, &refusal) in offer.places.iter().zip(refusals) {
            let known = &mut submission.admissions[place].refusal;
            if refusal.is_none() || *known == Some(Refusal::Unreachable) {
                *known = refusal;
            }
            offer.answered |= refusal != Some(Refusal::Unreachable);
            all_taken &= known.is_none();
        }
        if all_taken || offer.awaited.is_empty() {
            self.settle_offer(id);
        }
    }

    fn settle_offer(&mut self, id: u64) {
        let Some(offer) = self.submissions.offers.remove(&id) else { return };
        self.submissions.offered -= offer.places.len();
        if let Some(submission) = self.submissions.requests.get_mut(&offer.request) {
            submission.open_offers -= 1;
        }
        self.answer_if_settled(offer.request);
    }

    fn answer_if_settled(&mut self, request: RequestId) {
        if self
            .submissions
            .requests
            .get(&request)
            .is_some_and(|submission| submission.open_offers == 0)
            && let Some(submission) = self.submissions.requests.remove(&request)
        {
            self.respond(request, Ok(Response::Submit(submission.admissions)));
        }
    }

    /// As a keeper: queues an offer for its checks.
    pub(super) fn take_offer(
        &mut self,
        from: NodeIndex,
        id: u64,
        transfers: Vec<SignedTransfer>,
    ) -> Judgement {
        if transfers.is_empty() || transfers.len() > MAX_SUBMIT {
            return Judgement::Invalid;
        }
        if self.submissions.waiting + transfers.len() > MAX_WAITING {
            self.send(
                from,
                Message::Admissions(id, vec![Some(Refusal::PoolFull); transfers.len()]),
            );
        } else {
            self.submissions.waiting += transfers.len();
            self.submissions.received.push_back((from, id, transfers));
        }
        Judgement::Ignore
    }

    /// As a keeper: checks one batch of offers, and leaves the rest until the round has had its
    /// turn.
    pub(super) fn admit_offers(&mut self) {
        let (mut offers, mut batch) = (Vec::new(), Vec::new());
        while batch.len() < CHECKED_AT_ONCE
            && let Some((from, id, transfers)) = self.submissions.received.pop_front()
        {
            offers.push((from, id, transfers.len()));
            batch.extend(transfers);
        }
        if batch.is_empty() {
            return;
        }
        self.submissions.waiting -= batch.len();
        let mut refusals = match self.sound {
            true => self.mempool.admit(&batch, &self.ledger, &self.spec).into_iter(),
            false => vec![Some(Refusal::Unreachable); batch.len()].into_iter(),
        };
        for (from, id, count) in offers {
            self.send(from, Message::Admissions(id, refusals.by_ref().take(count).collect()));
        }
        if !self.submissions.received.is_empty() {
            self.alarm.set(self.alarm.now());
        }
    }
}

/// How long a client's request waits for peers before it is sent again. A chain's step may be
/// tiny, but a busy peer is not quicker for that.
pub(super) fn patience(resend: Duration) -> Duration {
    resend.clamp(Duration::from_secs(1), Duration::from_secs(3))
}
