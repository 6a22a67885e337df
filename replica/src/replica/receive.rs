//! Routing inputs, and above all peers' messages, to the subsystems.

use vers_chain::{NodeIndex, Round};
use vers_consensus::{self as consensus, Judgement};

use super::Replica;
use super::transitions::Learned;
use crate::clients::{self, reads};
use crate::context::Asker;
use crate::error::NodeError;
use crate::history::serve;
use crate::io::Input;
use crate::members;
use crate::peers::Letter;
use crate::recovery::{self, epochs, forks};
use crate::round;
use crate::shares::{self, Answer, Decoded};
use crate::spread::Offer;
use crate::storage::{Format, bodies, span_cost};
use crate::wire::{Message, Version};

impl Replica {
    pub(super) fn receive_input(&mut self, input: Input) -> Result<(), NodeError> {
        let context = &mut self.context;
        match input {
            Input::Request(id, request) => self.receive_request(Asker::Client(id), request)?,
            // The subsystems take their jobs' results in the turn that follows.
            Input::JobDone => {}
            Input::Clock(time) => context.clock_reading = Some((time, context.now())),
            _ if !context.condition().may_take_part() => {}
            Input::Message(from, message, ticket) => {
                self.receive(Letter { from, message, ticket })?
            }
            Input::Garbled(from) => context.peers.punish(from, context.timers.now()),
            Input::Connected(peer) => {
                context.peers.note_connected(peer);
                members::note_sign_of_life(context, peer);
                members::review(context);
                context.send(peer, Message::Status(self.rounds.furthest_tip()));
            }
            Input::Disconnected(peer) => {
                context.peers.note_disconnected(peer, self.rounds.engine().round());
                members::review(context);
            }
            Input::Upgraded(peer) => self.note_version(peer, Version::Two),
            Input::Speaks(peer, number) => self.note_version(peer, Version::shared_with(number)),
            Input::Epochs(proof, last_round) => {
                self.learn_epochs(&proof)?;
                epochs::stop_if_removed(&self.context, last_round.as_deref())?;
            }
            Input::Uplink(bytes_per_second) => self.spread.link.uplink = Some(bytes_per_second),
            Input::RoundTrip(time) => self.spread.link.round_trip = time,
        }
        Ok(())
    }

    fn note_version(&mut self, peer: NodeIndex, version: Version) {
        self.context.peers.note_version(peer, version);
        self.context.send(peer, epochs::request(&self.context));
    }

    /// Has a member pay for its message, and then acts on it or holds it until it is due.
    fn receive(&mut self, letter: Letter) -> Result<(), NodeError> {
        let Letter { from, ref message, ticket } = letter;
        let context = &mut self.context;
        members::note_sign_of_life(context, from);
        let is_heard = context.roster.key(from).is_some()
            && (from == context.me()
                || context.peers.spend_on(from, message, context.timers.now()));
        if !is_heard {
            context.judge(from, ticket, Judgement::Ignore);
            return Ok(());
        }
        round::note_sender(context, from, message);
        if message.due() <= self.checkable_round() {
            return self.deliver(letter);
        }
        let (present, max_bytes) = (self.round(), self.context.epochs().max_message_bytes());
        if !self.context.peers.hold(letter, present, max_bytes) {
            self.context.judge(from, ticket, Judgement::Ignore);
        }
        Ok(())
    }

    /// The latest round whose messages the node can check.
    fn checkable_round(&self) -> Round {
        if self.context.condition().may_check_round() {
            self.round()
        } else {
            self.context.tip().round
        }
    }

    /// Acts on the held messages that are due. Each was paid for when it came, but its answer is paid for now.
    pub(super) fn open_inbox(&mut self) -> Result<(), NodeError> {
        let due = self.checkable_round();
        for letter in self.context.peers.take_due_letters(due) {
            let Letter { from, ticket, .. } = letter;
            let context = &mut self.context;
            let can_pay = from == context.me()
                || context.peers.can_pay(
                    from,
                    letter.message.handling().traffic,
                    context.timers.now(),
                );
            if can_pay && context.condition().may_take_part() {
                self.deliver(letter)?;
            } else {
                context.judge(from, ticket, Judgement::Ignore);
            }
        }
        Ok(())
    }

