//! What every part of a replica is given: who the node is, the time, and a way to speak.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use vers_chain::{NodeIndex, Round, Spec};
use vers_consensus::{Alarm, Judgement, Seat, Time, Timing};

use super::budget::Budgets;
use crate::api::{ApiError, Response};
use crate::{Epochs, Event, Message, Output, RequestId, Ticket};

pub(super) struct Context {
    /// The node in the epoch of its round in progress, of which it need be no member.
    pub(super) seat: Arc<Seat>,
    pub(super) epochs: Epochs,
    /// The epoch whose nodes are this one's peers: the latest of which it is a member. While it
    /// catches up that is later than its seat's, and while it leaves it is earlier.
    pub(super) roster: Arc<Spec>,
    pub(super) timing: Timing,
    pub(super) alarm: Alarm,
    pub(super) budgets: Budgets,
    outputs: VecDeque<Output>,
}

impl Context {
    /// The context of a node whose last final round is `tip`.
    pub(super) fn new(seat: Seat, epochs: &Epochs, tip: Round, now: Time) -> Self {
        let spec = Arc::clone(epochs.at(tip.next()));
        let roster = Arc::clone(epochs.last_with(seat.node, &seat.key.public()));
        Self {
            timing: Timing::new(spec.settings()),
            alarm: Alarm::new(now),
            budgets: Budgets::new(&roster, now),
            outputs: VecDeque::new(),
            seat: Arc::new(Seat { spec, ..seat }),
            epochs: epochs.clone(),
            roster,
        }
    }

    /// Takes the epochs that are known now, and the seat that the round after `tip` has in them.
    pub(super) fn follow(&mut self, epochs: &Epochs, tip: Round) {
        let spec = Arc::clone(epochs.at(tip.next()));
        self.timing = Timing::new(spec.settings());
        self.roster = Arc::clone(epochs.last_with(self.me(), &self.seat.key.public()));
        self.seat = Arc::new(Seat { spec, key: self.seat.key.clone(), ..*self.seat });
        self.epochs = epochs.clone();
    }

    /// The epoch of the round in progress.
    pub(super) fn spec(&self) -> &Spec {
        &self.seat.spec
    }

    /// Whether the node is a member of that epoch.
    pub(super) fn is_member(&self) -> bool {
        self.spec().key(self.me()) == Some(&self.seat.key.public())
    }

    /// The first epoch without this node, if it has been removed or replaced.
    pub(super) fn epoch_without_me(&self) -> Option<&Arc<Spec>> {
        self.epochs.get(self.roster.epoch() + 1)
    }

    pub(super) fn me(&self) -> NodeIndex {
        self.seat.node
    }

    pub(super) fn now(&self) -> Time {
        self.alarm.now()
    }

    /// Moves to `now`, and clears the alarm. Each part sets it again for what it waits for.
    pub(super) fn set_time(&mut self, now: Time) {
        self.alarm = Alarm::new(now);
    }

    /// Has the node advance again without waiting.
    pub(super) fn wake_at_once(&mut self) {
        self.alarm.set(self.now());
    }

    /// How long a client's request waits for peers before it is first sent again. A chain's step may be
    /// tiny, but a busy peer is not quicker for that.
    pub(super) fn patience(&self) -> Duration {
        self.timing.resend().clamp(Duration::from_secs(1), Duration::from_secs(3))
    }

    pub(super) fn send(&mut self, to: NodeIndex, message: Message) {
        self.outputs.push_back(Output::Send(to, message));
    }

    pub(super) fn gossip(&mut self, message: Message) {
        self.outputs.push_back(Output::Gossip(message));
    }

    pub(super) fn respond(&mut self, id: RequestId, response: Result<Response, ApiError>) {
        self.outputs.push_back(Output::Response(id, response));
    }

    pub(super) fn emit(&mut self, event: Event) {
        self.outputs.push_back(Output::Event(event));
    }

    /// Punishes the sender of an invalid message, and tells gossip whether to relay it.
    pub(super) fn judge(&mut self, from: NodeIndex, ticket: Option<Ticket>, judgement: Judgement) {
        if judgement == Judgement::Invalid && from != self.me() {
            self.budgets.punish(from, self.now());
        }
        if let Some(ticket) = ticket {
            self.outputs.push_back(Output::Judged(ticket, judgement));
        }
    }

    pub(super) fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }
}
