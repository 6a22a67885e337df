//! Decoding rows and old rounds from the peers' shares, and serving this node's own.
//!
//! Shares are linear in the data, so this is the paper's decoder at degree 1: K+a agreeing shares prove the
//! whole polynomial, and with it every shard's rows and every node's share. Clients' reads, repair and the
//! transfer index all start their queries here, each with a [`Purpose`], and get back a [`Decoded`].
//!
//! | file | holds |
//! |---|---|
//! | `mod.rs` | the queries under way |
//! | `gathered.rs` | the shares that one query has gathered |
//! | `decode.rs` | what a query is for, and what its shares give |
//! | `serve.rs` | answering a peer's query |

mod decode;
mod gathered;
pub(crate) mod serve;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::sync::Arc;

use vers_chain::{NodeIndex, Round, Row};
use vers_client::api::ApiError;

use self::decode::Found;
pub(crate) use self::decode::{Decoded, ProvenRows, Purpose, rebuild_history};
pub(crate) use self::gathered::Answer;
use self::gathered::Gathered;
use crate::context::{Context, Timer};
use crate::inquiry::{Audience, Inquiries, Question, TRIES};
use crate::job::{Task, Urgency};
use crate::storage::{MAX_UNDO_COST, span_cost};
use crate::wire::{Message, ShareOf};

/// A client's query is refused once this many are under way.
const MAX_QUERIES: usize = 64;

struct Query {
    purpose: Purpose,
    shares: Gathered,
    /// The job that is decoding the shares so far.
    decoding: Option<Task<Option<Found>>>,
}

impl Question for Query {
    const TIMER: Timer = Timer::Shares;

    fn message(&self, id: u64) -> Message {
        self.shares.request(id)
    }

    /// The length of a round's share is not known beforehand, so that is counted when it comes.
    fn answer_cost(&self) -> usize {
        match self.shares.item() {
            ShareOf::Rows { count, .. } => MAX_UNDO_COST + count as usize * size_of::<Row>(),
            ShareOf::History(_) => span_cost(self.shares.code()),
        }
    }

    fn is_busy(&self) -> bool {
        self.decoding.is_some()
    }

    fn tries(&self, awaited: &BTreeSet<NodeIndex>, _: &Context) -> u32 {
        if awaited.is_empty() && !self.shares.awaits_signed() { 1 } else { TRIES }
    }
}

impl Query {
    /// Starts to decode the shares, if any have come since they were last tried.
    fn start_decoding(&mut self, context: &mut Context) {
        if self.decoding.is_some() {
            return;
        }
        let untried = self.shares.take_untried(self.purpose.is_checked_by_hash());
        if untried.is_empty() {
            return;
        }
        let (purpose, item, code) =
            (self.purpose, self.shares.item(), Arc::clone(self.shares.code()));
        self.decoding = Some(context.start_job(Urgency::Background, move || {
            untried
                .iter()
                .find_map(|(format, shares)| decode::decode(purpose, item, *format, shares, &code))
        }));
    }

    /// Gives the round and the error for the clients that wait, if the query was for an old round's blocks.
    fn give_up(self, context: &mut Context) -> Option<(Round, ApiError)> {
        let answers = self.shares.answers();
        let needed = self.shares.needed();
        let error = ApiError::TooFewShares { answers, needed };
        match self.purpose {
            Purpose::Accounts(asker, _) => context.respond(asker, Err(error)),
            Purpose::Blocks(round, _) => return Some((round, error)),
            Purpose::Repair => {
                tracing::warn!(
                    answers,
                    needed,
                    "too few sound shares to repair from; trying again"
                );
            }
            Purpose::Backfill(_) | Purpose::Index(_) | Purpose::Compare(_) => {
                tracing::debug!(answers, "too few shares of an old round; going on without it");
            }
        }
        None
    }
}

pub(crate) struct Queries(Inquiries<Query>);

