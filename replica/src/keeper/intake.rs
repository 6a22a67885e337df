//! A keeper's queues of offered transfers, which wait there for their checks. Each peer has its
//! own, and they take turns, so that none can keep the others' clients out.

use std::collections::{BTreeMap, VecDeque};

use vers_chain::{NodeIndex, SignedTransfer};
use vers_client::api::Refusal;
use vers_consensus::Judgement;

use super::mempool::Mempool;
use crate::context::Context;
use crate::wire::{MAX_SUBMIT, Message};

/// The most transfers that wait for their signature checks: under two seconds of work.
const MAX_WAITING: usize = 64 * MAX_SUBMIT;
/// A larger batch of signatures is cheaper, but holds up the round: this one for some 40 ms.
const CHECKED_AT_ONCE: usize = 2 * MAX_SUBMIT;

struct Offer {
    from: NodeIndex,
    id: u64,
    transfers: Vec<SignedTransfer>,
}

/// One peer's offers, oldest first.
#[derive(Default)]
struct Queue {
    offers: VecDeque<Offer>,
    transfers: usize,
}

#[derive(Default)]
pub(crate) struct Intake {
    queues: BTreeMap<NodeIndex, Queue>,
    /// The peers that have offers waiting, in the order of their turns.
    turns: VecDeque<NodeIndex>,
    /// The transfers in all offers.
    waiting: usize,
}

impl Intake {
    /// Queues an offer. If that makes too many, the peer with the most has its newest refused.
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
        let queue = self.queues.entry(from).or_default();
        if queue.offers.is_empty() {
            self.turns.push_back(from);
        }
        self.waiting += transfers.len();
        queue.transfers += transfers.len();
        queue.offers.push_back(Offer { from, id, transfers });

        while self.waiting > MAX_WAITING
            && let Some(Offer { from, id, transfers }) = self.shed_offer()
        {
            let refusals = vec![Some(Refusal::PoolFull); transfers.len()];
            context.send(from, Message::Admissions(id, refusals));
        }
        Judgement::Ignore
    }

    fn has_offers(&self) -> bool {
        !self.turns.is_empty()
    }

    /// The sender and the size of each offer that waits.
    pub(crate) fn held(&self) -> impl Iterator<Item = (NodeIndex, usize)> {
        let offers = self.queues.values().flat_map(|queue| &queue.offers);
        offers.map(|offer| (offer.from, size_of_val(&offer.transfers[..])))
    }

    /// Removes the newest offer of the longest queue.
    fn shed_offer(&mut self) -> Option<Offer> {
        let queue = self.queues.values_mut().max_by_key(|queue| queue.transfers)?;
        let offer = queue.offers.pop_back()?;
        queue.transfers -= offer.transfers.len();
        self.waiting -= offer.transfers.len();
        if queue.offers.is_empty() {
            self.turns.retain(|&peer| peer != offer.from);
        }
        Some(offer)
    }

    /// Removes the oldest offer of the peer whose turn it is.
    fn next_offer(&mut self) -> Option<Offer> {
        let queue = self.queues.get_mut(&self.turns.pop_front()?)?;
        let offer = queue.offers.pop_front()?;
        queue.transfers -= offer.transfers.len();
        self.waiting -= offer.transfers.len();
        if !queue.offers.is_empty() {
            self.turns.push_back(offer.from);
        }
        Some(offer)
    }

    /// Checks and answers one batch of offers, and leaves the rest until the round has had its
    /// turn.
    pub(super) fn admit(&mut self, context: &mut Context, mempool: &mut Mempool) {
        if !self.has_offers() {
            return;
        }
        let mut offers = Vec::new();
        let mut batch = Vec::new();
        while batch.len() < CHECKED_AT_ONCE
            && let Some(offer) = self.next_offer()
        {
            batch.extend_from_slice(&offer.transfers);
            offers.push(offer);
        }
        debug_assert_eq!(
            self.waiting == 0,
            self.turns.is_empty(),
            "each peer with offers has a turn"
        );

        let condition = context.condition();
        let mut refusals = if condition.may_use_tables() {
            mempool.admit(&batch, &context.chain.ledger, context.spec()).into_iter()
        } else {
            vec![Some(Refusal::Unreachable); batch.len()].into_iter()
        };
        for Offer { from, id, transfers } in offers {
            let answer = |(signed, refusal): (&SignedTransfer, Option<Refusal>)| {
                // The sender may not know yet that this node has moved to another shard.
                if condition.shard_to_serve() == Some(signed.transfer.from.shard) {
                    refusal.map(|refusal| condition.refusal_to_give(refusal))
                } else {
                    Some(Refusal::Unreachable)
                }
            };
            let refusals = transfers.iter().zip(refusals.by_ref()).map(answer).collect();
            context.send(from, Message::Admissions(id, refusals));
        }
        if self.has_offers() {
            context.timers.wake_at_once();
        }
    }
}

