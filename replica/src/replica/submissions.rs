//! A transfer's way from the node that a client talks to, to its shard's keepers.
//!
//! The node offers it to every keeper. One keeper that takes it is enough, so a keeper that lies
//! or lags cannot have it refused.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use vers_chain::{NodeIndex, Round, Shard, SignedTransfer};
use vers_consensus::Retry;

use super::context::Context;
use crate::api::{Admission, ApiError, Refusal, Response};
use crate::message::MAX_SUBMIT;
use crate::{Message, RequestId};

/// The most transfers that wait for a keeper's answer.
const MAX_OFFERED: usize = 64 * MAX_SUBMIT;
/// How often an offer that no keeper has answered is sent, before it is given up.
const TRIES: u32 = 3;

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
    retry: Retry,
}

#[derive(Default)]
pub(super) struct Submissions {
    requests: BTreeMap<RequestId, Submission>,
    offers: BTreeMap<u64, Offer>,
    last_id: u64,
    /// The transfers in all offers.
    offered: usize,
}

/// Which of two keepers' answers stands. An honest one that finds the nonce used has seen the later round.
fn weight(answer: Option<Refusal>) -> u8 {
    match answer {
        Some(Refusal::Unreachable) => 0,
        Some(Refusal::NonceUsed { .. }) => 2,
        Some(_) => 1,
        None => 3,
    }
}

impl Submissions {
    /// Takes a client's transfers at a node whose last final round is `tip`. The client is
    /// answered once the keepers have.
    pub(super) fn submit(
        &mut self,
        context: &mut Context,
        request: RequestId,
        transfers: &[SignedTransfer],
        tip: Round,
        is_current: bool,
    ) {
        self.offer(context, request, transfers, is_current, |id, transfers| Message::Submit {
            id,
            round: tip,
            transfers,
        });
    }

    /// The same for one that may take the place of a cheaper one.
    pub(super) fn replace(
        &mut self,
        context: &mut Context,
        request: RequestId,
        signed: SignedTransfer,
        tip: Round,
        is_current: bool,
    ) {
        self.offer(context, request, &[signed], is_current, |id, _| {
            Message::Replace(id, tip, Box::new(signed))
        });
    }

    fn offer(
        &mut self,
        context: &mut Context,
        request: RequestId,
        transfers: &[SignedTransfer],
        is_current: bool,
        message: impl Fn(u64, Vec<SignedTransfer>) -> Message,
    ) {
        if self.offered + transfers.len() > MAX_OFFERED {
            return context.respond(request, Err(ApiError::Busy));
        }
        let spec = context.epochs.latest();
        let mut admissions = Vec::with_capacity(transfers.len());
        let mut by_shard: BTreeMap<Shard, Vec<usize>> = BTreeMap::new();
        for (place, SignedTransfer { transfer, .. }) in transfers.iter().enumerate() {
            let shard = transfer.from.shard;
            let refusal = if spec.keepers(shard).is_empty() {
                Refusal::UnknownShard(shard).unless_stale(is_current)
            } else if let Some(refusal) = Refusal::of_unsafe_key(transfer) {
                // A keeper of the first release would take it.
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
                self.last_id += 1;
                let transfers = places.iter().map(|&place| transfers[place]).collect();
                let offer = Offer {
                    request,
                    places: places.to_vec(),
                    message: message(self.last_id, transfers),
                    awaited: spec.keepers(shard).iter().copied().collect(),
                    answered: false,
                    retry: Retry::at(context.now()),
                };
                self.offers.insert(self.last_id, offer);
                self.offered += places.len();
                open_offers += 1;
            }
        }
        self.requests.insert(request, Submission { admissions, open_offers });
        self.answer_if_settled(context, request);
    }

    /// Sends the offers that are due, and gives up on the keepers that stay silent.
    pub(super) fn tend(&mut self, context: &mut Context) {
        let patience = context.patience();
        let mut given_up = Vec::new();
        for (&id, offer) in &mut self.offers {
            if !offer.retry.is_due_or_set(&mut context.alarm, patience) {
                continue;
            }
            if offer.answered || offer.retry.tries() > TRIES {
                given_up.push(id);
                continue;
            }
            for &keeper in &offer.awaited {
                context.send(keeper, offer.message.clone());
            }
        }
        for id in given_up {
            self.settle(context, id);
        }
    }

    /// Takes a keeper's answer to an offer.
    pub(super) fn receive_admissions(
        &mut self,
        context: &mut Context,
        from: NodeIndex,
        id: u64,
        refusals: &[Option<Refusal>],
    ) {
        // Ids are easy to guess, and an answer that came first would keep the offer from going out.
        let Some(offer) = self.offers.get_mut(&id).filter(|offer| offer.retry.tries() > 0) else {
            return;
        };
        let Some(submission) = self.requests.get_mut(&offer.request) else { return };
        if refusals.len() != offer.places.len() || !offer.awaited.contains(&from) {
            return;
        }
        offer.awaited.remove(&from);

        let mut all_taken = true;
        for (&place, &refusal) in offer.places.iter().zip(refusals) {
            let known = &mut submission.admissions[place].refusal;
            if weight(refusal) > weight(*known) {
                *known = refusal;
            }
            offer.answered |= refusal != Some(Refusal::Unreachable);
            all_taken &= known.is_none();
        }
        if all_taken || offer.awaited.is_empty() {
            self.settle(context, id);
        }
    }

