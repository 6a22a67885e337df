//! The loop that runs a node's logic against the real clock.

use std::collections::HashMap;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant, SystemTime};

use tokio::sync::{mpsc::UnboundedSender, watch};
use vers_chain::{NodeIndex, Signable, codec};
use vers_consensus::{self as consensus, Time};
use vers_replica::ForVersion1;
use vers_rpc::Bucket;

use super::pool::Pool;
use crate::api::UtcTime;
use crate::home::{Home, HomeError, HomeLock, fork_file};
use crate::mailbox::{Mail, Reply};
use crate::net::guests::GuestData;
use crate::net::{Command, Parcel, View};
use crate::rpc::Observer;
use crate::{Epochs, Event, Input, Machine, Message, NodeError, Output, RequestId, Route};

/// The log's target for what the node signs.
const SIGNED: &str = "vers::signed";
/// The most inputs taken before the node advances.
const BATCH: usize = 256;
/// The longest sleep, so that the end of the wait for peers is noticed.
const MAX_SLEEP: Duration = Duration::from_millis(250);

/// How far the replica's idea of the time of day may be off before it is told again.
const CLOCK_DRIFT: Duration = Duration::from_millis(10);

pub(super) struct Driver<M> {
    pub(super) machine: M,
    pub(super) mail: mpsc::Receiver<Mail>,
    pub(super) commands: UnboundedSender<Command>,
    pub(super) guest_data: watch::Sender<GuestData>,
    pub(super) pool: Pool,
    pub(super) observer: Arc<Observer>,
    /// The RPC server's limit on the rate of requests.
    pub(super) requests: Arc<Bucket>,
    pub(super) home: Home,
    pub(super) home_lock: HomeLock,
    pub(super) clock: Clock,
    pub(super) replies: HashMap<RequestId, Reply>,
    pub(super) last_request: u64,
    /// The time of day at which the replica's clock read zero, as far as the replica has been told.
    pub(super) told_origin: Option<Duration>,
}

/// Stands still until all peers are connected or the wait for them is over, so that nodes that
/// start together do not time each other out.
pub(super) struct Clock {
    pub(super) network: watch::Receiver<View>,
    pub(super) all_peers: usize,
    pub(super) origin: Instant,
}

impl Clock {
    fn now(&mut self) -> Time {
        let now = Instant::now();
        if now < self.origin && self.network.borrow().peers.len() == self.all_peers {
            self.origin = now;
        }
        now.saturating_duration_since(self.origin)
    }
}

impl<M: Machine> Driver<M> {
    pub(super) fn run(mut self) -> Result<(), NodeError> {
        self.machine.hand_out_jobs(self.pool.workers());
        loop {
            // Writes are guarded too, but a node with nothing to write must also stop.
            self.home_lock.check()?;
            self.advance()?;
            let now = self.clock.now();
            let sleep = self
                .machine
                .alarm()
                .map_or(MAX_SLEEP, |alarm| alarm.saturating_sub(now).min(MAX_SLEEP));
            let first = self.mail.recv_timeout(sleep).ok();
            let now = self.clock.now();
            for mail in first.into_iter().chain(self.mail.try_iter().take(BATCH)) {
                match mail {
                    Mail::Input(_, reservation)
                        if reservation.is_outdated(self.machine.replica().roster()) => {}
                    Mail::Input(input, _reservation) => self.machine.handle(now, input),
                    Mail::Request(request, reply) => {
                        self.last_request += 1;
                        let id = RequestId(self.last_request);
                        self.replies.insert(id, reply);
                        self.machine.handle(now, Input::Request(id, request));
                    }
                    Mail::JobDone(Ok(())) => self.machine.handle(now, Input::JobDone),
                    Mail::JobDone(Err(panic)) => std::panic::resume_unwind(panic),
                    Mail::Stop => return Ok(()),
                }
            }
        }
    }

    fn advance(&mut self) -> Result<(), NodeError> {
        let now = self.clock.now();
        let started = Instant::now();
        self.tell_time_of_day(now);
        self.machine.advance(now)?;
        self.follow_epochs();
        let me = self.machine.replica().seat().node;
        let mut echoes = Vec::new();
        let mut encoded = None;
        while let Some(output) = self.machine.poll_output() {
            match output {
                Output::Gossip(message) => {
                    trace_signed(&message, me, self.machine.replica().epochs());
                    match self.machine.route(&message) {
                        Route::Whole { relay } => self.gossip(&message, relay),
                        Route::Each(messages) => {
                            for (to, message) in messages {
                                self.send(to, message, &mut encoded);
                            }
                        }
                        _ => self.gossip(&message, true),
                    }
                    echoes.push(message);
                }
                Output::Send(to, message) if to == me => echoes.push(message),
                Output::Send(to, message) => self.send(to, message, &mut encoded),
                Output::Judged(ticket, judgement) => {
                    self.command(Command::Judged(ticket, judgement))
                }
                Output::Response(id, response) => {
                    if let Some(reply) = self.replies.remove(&id) {
                        // The client may have gone.
                        let _ = reply.send(response);
                    }
                }
                Output::Event(Event::Forked { fork, outcome, certificate }) => {
                    self.home_lock.check()?;
                    fork_file::write(&self.home, fork, &outcome, certificate.as_ref())
                        .map_err(HomeError::File)?;
                }
                Output::Event(event) => {
                    self.observer.observe(&event, started.elapsed(), self.machine.replica());
                    if let Event::Final { round, .. } = event {
                        self.guest_data.send_modify(|data| data.last_round = Some(round));
                    }
                }
                Output::Job(job) => self.pool.push(job),
                Output::Charge(weight) => self.requests.charge(weight),
                other => tracing::error!(?other, "the driver cannot carry out this output"),
            }
        }
        self.observer.observe_tip(self.machine.replica().ledger().tip().round);
        // Taking an input sets the alarm, so the node advances again at once.
        for message in echoes {
            self.machine.handle(now, Input::Message(me, message, None));
        }
        Ok(())
    }

