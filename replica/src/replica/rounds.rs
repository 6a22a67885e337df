//! Taking part in rounds: running the engine, logging what it signs, and committing its outcome.

use std::sync::Arc;

use vers_chain::{Amendment, Body, Evidence, Header, NodeIndex, Round, Signed, Spec, codec};
use vers_consensus::{
    self as consensus, Action, Candidate, Engine, FinalRound, Finished, Judgement, LateReports,
    Record, Time, Vote, VoteKind,
};

use super::chain::Chain;
use super::context::Context;
use super::host::Host;
use super::pace::{Ended, Pace};
use super::repair::Damage;
use crate::mempool::Mempool;
use crate::signing_log::{LogError, SigningLog};
use crate::{Epochs, Event, Message, NodeError};

/// The signing log is pruned at every checkpoint, and whenever it grows past this. A start reads
/// all of it.
const MAX_LOG_BYTES: usize = 16 << 20;

pub(super) struct Rounds {
    engine: Engine,
    log: SigningLog,
    /// Whether the node may sign in the round in progress.
    signs: bool,
    /// Whether the database was made durable in it.
    is_synced: bool,
    /// When the round in progress began.
    started: Time,
    /// When this node first reported in it.
    reported: Option<Time>,
    /// The reports of the last final round.
    aftermath: Option<LateReports>,
    said_stalled: bool,
}

/// What a committed round leaves for the rest of the node.
pub(super) struct Committed {
    pub(super) candidate: Arc<Candidate>,
    /// The accepted blocks' bodies.
    pub(super) bodies: Vec<Body>,
    /// Evidence for the next round to carry.
    pub(super) evidence: Vec<Arc<Evidence>>,
    /// Set if the round showed that this node's tables are wrong.
    pub(super) damage: Option<Damage>,
    /// The precommit that its certificate is made of, as this node would cast it.
    pub(super) precommit: Vote,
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

/// The engine of the round after the chain's tip, and whether it signs.
fn new_engine(
    context: &Context,
    chain: &mut Chain,
    log: &mut SigningLog,
) -> Result<(Engine, bool), NodeError> {
    let round = chain.tip().round.next();
    let spec = context.spec();
    // The first release goes on for one round in the epoch that has ended.
    let is_first = spec.epoch() > 0 && round == spec.first_round();
    if is_first && log.earlier(round).iter().any(|record| is_foreign(record, spec)) {
        chain.archive.sync()?;
        log.forget(round)?;
    }

    let has_seat = context.is_member() && chain.archive.knows_its_epoch();
    let signs = has_seat && log.covers(round);
    let records = if has_seat { log.earlier(round) } else { &[] };
    let seat = Arc::clone(&context.seat);
    Ok((Engine::new(seat, chain.tip().clone(), context.now(), signs, records), signs))
}

impl Rounds {
    /// Takes up the round after the chain's tip where the log left it.
    pub(super) fn new(
        context: &Context,
        chain: &mut Chain,
        mut log: SigningLog,
    ) -> Result<Self, NodeError> {
        let (engine, signs) = new_engine(context, chain, &mut log)?;
        Ok(Self {
            engine,
            log,
            signs,
            is_synced: false,
            started: context.now(),
            reported: None,
            aftermath: None,
            said_stalled: false,
        })
    }

    /// Starts the round after the chain's tip. Nothing is done in it until the next
    /// [`run`](Self::run).
    pub(super) fn start(
        &mut self,
        context: &mut Context,
        chain: &mut Chain,
        evidence: Vec<Arc<Evidence>>,
    ) -> Result<(), NodeError> {
        let (engine, signs) = new_engine(context, chain, &mut self.log)?;
        let earlier = std::mem::replace(&mut self.engine, engine);
        self.engine.succeed(earlier);
        self.signs = signs;
        self.is_synced = false;
        for evidence in evidence {
            self.engine.handle(context.now(), context.me(), consensus::Message::Evidence(evidence));
        }
        self.started = context.now();
        self.reported = None;
        self.aftermath.take_if(|aftermath| aftermath.round() != chain.tip().round);
        context.wake_at_once();
        Ok(())
    }

    /// Drops what the node has signed in the round in progress, which it took to be of an epoch that had
    /// ended. The log must never hold one round's records of two epochs.
    pub(super) fn abandon(&mut self, chain: &mut Chain) -> Result<(), NodeError> {
        chain.archive.sync()?;
        Ok(self.log.forget(self.engine.round())?)
    }

    pub(super) fn engine(&self) -> &Engine {
        &self.engine
    }

    pub(super) fn started(&self) -> Time {
        self.started
    }

