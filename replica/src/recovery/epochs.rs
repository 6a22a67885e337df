//! Learning of later epochs from peers, and stopping once the chain has gone on without this node.

use vers_chain::store::{Key, StoreError};
use vers_client::CertifiedOutcome;
use vers_consensus::Judgement;

use super::forks;
use crate::context::Context;
use crate::error::NodeError;
use crate::round::Rounds;
use crate::wire::Message;

/// The request for the epochs that this node lacks.
pub(crate) fn request(context: &Context) -> Message {
    Message::GetEpochs(context.epochs().latest().epoch())
}

/// Gives the engine its round, if that is known to have ended the epoch. The proof of an epoch holds the
/// certificate of that round.
pub(crate) fn feed_engine(context: &mut Context, rounds: &mut Rounds) -> Result<(), StoreError> {
    let round = context.round();
    if !rounds.engine().is_decided()
        && let Some(ending) = context.epochs().ending(round).cloned()
        && !forks::stop_if_forked(context, ending.outcome(), Some(&ending.certificate))?
        && rounds.receive_final(ending) == Judgement::Invalid
    {
        return Err(StoreError::Inconsistent(Key::Outcome(round.minus(1))));
    }
    Ok(())
}

/// Stops a node that is no member any more, once it knows of a final round without it. Until then it may be
/// the only one that has the last round with it. `heard_of` may be such a round, and is not checked yet.
pub(crate) fn stop_if_removed(
    context: &Context,
    heard_of: Option<&CertifiedOutcome>,
) -> Result<(), NodeError> {
    let Some(without) = context.epoch_without_me() else { return Ok(()) };
    let is_proof = |CertifiedOutcome { outcome, certificate, .. }: &CertifiedOutcome| {
        outcome.round >= without.first_round() && certificate.verify(outcome, without)
    };
    let has_gone_on = context.epochs().latest().epoch() > without.epoch()
        || context.tip().round >= without.first_round()
        || heard_of.is_some_and(is_proof);
    if !has_gone_on {
        return Ok(());
    }
    let node = context.me();
    let is_replaced = without.key(node).is_some();
    Err(NodeError::Removed { node, epoch: without.epoch(), is_replaced })
}