    /// Tells the replica the time of day at the start, and whenever that has moved against its own clock.
    fn tell_time_of_day(&mut self, now: Time) {
        let Ok(since_1970) = SystemTime::UNIX_EPOCH.elapsed() else { return };
        let origin = since_1970.saturating_sub(now);
        if self.told_origin.is_none_or(|told| told.abs_diff(origin) > CLOCK_DRIFT)
            && let Some(time) = UtcTime::from_millis(since_1970.as_millis() as u64)
        {
            self.told_origin = Some(origin);
            self.machine.handle(now, Input::Clock(time));
        }
    }

    /// Tells the network of any epoch that the node has learned of.
    fn follow_epochs(&self) {
        let replica = self.machine.replica();
        if replica.epochs().latest().epoch() > self.guest_data.borrow().epochs.latest().epoch() {
            self.guest_data.send_modify(|data| data.epochs = replica.epochs().clone());
            self.observer.expect(replica.epochs().latest());
            self.command(Command::Follow(Arc::clone(replica.roster())));
        }
    }

    /// Gossipsub's size limit is fixed at that of genesis. A larger message goes to each peer by itself.
    fn gossip(&self, message: &Message, relay: bool) {
        let replica = self.machine.replica();
        if codec::size(message) <= Message::max_bytes(replica.epochs().genesis()) {
            self.command(Command::Gossip { message: codec::encode(message), relay });
            return;
        }
        // Only an amendment can have allowed it, so a peer of wire version 1 would take it for too long.
        let parcel = Parcel::new(message).not_before_version(2);
        for to in replica.roster().nodes() {
            self.command(Command::Send { to, parcel: parcel.clone(), for_version_1: None });
        }
    }

    /// One message often goes to many peers in a row, so the `last` encoding is kept.
    fn send(&self, to: NodeIndex, message: Message, last: &mut Option<(Message, Parcel)>) {
        match &message {
            Message::Share(.., share) | Message::Rows(.., share) | Message::History(.., share) => {
                self.observer.observe_share(share)
            }
            Message::Shares(_, shares) => {
                shares.iter().for_each(|share| self.observer.observe_share(&share.elements))
            }
            _ => {}
        }
        let for_version_1 = match message.for_version_1() {
            ForVersion1::Instead(other) => Some(Parcel::new(&other)),
            ForVersion1::Same | ForVersion1::Nothing => None,
        };
        last.take_if(|(last, _)| *last != message);
        let (_, parcel) = last.get_or_insert_with(|| {
            let parcel = Parcel::new(&message);
            (message, parcel)
        });
        self.command(Command::Send { to, parcel: parcel.clone(), for_version_1 });
    }

    /// If the network's thread has ended, it has asked this one to stop.
    fn command(&self, command: Command) {
        let _ = self.commands.send(command);
    }
}

/// Logs a statement of this node's as it leaves. An honest node has one digest for each statement
/// of a round, however often it restarts.
fn trace_signed(message: &Message, me: NodeIndex, epochs: &Epochs) {
    let Message::Consensus(message) = message else { return };
    if !tracing::enabled!(target: SIGNED, tracing::Level::TRACE) {
        return;
    }
    let spec = epochs.at(message.round());
    let (statement, digest) = match message {
        consensus::Message::Block(block) => ("block".to_owned(), block.hash(spec)),
        consensus::Message::Report(report) => {
            (format!("report {}", report.sequence), report.digest(spec))
        }
        consensus::Message::Proposal(proposal, _) => {
            (format!("proposal {}", proposal.attempt), proposal.digest(spec))
        }
        consensus::Message::Vote(vote) if vote.node == me => {
            (format!("{:?} {}", vote.kind, vote.attempt).to_lowercase(), vote.digest(spec))
        }
        _ => return,
    };
    tracing::trace!(target: SIGNED, round = %message.round(), statement, %digest, "signed");
}