    /// Hands a message to its subsystem, and tells gossip what to do with it.
    fn deliver(&mut self, Letter { from, message, ticket }: Letter) -> Result<(), NodeError> {
        let offer = match (&message, ticket) {
            (Message::Consensus(message), Some(ticket)) => Some(Offer::new(from, ticket, message)),
            _ => None,
        };
        let traffic = message.handling().traffic;
        let expanded_before = self.context.chain.archive.expanded_spans();
        let judgement = self.dispatch(from, message)?;
        // A message of any kind may name an old round, and finding that round's outcome expands its span.
        let expanded = (self.context.chain.archive.expanded_spans() - expanded_before) as usize;
        self.context.charge(from, traffic, expanded * span_cost(self.context.spec()));
        match (judgement, offer) {
            // Even a valid message is relayed only if `spread` finds a reason to.
            (Judgement::Relay, Some(offer)) => self.spread.relays.offer(&mut self.context, offer),
            (judgement, _) => self.context.judge(from, ticket, judgement),
        }
        Ok(())
    }

    /// The handler of each message. One that gives no judgement has found nothing wrong.
    fn dispatch(&mut self, from: NodeIndex, message: Message) -> Result<Judgement, NodeError> {
        let Self { context, queries, keeper, spread, rounds, recovery, history, clients, .. } =
            self;
        let mut judgement = Judgement::Ignore;
        match message {
            // The round.
            Message::Consensus(consensus::Message::GetBlock(round, hash))
                if round < context.round() =>
            {
                recovery::serve::block(context, from, round, hash)?;
            }
            Message::Consensus(message) => judgement = rounds.receive(context, from, message),
            Message::Amend(amendment) => judgement = rounds.amendments.receive(context, amendment),

            // Spreading blocks.
            Message::Piece(piece) => {
                judgement = rounds.receive_piece(context, spread, from, &piece, false)
            }
            Message::Spread(piece) => {
                judgement = rounds.receive_piece(context, spread, from, &piece, true)
            }
            Message::Announce(announced) => {
                judgement = rounds.receive_announcement(context, spread, from, &announced)
            }
            Message::GetPieces(_, root, held) => {
                judgement = spread.receive_request(context, from, root, held)
            }

            // Catching up.
            Message::GetStatus => context.send(from, Message::Status(rounds.furthest_tip())),
            Message::Status(tip) => recovery::receive_status(context, rounds, from, tip)?,
            Message::GetRounds(first) => recovery::serve::rounds(context, from, first)?,
            Message::Rounds(answer) => {
                recovery.catch_up.receive_rounds(context, rounds, from, answer)?
            }
            Message::Tip(missed, tip) => {
                recovery.receive_tip(context, queries, from, missed, &tip)?;
                self.jump_if_due()?;
            }
            Message::GetEpochs(after) => recovery::serve::epochs(context, from, after),
            Message::Epochs(proof) => match self.learn_epochs(&proof)? {
                // A proof holds only so many epochs, so there may be more.
                Learned::NewEpoch => self.context.send(from, epochs::request(&self.context)),
                Learned::Nothing => {}
                Learned::Unproven => judgement = Judgement::Invalid,
            },

            // Shares.
            Message::GetShare(id, item) => {
                judgement = shares::serve::share(context, from, id, item, None)?
            }
            Message::GetRows(id, epoch, item) => {
                judgement = shares::serve::share(context, from, id, item, Some(epoch))?
            }
            Message::GetHistory(id, round) => {
                shares::serve::history(context, from, id, round, Format::Unsigned)?
            }
            Message::GetSignedShare(id, epoch, round, row) => {
                shares::serve::signed_share(context, from, id, epoch, round, row)?
            }
            Message::Share(id, item, share) => {
                queries.receive_share(context, id, Answer::signed(from, item, None, share))
            }
            Message::Rows(id, epoch, item, share) => {
                queries.receive_share(context, id, Answer::signed(from, item, Some(epoch), share))
            }
            Message::History(id, round, share) => {
                queries.receive_share(context, id, Answer::unsigned(from, round, share))
            }

            // History in bulk.
            Message::GetOutcomes(id, first, last) => {
                judgement = serve::outcomes(context, from, id, first, last)?
            }
            Message::GetTimes(id, first, last) => {
                judgement = serve::times(context, from, id, first, last)?
            }
            Message::GetShares(id, rounds) => {
                judgement = serve::shares(context, from, id, &rounds)?
            }
            Message::Outcomes(id, runs) => {
                judgement = history.outcomes.receive(context, from, id, runs)
            }
            Message::Times(id, times) => {
                judgement = history.times.receive(context, from, id, times)
            }
            Message::Shares(id, shares) => {
                judgement = history.blocks.receive(context, from, id, shares)
            }

            // Keeping a shard.
            Message::Submit { id, transfers, .. } => {
                judgement = keeper.intake.receive(context, from, id, transfers)
            }
            Message::Replace(id, _, signed) => {
                keeper.receive_replacement(context, from, id, &signed)
            }
            Message::GetHint(id, _, lookup) => keeper.serve_hint(context, from, id, lookup)?,

            // Serving clients.
            Message::Admissions(id, refusals) => {
                clients.submissions.receive_admissions(context, from, id, &refusals)
            }
            Message::SignedShare(id, share) => clients.proofs.receive(context, from, id, share),
            Message::GetAttestation(id, epoch, round) => {
                clients::serve_attestation(context, from, id, epoch, round)?
            }
            Message::Attestation(id, signature) => {
                clients.attestations.receive(context, from, id, signature)
            }
            Message::Hint(id, hint) => judgement = clients.lookups.receive(context, from, id, hint),
            Message::GetHealth(id) => clients::serve_health(context, from, id),
            Message::Health(id, health) => {
                clients.readiness.receive(context, from, id, health, &[])
            }
            Message::Holdings(id, health, missed) => {
                clients.readiness.receive(context, from, id, health, &missed)
            }
        }
        Ok(judgement)
    }

