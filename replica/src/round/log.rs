//! Which rounds the signing log lets the node sign in, and how the node gets over losing that log.

use std::sync::Arc;

use vers_chain::{Round, Spec};
use vers_client::Epochs;
use vers_consensus::{Engine, Record, Seat};

use super::Rounds;
use crate::context::Context;
use crate::error::NodeError;
use crate::signing_log::{LogError, LogFile, SigningLog};
use crate::storage::Chain;

/// Opens the log of a node that holds this chain. `seat` is that of epoch 0.
pub(crate) fn open_log(
    file: Box<dyn LogFile>,
    seat: &Seat,
    chain: &Chain,
) -> Result<SigningLog, LogError> {
    let tip = chain.tip().round;
    let mut log = SigningLog::open(file, &seat.spec, seat.node, tip)?;
    // See `Rounds::expect_epochs`. The node may have stored an epoch and then lost power.
    let is_ahead = |spec: &&Arc<Spec>| spec.epoch() > 0 && spec.first_round() > tip.next();
    for later in chain.archive.epochs().iter().filter(is_ahead) {
        log.reopen_loss_through(later.first_round())?;
    }
    Ok(log)
}

/// Whether a record holds something that was not signed in this epoch.
fn is_foreign(record: &Record, spec: &Spec) -> bool {
    match record {
        Record::Block(block) => !block.header.verify(spec),
        Record::Report(report, _) => !report.verify(spec),
        Record::Proposal(proposal) => !proposal.verify(spec),
        Record::Vote(vote) => !vote.verify(spec),
        _ => false,
    }
}

/// The engine of the round after the chain's tip, with all that the log holds of that round. This is where
/// it is decided whether the node signs in the round.
pub(super) fn new_engine(context: &mut Context, log: &mut SigningLog) -> Result<Engine, NodeError> {
    let round = context.round();
    let spec = context.spec();
    // A node that could not read amendments went on for one round in the epoch that had ended. What it signed
    // there counts for nothing in the new one.
    let is_first = spec.epoch() > 0 && round == spec.first_round();
    if is_first && log.earlier(round).iter().any(|record| is_foreign(record, spec)) {
        context.chain.archive.sync()?;
        log.forget(round)?;
    }

    let has_seat = context.condition().has_seat();
    context.signs_in_round = has_seat && log.covers(round);
    let records = if has_seat { log.earlier(round) } else { &[] };
    let seat = Arc::clone(&context.seat);
    Ok(Engine::new(seat, context.tip().clone(), context.now(), context.signs_in_round, records))
}

impl Rounds {
    /// Drops what the node has signed in the round in progress, which it took to be of an epoch that had
    /// ended. The log must never hold one round's records of two epochs.
    pub(crate) fn abandon(&mut self, context: &mut Context) -> Result<(), NodeError> {
        context.chain.archive.sync()?;
        Ok(self.log.forget(self.engine.round())?)
    }

    /// The tip to state to peers. A power cut may have set the database back, and a peer that lost its log
    /// counts on a stated tip never being less than one that this node has signed after.
    pub(crate) fn furthest_tip(&self) -> Round {
        self.engine.round().minus(1).max(self.log.implied_tip())
    }

    pub(crate) fn is_log_lost(&self) -> bool {
        self.log.is_lost()
    }

    /// Ends the loss of the log at a node that has caught up with a quorum.
    ///
    /// If it ever finalized round r, a quorum had signed in r, and one honest node of that quorum is among
    /// any quorum that [states its tip](Self::furthest_tip) now. So it signed nothing beyond two rounds after
    /// its tip.
    pub(crate) fn recover_log(&mut self, context: &mut Context) -> Result<(), NodeError> {
        let tip = context.tip().round;
        context.chain.archive.sync()?;
        self.log.bound_loss(tip, tip.plus(2))?;
        tracing::info!(round = %tip.plus(3), "this node will sign again from this round on");
        Ok(())
    }

    /// To be called before the node stores these `epochs`. The bound that [`recover_log`](Self::recover_log)
    /// finds rests on one epoch's quorums, so if that epoch turns out to have ended by then, the next one's
    /// nodes are asked again.
    pub(crate) fn expect_epochs(
        &mut self,
        context: &Context,
        epochs: &Epochs,
    ) -> Result<(), LogError> {
        match epochs.get(context.epochs().latest().epoch() + 1) {
            Some(next) => self.log.reopen_loss_through(next.first_round()),
            None => Ok(()),
        }
    }
}