    fn settle(&mut self, context: &mut Context, id: u64) {
        let Some(offer) = self.offers.remove(&id) else { return };
        self.offered -= offer.places.len();
        debug_assert_eq!(self.offered, self.offers.values().map(|o| o.places.len()).sum::<usize>());
        if let Some(submission) = self.requests.get_mut(&offer.request) {
            submission.open_offers -= 1;
        }
        self.answer_if_settled(context, offer.request);
    }

    fn answer_if_settled(&mut self, context: &mut Context, request: RequestId) {
        if let Entry::Occupied(submission) = self.requests.entry(request)
            && submission.get().open_offers == 0
        {
            context.respond(request, Ok(Response::Submit(submission.remove().admissions)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Output;
    use crate::replica::testing::{self, Network};

    const REQUEST: RequestId = RequestId(7);

    /// Node 0 has offered one transfer to the keepers of shard 1, which are nodes 1 and 3.
    fn offered() -> (Submissions, Context) {
        let network = Network::new();
        let mut context = network.context(0);
        let mut submissions = Submissions::default();
        submissions.submit(&mut context, REQUEST, &[network.transfer("1.0", 0)], Round(0), true);
        submissions.tend(&mut context);
        let keepers: Vec<_> = testing::sent(&mut context).into_iter().map(|(to, _)| to).collect();
        assert_eq!(keepers, [NodeIndex(1), NodeIndex(3)]);
        (submissions, context)
    }

    /// What the client was told of its transfer, if it was answered.
    fn answer(context: &mut Context) -> Option<Option<Refusal>> {
        testing::outputs(context).into_iter().find_map(|output| match output {
            Output::Response(REQUEST, Ok(Response::Submit(admissions))) => {
                Some(admissions[0].refusal)
            }
            _ => None,
        })
    }

    #[test]
    fn one_keeper_that_takes_a_transfer_outweighs_one_that_refuses() {
        let (mut submissions, mut context) = offered();
        submissions.receive_admissions(&mut context, NodeIndex(1), 1, &[Some(Refusal::PoolFull)]);
        assert_eq!(answer(&mut context), None);
        submissions.receive_admissions(&mut context, NodeIndex(3), 1, &[None]);
        assert_eq!(answer(&mut context), Some(None));
    }

    #[test]
    fn a_used_nonce_outweighs_the_refusal_of_a_keeper_that_lags_in_either_order() {
        let used = Some(Refusal::NonceUsed { next: 1 });
        let poor = Some(Refusal::InsufficientBalance { available: 0 });
        for (first, second) in [(used, poor), (poor, used)] {
            let (mut submissions, mut context) = offered();
            submissions.receive_admissions(&mut context, NodeIndex(1), 1, &[first]);
            submissions.receive_admissions(&mut context, NodeIndex(3), 1, &[second]);
            assert_eq!(answer(&mut context), Some(used));
        }
    }

    #[test]
    fn a_refusal_stands_once_the_other_keepers_have_had_their_time() {
        let (mut submissions, mut context) = offered();
        submissions.receive_admissions(&mut context, NodeIndex(1), 1, &[Some(Refusal::PoolFull)]);
        testing::wait_for_alarm(&mut context);
        submissions.tend(&mut context);
        assert_eq!(answer(&mut context), Some(Some(Refusal::PoolFull)));
    }

    #[test]
    fn an_answer_counts_only_from_a_keeper_and_at_the_right_length() {
        let (mut submissions, mut context) = offered();
        submissions.receive_admissions(&mut context, NodeIndex(2), 1, &[None]);
        submissions.receive_admissions(&mut context, NodeIndex(1), 1, &[None, None]);
        assert_eq!(answer(&mut context), None);
    }

    #[test]
    fn a_keeper_that_answers_before_it_is_asked_does_not_keep_the_offer_from_the_other() {
        let network = Network::new();
        for answer in [None, Some(Refusal::PoolFull)] {
            let mut context = network.context(0);
            let mut submissions = Submissions::default();
            submissions.submit(
                &mut context,
                REQUEST,
                &[network.transfer("1.0", 0)],
                Round(0),
                true,
            );
            submissions.receive_admissions(&mut context, NodeIndex(1), 1, &[answer]);
            submissions.tend(&mut context);
            assert_eq!(testing::sent(&mut context).len(), 2, "after {answer:?}");
        }
    }

    #[test]
    fn silent_keepers_are_asked_again_and_then_called_unreachable() {
        let (mut submissions, mut context) = offered();
        for _ in 1..TRIES {
            testing::wait_for_alarm(&mut context);
            submissions.tend(&mut context);
            assert_eq!(testing::sent(&mut context).len(), 2);
        }
        testing::wait_for_alarm(&mut context);
        submissions.tend(&mut context);
        assert_eq!(answer(&mut context), Some(Some(Refusal::Unreachable)));
        assert_eq!(submissions.offered, 0);
    }

    #[test]
    fn a_sender_of_no_shard_is_refused_at_once() {
        let network = Network::new();
        let mut context = network.context(0);
        let transfers = [network.transfer("9.0", 0)];
        Submissions::default().submit(&mut context, REQUEST, &transfers, Round(0), true);
        assert_eq!(answer(&mut context), Some(Some(Refusal::UnknownShard(Shard(9)))));
    }

    #[test]
    fn past_the_limit_the_node_is_busy() {
        let network = Network::new();
        let mut context = network.context(0);
        let transfers = vec![network.transfer("1.0", 0); MAX_OFFERED + 1];
        Submissions::default().submit(&mut context, REQUEST, &transfers, Round(0), true);
        let outputs = testing::outputs(&mut context);
        assert!(matches!(outputs[..], [Output::Response(REQUEST, Err(ApiError::Busy))]));
    }
}
