//! A node's logic, free of sockets and clocks.
//!
//! [`Replica`] only routes. Each part owns its state, is lent the [`Context`] and whatever else it
//! needs for one call, and returns what another part must act on.
//!
//! | part | job |
//! |---|---|
//! | [`Chain`] | the tables and the stored rounds |
//! | [`Rounds`] | the round in progress, and the signing log |
//! | [`Pace`] | whom the round waits for and how long, and how blocks fit the link |
//! | [`Assembly`] | putting blocks together from their pieces |
//! | [`Relays`] | passing gossip on for peers that lack a connection |
//! | [`CatchUp`] | fetching rounds that the node missed |
//! | [`jump`], [`forks`] | skipping rounds that are gone, and stopping if the peers' chain is another |
//! | [`Stragglers`] | finding the peers that missed a round's end |
//! | [`Submissions`] | taking clients' transfers to their keepers |
//! | [`Intake`] | as a keeper, admitting those to the [`Mempool`] |
//! | [`Queries`] | decoding rows and old rounds from the peers' shares |
//! | [`Repair`] | rebuilding the tables and missed history from what those find |
//! | [`Readiness`], [`Amendments`] | checking a client's amendment, and getting it into a block |
//! | [`Proofs`] | gathering the signed shares that prove an account |
//! | [`Indexer`], [`Owners`] | as a keeper, finding transfers by hash and accounts by owner |
//! | [`Lookups`] | asking the keepers for those |
//! | [`serve`], [`reads`] | answering peers and clients from the chain |

mod amendments;
mod assembly;
mod block_size;
mod boundary;
mod budget;
mod calls;
mod catch_up;
mod chain;
mod context;
mod deferred;
mod forks;
mod gradual;
mod hints;
mod host;
mod inbox;
mod indexer;
mod inspection;
mod intake;
mod jump;
mod leaders;
mod lookups;
mod pace;
mod peers;
mod proofs;
mod queries;
mod readiness;
mod reads;
mod receive;
mod recent;
mod relays;
mod repair;
mod requests;
mod rounds;
mod serve;
mod shares;
mod spread;
mod stragglers;
mod submissions;
#[cfg(test)]
mod testing;

use std::sync::Arc;

use vers_chain::store::{Backend, StoreError};
use vers_chain::{Evidence, GenesisAccount, Hash, Ledger, Round, Spec, Tip};
use vers_consensus::{Seat, Time};

use self::amendments::Amendments;
use self::assembly::Assembly;
use self::catch_up::CatchUp;
use self::chain::Chain;
use self::context::Context;
use self::deferred::Deferred;
use self::hints::Owners;
use self::inbox::{Inbox, Letter};
use self::indexer::Indexer;
use self::intake::Intake;
use self::lookups::Lookups;
use self::pace::Pace;
use self::proofs::Proofs;
use self::queries::Queries;
use self::readiness::Readiness;
use self::recent::Recent;
use self::relays::Relays;
use self::repair::{Damage, Repair};
use self::rounds::Rounds;
use self::stragglers::Stragglers;
use self::submissions::Submissions;
use crate::api::Fork;
use crate::mempool::Mempool;
use crate::signing_log::{LogFile, SigningLog};
use crate::{Epochs, Input, Machine, Message, NodeError, Output, Route};

/// What a node's operator may choose.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Options {
    /// For how many rounds proofs and plain blocks are kept.
    pub window: u64,
    /// The most transfers in the mempool.
    pub mempool_capacity: usize,
    /// If the signing log is lost, take the operator's word that the node signed nothing after
    /// its last final round. That also ends the wait that an earlier start began.
    pub sign_without_log: bool,
    /// The hash of a known epoch. The node takes no earlier round on its certificate, which retired
    /// keys could have made.
    pub pinned_epoch: Option<Hash>,
    /// The fork that an earlier run found, and that its operator has not dealt with.
    pub fork: Option<Fork>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            window: 128,
            mempool_capacity: 200_000,
            sign_without_log: false,
            pinned_epoch: None,
            fork: None,
        }
    }
}

/// Where a node keeps what must outlast it.
pub struct Disk {
    /// The database.
    pub store: Box<dyn Backend>,
    /// The signing log.
    pub log: Box<dyn LogFile>,
}

