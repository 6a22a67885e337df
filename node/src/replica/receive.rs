//! Routing a peer's message: to the inbox, or to the part of the node that it is for.

use vers_chain::{NodeIndex, Round};
use vers_consensus::{self as consensus, FinalRound, Judgement};

use super::catch_up::TooLate;
use super::inbox::Letter;
use super::queries::Decoded;
use super::repair::Damage;
use super::shares::Answer;
use super::{Replica, reads, serve};
use crate::history::Format;
use crate::{Message, NodeError, ShareOf};

impl Replica {
    pub(super) fn receive(&mut self, letter: Letter) -> Result<(), NodeError> {
        let Letter { from, ref message, ticket } = letter;
        let now = self.context.now();
        if from != self.context.me() && !self.context.budgets.spend_on(from, message, now) {
            self.context.judge(from, ticket, Judgement::Ignore);
            return Ok(());
        }
        if let Message::Consensus(message) = message {
            self.catch_up.note_tip(from, message.round().minus(1));
        }
        if let Message::Consensus(consensus::Message::Vote(vote)) = message {
            self.stragglers.note_vote(from, vote);
        }
        if message.due() <= self.round() {
            return self.dispatch(letter);
        }
        let is_held = self.inbox.hold(letter, self.round());
        if !is_held {
            self.context.judge(from, ticket, Judgement::Ignore);
        }
        Ok(())
    }

    /// A message was paid for when it came, but its answer is paid for now.
    pub(super) fn open_inbox(&mut self) -> Result<(), NodeError> {
        for letter in self.inbox.take_due(self.round()) {
            let Letter { from, ticket, .. } = letter;
            if from == self.context.me() || self.context.budgets.can_pay(from, self.context.now()) {
                self.dispatch(letter)?;
            } else {
                self.context.judge(from, ticket, Judgement::Ignore);
            }
        }
        Ok(())
    }

    fn dispatch(&mut self, Letter { from, message, ticket }: Letter) -> Result<(), NodeError> {
        let Self { context, chain, .. } = self;
        let tip = chain.tip().round;
        let mut judgement = Judgement::Ignore;
        match message {
            Message::Consensus(consensus::Message::GetBlock(round, hash)) if round <= tip => {
                serve::block(context, chain, from, round, hash)?;
            }
            Message::Consensus(message) => judgement = self.rounds.receive(context, from, message),
            Message::GetStatus => context.send(from, Message::Status(self.rounds.furthest_tip())),
            Message::Status(theirs) => {
                self.catch_up.receive_status(context, from, theirs, self.rounds.furthest_tip());
                if theirs < tip && theirs == tip.minus(1) {
                    serve::certificate(context, chain, from)?;
                }
            }
            Message::GetRounds(first) => serve::rounds(context, chain, from, first)?,
            Message::Rounds(rounds) => {
                let is_kept = self.catch_up.receive_rounds(from, rounds);
                if is_kept {
                    self.feed_fetched_round();
                }
            }
            Message::Tip(missed, theirs) => judgement = self.receive_tip(from, missed, &theirs)?,
            Message::Submit { id, transfers, .. } => {
                judgement = self.intake.receive(context, from, id, transfers);
            }
            Message::Admissions(id, refusals) => {
                self.submissions.receive_admissions(context, from, id, &refusals);
            }
            Message::GetShare(id, item) => {
                judgement = serve::share(context, chain, from, id, item)?;
            }
            Message::Share(id, item, share) => {
                self.receive_share(id, Answer { from, item, format: Format::Signed, share })?;
            }
            Message::GetHistory(id, round) => {
                serve::history(context, chain, from, id, round, Format::Unsigned)?;
            }
            Message::History(id, round, share) => {
                let item = ShareOf::History(round);
                self.receive_share(id, Answer { from, item, format: Format::Unsigned, share })?;
            }
        }
        self.context.judge(from, ticket, judgement);
        Ok(())
    }

    /// Gives the engine its round, if that is among those fetched.
    pub(super) fn feed_fetched_round(&mut self) {
        if let Some((from, round)) = self.catch_up.take_fetched(self.round()) {
            let judgement = self.rounds.receive_final(round);
            self.context.judge(from, None, judgement);
        }
        // A round that lacks blocks may have to be asked for again, or jumped over.
        if !self.rounds.engine().is_final() {
            self.catch_up.discard_fetched();
        }
    }

    fn receive_tip(
        &mut self,
        from: NodeIndex,
        missed: Round,
        theirs: &FinalRound,
    ) -> Result<Judgement, NodeError> {
        if missed != self.round() || theirs.outcome().round < missed {
            return Ok(Judgement::Ignore);
        }
        match self.catch_up.receive_tip(&self.context, from, theirs) {
            TooLate::Forged => return Ok(Judgement::Invalid),
            TooLate::Wait => {}
            TooLate::Jump(tip) => {
                tracing::warn!(
                    from = %missed,
                    to = %tip.round,
                    "this node is behind by more than its peers' window; jumping ahead"
                );
                self.chain.jump(tip, &self.context.seat)?;
                self.distrust_tables(Damage::Jumped)?;
                self.start_round(Vec::new());
            }
        }
        Ok(Judgement::Ignore)
    }

    /// Takes a share, and hands what its query has found to whoever started that.
    fn receive_share(&mut self, id: u64, answer: Answer) -> Result<(), NodeError> {
        let Self { context, chain, queries, .. } = self;
        let Some(decoded) = queries.receive_share(context.spec(), id, answer) else {
            return Ok(());
        };
        match decoded {
            Decoded::Accounts { request, first, round, rows } => {
                context.respond(request, Ok(reads::describe_accounts(&rows, first, round)));
            }
            Decoded::Blocks(request, wanted, history) => {
                context.respond(request, Ok(reads::describe(&history, wanted, context.spec())));
            }
            Decoded::Repair(proven) => self.repair.mend(context, chain, &proven)?,
            Decoded::Backfill(history) => chain.archive.fill(&history)?,
        }
        Ok(())
    }
}
