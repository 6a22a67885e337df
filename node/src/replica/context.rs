//! What every part of a replica is given: who the node is, the time, and a way to speak.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use vers_chain::{NodeIndex, Spec};
use vers_consensus::{Alarm, Judgement, Seat, Time, Timing};

use super::budget::Budgets;
use crate::api::{ApiError, Response};
use crate::{Event, Message, Output, RequestId, Ticket};

pub(super) struct Context {
    pub(super) seat: Arc<Seat>,
    pub(super) timing: Timing,
    pub(super) alarm: Alarm,
    pub(super) budgets: Budgets,
    outputs: VecDeque<Output>,
}

impl Context {
    pub(super) fn new(seat: Seat, now: Time) -> Self {
        Self {
            timing: Timing::new(seat.spec.settings()),
            alarm: Alarm::new(now),
            budgets: Budgets::new(&seat.spec, now),
            outputs: VecDeque::new(),
            seat: Arc::new(seat),
        }
    }

    pub(super) fn spec(&self) -> &Spec {
        &self.seat.spec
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