/// An honest node. See [`Machine`] for how to drive it.
pub struct Replica {
    context: Context,
    /// An error met while handling an input, for `advance` to return.
    failure: Option<NodeError>,
    /// Once it is set, the node only answers its clients.
    fork: Option<Fork>,

    chain: Chain,
    rounds: Rounds,
    pace: Pace,
    assembly: Assembly,
    mempool: Mempool,
    inbox: Inbox,
    relays: Relays,
    catch_up: CatchUp,
    /// The certified tip that the node is about to jump to.
    jump_target: Option<Tip>,
    stragglers: Stragglers,
    submissions: Submissions,
    intake: Intake,
    queries: Queries,
    repair: Repair,
    proofs: Proofs,
    indexer: Indexer,
    owners: Owners,
    lookups: Lookups,
    recent: Recent,
    deferred: Deferred,
    readiness: Readiness,
    amendments: Amendments,
    next_epoch_request: Time,
}

impl Replica {
    /// Starts a node from what its disk holds, or else from the `accounts` of genesis. Its seat is
    /// that of epoch 0.
    pub fn open(
        seat: Seat,
        accounts: &[GenesisAccount],
        disk: Disk,
        options: Options,
        now: Time,
    ) -> Result<Self, NodeError> {
        Self::open_with(&Epochs::new(Arc::clone(&seat.spec)), seat, accounts, disk, options, now)
    }

    /// The same for a node that knows of some epochs beforehand, as one must that joins in them.
    pub fn open_with(
        known: &Epochs,
        seat: Seat,
        accounts: &[GenesisAccount],
        disk: Disk,
        options: Options,
        now: Time,
    ) -> Result<Self, NodeError> {
        let mut chain = Chain::open(disk.store, known, seat.node, accounts, options.window.max(1))?;
        let tip = chain.tip().round;
        let mut log = SigningLog::open(disk.log, &seat.spec, seat.node, tip)?;
        for later in chain
            .archive
            .epochs()
            .iter()
            .filter(|spec| spec.epoch() > 0 && spec.first_round() > tip.next())
        {
            log.reopen_loss_through(later.first_round())?;
        }
        let has_jumped =
            options.fork.is_none() && chain.jump_to_epoch(options.pinned_epoch, seat.node)?;
        let tip = chain.tip().round;
        if log.may_lack(tip.next()) && options.sign_without_log {
            log.bound_loss(tip, tip)?;
        } else if log.may_lack(tip.next()) {
            tracing::warn!(
                "the signing log is missing or damaged, so this node signs nothing until the \
                 round in progress has ended; if the chain cannot go on without it, see \
                 `vers node run --sign-without-log`"
            );
        }

        let context = Context::new(seat, chain.archive.epochs(), tip, now);
        let mut replica = Self {
            failure: None,
            fork: options.fork,
            jump_target: None,
            rounds: Rounds::new(&context, &mut chain, log)?,
            pace: Pace::new(&context, chain.tip()),
            assembly: Assembly::default(),
            mempool: Mempool::new(options.mempool_capacity, context.spec().fees()),
            inbox: Inbox::default(),
            relays: Relays::default(),
            catch_up: CatchUp::new(&context),
            stragglers: Stragglers::default(),
            submissions: Submissions::default(),
            intake: Intake::default(),
            queries: Queries::new(&context),
            repair: Repair::default(),
            proofs: Proofs::default(),
            indexer: Indexer::open(&context, &chain.archive)?,
            owners: Owners::default(),
            lookups: Lookups::default(),
            recent: Recent::default(),
            deferred: Deferred::default(),
            readiness: Readiness::default(),
            amendments: Amendments::default(),
            next_epoch_request: now,
            chain,
            context,
        };
        if let Some(fork) = options.fork {
            forks::tell_operator(fork);
        } else if !replica.is_sound() {
            replica.distrust_tables(if has_jumped {
                Damage::Jumped
            } else {
                Damage::LeftUnsound
            })?;
        }
        Ok(replica)
    }

    /// The node's place in the epoch of the round in progress, with its key.
    pub fn seat(&self) -> &Arc<Seat> {
        &self.context.seat
    }

    /// The epochs that the node knows. While it catches up, some may be ahead of its round.
    pub fn epochs(&self) -> &Epochs {
        &self.context.epochs
    }

