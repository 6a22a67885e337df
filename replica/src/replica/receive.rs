//! Routing a peer's message: to the inbox, or to the part of the node that it is for.

use std::sync::Arc;

use vers_chain::store::{Key, StoreError};
use vers_chain::{Header, NodeIndex, Round, Signed, SignedTransfer};
use vers_consensus::{self as consensus, FinalRound, Judgement};

use super::inbox::Letter;
use super::queries::Decoded;
use super::relays::Offer;
use super::shares::Answer;
use super::{Replica, proofs, reads, serve};
use crate::api::Refusal;
use crate::archive::bodies;
use crate::history::Format;
use crate::piece::MAX_PIECES;
use crate::{Message, NodeError, Piece, Root, ShareOf};

impl Replica {
    pub(super) fn receive(&mut self, letter: Letter) -> Result<(), NodeError> {
        let Letter { from, ref message, ticket } = letter;
        let now = self.context.now();
        if self.context.roster.key(from).is_none() {
            self.context.judge(from, ticket, Judgement::Ignore);
            return Ok(());
        }
        if from != self.context.me() && !self.context.budgets.spend_on(from, message, now) {
            self.context.judge(from, ticket, Judgement::Ignore);
            return Ok(());
        }
        let present = self.round();
        if let Message::Consensus(message) = message {
            self.catch_up.note_tip(from, message.round().minus(1));
        }
        let keeps_up = match message {
            Message::Consensus(message) => self.pace.peers.is_recent(message.round(), present),
            Message::Status(tip) => self.pace.peers.is_recent(tip.next(), present),
            _ => false,
        };
        if keeps_up {
            self.pace.peers.note_heard(from, now, present);
        }
        if let Message::Consensus(consensus::Message::Vote(vote)) = message {
            self.stragglers.note_vote(from, vote);
        }
        if message.due() <= self.checkable_round() {
            return self.dispatch(letter);
        }
        let max_bytes = self.context.epochs.max_message_bytes();
        let is_held = self.inbox.hold(letter, self.round(), max_bytes);
        if !is_held {
            self.context.judge(from, ticket, Judgement::Ignore);
        }
        Ok(())
    }

    /// The latest round whose messages the node can check, because it knows its epoch.
    fn checkable_round(&self) -> Round {
        if self.chain.archive.knows_its_epoch() { self.round() } else { self.chain.tip().round }
    }

