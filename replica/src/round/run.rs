//! Running the engine, and carrying out its actions. What it signs is durable before any of it is sent.

use vers_consensus::{self as consensus, Action, Record};

use super::Rounds;
use super::host::Host;
use crate::context::{Context, Timer};
use crate::error::NodeError;
use crate::io::Event;
use crate::keeper::Keeper;
use crate::signing_log::LogError;
use crate::spread::Spread;
use crate::wire::Message;

impl Rounds {
    pub(crate) fn run(
        &mut self,
        context: &mut Context,
        keeper: &mut Keeper,
        spread: &Spread,
    ) -> Result<(), NodeError> {
        if self.engine.has_diverged() {
            return Err(LogError::Diverged(self.engine.round()).into());
        }
        self.signatures.finish(context, keeper);
        // The operator who has made an amendment waits for the new epoch's first round, however long the idle time.
        let begins_epoch =
            context.spec().epoch() > 0 && context.round() == context.spec().first_round();
        let is_awaited = begins_epoch || self.amendments.is_held_up(context);
        let host = Host {
            signatures: &self.signatures,
            is_called: self.calls.is_due_or_set(context, self.started) || is_awaited,
            amendment: self.amendments.to_propose(context, context.tip()),
            stretch: self.leaders.stretch(),
            block_size: &self.block_size,
            context,
            keeper,
            spread,
        };
        self.engine.advance(context.now(), &host);
        self.signatures.start(context, keeper);
        if self.engine.has_reported() {
            self.reported.get_or_insert(context.now());
        }
        context.timers.stop(Timer::Engine);
        if let Some(time) = self.engine.alarm() {
            context.timers.alarm(Timer::Engine).set(time);
        }

        self.announce_conflicts(context);
        // Whoever enters the new epoch signs no more in this one, so a power cut must not set the
        // others back to rounds that would need those votes again.
        if self.engine.has_amendment() && !self.is_synced {
            context.chain.archive.sync()?;
            self.is_synced = true;
        }
        let actions = self.engine.take_actions();
        self.write_log(context, &actions)?;
        for action in actions {
            match action {
                Action::Log(Record::Report(report, view)) if context.signs_in_round => {
                    context.emit(Event::Reported(report, view.marks(context.spec())));
                }
                Action::Log(_) | Action::Sync => {}
                Action::Broadcast(message) => {
                    if let consensus::Message::Block(block) = &message {
                        self.block_size.note_sent(block, context.now());
                    }
                    context.gossip(Message::Consensus(message));
                }
                Action::Send(to, message) => context.send(to, Message::Consensus(message)),
            }
        }
        Ok(())
    }

    /// Whether the round waits for signatures to be checked.
    pub(crate) fn is_checking_signatures(&self) -> bool {
        self.signatures.is_busy()
    }

    fn announce_conflicts(&mut self, context: &mut Context) {
        let round = self.engine.round();
        for node in self.engine.take_conflicts() {
            if node == context.me() {
                tracing::warn!(
                    %round,
                    "this node's key has signed conflicting messages; if it runs in another \
                     place too, stop one of the two"
                );
            } else {
                tracing::warn!(
                    %round,
                    %node,
                    "a node has signed conflicting messages; it is faulty, or runs in two places"
                );
            }
            context.emit(Event::Conflict(node));
        }
    }

    /// Carries out the actions that concern the log, so that one sync covers every message.
    fn write_log(&mut self, context: &Context, actions: &[Action]) -> Result<(), NodeError> {
        let mut must_sync = false;
        for action in actions {
            match action {
                Action::Log(record) if context.signs_in_round => {
                    self.log.append(self.engine.round(), record)
                }
                Action::Sync => must_sync = true,
                _ => {}
            }
        }
        if must_sync {
            self.log.sync()?;
        }
        Ok(())
    }
}
