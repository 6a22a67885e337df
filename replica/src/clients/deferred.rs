//! Reads that wait for the round under way.
//!
//! A client that has seen a round become final at one node may ask another at once. That node has
//! most likely seen the round's blocks, and is moments from finishing it.

use std::collections::VecDeque;

use vers_chain::Round;
use vers_consensus::Time;

use crate::context::{Asker, Context, Timer};
use crate::request::Request;

struct Read {
    asker: Asker,
    request: Request,
    /// The round that it waits for.
    round: Round,
    /// When it stops waiting.
    until: Time,
}

#[derive(Default)]
pub(crate) struct Deferred(VecDeque<Read>);

impl Deferred {
    /// Whether the round in progress may change the answer to a request.
    pub(crate) fn applies_to(request: &Request, present: Round) -> bool {
        match request {
            Request::Accounts(..) | Request::AccountProof(_) => true,
            Request::Round(Some(round))
            | Request::Blocks(round)
            | Request::TransferIn(_, round) => *round == present,
            _ => false,
        }
    }

    pub(crate) fn hold(&mut self, context: &Context, asker: Asker, request: Request) {
        let until = context.now() + context.timing.retry();
        self.0.push_back(Read { asker, request, round: context.round(), until });
    }

    /// Removes the oldest read if its round has ended or its time is up. Otherwise it sets the timer.
    pub(crate) fn take_due(&mut self, context: &mut Context) -> Option<(Asker, Request)> {
        context.timers.stop(Timer::Deferred);
        let oldest = self.0.front()?;
        let is_due = oldest.round < context.round()
            || context.timers.alarm(Timer::Deferred).is_due_or_set(oldest.until);
        self.0.pop_front_if(|_| is_due).map(|read| (read.asker, read.request))
    }
}