    /// Whether the node may sign in the round in progress.
    pub(super) fn signs(&self) -> bool {
        self.signs
    }

    /// The tip to state to peers. A power cut may have set the database back, and a peer that lost
    /// its log counts on a stated tip never being less than one that this node has signed after.
    pub(super) fn furthest_tip(&self) -> Round {
        self.engine.round().minus(1).max(self.log.implied_tip())
    }

    pub(super) fn is_log_lost(&self) -> bool {
        self.log.is_lost()
    }

    /// Ends the loss of the log at a node that has caught up with a quorum.
    ///
    /// If it ever finalized round r, a quorum had signed in r, and one honest node of that quorum
    /// is among any quorum that [states its tip](Self::furthest_tip) now. So it signed nothing beyond two rounds
    /// after its tip.
    pub(super) fn recover_log(&mut self, chain: &mut Chain) -> Result<(), NodeError> {
        let tip = chain.tip().round;
        chain.archive.sync()?;
        self.log.bound_loss(tip, tip.plus(2))?;
        tracing::info!(round = %tip.plus(3), "this node will sign again from this round on");
        Ok(())
    }

    /// To be called before the node stores more `epochs` than the `known` ones. The bound that
    /// [`recover_log`](Self::recover_log) finds rests on one epoch's quorums, so if that epoch turns
    /// out to have ended by then, the next one's nodes are asked again.
    pub(super) fn expect_epochs(
        &mut self,
        epochs: &Epochs,
        known: &Epochs,
    ) -> Result<(), LogError> {
        match epochs.get(known.latest().epoch() + 1) {
            Some(next) => self.log.reopen_loss_through(next.first_round()),
            None => Ok(()),
        }
    }

    pub(super) fn is_stalled(&self, context: &Context) -> bool {
        context.now() > self.started + context.timing.deadline() + 10 * context.timing.resend()
    }

    /// Tells the operator when rounds stall, and when they go on again.
    pub(super) fn note_stall(&mut self, context: &Context) {
        let round = self.engine.round();
        let is_stalled = self.is_stalled(context);
        if is_stalled && !self.said_stalled {
            tracing::warn!(%round, "this round is stalled; too few nodes may be up or in reach");
        } else if !is_stalled && self.said_stalled {
            tracing::info!(round = %round.minus(1), "rounds are going on again");
        }
        self.said_stalled = is_stalled;
    }

    /// Takes a message of the round in progress, or a late report of the one before.
    pub(super) fn receive(
        &mut self,
        context: &mut Context,
        from: NodeIndex,
        message: consensus::Message,
    ) -> Judgement {
        match message {
            consensus::Message::Report(report) if report.round < self.engine.round() => {
                match &mut self.aftermath {
                    Some(aftermath) if aftermath.round() == report.round => {
                        aftermath.take(report, context.epochs.at(aftermath.round()))
                    }
                    _ => Judgement::Ignore,
                }
            }
            consensus::Message::GetView(..)
            | consensus::Message::GetBlock(..)
            | consensus::Message::GetProposal(..) => {
                if let Some(answer) = self.engine.answer(&message) {
                    context.budgets.charge(from, codec::size(&answer));
                    context.send(from, Message::Consensus(answer));
                }
                Judgement::Ignore
            }
            message => self.engine.handle(context.now(), from, message),
        }
    }

    /// Takes the header on a piece of the round in progress.
    pub(super) fn receive_header(&mut self, header: &Signed<Header>) -> Judgement {
        self.engine.handle_header(header)
    }

    /// Takes a peer's word that the round in progress is final, if its certificate holds.
    pub(super) fn receive_final(&mut self, round: FinalRound) -> Judgement {
        self.engine.handle_final(round)
    }

    /// Stops judging the tables by the results so far. After a repair, those would only start
    /// another.
    pub(super) fn disown_results(&mut self) {
        self.engine.disown_results();
        if let Some(aftermath) = &mut self.aftermath {
            aftermath.disown_results();
        }
    }