#[cfg(test)]
mod tests {
    use vers_chain::Fees;

    use super::*;
    use crate::testing::{self, Network};

    #[test]
    fn each_offer_of_a_batch_gets_its_own_answer() {
        let network = Network::new();
        let mut context = network.caught_up(0);
        let mut intake = Intake::default();
        intake.receive(&mut context, NodeIndex(1), 5, vec![network.transfer("0.0", 0)]);
        intake.receive(&mut context, NodeIndex(2), 6, vec![network.transfer("0.9", 0)]);
        intake.admit(&mut context, &mut Mempool::new(100, Fees::NONE));
        let unknown = Refusal::UnknownAccount("0.9".parse().unwrap());
        assert_eq!(
            testing::sent(&mut context),
            [
                (NodeIndex(1), Message::Admissions(5, vec![None])),
                (NodeIndex(2), Message::Admissions(6, vec![Some(unknown)])),
            ]
        );
    }

    #[test]
    fn a_peer_that_fills_the_queue_neither_keeps_another_out_nor_makes_it_wait() {
        let network = Network::new();
        let mut context = network.caught_up(0);
        let mut intake = Intake::default();
        let junk = vec![network.transfer("0.9", 0); MAX_SUBMIT];
        for id in 0..100 {
            intake.receive(&mut context, NodeIndex(1), id, junk.clone());
        }
        for nonce in 0..2 {
            intake.receive(&mut context, NodeIndex(2), 6, vec![network.transfer("0.0", nonce)]);
        }
        intake.admit(&mut context, &mut Mempool::new(100, Fees::NONE));
        let mut answers = testing::sent(&mut context);
        answers.retain(|(to, _)| *to == NodeIndex(2));
        // The batch was full before its second turn.
        assert_eq!(answers, [(NodeIndex(2), Message::Admissions(6, vec![None]))]);
    }

    #[test]
    fn a_keeper_under_repair_judges_no_transfer() {
        let network = Network::new();
        let mut context = network.caught_up(0);
        context.chain.set_sound(false).unwrap();
        let mut intake = Intake::default();
        intake.receive(&mut context, NodeIndex(1), 5, vec![network.transfer("0.0", 0)]);
        intake.admit(&mut context, &mut Mempool::new(100, Fees::NONE));
        let answer = Message::Admissions(5, vec![Some(Refusal::Unreachable)]);
        assert_eq!(testing::sent(&mut context), [(NodeIndex(1), answer)]);
    }

    #[test]
    fn an_offer_that_is_empty_or_too_long_is_invalid() {
        let network = Network::new();
        let mut context = network.caught_up(0);
        for length in [0, MAX_SUBMIT + 1] {
            let transfers = vec![network.transfer("0.0", 0); length];
            let judgement = Intake::default().receive(&mut context, NodeIndex(1), 5, transfers);
            assert_eq!(judgement, Judgement::Invalid, "{length} transfers");
        }
    }
}
