//! Asking keepers for hints on behalf of a client.

use std::collections::{BTreeMap, BTreeSet};

use vers_chain::{NodeIndex, Round, Shard};
use vers_consensus::Retry;

use super::context::Context;
use super::peers::Peers;
use crate::api::{ApiError, Response};
use crate::{Hint, Hints, Lookup, Message, RequestId};

/// The most lookups under way at once.
const MAX_LOOKUPS: usize = 64;

/// How often a keeper is asked while no other of its shard has answered.
const TRIES: u32 = 3;

struct Open {
    request: RequestId,
    message: Message,
    awaited: BTreeMap<NodeIndex, Shard>,
    unsearched: BTreeSet<Shard>,
    hints: Vec<(NodeIndex, Shard, Hint)>,
    retry: Retry,
}

#[derive(Default)]
pub(super) struct Lookups {
    last_id: u64,
    open: BTreeMap<u64, Open>,
}

impl Lookups {
    /// Starts one at a node whose last final round is `tip`.
    pub(super) fn start(
        &mut self,
        context: &Context,
        request: RequestId,
        lookup: Lookup,
        tip: Round,
    ) -> Result<(), ApiError> {
        if self.open.len() >= MAX_LOOKUPS {
            return Err(ApiError::Busy);
        }
        let spec = &context.roster;
        let is_concerned = |shard: &Shard| match lookup {
            Lookup::Transfer(_) => true,
            Lookup::Owner(_, first) => *shard >= first.shard,
            Lookup::Pending(id) => *shard == id.shard,
        };
        let unsearched: BTreeSet<_> = spec.shards().filter(is_concerned).collect();
        let keepers = |&shard| spec.keepers(shard).iter().map(move |&keeper| (keeper, shard));
        self.last_id += 1;
        let open = Open {
            request,
            message: Message::GetHint(self.last_id, tip, lookup),
            awaited: unsearched.iter().flat_map(keepers).collect(),
            unsearched,
            hints: Vec::new(),
            retry: Retry::at(context.now()),
        };
        self.open.insert(self.last_id, open);
        Ok(())
    }

    pub(super) fn receive(&mut self, from: NodeIndex, id: u64, hint: Hint) {
        let Some(open) = self.open.get_mut(&id) else { return };
        let Some(shard) = open.awaited.remove(&from) else { return };
        if hint.is_complete {
            open.unsearched.remove(&shard);
        }
        open.hints.push((from, shard, hint));
    }

    /// Asks, and answers the client once every keeper that is up has had its say or its time. The first
    /// answer does not do, since that one may be a liar's.
    pub(super) fn tend(&mut self, context: &mut Context, peers: &Peers, tip: Round) {
        let me = context.me();
        let mut ended = Vec::new();
        for (&id, open) in &mut self.open {
            open.awaited.retain(|&keeper, _| keeper == me || peers.is_upgraded(keeper));
            let is_unsearched = |shard| open.unsearched.contains(shard);
            let is_needed = open.awaited.values().any(is_unsearched);
            let is_expected = open.awaited.keys().any(|&keeper| !peers.is_silent(keeper));
            let patience = context.patience();
            if !is_needed && !is_expected {
                ended.push(id);
            } else if open.retry.is_due_or_set(&mut context.alarm, patience) {
                if open.retry.tries() > if is_needed { TRIES } else { 1 } {
                    ended.push(id);
                    continue;
                }
                for &keeper in open.awaited.keys() {
                    context.send(keeper, open.message.clone());
                }
            }
        }
        for Open { request, hints, unsearched, .. } in
            ended.iter().filter_map(|id| self.open.remove(id))
        {
            let hints = Hints { hints, unsearched: unsearched.into_iter().collect(), tip };
            context.respond(request, Ok(Response::Lookup(hints)));
        }
    }
}