    /// Runs the engine, and carries out its actions.
    pub(super) fn run(
        &mut self,
        context: &mut Context,
        chain: &mut Chain,
        mempool: &Mempool,
        pace: &mut Pace,
        amendment: Option<&Amendment>,
    ) -> Result<(), NodeError> {
        if self.engine.has_diverged() {
            return Err(LogError::Diverged(self.engine.round()).into());
        }
        let is_called = pace.calls.is_due_or_set(context, self.started);
        let host = Host { context, chain, mempool, pace, amendment, is_called };
        self.engine.advance(context.now(), &host);
        if self.engine.has_reported() {
            self.reported.get_or_insert(context.now());
        }
        if let Some(time) = self.engine.alarm() {
            context.alarm.set(time);
        }

        self.announce_conflicts(context);
        // Whoever enters the new epoch signs no more in this one, so a power cut must not set the
        // others back to rounds that would need those votes again.
        if self.engine.has_amendment() && !self.is_synced {
            chain.archive.sync()?;
            self.is_synced = true;
        }
        let actions = self.engine.take_actions();
        self.write_log(&actions)?;
        for action in actions {
            match action {
                Action::Log(Record::Report(report, view)) if self.signs() => {
                    context.emit(Event::Reported(report, view.marks(context.spec())));
                }
                Action::Log(_) | Action::Sync => {}
                Action::Broadcast(message) => {
                    if let consensus::Message::Block(block) = &message {
                        pace.block_size.note_sent(block, context.now());
                    }
                    context.gossip(Message::Consensus(message));
                }
                Action::Send(to, message) => context.send(to, Message::Consensus(message)),
            }
        }
        Ok(())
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
    fn write_log(&mut self, actions: &[Action]) -> Result<(), NodeError> {
        let mut must_sync = false;
        for action in actions {
            match action {
                Action::Log(record) if self.signs() => self.log.append(self.engine.round(), record),
                Action::Sync => must_sync = true,
                _ => {}
            }
        }
        if must_sync {
            self.log.sync()?;
        }
        Ok(())
    }

    /// Applies and stores the round in progress, if it is final. The caller starts the next.
    pub(super) fn commit(
        &mut self,
        context: &mut Context,
        chain: &mut Chain,
        pace: &mut Pace,
    ) -> Result<Option<Committed>, NodeError> {
        let Some(finished) = self.engine.finish() else { return Ok(None) };
        let Finished { round, bodies, changes, aftermath, evidence, own_block_rejected, .. } =
            finished;
        let number = round.outcome().round;

        // The round before takes no more late reports, so its summary is stored for good.
        let mut settled = self.aftermath.take();
        let mut summaries = vec![(number, aftermath.summary())];
        if let Some(settled) = &mut settled {
            let has_changed = settled.refresh(context.epochs.at(settled.round()));
            if has_changed {
                summaries.push((settled.round(), settled.summary()));
            }
        }
        if let Some(epochs) = chain.archive.epochs_after(&round)? {
            self.expect_epochs(&epochs, &context.epochs)?;
            chain.archive.learn(&epochs)?;
        }
        let checkpointed = chain.commit(&round, &changes, &summaries)?;
        if checkpointed || self.log.bytes() > MAX_LOG_BYTES {
            chain.archive.sync()?;
            self.log.prune(number)?;
        }

        if let Some(settled) = &settled {
            context.emit(Event::Settled(settled.round(), settled.summary().clone()));
        }
        let precommit = Vote {
            round: number,
            attempt: round.certificate.attempt,
            kind: VoteKind::Precommit,
            outcome: Some(chain.tip().hash),
            node: context.me(),
        };
        let ended = Ended {
            round: &round,
            started: self.started,
            took_part: self.reported.is_some(),
            had_transfers: bodies.iter().any(|body| body.transfer_count() > 0),
        };
        pace.round_ended(context, &ended);
        let candidate = Arc::clone(&round.candidate);
        self.announce(context, round, &aftermath);

        let is_off =
            aftermath.shows_damage() || settled.as_ref().is_some_and(LateReports::shows_damage);
        let damage = if is_off {
            Some(Damage::WrongResult)
        } else {
            own_block_rejected.then_some(Damage::OwnBlockRejected)
        };
        self.aftermath = Some(aftermath);
        Ok(Some(Committed { candidate, bodies, evidence, damage, precommit }))
    }

    fn announce(&self, context: &mut Context, round: FinalRound, aftermath: &LateReports) {
        for evidence in &round.outcome().evidence {
            let header = &evidence.first;
            tracing::warn!(
                round = %header.round,
                shard = %header.shard,
                leader = %header.leader,
                "a leader signed two blocks"
            );
        }
        tracing::debug!(
            round = %round.outcome().round,
            path = %aftermath.summary().path,
            outcome = %round.outcome().hash(),
            transfers = aftermath.summary().transfers.iter().sum::<u32>(),
            "final"
        );
        context.emit(Event::Final {
            round: Arc::new(round),
            summary: aftermath.summary().clone(),
            to_report: self.reported.map(|reported| reported.saturating_sub(self.started)),
            to_final: context.now().saturating_sub(self.started),
        });
    }
}
