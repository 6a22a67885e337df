//! Asking keepers for hints on behalf of a client.
//!
//! The first answer is not enough, since it may be a liar's. So a lookup ends once every keeper that is up has
//! answered or has had its time.

use std::collections::{BTreeMap, BTreeSet};

use vers_chain::{NodeIndex, Round, Shard};
use vers_client::api::ApiError;
use vers_consensus::Judgement;

use crate::context::{Asker, Context, Timer};
use crate::inquiry::{Audience, Inquiries, Question, TRIES};
use crate::request::{Hints, Response};
use crate::wire::{Hint, Lookup, Message, Version};

/// The most lookups under way at once.
const MAX_LOOKUPS: usize = 64;

struct Open {
    asker: Asker,
    lookup: Lookup,
    /// This node's last final round when it began to ask.
    tip: Round,
    /// The shard of each keeper that is asked.
    shard_of: BTreeMap<NodeIndex, Shard>,
    /// The shards of which no keeper has said that it searched everything.
    unsearched: BTreeSet<Shard>,
    hints: Vec<(NodeIndex, Shard, Hint)>,
}

impl Question for Open {
    const TIMER: Timer = Timer::Lookups;

    fn message(&self, id: u64) -> Message {
        Message::GetHint(id, self.tip, self.lookup)
    }

    /// A keeper is asked again only while no other of its shard has given a complete answer.
    fn tries(&self, awaited: &BTreeSet<NodeIndex>, context: &Context) -> u32 {
        let mut awaited_shards = awaited.iter().filter_map(|keeper| self.shard_of.get(keeper));
        if awaited_shards.any(|shard| self.unsearched.contains(shard)) {
            TRIES
        } else if awaited.iter().any(|&keeper| !context.peers.is_silent(keeper)) {
            1
        } else {
            0
        }
    }

    /// A search of a keeper's index reads some pages of up to 40 kB.
    fn answer_cost(&self) -> usize {
        128 << 10
    }

    fn is_for(&self, keeper: NodeIndex, context: &Context) -> bool {
        keeper == context.me() || context.peers.speaks(keeper, Version::Two)
    }
}

pub(crate) struct Lookups(Inquiries<Open>);

impl Lookups {
    pub(super) fn new(context: &Context) -> Self {
        Self(Inquiries::new(context))
    }

    pub(crate) fn start(
        &mut self,
        context: &mut Context,
        asker: Asker,
        lookup: Lookup,
    ) -> Result<(), ApiError> {
        self.0.check_room(MAX_LOOKUPS)?;
        let spec = context.epochs().latest();
        let is_concerned = |shard: &Shard| match lookup {
            Lookup::Transfer(_) => true,
            Lookup::Owner(_, first) => *shard >= first.shard,
            Lookup::Pending(id) => *shard == id.shard,
        };
        let shards: Vec<_> = spec.shards().filter(is_concerned).collect();
        let keepers = |&shard| spec.keepers(shard).iter().map(move |&keeper| (keeper, shard));
        let open = Open {
            asker,
            lookup,
            tip: context.tip().round,
            shard_of: shards.iter().flat_map(keepers).collect(),
            unsearched: shards.iter().copied().collect(),
            hints: Vec::new(),
        };
        self.0.start(context, Audience::Keepers(&shards), open);
        Ok(())
    }

    pub(crate) fn receive(
        &mut self,
        context: &Context,
        from: NodeIndex,
        id: u64,
        hint: Hint,
    ) -> Judgement {
        if !hint.fits() {
            return Judgement::Invalid;
        }
        if let Some(inquiry) = self.0.answered(id)
            && inquiry.accept(from, context)
            && let Some(&shard) = inquiry.question.shard_of.get(&from)
        {
            if hint.is_complete {
                inquiry.question.unsearched.remove(&shard);
            }
            inquiry.question.hints.push((from, shard, hint));
        }
        Judgement::Ignore
    }

    pub(super) fn tend(&mut self, context: &mut Context) {
        for Open { asker, hints, unsearched, .. } in self.0.tend(context) {
            let hints = Hints {
                hints,
                unsearched: unsearched.into_iter().collect(),
                tip: context.tip().round,
            };
            context.respond(asker, Ok(Response::Lookup(hints)));
        }
    }
}