    /// The epoch whose nodes are its peers: the latest that it knows of which it is a member.
    pub fn roster(&self) -> &Arc<Spec> {
        &self.context.roster
    }

    /// The round in progress.
    pub fn round(&self) -> Round {
        self.rounds.engine().round()
    }

    /// The node's tip and tables.
    pub fn ledger(&self) -> &Ledger {
        &self.chain.ledger
    }

    /// The tables, for a test to damage.
    pub fn ledger_mut(&mut self) -> &mut Ledger {
        &mut self.chain.ledger
    }

    /// Whether the node trusts its tables. It does not while it rebuilds them.
    pub fn is_sound(&self) -> bool {
        self.chain.is_sound()
    }

    /// Commits the round in progress if it is final, and starts the next.
    fn commit(&mut self) -> Result<(), NodeError> {
        if !self.rounds.engine().is_final() {
            return Ok(());
        }
        let Self { context, chain, pace, .. } = self;
        let parent = chain.tip().clone();
        let Some(committed) = self.rounds.commit(context, chain, pace)? else { return Ok(()) };
        let (outcome, attempt) = (&committed.candidate.outcome, committed.precommit.attempt);
        self.amendments.round_ended(&self.context, &self.pace.peers, &parent, outcome, attempt);
        self.stragglers.round_ended(&self.context, committed.precommit);
        self.follow_epochs()?;
        let round = self.chain.tip().round;
        self.indexer.follow(&self.context, round);
        self.indexer.add(&self.context, round, &committed.bodies);
        if self.is_sound() {
            self.mempool.settle(&committed.bodies, &self.chain.ledger);
            if let Some(damage) = committed.damage {
                self.distrust_tables(damage)?;
            }
        }
        self.start_round(committed.evidence)
    }

    fn start_round(&mut self, evidence: Vec<Arc<Evidence>>) -> Result<(), NodeError> {
        self.rounds.start(&mut self.context, &mut self.chain, evidence)?;
        self.pace.round_started(&self.context, self.chain.tip());
        self.amendments.round_started(&mut self.context, self.chain.tip());
        self.assembly = Assembly::default();
        self.jump_target = None;
        self.queries.cancel(jump::is_comparison);
        self.catch_up.round_started(self.context.now());
        self.relays.round_started(&mut self.context);
        Ok(())
    }

    fn run_round(&mut self) -> Result<(), NodeError> {
        let Self { context, chain, mempool, pace, .. } = self;
        let amendment = self.amendments.to_propose(context, chain.tip());
        self.rounds.run(context, chain, mempool, pace, amendment)
    }

    fn distrust_tables(&mut self, damage: Damage) -> Result<(), StoreError> {
        self.repair.distrust(&mut self.context, &mut self.chain, &mut self.queries, damage)
    }

    fn is_current(&self) -> bool {
        self.catch_up.is_current(self.chain.tip().round, &self.context)
    }

    /// When the round in progress should long have ended.
    fn overdue_at(&self) -> Time {
        let timing = self.pace.timing(&self.context);
        self.rounds.started() + timing.deadline() + timing.retry()
    }

    fn tend_relays(&mut self) {
        if self.relays.has_offers() {
            let needs_relays = self.context.now() >= self.overdue_at()
                || self.pace.peers.has_distant(self.round());
            self.relays.tend(&mut self.context, self.rounds.engine(), &self.pace, needs_relays);
        }
    }

    fn tend_catch_up(&mut self) -> Result<(), NodeError> {
        let overdue = self.overdue_at();
        let Self { context, rounds, catch_up, pace, .. } = self;
        let tip = self.chain.tip().round;
        if rounds.is_log_lost() {
            catch_up.ask_for_tips(context);
            let is_in_latest = self.chain.archive.knows_its_epoch()
                && context.spec().epoch() == context.epochs.latest().epoch();
            if is_in_latest && catch_up.is_level_with_quorum(tip, context.spec()) {
                rounds.recover_log(&mut self.chain)?;
            }
        } else {
            catch_up.state_tip(context, rounds.furthest_tip(), overdue);
        }
        catch_up.note_lag(tip, &context.roster);
        rounds.note_stall(context);
        if !rounds.engine().is_final() {
            catch_up.request_rounds(context, tip, |bytes| pace.spread.time_for(bytes));
        }
        Ok(())
    }

