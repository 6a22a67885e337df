//! A node's logic, free of sockets and clocks.

mod budget;
mod catch_up;
mod commit;
mod inbox;
mod receive;
mod recent;
mod repair;
mod requests;
mod shares;
mod submit;

use std::collections::VecDeque;
use std::sync::Arc;

use vers_chain::store::Backend;
use vers_chain::{
    Body, GenesisAccount, Ledger, NodeIndex, PublicKey, Round, SignedTransfer, Spec, Table,
};
use vers_consensus::{Action, Aftermath, Alarm, Engine, Host, Record, Seat, Time, Timing};

use self::budget::Budgets;
use self::catch_up::CatchUp;
use self::inbox::Inbox;
use self::recent::Recent;
use self::repair::Repair;
use self::requests::Deferred;
use self::shares::Queries;
use self::submit::Submissions;
use crate::archive::Archive;
use crate::mempool::Mempool;
use crate::signing_log::{LogFile, SigningLog};
use crate::{Event, Input, Machine, Message, NodeError, Output};

/// What a node's operator may choose.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Options {
    /// For how many rounds proofs and plain blocks are kept.
    pub window: u64,
    /// The most transfers in the mempool.
    pub mempool_capacity: usize,
    /// If the signing log is lost, take the operator's word that the node signed nothing after
    /// its last final round.
    pub sign_without_log: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { window: 128, mempool_capacity: 200_000, sign_without_log: false }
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
    seat: Arc<Seat>,
    spec: Arc<Spec>,
    timing: Timing,
    alarm: Alarm,
    outputs: VecDeque<Output>,
    /// An error met while handling an input, for `advance` to return.
    failure: Option<NodeError>,

    archive: Archive,
    log: SigningLog,
    ledger: Ledger,
    /// Whether the tables can be trusted.
    sound: bool,
    mempool: Mempool,
    recent: Recent,

    engine: Engine,
    round_started: Time,
    reported: Option<Time>,
    /// The reports of the last final round.
    aftermath: Option<Aftermath>,

    inbox: Inbox,
    budgets: Budgets,
    catch_up: CatchUp,
    submissions: Submissions,
    queries: Queries,
    repair: Repair,
    deferred: Deferred,
}

impl Replica {
    /// Starts a node from what its disk holds, or else from the `accounts` of genesis.
    pub fn open(
        seat: Seat,
        accounts: &[GenesisAccount],
        disk: Disk,
        options: Options,
        now: Time,
    ) -> Result<Self, NodeError> {
        let (seat, window) = (Arc::new(seat), options.window.max(1));
        let spec = Arc::clone(&seat.spec);
        let (archive, ledger, sound) =
            Archive::open(disk.store, Arc::clone(&spec), seat.node, accounts, window)?;
        let tip = ledger.tip().round;
        let mut log = SigningLog::open(disk.log, &spec, seat.node, tip)?;
        if log.is_lost() && options.sign_without_log {
            log.recover(tip)?;
        } else if log.is_lost() {
            tracing::warn!(
                "the signing log is missing or damaged, so this node signs nothing until the round in progress has \
                 ended; if the chain cannot go on without it, see `vers node run --sign-without-log`"
            );
        }

        let round = tip.next();
        let mut replica = Self {
            timing: Timing::new(spec.settings()),
            alarm: Alarm::new(now),
            outputs: VecDeque::new(),
            failure: None,
            recent: Recent::default(),
            engine: Engine::new(
                Arc::clone(&seat),
                ledger.tip().clone(),
                now,
                log.covers(round),
                log.earlier(round),
            ),
            archive,
            log,
            ledger,
            sound,
            mempool: Mempool::new(options.mempool_capacity),
            round_started: now,
            reported: None,
            aftermath: None,
            inbox: Inbox::new(&spec),
            budgets: Budgets::new(&spec, now),
            catch_up: CatchUp::new(&spec, seat.node),
            submissions: Submissions::default(),
            queries: Queries::default(),
            repair: Repair::default(),
            deferred: Deferred::default(),
            seat,
            spec,
        };
        if !sound {
            replica.distrust_tables("they were left unsound")?;
        }
        Ok(replica)
    }

