//! What every subsystem is lent: who the node is, its storage, its peers, its timers, and a way to speak.

mod condition;
mod timers;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use vers_chain::{NodeIndex, Round, Spec, Tip};
use vers_client::Epochs;
use vers_client::api::{ApiError, Fork, UtcTime};
use vers_consensus::{FinalRound, Judgement, Seat, Time, Timing};

pub(crate) use self::condition::Condition;
pub(crate) use self::timers::{Timer, Timers};
use crate::io::{Event, Output, RequestId, Ticket};
use crate::job::{Job, Task, Urgency};
use crate::peers::Peers;
use crate::request::Response;
use crate::storage::Chain;
use crate::wire::{Message, Traffic};

/// Who waits for the answer to a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Asker {
    Client(RequestId),
    /// The search with this number in `clients::searches`, which makes requests on a client's behalf.
    Search(u64),
}

/// What has changed after the node has stored a later epoch, or has got to one.
pub(crate) struct EpochChange {
    /// The epoch of the round before, if the round in progress is of another.
    pub(crate) left: Option<Arc<Spec>>,
}

pub(crate) struct Context {
    pub(crate) chain: Chain,
    pub(crate) peers: Peers,
    pub(crate) timers: Timers,
    /// The node in the epoch of its round in progress, of which it need not be a member.
    pub(crate) seat: Arc<Seat>,
    /// The epoch whose members are the node's peers: the latest of which it is a member. While it catches up
    /// that is later than its seat's, and while it leaves it is earlier.
    pub(crate) roster: Arc<Spec>,
    /// The timing of the seat's epoch, not stretched.
    pub(crate) timing: Timing,
    /// Once it is set, the node only answers its clients from what it has stored.
    pub(crate) fork: Option<Fork>,
    /// The round that the node last jumped to, without its blocks. It is not stored.
    pub(crate) jumped_to: Option<FinalRound>,
    /// Whether the engine of the round in progress was told that it may sign.
    pub(crate) signs_in_round: bool,
    /// How many jobs the driver runs at once. With none, they are run as they are started.
    pub(crate) workers: usize,
    /// How many signatures of transfers have been checked.
    pub(crate) checked_signatures: u64,
    /// What the driver's calendar clock last read, and when.
    pub(crate) clock_reading: Option<(UtcTime, Time)>,
    /// The latest epoch that the chain held when the seat and the roster were chosen.
    followed_epoch: u32,
    outputs: VecDeque<Output>,
    /// The answers that searches have yet to take.
    search_answers: VecDeque<(u64, Result<Response, ApiError>)>,
}

impl Context {
    /// `seat` may be of any epoch. The node takes that of the round after the chain's tip.
    pub(crate) fn new(seat: Seat, chain: Chain, now: Time) -> Self {
        let epochs = chain.archive.epochs();
        let round = chain.tip().round.next();
        let spec = Arc::clone(epochs.at(round));
        let roster = Arc::clone(epochs.last_with(seat.node, &seat.key.public()));
        Self {
            peers: Peers::new(&roster, seat.node, now, round),
            timers: Timers::new(now),
            timing: Timing::new(spec.settings()),
            seat: Arc::new(Seat { spec, ..seat }),
            roster,
            fork: None,
            jumped_to: None,
            signs_in_round: false,
            workers: 0,
            checked_signatures: 0,
            clock_reading: None,
            followed_epoch: epochs.latest().epoch(),
            outputs: VecDeque::new(),
            search_answers: VecDeque::new(),
            chain,
        }
    }

    /// Brings the seat, the roster and the peers up to the epochs that the chain holds now, and tells what
    /// has changed if anything has. New peers count as last seen in the round `seen_in`.
    ///
    /// A node's peers change as soon as it knows of an epoch, so that it can catch up from the nodes that
    /// are there. Its seat changes only when its own rounds get that far.
    pub(crate) fn follow_epochs(&mut self, seen_in: Round) -> Option<EpochChange> {
        let epochs = self.chain.archive.epochs();
        let spec = Arc::clone(epochs.at(self.round()));
        let left = (spec.epoch() != self.spec().epoch()).then(|| Arc::clone(&self.seat.spec));
        if left.is_none() && epochs.latest().epoch() == self.followed_epoch {
            return None;
        }
        let roster = Arc::clone(epochs.last_with(self.me(), &self.seat.key.public()));
        self.peers.roster_changed(&self.roster, &roster, self.timers.now(), seen_in);
        self.roster = roster;
        self.timing = Timing::new(spec.settings());
        self.seat = Arc::new(Seat { spec, key: self.seat.key.clone(), ..*self.seat });
        self.followed_epoch = epochs.latest().epoch();
        Some(EpochChange { left })
    }