    /// A message was paid for when it came, but its answer is paid for now.
    pub(super) fn open_inbox(&mut self) -> Result<(), NodeError> {
        for letter in self.inbox.take_due(self.checkable_round()) {
            let Letter { from, ticket, .. } = letter;
            let can_pay =
                from == self.context.me() || self.context.budgets.can_pay(from, self.context.now());
            if can_pay && self.fork.is_none() {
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
            Message::Consensus(message) => {
                let offer = ticket.map(|ticket| Offer::new(from, ticket, &message));
                judgement = self.receive_in_round(from, message);
                if let Some(offer) = offer.filter(|_| judgement == Judgement::Relay) {
                    self.relays.offer(&mut self.context, &self.pace.peers, offer, tip.next());
                    return Ok(());
                }
            }
            Message::Piece(piece) => judgement = self.receive_piece(from, &piece, false),
            Message::Spread(piece) => judgement = self.receive_piece(from, &piece, true),
            Message::Announce(announcement) => {
                let (header, root) = &*announcement;
                // Gossip must not carry it to a peer of the first release.
                if self.receive_root(from, header, root) == Judgement::Invalid {
                    judgement = Judgement::Invalid;
                }
            }
            Message::GetPieces(_, _, held) if held.len() > MAX_PIECES => {
                judgement = Judgement::Invalid;
            }
            Message::GetPieces(_, root, held) => self.pace.spread.serve(context, from, root, held),
            Message::GetStatus => context.send(from, Message::Status(self.rounds.furthest_tip())),
            Message::Status(theirs) => {
                self.catch_up.receive_status(context, from, theirs, self.rounds.furthest_tip());
                if theirs < tip && theirs == tip.minus(1) {
                    serve::certificate(context, chain, from)?;
                }
            }
            Message::GetRounds(first) => serve::rounds(context, chain, from, first)?,
            Message::Rounds(rounds) => self.receive_rounds(from, rounds)?,
            Message::Tip(missed, theirs) => self.receive_tip(from, missed, &theirs)?,
            Message::Submit { id, transfers, .. } => {
                judgement = self.intake.receive(context, from, id, transfers);
            }
            Message::Admissions(id, refusals) => {
                self.submissions.receive_admissions(context, from, id, &refusals);
            }
            Message::GetShare(id, item) => {
                judgement = serve::share(context, chain, from, id, item, None)?;
            }
            Message::GetRows(id, epoch, item) => {
                judgement = serve::share(context, chain, from, id, item, Some(epoch))?;
            }
            Message::Rows(id, epoch, item, share) => {
                let epoch = Some(epoch);
                self.receive_share(
                    id,
                    Answer { from, item, format: Format::Signed, epoch, share },
                )?;
            }
            Message::Share(id, item, share) => {
                self.receive_share(
                    id,
                    Answer { from, item, format: Format::Signed, epoch: None, share },
                )?;
            }
            Message::GetHistory(id, round) => {
                serve::history(context, chain, from, id, round, Format::Unsigned)?;
            }
            Message::History(id, round, share) => {
                let item = ShareOf::History(round);
                self.receive_share(
                    id,
                    Answer { from, item, format: Format::Unsigned, epoch: None, share },
                )?;
            }
            Message::GetEpochs(after) => serve::epochs(context, from, after),
            Message::Epochs(proof) => match self.receive_epochs(&proof)? {
                // There may be more.
                Judgement::Relay => self.ask_for_epochs(from),
                other => judgement = other,
            },
            Message::Amend(amendment) => {
                judgement = self.amendments.receive(context.spec(), amendment, tip.next());
            }
            Message::GetHealth(id) => self.context.send(from, Message::Health(id, self.health())),
            Message::Health(id, health) => self.readiness.receive(from, id, health),
            Message::GetSignedShare(id, epoch, round, row) => {
                if let Some(share) = proofs::sign(context, chain, from, epoch, round, row)? {
                    context.send(from, Message::SignedShare(id, share));
                }
            }
            Message::SignedShare(id, share) => self.proofs.receive(context, from, id, share),
            Message::GetHint(id, _, lookup) => self.serve_hint(from, id, lookup)?,
            Message::Hint(_, hint) if !hint.fits() => judgement = Judgement::Invalid,
            Message::Hint(id, hint) => self.lookups.receive(from, id, hint),
            Message::Replace(id, _, signed) => self.receive_replacement(from, id, &signed),
        }
        self.context.judge(from, ticket, judgement);
        Ok(())
    }

    fn receive_replacement(&mut self, from: NodeIndex, id: u64, signed: &SignedTransfer) {
        let is_current = self.is_current();
        let Self { context, chain, mempool, .. } = self;
        let is_kept = context.spec().kept_shard(context.me()) == Some(signed.transfer.from.shard);
        let refusal = if is_kept && chain.is_sound() {
            let refusal = mempool.replace(signed, &chain.ledger, context.spec());
            refusal.map(|refusal| refusal.unless_stale(is_current))
        } else {
            Some(Refusal::Unreachable)
        };
        context.send(from, Message::Admissions(id, vec![refusal]));
    }

    /// Hands a message to its round, and notes what it shows of its signer.
    fn receive_in_round(&mut self, from: NodeIndex, message: consensus::Message) -> Judgement {
        use consensus::Message::{Block, Call, Report, Vote};

        let now = self.context.now();
        let present = self.round();
        let round = message.round();
        let is_block = matches!(message, Block(_));
        let signer = match &message {
            Block(block) => Some(block.header.leader),
            Report(report) => Some(report.node),
            Vote(vote) => Some(vote.node),
            _ => None,
        };
        if message == Call(present) {
            self.pace.calls.receive(&self.context, from);
        }
        let judgement = self.rounds.receive(&mut self.context, from, message);

        // A late block is not checked, so it counts only if it is from its leader.
        let Some(signer) = signer.filter(|&signer| judgement == Judgement::Relay || signer == from)
        else {
            return judgement;
        };
        if judgement == Judgement::Relay {
            self.pace.peers.note_heard(signer, now, present);
        }
        if is_block {
            self.pace.leaders.note_block(signer, round, now);
        }
        judgement
    }

    /// Takes word of a block that comes in pieces. `Relay` means that its pieces are wanted.
    fn receive_root(
        &mut self,
        from: NodeIndex,
        header: &Signed<Header>,
        root: &Signed<Root>,
    ) -> Judgement {
        let now = self.context.now();
        if header.round != self.round() {
            // Its pieces are of no use any more, but the leader has taken its turn.
            if from == header.leader {
                self.pace.leaders.note_block(from, header.round, now);
            }
            return Judgement::Ignore;
        }
        if self.rounds.receive_header(header) == Judgement::Invalid {
            return Judgement::Invalid;
        }
        self.pace.peers.note_heard(header.leader, now, header.round);
        self.assembly.receive_root(&self.context, header, root)
    }

    /// Takes a piece, and passes it on if its leader asks for that.
    fn receive_piece(&mut self, from: NodeIndex, piece: &Arc<Piece>, spreads: bool) -> Judgement {
        let judgement = self.receive_root(from, &piece.header, &piece.root);
        if judgement != Judgement::Relay {
            return judgement;
        }
        if !piece.is_under_root() {
            return Judgement::Invalid;
        }
        if let Some(block) = self.assembly.receive(&self.context, piece) {
            self.receive_in_round(from, consensus::Message::Block(block));
        }
        if spreads && from == piece.header.leader {
            let allowance = self.pace.spread.allowance(&self.context);
            self.assembly.pass_on(&mut self.context, &self.pace.peers, piece, allowance);
        }
        Judgement::Ignore
    }

    /// Gives the engine its round, if that is known to have ended the epoch.
    pub(super) fn feed_epochs_end(&mut self) -> Result<(), StoreError> {
        let round = self.round();
        if !self.rounds.engine().is_decided()
            && let Some(ending) = self.context.epochs.ending(round).cloned()
            && !self.stop_if_forked(ending.outcome(), Some(&ending.certificate))?
            && self.rounds.receive_final(ending) == Judgement::Invalid
        {
            return Err(StoreError::Inconsistent(Key::Outcome(round.minus(1))));
        }
        Ok(())
    }

    fn receive_rounds(
        &mut self,
        from: NodeIndex,
        rounds: Vec<FinalRound>,
    ) -> Result<(), StoreError> {
        let present = self.round();
        // Those that are final here are of no use, but the last of them shows any fork among them.
        if let Some(known) = rounds.iter().rfind(|round| round.outcome().round < present)
            && self.stop_if_certified_fork(known)?
        {
            return Ok(());
        }
        if self.catch_up.receive_rounds(from, rounds) {
            self.feed_fetched_round()?;
        }
        Ok(())
    }

    /// Gives the engine its round, if that is among those fetched.
    pub(super) fn feed_fetched_round(&mut self) -> Result<(), StoreError> {
        if let Some((from, round)) = self.catch_up.take_fetched(self.round())
            && !self.stop_if_certified_fork(&round)?
        {
            let was_final = self.rounds.engine().is_final();
            let judgement = self.rounds.receive_final(round);
            if !was_final && self.rounds.engine().is_final() {
                self.catch_up.credit(from, self.context.now());
            }
            if self.chain.archive.knows_its_epoch() {
                self.context.judge(from, None, judgement);
            }
        }
        // A round that lacks blocks may have to be asked for again, or jumped over.
        if !self.rounds.engine().is_final() {
            self.catch_up.discard_fetched();
        }
        Ok(())
    }

    /// Takes a share, and hands what its query has found to whoever started that.
    fn receive_share(&mut self, id: u64, answer: Answer) -> Result<(), NodeError> {
        let Some(decoded) = self.queries.receive_share(&self.context, id, answer) else {
            return Ok(());
        };
        if let Decoded::Compare(history) | Decoded::Backfill(history) = &decoded
            && self.stop_if_forked(&history.outcome, None)?
        {
            return Ok(());
        }
        let Self { context, chain, .. } = self;
        match decoded {
            Decoded::Accounts { request, first, round, rows } => {
                context.respond(request, Ok(reads::describe_accounts(&rows, first, round)));
            }
            Decoded::Blocks(request, wanted, history) => {
                context.respond(request, Ok(reads::describe(&history, wanted, &context.epochs)));
            }
            Decoded::Compare(_) => self.jump_if_due()?,
            Decoded::Repair(proven) => self.repair.mend(context, chain, &proven)?,
            Decoded::Index(history) => {
                self.indexer.add(context, history.outcome.round, &bodies(&history.blocks))
            }
            Decoded::Backfill(history) => {
                let knew_its_epoch = chain.archive.knows_its_epoch();
                chain.archive.fill(&history)?;
                self.indexer.add(context, history.outcome.round, &bodies(&history.blocks));
                if !knew_its_epoch && chain.archive.knows_its_epoch() {
                    self.start_round(Vec::new())?;
                }
            }
        }
        Ok(())
    }
}