    fn tend_repair(&mut self) -> Result<(), StoreError> {
        let has_ended = self.repair.tend(&mut self.context, &mut self.chain, &mut self.queries)?;
        if has_ended {
            self.mempool.review_all(&self.chain.ledger);
            self.owners = Owners::default();
            self.rounds.disown_results();
        }
        Ok(())
    }

    /// Gives the round in progress what has waited for it.
    fn take_in_rounds(&mut self) -> Result<(), NodeError> {
        self.stop_if_removed(None)?;
        self.jump_if_due()?;
        self.open_inbox()?;
        self.feed_epochs_end()?;
        Ok(self.feed_fetched_round()?)
    }

    /// Runs the round, and keeps the node's tables and history up with the chain.
    fn take_part(&mut self) -> Result<(), NodeError> {
        if self.intake.has_offers() {
            let is_current = self.is_current();
            self.intake.admit(&mut self.context, &self.chain, &mut self.mempool, is_current);
        }
        self.run_round()?;
        self.tend_relays();
        self.commit()?;
        self.tend_catch_up()?;
        self.assembly.tend(&mut self.context);
        self.stragglers.tend(&mut self.context, &self.catch_up, &self.pace.peers);
        self.tend_repair()?;
        self.indexer.tend(&mut self.context, &mut self.chain, &mut self.queries)?;
        self.tend_epochs();
        Ok(())
    }

    /// Asks peers on behalf of the requests under way, and answers those that are done or out of time.
    fn tend_clients(&mut self) -> Result<(), NodeError> {
        self.answer_deferred()?;
        self.submissions.tend(&mut self.context);
        self.queries.tend(&mut self.context, &self.pace.peers);
        self.proofs.tend(&mut self.context, self.chain.tip());
        self.lookups.tend(&mut self.context, &self.pace.peers, self.chain.tip().round);
        self.answer_amenders();
        Ok(())
    }

    fn receive_input(&mut self, input: Input) -> Result<(), NodeError> {
        match input {
            Input::Request(id, request) => self.receive_request(id, request)?,
            _ if self.fork.is_some() => {}
            Input::Message(from, message, ticket) => {
                self.receive(Letter { from, message, ticket })?
            }
            Input::Garbled(from) => self.context.budgets.punish(from, self.context.now()),
            Input::Connected(peer) => {
                self.pace.peers.note_connected(peer);
                self.context.send(peer, Message::Status(self.rounds.furthest_tip()));
            }
            Input::Disconnected(peer) => {
                self.pace.peers.note_disconnected(peer, self.round());
                self.catch_up.forget(peer);
            }
            Input::Upgraded(peer) => {
                self.pace.peers.note_upgraded(peer);
                self.ask_for_epochs(peer);
            }
            Input::Epochs(proof, sequel) => {
                self.receive_epochs(&proof)?;
                self.stop_if_removed(sequel.as_deref())?;
            }
            Input::Uplink(bytes_per_second) => self.pace.spread.set_uplink(bytes_per_second),
            Input::RoundTrip(time) => self.pace.round_trip = time,
        }
        Ok(())
    }
}

impl Machine for Replica {
    fn handle(&mut self, now: Time, input: Input) {
        self.context.set_time(now);
        self.context.wake_at_once();
        if let Err(error) = self.receive_input(input) {
            self.failure.get_or_insert(error);
        }
    }

    fn advance(&mut self, now: Time) -> Result<(), NodeError> {
        if let Some(error) = self.failure.take() {
            return Err(error);
        }
        self.context.set_time(now);
        if self.fork.is_none() {
            self.take_in_rounds()?;
        }
        // What was just taken in may have shown a fork.
        if self.fork.is_none() {
            self.take_part()?;
        }
        self.tend_clients()
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.context.poll_output()
    }

    fn route(&mut self, message: &Message) -> Route {
        let round = self.round();
        let is_overdue = self.context.now() >= self.overdue_at();
        let Pace { peers, spread, .. } = &mut self.pace;
        spread.route(&self.context, peers, round, is_overdue, message)
    }

    fn alarm(&self) -> Option<Time> {
        self.context.alarm.next()
    }

    fn replica(&self) -> &Replica {
        self
    }
}
