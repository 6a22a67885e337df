//! Reads that wait for the round under way.
//!
//! A client that has seen a round become final at one node may ask another at once. That node has
//! most likely seen the round's blocks, and is moments from finishing it.

use std::collections::VecDeque;

use vers_chain::Round;
use vers_consensus::Time;

use super::context::Context;
use crate::RequestId;
use crate::api::Request;

struct Read {
    id: RequestId,
    request: Request,
    /// The round that it waits for.
    round: Round,
    /// When it stops waiting.
    until: Time,
}

#[derive(Default)]
pub(super) struct Deferred(VecDeque<Read>);

impl Deferred {
    pub(super) fn hold(
        &mut self,
        context: &Context,
        id: RequestId,
        request: Request,
        round: Round,
    ) {
        let until = context.now() + context.timing.retry();
        self.0.push_back(Read { id, request, round, until });
    }

    /// Gives up the oldest read if its round is before `present` or its time is up. Otherwise it
    /// sets the alarm for that time.
    pub(super) fn take_due(
        &mut self,
        context: &mut Context,
        present: Round,
    ) -> Option<(RequestId, Request)> {
        let oldest = self.0.front()?;
        if oldest.round >= present && oldest.until > context.now() {
            context.alarm.set(oldest.until);
            return None;
        }
        self.0.pop_front().map(|read| (read.id, read.request))
    }
}
