//! Gathering and giving members' signed word that an old outcome is final, for a proof of payment.

use std::collections::BTreeSet;

use vers_chain::store::StoreError;
use vers_chain::{Hash, NodeIndex, Round, Signature};
use vers_client::Attestation;
use vers_client::api::ApiError;

use super::reads;
use crate::context::{Asker, Context, Timer};
use crate::inquiry::{Audience, Inquiries, Question, TRIES};
use crate::request::Response;
use crate::storage::span_cost;
use crate::wire::{Message, Version};

/// The most gatherings under way at once.
const MAX_GATHERINGS: usize = 64;

/// The attestations of one outcome, by the members of the round in progress.
struct Gathering {
    asker: Asker,
    round: Round,
    outcome: Hash,
    epoch: Hash,
    /// What a peer charges for finding the outcome in a sealed span.
    cost: usize,
    /// Those whose signatures hold.
    attestations: Vec<Attestation>,
}

impl Question for Gathering {
    const TIMER: Timer = Timer::Attestations;

    fn message(&self, id: u64) -> Message {
        Message::GetAttestation(id, self.epoch, self.round)
    }

    fn answer_cost(&self) -> usize {
        self.cost
    }

    fn tries(&self, awaited: &BTreeSet<NodeIndex>, _: &Context) -> u32 {
        if awaited.is_empty() { 0 } else { TRIES }
    }

    fn is_for(&self, node: NodeIndex, context: &Context) -> bool {
        node == context.me() || context.peers.speaks(node, Version::Three)
    }
}

pub(crate) struct Attestations(Inquiries<Gathering>);

impl Attestations {
    pub(super) fn new(context: &Context) -> Self {
        Self(Inquiries::new(context))
    }

    pub(crate) fn start(
        &mut self,
        context: &mut Context,
        asker: Asker,
        round: Round,
    ) -> Result<Result<(), ApiError>, StoreError> {
        if let Err(error) =
            reads::check_final(context, round).and(self.0.check_room(MAX_GATHERINGS))
        {
            return Ok(Err(error));
        }
        let Some(outcome) = context.chain.archive.outcome(round)? else {
            return Ok(Err(ApiError::Missed(round)));
        };
        self.gather(context, asker, round, outcome.hash());
        Ok(Ok(()))
    }

    fn gather(&mut self, context: &mut Context, asker: Asker, round: Round, outcome: Hash) {
        let (epoch, cost) = (*context.spec().epoch_hash(), span_cost(context.spec()));
        let gathering = Gathering { asker, round, outcome, epoch, cost, attestations: Vec::new() };
        self.0.start(context, Audience::Signers, gathering);
    }

    /// Drops the attestations so far, and asks the members of the present epoch.
    pub(super) fn restart(&mut self, context: &mut Context) {
        for Gathering { asker, round, outcome, .. } in self.0.cancel(|_| true) {
            self.gather(context, asker, round, outcome);
        }
    }

    pub(super) fn tend(&mut self, context: &mut Context) {
        for Gathering { asker, attestations, .. } in self.0.tend(context) {
            let (answers, needed) = (attestations.len(), context.spec().liars() + 1);
            context.respond(asker, Err(ApiError::TooFewAttestations { answers, needed }));
        }
    }

    /// Takes an attestation. One that fails is not held against its sender, since it may answer a question that had the
    /// same id before a restart.
    pub(crate) fn receive(
        &mut self,
        context: &mut Context,
        from: NodeIndex,
        id: u64,
        signature: Signature,
    ) {
        let Some(inquiry) = self.0.answered(id) else { return };
        let attestation = Attestation { node: from, signature };
        if !attestation.verify(inquiry.question.outcome, context.spec())
            || !inquiry.accept(from, context)
        {
            return;
        }
        inquiry.question.attestations.push(attestation);
        if inquiry.question.attestations.len() > context.spec().liars()
            && let Some(Gathering { asker, mut attestations, .. }) = self.0.finish(id)
        {
            attestations.sort_by_key(|attestation| attestation.node);
            context
                .respond(asker, Ok(Response::Attestations(context.spec().epoch(), attestations)));
        }
    }
}

/// Attests a final round's outcome, if the node has it and is a member of the `epoch` that is asked for.
pub(crate) fn serve_attestation(
    context: &mut Context,
    to: NodeIndex,
    id: u64,
    epoch: Hash,
    round: Round,
) -> Result<(), StoreError> {
    let may_sign = epoch == *context.spec().epoch_hash() && context.condition().has_seat();
    if may_sign
        && reads::check_final(context, round).is_ok()
        && let Some(outcome) = context.chain.archive.outcome(round)?
    {
        let signature = Attestation::new(outcome.hash(), &context.seat).signature;
        context.send(to, Message::Attestation(id, signature));
    }
    Ok(())
}
