//! One *turn* of a node: a call of [`Machine::advance`], after any number of inputs.

use vers_consensus::Time;

use super::{Machine, Replica};
use crate::error::NodeError;
use crate::io::{Input, Output, Route};
use crate::members;
use crate::recovery::epochs;
use crate::wire::Message;

impl Machine for Replica {
    fn handle(&mut self, now: Time, input: Input) {
        self.context.timers.note_input(now);
        if let Err(error) = self.receive_input(input) {
            self.failure.get_or_insert(error);
        }
    }

    /// The round comes first, so that its messages are ahead of all others in the outputs. Clients come last,
    /// so that they read the round that this turn has made final.
    fn advance(&mut self, now: Time) -> Result<(), NodeError> {
        if let Some(error) = self.failure.take() {
            return Err(error);
        }
        self.context.timers.begin_turn(now);
        // Shares may show a fork, or let the node jump, so the round in progress depends on them.
        self.take_decoded()?;
        if self.context.condition().may_take_part() {
            self.feed_round()?;
        }
        // What was just fed to the round may have shown a fork.
        if self.context.condition().may_take_part() {
            self.run_round()?;
            self.keep_up()?;
        }
        self.serve_clients()?;
        debug_assert_eq!(
            self.round(),
            self.context.round(),
            "the engine runs the round after the tip"
        );
        debug_assert!(self.context.has_followed_epochs(), "every subsystem was told of the epochs");
        Ok(())
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.context.poll_output()
    }

    fn route(&mut self, message: &Message) -> Route {
        self.spread.route(&self.context, self.rounds.is_overdue(&self.context), message)
    }

    fn hand_out_jobs(&mut self, workers: usize) {
        self.context.workers = workers;
    }

    fn alarm(&self) -> Option<Time> {
        self.context.timers.next()
    }

    fn replica(&self) -> &Replica {
        self
    }
}

impl Replica {
    /// Settles which round is in progress, and gives it all that has waited for it.
    fn feed_round(&mut self) -> Result<(), NodeError> {
        epochs::stop_if_removed(&self.context, None)?;
        // A jump changes the round, and with it the messages that are due.
        self.jump_if_due()?;
        self.open_inbox()?;
        // A certificate ends the round without this node's votes. That of an epoch's last round is stored
        // already, so it goes before one that a peer has sent.
        epochs::feed_engine(&mut self.context, &mut self.rounds)?;
        Ok(self.recovery.catch_up.feed_engine(&mut self.context, &mut self.rounds)?)
    }

    /// Runs the round, and starts the next if it has become final.
    fn run_round(&mut self) -> Result<(), NodeError> {
        let Self { context, keeper, spread, rounds, .. } = self;
        // The block that this node may be about to sign should have the latest transfers.
        keeper.intake.finish_batches(context, &mut keeper.mempool);
        rounds.run(context, keeper, spread)?;
        // The round's signatures get the workers first.
        if !rounds.is_checking_signatures() {
            keeper.intake.start_batch(context, &keeper.mempool);
        }
        // Relaying needs the engine's findings, which are gone once the round is committed.
        spread.decide_relays(context, rounds.engine(), rounds.is_overdue(context));
        self.commit_if_final()
    }

    /// Asks for what the node lacks. This follows the commit, so that nothing is fetched for a round that has
    /// just ended.
    fn keep_up(&mut self) -> Result<(), NodeError> {
        let Self { context, queries, keeper, spread, rounds, recovery, history, .. } = self;
        let is_repaired = recovery.tend(context, rounds, queries, &spread.link)?;
        if is_repaired {
            keeper.tables_repaired(context);
            rounds.tables_repaired();
        }
        spread.tend(context);
        rounds.tend(context);
        members::tend(context);
        keeper.tend(context)?;
        history.tend(
            context,
            queries,
            &mut keeper.indexer,
            &spread.link,
            recovery.repair.is_under_way(),
        )?;
        Ok(self.upkeep.tend(context)?)
    }

    /// Resumes the requests that waited, and then sends the questions that they and the subsystems above have
    /// started.
    fn serve_clients(&mut self) -> Result<(), NodeError> {
        self.resume_requests()?;
        let Self { context, queries, spread, rounds, clients, .. } = self;
        clients.tend(context, queries, rounds, &spread.link)?;
        for (round, error) in queries.tend(context) {
            clients.round_reads.fail(context, round, &error);
        }
        Ok(())
    }
}