    /// Hands what each query has found to the subsystem that started it.
    pub(super) fn take_decoded(&mut self) -> Result<(), NodeError> {
        while let Some(decoded) = self.queries.next_decoded(&mut self.context) {
            self.use_decoded(decoded)?;
        }
        Ok(())
    }

    fn use_decoded(&mut self, decoded: Decoded) -> Result<(), NodeError> {
        let Self { context, keeper, recovery, clients, .. } = self;
        let is_for_client = matches!(decoded, Decoded::Accounts { .. } | Decoded::Blocks(_));
        if !is_for_client && !context.condition().may_take_part() {
            return Ok(());
        }
        if let Decoded::Compare(history) | Decoded::Backfill(history) = &decoded
            && forks::stop_if_forked(context, &history.outcome, None)?
        {
            return Ok(());
        }
        match decoded {
            Decoded::Accounts { asker, first, round, rows } => {
                context.respond(asker, Ok(reads::describe_accounts(&rows, first, round)));
            }
            Decoded::Blocks(history) => clients.round_reads.receive(context, history),
            Decoded::Compare(_) => self.jump_if_due()?,
            Decoded::Repair(proven) => recovery.repair.mend(context, &proven)?,
            Decoded::Index(history) => {
                keeper.indexer.add(context, history.outcome.round, &bodies(&history.blocks))
            }
            Decoded::Backfill(history) => self.fill_in(&history)?,
        }
        Ok(())
    }
}
