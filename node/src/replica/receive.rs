//! Sorting incoming messages: to the inbox, the engine or the part of the node that they are for.

use vers_chain::{NodeIndex, codec};
use vers_consensus::{self as consensus, Judgement};

use super::Replica;
use super::budget::{MESSAGE_BYTES, TRANSFER_BYTES};
use crate::{Message, NodeError, Output, Ticket};

impl Replica {
    pub(super) fn receive(
        &mut self,
        from: NodeIndex,
        message: Message,
        ticket: Option<Ticket>,
    ) -> Result<(), NodeError> {
        let cost = match &message {
            Message::Submit { transfers, .. } => transfers.len() * TRANSFER_BYTES,
            other => codec::size(other),
        };
        if from != self.seat.node
            && !self.budgets.admits(from, MESSAGE_BYTES + cost, self.alarm.now())
        {
            self.judged(from, ticket, Judgement::Ignore);
            return Ok(());
        }
        if let Message::Consensus(message) = &message {
            self.catch_up.heard(from, message.round().minus(1));
        }
        if message.due() <= self.round() {
            return self.dispatch(from, message, ticket);
        }
        if !self.inbox.hold((from, message, ticket), self.round()) {
            self.judged(from, ticket, Judgement::Ignore);
        }
        Ok(())
    }

    pub(super) fn open_inbox(&mut self) -> Result<(), NodeError> {
        let due = self.inbox.take_due(self.round());
        due.into_iter().try_for_each(|(from, message, ticket)| self.dispatch(from, message, ticket))
    }

    pub(super) fn judged(&mut self, from: NodeIndex, ticket: Option<Ticket>, judgement: Judgement) {
        if judgement == Judgement::Invalid && from != self.seat.node {
            self.budgets.punish(from, self.alarm.now());
        }
        self.outputs.extend(ticket.map(|ticket| Output::Judged(ticket, judgement)));
    }

    fn dispatch(
        &mut self,
        from: NodeIndex,
        message: Message,
        ticket: Option<Ticket>,
    ) -> Result<(), NodeError> {
        let mut judgement = Judgement::Ignore;
        match message {
            Message::Consensus(message) => judgement = self.dispatch_consensus(from, message)?,
            Message::GetStatus => self.send(from, Message::Status(self.ledger.tip().round)),
            Message::Status(tip) => self.take_status(from, tip),
            Message::GetRounds(first) => self.serve_rounds(from, first)?,
            Message::Rounds(rounds) => self.take_rounds(from, rounds),
            Message::Tip(missed, tip) => judgement = self.take_tip(from, missed, &tip)?,
            Message::Submit { id, transfers, .. } => {
                judgement = self.take_offer(from, id, transfers)
            }
            Message::Admissions(id, refusals) => self.take_admissions(from, id, &refusals),
            Message::GetShare(id, item) => judgement = self.serve_share(from, id, item)?,
            Message::Share(id, item, share) => self.take_share(from, id, item, share)?,
        }
        self.judged(from, ticket, judgement);
        Ok(())
    }

    fn dispatch_consensus(
        &mut self,
        from: NodeIndex,
        message: consensus::Message,
    ) -> Result<Judgement, NodeError> {
        let is_past = message.round() < self.round();
        match message {
            consensus::Message::Report(report) if is_past => {
                let aftermath =
                    self.aftermath.as_mut().filter(|aftermath| aftermath.round() == report.round);
                Ok(aftermath
                    .map_or(Judgement::Ignore, |aftermath| aftermath.take(report, &self.spec)))
            }
            consensus::Message::GetBlock(round, hash) if is_past => {
                let blocks =
                    self.archive.whole(round)?.map(|whole| whole.blocks).unwrap_or_default();
                self.budgets.charge(from, codec::size(&blocks));
                if let Some(block) = blocks.into_iter().find(|block| block.hash(&self.spec) == hash)
                {
                    self.send(from, Message::Consensus(consensus::Message::Block(block)));
                }
                Ok(Judgement::Ignore)
            }
            message => Ok(self.engine.handle(self.alarm.now(), from, message)),
        }
    }
}
