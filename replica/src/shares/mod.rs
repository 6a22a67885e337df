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

use vers_chain::NodeIndex;
use vers_client::api::ApiError;

pub(crate) use self::decode::{Decoded, ProvenRows, Purpose, Wanted};
pub(crate) use self::gathered::Answer;
use self::gathered::Gathered;
use crate::context::{Context, Timer};
use crate::inquiry::{Audience, Inquiries, Question, TRIES};
use crate::wire::{Message, ShareOf};

/// A client's query is refused once this many are under way.
const MAX_QUERIES: usize = 64;

struct Query {
    purpose: Purpose,
    shares: Gathered,
}

impl Question for Query {
    const TIMER: Timer = Timer::Shares;

    fn message(&self, id: u64) -> Message {
        self.shares.request(id)
    }

    fn tries(&self, awaited: &BTreeSet<NodeIndex>, _: &Context) -> u32 {
        if awaited.is_empty() && !self.shares.awaits_signed() { 1 } else { TRIES }
    }
}

impl Query {
    fn give_up(self, context: &mut Context) {
        let answers = self.shares.answers();
        let needed = self.shares.needed();
        match self.purpose {
            Purpose::Accounts(asker, _) | Purpose::Blocks(asker, ..) => {
                context.respond(asker, Err(ApiError::TooFewShares { answers, needed }));
            }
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
        let query = Query { purpose, shares: Gathered::new(item, context) };
        // The hash of a round's outcome checks any K shares, so work in the background asks only that many.
        let shards = query.shares.code().shards().len();
        match purpose {
            Purpose::Backfill(Some(_)) | Purpose::Compare(_) => {
                self.0.start_gradually(context, Audience::Roster, query, shards, false);
            }
            Purpose::Index(Some(_)) => {
                self.0.start_gradually(context, Audience::Roster, query, shards, true)
            }
            _ => self.0.start(context, Audience::Roster, query),
        }
    }

    /// Begins every query again, since the roster or the code has changed. Rows are asked for as of the
    /// node's tip, so that a peer answers only once it has that code too.
    pub(crate) fn epochs_changed(&mut self, context: &mut Context) {
        let round = context.tip().round;
        for Query { purpose, shares } in self.0.cancel(|_| true) {
            let item = match shares.item() {
                ShareOf::Rows { first, count, .. } => ShareOf::Rows { round, first, count },
                history => history,
            };
            self.start(context, item, purpose);
        }
    }

    /// Asks the nodes that have not answered, and gives up the queries that have had their tries.
    pub(crate) fn tend(&mut self, context: &mut Context) {
        let failed = self.0.tend(context);
        for (id, inquiry) in self.0.iter_mut() {
            let sendings = inquiry.sendings();
            inquiry.question.shares.ask_for_signed(context, id, sendings);
        }
        for query in failed {
            query.give_up(context);
            // Whoever started it may have something else to ask for.
            context.timers.wake_at_once();
        }
    }

    /// Takes a node's share, and ends its query if that was the last one needed.
    pub(crate) fn receive_share(
        &mut self,
        context: &Context,
        id: u64,
        answer: Answer,
    ) -> Option<Decoded> {
        let inquiry =
            self.0.answered(id).filter(|inquiry| inquiry.question.shares.is_for(&answer))?;
        let is_first = inquiry.accept(answer.from, context);
        let Query { purpose, shares } = &mut inquiry.question;
        let (item, format, code) = (shares.item(), answer.format, Arc::clone(shares.code()));
        let decoder = shares.add(answer, is_first)?;
        let (decoded, right) = decode::decode(*purpose, item, format, decoder, &code)?;
        self.0.finish_and_rank(id, &right, context);
        Some(decoded)
    }
}
