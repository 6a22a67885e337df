//! Finding a transfer among the latest rounds.
//!
//! Older ones are in their keepers' indexes. This spares asking those, and covers all shards. A round is indexed only
//! when it is first searched, which spares most nodes the hashing. Jobs do that, one round at a time and newest first.

use std::collections::BTreeMap;
use std::time::Duration;

use vers_chain::store::StoreError;
use vers_chain::{Block, Body, Hash, Round};
use vers_client::api::ApiError;
use vers_consensus::Time;

use super::round_reads::{RoundReads, Wanted};
use crate::context::{Asker, Context, Timer};
use crate::job::{Task, Urgency};
use crate::request::Response;
use crate::storage::bodies;

/// How far back a search goes, within the window. That many transfers make an index of 4 MB, which takes 0.2 s to
/// build.
const MAX_ROUNDS: u64 = 1_024;
const MAX_TRANSFERS: usize = 1 << 19;
/// The most rounds without transfers that are passed over in one turn.
const SKIPPED_AT_ONCE: usize = 64;
/// A search that the index has not caught up with by then is refused as busy.
const MAX_WAIT: Duration = Duration::from_secs(5);

struct Search {
    asker: Asker,
    hash: Hash,
    began: Time,
    /// The round that was about to end when it began. A client that has seen that round become final at another node
    /// should find its transfer here, so the search waits a moment for it.
    awaited: Option<Round>,
}

#[derive(Default)]
pub(crate) struct Recent {
    /// The first eight bytes of the hash of each transfer, sorted, by round.
    index: BTreeMap<Round, Vec<u64>>,
    indexing: Option<Task<(Round, Vec<u64>)>>,
    /// Each has been tried on all of the index.
    searches: Vec<Search>,
}

fn prefix(hash: &Hash) -> u64 {
    u64::from_le_bytes(hash.0.as_chunks().0[0])
}

fn prefixes(blocks: &[Block], chain: &Hash) -> Vec<u64> {
    let bodies = bodies(blocks);
    let transfers = bodies.iter().flat_map(Body::transfers);
    let mut prefixes: Vec<_> =
        transfers.map(|signed| prefix(&signed.transfer.hash(chain))).collect();
    prefixes.sort_unstable();
    prefixes
}

fn holds(prefixes: &[u64], hash: &Hash) -> bool {
    prefixes.binary_search(&prefix(hash)).is_ok()
}

impl Recent {
    /// Takes a search. A transfer that is found is then read from its round.
    pub(crate) fn start(
        &mut self,
        context: &mut Context,
        reads: &mut RoundReads,
        asker: Asker,
        hash: Hash,
        awaited: Option<Round>,
    ) -> Result<(), StoreError> {
        self.forget_old_rounds(context);
        if let Some((&round, _)) = self.index.iter().rfind(|(_, prefixes)| holds(prefixes, &hash)) {
            return reads.start(context, asker, round, Wanted::Transfer(hash));
        }
        self.searches.push(Search { asker, hash, began: context.now(), awaited });
        Ok(())
    }

    pub(super) fn tend(
        &mut self,
        context: &mut Context,
        reads: &mut RoundReads,
    ) -> Result<(), StoreError> {
        if let Some((round, prefixes)) = self.indexing.as_mut().and_then(Task::take) {
            self.indexing = None;
            for found in self.searches.extract_if(.., |search| holds(&prefixes, &search.hash)) {
                reads.start(context, found.asker, round, Wanted::Transfer(found.hash))?;
            }
            self.index.insert(round, prefixes);
        }
        context.timers.stop(Timer::Recent);
        if self.searches.is_empty() {
            return Ok(());
        }

        let is_complete = self.indexing.is_none() && self.extend_index(context)?;
        let (present, moment) = (context.round(), context.timing.retry());
        let alarm = context.timers.alarm(Timer::Recent);
        let has_ended = |search: &mut Search| match is_complete {
            true => search.awaited != Some(present) || alarm.is_due_or_set(search.began + moment),
            false => alarm.is_due_or_set(search.began + moment + MAX_WAIT),
        };
        for search in self.searches.extract_if(.., has_ended).collect::<Vec<_>>() {
            let answer =
                if is_complete { Ok(Response::Transfer(None)) } else { Err(ApiError::Busy) };
            context.respond(search.asker, answer);
        }
        Ok(())
    }

    /// Drops the rounds that no search reaches any more, and gives the oldest that one may.
    fn forget_old_rounds(&mut self, context: &Context) -> Round {
        let mut first = context.chain.archive.first_whole().max(context.round().minus(MAX_ROUNDS));
        let mut transfers = 0;
        for (&round, prefixes) in self.index.range(first..).rev() {
            transfers += prefixes.len();
            if transfers >= MAX_TRANSFERS {
                first = round;
                break;
            }
        }
        self.index = self.index.split_off(&first);
        first
    }

    /// Begins on the newest round that the index lacks, and tells whether it lacks none.
    fn extend_index(&mut self, context: &mut Context) -> Result<bool, StoreError> {
        let (first, present) = (self.forget_old_rounds(context), context.round());
        if self.index.len() as u64 == present.0 - first.0 {
            return Ok(true);
        }
        let rounds = (first.0..present.0).rev().map(Round);
        let lacking: Vec<_> =
            rounds.filter(|round| !self.index.contains_key(round)).take(SKIPPED_AT_ONCE).collect();
        for round in lacking {
            let archive = &context.chain.archive;
            let counts = archive.transfer_counts(round)?.unwrap_or_default();
            if counts.iter().any(|&count| count > 0)
                && let Some(whole) = archive.whole(round)?
            {
                let chain = *context.spec().id();
                let index = move || (round, prefixes(&whole.blocks, &chain));
                self.indexing = Some(context.start_job(Urgency::Background, index));
                return Ok(false);
            }
            self.index.insert(round, Vec::new());
        }
        context.timers.wake_at_once();
        Ok(false)
    }
}