    /// The node's place in its chain, with its key.
    pub fn seat(&self) -> &Arc<Seat> {
        &self.seat
    }

    /// The round in progress.
    pub fn round(&self) -> Round {
        self.engine.round()
    }

    /// The node's tip and tables.
    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// The tables, for a test to damage.
    pub fn ledger_mut(&mut self) -> &mut Ledger {
        &mut self.ledger
    }

    /// Whether the node trusts its tables. It does not while it rebuilds them.
    pub fn is_sound(&self) -> bool {
        self.sound
    }

    fn send(&mut self, to: NodeIndex, message: Message) {
        self.outputs.push_back(Output::Send(to, message));
    }

    /// Runs the engine, and carries out its actions: first all that concern the log, so that one
    /// sync covers every message.
    fn run_engine(&mut self) -> Result<(), NodeError> {
        let max_bytes = self.spec.settings().max_block_bytes as usize;
        let host =
            Tables { ledger: &self.ledger, sound: self.sound, mempool: &self.mempool, max_bytes };
        self.engine.advance(self.alarm.now(), &host);
        if self.engine.has_reported() {
            self.reported.get_or_insert(self.alarm.now());
        }
        if let Some(time) = self.engine.alarm() {
            self.alarm.set(time);
        }

        let (mut messages, mut must_sync) = (Vec::new(), false);
        for action in self.engine.take_actions() {
            match action {
                Action::Log(record) if self.log.covers(self.round()) => {
                    self.log.append(self.round(), &record);
                    if let Record::Report(report, view) = record {
                        messages
                            .push(Output::Event(Event::Reported(report, view.marks(&self.spec))));
                    }
                }
                Action::Log(_) => {}
                Action::Sync => must_sync = true,
                Action::Broadcast(message) => {
                    messages.push(Output::Gossip(Message::Consensus(message)))
                }
                Action::Send(to, message) => {
                    let message = Message::Consensus(message);
                    self.budgets.charge(to, vers_chain::codec::size(&message));
                    messages.push(Output::Send(to, message));
                }
            }
        }
        if must_sync {
            self.log.sync()?;
        }
        self.outputs.extend(messages);
        Ok(())
    }
}

impl Machine for Replica {
    fn handle(&mut self, now: Time, input: Input) {
        self.alarm = Alarm::new(now);
        self.alarm.set(now);
        let result = match input {
            Input::Message(from, message, ticket) => self.receive(from, message, ticket),
            Input::Garbled(from) => {
                self.budgets.punish(from, now);
                Ok(())
            }
            Input::Connected(peer) => {
                self.send(peer, Message::Status(self.ledger.tip().round));
                Ok(())
            }
            Input::Request(id, request) => self.take_request(id, request),
        };
        self.failure = self.failure.take().or(result.err());
    }

    fn advance(&mut self, now: Time) -> Result<(), NodeError> {
        self.failure.take().map_or(Ok(()), Err)?;
        self.alarm = Alarm::new(now);
        self.open_inbox()?;
        self.feed_fetched_round();
        self.admit_offers();
        self.run_engine()?;
        self.commit()?;
        self.catch_up()?;
        self.tend_submissions();
        self.tend_queries();
        self.tend_repair()?;
        self.answer_deferred()
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    fn alarm(&self) -> Option<Time> {
        self.alarm.next()
    }

    fn replica(&self) -> &Replica {
        self
    }
}

/// The node, as its engine reads it.
struct Tables<'a> {
    ledger: &'a Ledger,
    sound: bool,
    mempool: &'a Mempool,
    max_bytes: usize,
}

impl Host for Tables<'_> {
    fn share(&self) -> Option<&Table> {
        self.sound.then(|| self.ledger.share())
    }

    fn has_transfers(&self) -> bool {
        self.mempool.has_ready()
    }

    fn body(&self) -> Body {
        self.mempool.body(self.ledger, self.max_bytes)
    }

    fn has_checked(&self, owner: &PublicKey, transfer: &SignedTransfer) -> bool {
        self.mempool.holds(owner, transfer)
    }
}