impl Queries {
    pub(crate) fn new(context: &Context) -> Self {
        Self(Inquiries::new(context))
    }

    /// Whether a query with such a purpose is under way.
    pub(crate) fn has(&self, is: impl Fn(&Purpose) -> bool) -> bool {
        self.0.questions().any(|query| is(&query.purpose))
    }

    pub(crate) fn cancel(&mut self, is: impl Fn(&Purpose) -> bool) {
        self.0.cancel(|query| is(&query.purpose));
    }

    /// Starts a query for a client, unless too many are under way.
    pub(crate) fn start_for_client(
        &mut self,
        context: &mut Context,
        item: ShareOf,
        purpose: Purpose,
    ) -> Result<(), ApiError> {
        self.0.check_room(MAX_QUERIES)?;
        self.start(context, item, purpose);
        Ok(())
    }

    pub(crate) fn start(&mut self, context: &mut Context, item: ShareOf, purpose: Purpose) {
        let query = Query { purpose, shares: Gathered::new(item, context), decoding: None };
        // The hash of a round's outcome checks any K shares, so only that many nodes are asked.
        let shards = query.shares.code().shards().len();
        match purpose {
            Purpose::Backfill(Some(_)) | Purpose::Compare(_) => {
                self.0.start_gradually(context, Audience::Roster, query, shards, false);
            }
            Purpose::Index(Some(_)) | Purpose::Blocks(_, Some(_)) => {
                self.0.start_gradually(context, Audience::Roster, query, shards, true)
            }
            _ => self.0.start(context, Audience::Roster, query),
        }
    }

    /// Begins every query again, since the roster or the code has changed. Rows are asked for as of the
    /// node's tip, so that a peer answers only once it has that code too.
    pub(crate) fn epochs_changed(&mut self, context: &mut Context) {
        let round = context.tip().round;
        for Query { purpose, shares, .. } in self.0.cancel(|_| true) {
            let item = match shares.item() {
                ShareOf::Rows { first, count, .. } => ShareOf::Rows { round, first, count },
                history => history,
            };
            self.start(context, item, purpose);
        }
    }

    /// Asks the nodes that have not answered, and gives up the queries that have had their tries. It returns the
    /// old rounds that clients have waited for in vain.
    pub(crate) fn tend(&mut self, context: &mut Context) -> Vec<(Round, ApiError)> {
        let failed = self.0.tend(context);
        for (id, inquiry) in self.0.iter_mut() {
            let sendings = inquiry.sendings();
            inquiry.question.shares.ask_for_signed(context, id, sendings);
        }
        if !failed.is_empty() {
            // Whoever started a query may have something else to ask for.
            context.timers.wake_at_once();
        }
        failed.into_iter().filter_map(|query| query.give_up(context)).collect()
    }

    /// Takes a node's share.
    pub(crate) fn receive_share(&mut self, context: &mut Context, id: u64, answer: Answer) {
        if let ShareOf::History(_) = answer.item {
            let cost = serve::history_cost(answer.share.len(), context);
            context.peers.note_query(answer.from, cost, context.timers.now());
        }
        if let Some(inquiry) = self.0.answered(id)
            && inquiry.question.shares.is_for(&answer)
        {
            let is_first = inquiry.accept(answer.from, context);
            inquiry.question.shares.add(answer, is_first);
        }
    }

    /// Decodes the shares that have come, and ends one query that has found what it was for.
    pub(crate) fn next_decoded(&mut self, context: &mut Context) -> Option<Decoded> {
        let (id, (decoded, right)) = self.0.iter_mut().find_map(|(id, inquiry)| {
            let query = &mut inquiry.question;
            loop {
                query.start_decoding(context);
                let found = query.decoding.as_mut()?.take()?;
                query.decoding = None;
                if let Some(found) = found {
                    return Some((id, found));
                }
            }
        })?;
        self.0.finish_and_rank(id, &right, context);
        Some(decoded)
    }
}
