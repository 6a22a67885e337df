//! Noticing that the peers' final rounds contradict this node's own.
//!
//! Within the tolerance that cannot happen. Beyond it, no rule says which chain is the right one, so the
//! node keeps its own rounds as they are, takes no more part, and leaves the choice to its operator. A
//! faulty minority cannot bring that about: it takes a quorum's certificate, or the agreeing shares of K+a
//! nodes.

use vers_chain::store::StoreError;
use vers_chain::{Outcome, Round};
use vers_client::api::Fork;
use vers_consensus::{Certificate, FinalRound};

use crate::context::Context;
use crate::io::Event;

pub(crate) fn tell_operator(fork: Fork) {
    tracing::error!(
        "the chain has forked: {fork}; this node signs nothing more until its operator acts, \
         as \"A fork\" in the operating manual describes"
    );
}

/// Where an outcome or its parent differs from this node's final rounds.
fn contradiction(context: &Context, theirs: &Outcome) -> Result<Option<Fork>, StoreError> {
    for (round, other) in [(theirs.round.minus(1), theirs.parent), (theirs.round, theirs.hash())] {
        if round > Round(0)
            && let Some(own) = context.chain.archive.hash_of(round)?
            && own != other
        {
            return Ok(Some(Fork::new(round, own, other)));
        }
    }
    Ok(None)
}

/// Stops the node if an outcome that is known to be final at the peers contradicts its rounds, and tells
/// whether it did.
pub(crate) fn stop_if_forked(
    context: &mut Context,
    theirs: &Outcome,
    certificate: Option<&Certificate>,
) -> Result<bool, StoreError> {
    let Some(fork) = contradiction(context, theirs)? else { return Ok(false) };
    // The round must still be here after a power cut, for the operator to compare.
    context.chain.archive.sync()?;
    tell_operator(fork);
    context.fork = Some(fork);
    let outcome = Box::new(theirs.clone());
    context.emit(Event::Forked { fork, outcome, certificate: certificate.cloned() });
    Ok(true)
}

/// The same for a round whose certificate is not checked yet. One of an earlier epoch does not count,
/// or keys that have left the chain could stop it.
pub(crate) fn stop_if_certified_fork(
    context: &mut Context,
    theirs: &FinalRound,
) -> Result<bool, StoreError> {
    let spec = context.spec();
    let outcome = theirs.outcome();
    if outcome.round < spec.first_round()
        || contradiction(context, outcome)?.is_none()
        || !theirs.certificate.verify(outcome, spec)
    {
        return Ok(false);
    }
    stop_if_forked(context, outcome, Some(&theirs.certificate))
}