    /// Whether the seat and the roster are up to date with the chain, as they are between turns.
    pub(crate) fn has_followed_epochs(&self) -> bool {
        let epochs = self.epochs();
        epochs.latest().epoch() == self.followed_epoch
            && epochs.at(self.round()).epoch() == self.spec().epoch()
    }

    pub(crate) fn condition(&self) -> Condition<'_> {
        Condition(self)
    }

    /// The epochs that the node knows. While it catches up, some may be ahead of its round.
    pub(crate) fn epochs(&self) -> &Epochs {
        self.chain.archive.epochs()
    }

    /// The epoch of the round in progress.
    pub(crate) fn spec(&self) -> &Spec {
        &self.seat.spec
    }

    /// The first epoch without this node, if it has been removed or replaced.
    pub(crate) fn epoch_without_me(&self) -> Option<&Arc<Spec>> {
        self.epochs().get(self.roster.epoch() + 1)
    }

    /// The last final round.
    pub(crate) fn tip(&self) -> &Tip {
        self.chain.tip()
    }

    /// The round in progress.
    pub(crate) fn round(&self) -> Round {
        self.tip().round.next()
    }

    /// How many rounds the node is behind its peers.
    pub(crate) fn lag(&self) -> u64 {
        self.peers.lag(self.tip().round, &self.roster)
    }

    pub(crate) fn me(&self) -> NodeIndex {
        self.seat.node
    }

    pub(crate) fn now(&self) -> Time {
        self.timers.now()
    }

    /// The milliseconds since 1970, if the driver has told the time of day.
    pub(crate) fn clock(&self) -> Option<u64> {
        let (reading, at) = self.clock_reading?;
        Some(reading.millis() + self.now().saturating_sub(at).as_millis() as u64)
    }

    /// How long a request waits for peers before it is first sent again. A chain's step may be tiny, but a
    /// busy peer is not quicker for that.
    pub(crate) fn patience(&self) -> Duration {
        self.timing.resend().clamp(Duration::from_secs(1), Duration::from_secs(3))
    }

    pub(crate) fn send(&mut self, to: NodeIndex, message: Message) {
        self.outputs.push_back(Output::Send(to, message));
    }

    pub(crate) fn gossip(&mut self, message: Message) {
        self.outputs.push_back(Output::Gossip(message));
    }

    pub(crate) fn respond(&mut self, asker: Asker, response: Result<Response, ApiError>) {
        match asker {
            Asker::Client(id) => self.outputs.push_back(Output::Response(id, response)),
            Asker::Search(number) => {
                self.search_answers.push_back((number, response));
                self.timers.wake_at_once();
            }
        }
    }

    pub(crate) fn take_search_answer(&mut self) -> Option<(u64, Result<Response, ApiError>)> {
        self.search_answers.pop_front()
    }

    /// Charges a peer's budget for bytes that were read or sent at its request.
    pub(crate) fn charge(&mut self, peer: NodeIndex, traffic: Traffic, bytes: usize) {
        self.peers.charge(peer, traffic, bytes, self.timers.now());
    }

    /// Counts further work for a client against the driver's limit on the rate of requests.
    pub(crate) fn charge_clients(&mut self, weight: u32) {
        self.outputs.push_back(Output::Charge(weight));
    }

    /// Starts a job. The node takes a turn once its result is there.
    pub(crate) fn start_job<T: Send + 'static>(
        &mut self,
        urgency: Urgency,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Task<T> {
        let (job, task) = Job::new(urgency, work);
        if self.workers == 0 {
            job.run();
            self.timers.wake_at_once();
        } else {
            self.outputs.push_back(Output::Job(job));
        }
        task
    }

    pub(crate) fn emit(&mut self, event: Event) {
        self.outputs.push_back(Output::Event(event));
    }

    /// Punishes the sender of an invalid message, and tells gossip whether to relay it.
    pub(crate) fn judge(&mut self, from: NodeIndex, ticket: Option<Ticket>, judgement: Judgement) {
        if judgement == Judgement::Invalid && from != self.me() {
            self.peers.punish(from, self.timers.now());
        }
        if let Some(ticket) = ticket {
            self.outputs.push_back(Output::Judged(ticket, judgement));
        }
    }

    pub(crate) fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }
}
