//! Getting a node back level with the chain, whatever it has missed or lost.
//!
//! | the node | it | in |
//! |---|---|---|
//! | is behind, within its peers' window | fetches the missed rounds with their certificates | `catch_up.rs` |
//! | is behind by more than the window | jumps to a certified tip, with blank tables | `jump.rs` |
//! | has blank or wrong tables | rebuilds them from its peers' shares | `repair.rs` |
//! | lacks an epoch | asks for the rounds that prove it | `epochs.rs` |
//! | has lost its signing log | signs nothing until a quorum's tips bound what it may have signed | `mod.rs` |
//! | has a final round that its peers contradict | stops taking part | `forks.rs` |
//!
//! `serve.rs` is the other side, which answers a peer that recovers. The rounds that a jump passes over are
//! fetched by `history`.

mod catch_up;
pub(crate) mod epochs;
pub(crate) mod forks;
mod jump;
mod repair;
pub(crate) mod serve;

use vers_chain::store::StoreError;
use vers_chain::{NodeIndex, Round};
use vers_consensus::Time;

use self::catch_up::CatchUp;
use self::jump::Jump;
pub(crate) use self::repair::Damage;
use self::repair::Repair;
use crate::context::{Context, Timer};
use crate::error::NodeError;
use crate::inquiry::Audience;
use crate::round::Rounds;
use crate::shares::Queries;
use crate::spread::Link;
use crate::wire::Message;

pub(crate) struct Recovery {
    pub(crate) catch_up: CatchUp,
    pub(crate) repair: Repair,
    jump: Jump,
    /// When the node next states its tip, or asks for those of its peers.
    next_status: Option<Time>,
    next_epoch_request: Time,
    has_logged_lag: bool,
}

impl Recovery {
    pub(crate) fn new(context: &Context) -> Self {
        Self {
            catch_up: CatchUp::new(context),
            repair: Repair::default(),
            jump: Jump::default(),
            next_status: None,
            next_epoch_request: context.now(),
            has_logged_lag: false,
        }
    }

    /// Asks for whatever the node lacks, and tells whether a repair has just ended.
    pub(crate) fn tend(
        &mut self,
        context: &mut Context,
        rounds: &mut Rounds,
        queries: &mut Queries,
        link: &Link,
    ) -> Result<bool, NodeError> {
        self.exchange_tips(context, rounds)?;
        self.log_lag(context);
        if !rounds.engine().is_final() {
            self.catch_up.request_rounds(context, link);
        }
        let is_repaired = self.repair.tend(context, queries)?;
        self.ask_for_epochs_in_doubt(context, rounds);
        Ok(is_repaired)
    }

    /// Forgets all that was about the round before. An epoch needs no reaction of its own here, since what
    /// the node knows of each source is in that peer's record.
    pub(crate) fn round_started(&mut self, context: &mut Context, queries: &mut Queries) {
        self.jump.round_started(context, queries);
        self.catch_up.round_started(context);
        self.next_status = None;
        context.timers.stop(Timer::Tips);
    }

    fn exchange_tips(
        &mut self,
        context: &mut Context,
        rounds: &mut Rounds,
    ) -> Result<(), NodeError> {
        if !rounds.is_log_lost() {
            // Peers that have moved on send nothing that a node stuck in an old round could follow. So once its
            // round is overdue it states its tip, and they answer with theirs.
            let overdue = rounds.overdue_at(context);
            self.repeat(context, overdue, Message::Status(rounds.furthest_tip()));
            return Ok(());
        }
        self.repeat(context, context.now(), Message::GetStatus);
        let is_in_latest = context.condition().may_check_round()
            && context.spec().epoch() == context.epochs().latest().epoch();
        if is_in_latest && context.peers.is_level_with_quorum(context.tip().round, context.spec()) {
            rounds.recover_log(context)?;
        }
        Ok(())
    }

    /// Gossips a message about tips at the time `first`, and from then on until the round ends.
    fn repeat(&mut self, context: &mut Context, first: Time, message: Message) {
        let next = self.next_status.get_or_insert(first);
        if context.timers.alarm(Timer::Tips).repeats(next, context.timing.resend()) {
            context.gossip(message);
        }
    }

    /// Tells the operator when the node falls behind, and when it has caught up.
    fn log_lag(&mut self, context: &Context) {
        let (round, lag) = (context.tip().round, context.lag());
        if context.condition().is_behind() && !self.has_logged_lag {
            tracing::warn!(%round, lag, "this node is behind its peers; catching up");
            self.has_logged_lag = true;
        } else if lag == 0 && self.has_logged_lag {
            tracing::info!(%round, "caught up");
            self.has_logged_lag = false;
        }
    }

    /// After a jump, asks whether the tip began an epoch, until the node knows one way or the other. It also
    /// asks in a stall, whose cause may be an amendment that this release cannot read.
    fn ask_for_epochs_in_doubt(&mut self, context: &mut Context, rounds: &Rounds) {
        let is_in_doubt = !context.condition().may_check_round() || rounds.is_stalled(context);
        let pause = context.timing.resend();
        if is_in_doubt
            && context.timers.alarm(Timer::Epochs).repeats(&mut self.next_epoch_request, pause)
        {
            let request = epochs::request(context);
            Audience::Connected.tell(context, &request);
        }
    }
}

/// Takes a peer's statement of its tip. A peer that is behind is told this node's, and one that lacks only
/// the last round gets its certificate at once.
pub(crate) fn receive_status(
    context: &mut Context,
    rounds: &Rounds,
    from: NodeIndex,
    theirs: Round,
) -> Result<(), StoreError> {
    if from != context.me()
        && let Some(peer) = context.peers.get_mut(from)
    {
        peer.as_source.has_stated_tip = true;
        context.peers.note_tip(from, theirs);
        if theirs < rounds.furthest_tip() {
            context.send(from, Message::Status(rounds.furthest_tip()));
        }
    }
    let tip = context.tip().round;
    if theirs < tip && theirs == tip.minus(1) {
        serve::certificate(context, from)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{self, Network};

    #[test]
    fn a_peer_that_is_behind_is_told_the_tip() {
        let network = Network::new();
        let (mut context, rounds) = network.jumped_to(5);
        receive_status(&mut context, &rounds, NodeIndex(1), Round(3)).unwrap();
        receive_status(&mut context, &rounds, NodeIndex(2), Round(5)).unwrap();
        assert_eq!(testing::sent(&mut context), [(NodeIndex(1), Message::Status(Round(5)))]);
    }

    #[test]
    fn only_stated_tips_make_a_node_level_with_a_quorum() {
        let network = Network::new();
        let (mut context, rounds) = network.jumped_to(4);
        for (peer, tip) in [(1, 4), (2, 4), (3, 5)] {
            receive_status(&mut context, &rounds, NodeIndex(peer), Round(tip)).unwrap();
        }
        context.peers.note_tip(NodeIndex(4), Round(4));
        assert!(!context.peers.is_level_with_quorum(Round(4), context.spec()));
        assert!(context.peers.is_level_with_quorum(Round(5), context.spec()));
    }
}
