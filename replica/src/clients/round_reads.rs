//! Clients' reads of a round's blocks, or of one transfer in them.
//!
//! A round may be megabytes long, and an old one must be rebuilt from K peers' shares. So reads are paced:
//!
//! - Each read costs the bytes that it makes nodes read and send, from one budget for all clients. It waits while
//!   that is spent, and is refused as busy after [`MAX_WAIT`].
//! - The cheapest read goes first. Small reads and searches of the window, on which wallets wait, may overdraw the
//!   budget, so that bulk readers cannot hold them up.
//! - A round is loaded once for all who want it, and the latest ones are cached.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use vers_chain::store::StoreError;
use vers_chain::{Hash, Round};
use vers_client::OpenedRound;
use vers_client::api::ApiError;
use vers_consensus::{Certificate, Time};

use super::reads;
use crate::context::{Asker, Context, Timer};
use crate::job::{Task, Urgency};
use crate::request::{RawRound, Response};
use crate::shares::{Purpose, Queries};
use crate::storage::History;
use crate::wire::ShareOf;

/// The most reads that wait, of the bulky kind and of the other.
const MAX_WAITING: usize = 256;
const MAX_WAIT: Duration = Duration::from_secs(5);
/// The most rounds that are being loaded at once, from the node's own store and from its peers.
const MAX_LOADS: usize = 4;
/// The newest round is cached even if it alone is larger.
const CACHE_BYTES: usize = 32 << 20;
const CACHE_ROUNDS: usize = 64;
/// A read that costs less is not bulky.
const SMALL_BYTES: usize = 256 << 10;
/// By how much time's worth the budget may be overdrawn for a read that is not bulky.
const OVERDRAFT: Duration = Duration::from_secs(4);

/// What one transfer adds to the cost of a read: to read it from the store, to send it as a share, to send it as
/// JSON or as hex, and to pass over it in the cache.
const STORED_BYTES: usize = 160;
const SHARE_BYTES: usize = 184;
const JSON_BYTES: usize = 224;
const HEX_BYTES: usize = 2 * STORED_BYTES;
const SEARCH_BYTES: usize = 4;

/// What a client wants of a round's blocks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wanted {
    All,
    Raw,
    Transfer(Hash),
}

struct Opened {
    round: Round,
    contents: OpenedRound,
    /// It is there if the round was loaded from the window.
    certificate: Option<Certificate>,
}

struct Read {
    asker: Asker,
    round: Round,
    wanted: Wanted,
    /// How many transfers the round has. One that the node has missed counts as full.
    transfers: usize,
    until: Time,
}

/// A round that is on its way into the cache.
struct Load {
    /// The read that has paid for it. It is answered at once, so that the round cannot be evicted before.
    first: Read,
    is_from_peers: bool,
    /// The job that opens it, once its blocks are there.
    opening: Option<Task<Opened>>,
}

pub(crate) struct RoundReads {
    waiting: Vec<Read>,
    loads: BTreeMap<Round, Load>,
    /// The one that was used last is at the back.
    cache: VecDeque<Opened>,
    bytes_per_second: u64,
    /// When the budget will have paid for all reads so far.
    paid_at: Time,
}

impl RoundReads {
    pub(super) fn new(bytes_per_second: u64) -> Self {
        let (waiting, loads, cache) = Default::default();
        Self {
            waiting,
            loads,
            cache,
            bytes_per_second: bytes_per_second.max(1),
            paid_at: Time::ZERO,
        }
    }

    /// Takes a read, which is answered by a later [`tend`](Self::tend).
    pub(crate) fn start(
        &mut self,
        context: &mut Context,
        asker: Asker,
        round: Round,
        wanted: Wanted,
    ) -> Result<(), StoreError> {
        if let Err(error) = reads::check_final(context, round) {
            context.respond(asker, Err(error));
            return Ok(());
        }
        let transfers = match context.chain.archive.transfer_counts(round)? {
            Some(counts) => counts.iter().map(|&count| count as usize).sum(),
            None => context.epochs().max_message_bytes() / STORED_BYTES,
        };
        let read = Read { asker, round, wanted, transfers, until: context.now() + MAX_WAIT };
        let is_bulky = self.is_bulky(&read, context);
        if self.waiting.iter().filter(|other| self.is_bulky(other, context) == is_bulky).count()
            < MAX_WAITING
        {
            self.waiting.push(read);
            context.timers.wake_at_once();
        } else {
            context.respond(asker, Err(ApiError::Busy));
        }
        Ok(())
    }

    /// Takes an old round that has been rebuilt from shares.
    pub(crate) fn receive(&mut self, context: &mut Context, history: History) {
        if let Some(load) = self.loads.get_mut(&history.outcome.round) {
            load.opening = Some(open(context, history, None));
        }
    }

    /// Tells all who wait for an old round that it cannot be rebuilt.
    pub(crate) fn fail(&mut self, context: &mut Context, round: Round, error: &ApiError) {
        let first = self.loads.remove(&round).map(|load| load.first);
        for read in first.into_iter().chain(self.waiting.extract_if(.., |read| read.round == round))
        {
            context.respond(read.asker, Err(error.clone()));
        }
    }

    /// Answers the reads whose rounds have been loaded, and begins the next one that the budget allows.
    pub(super) fn tend(
        &mut self,
        context: &mut Context,
        queries: &mut Queries,
    ) -> Result<(), StoreError> {
        self.finish_loads(context);
        context.timers.stop(Timer::RoundReads);
        let alarm = context.timers.alarm(Timer::RoundReads);
        let expired: Vec<_> =
            self.waiting.extract_if(.., |read| alarm.is_due_or_set(read.until)).collect();
        for read in expired {
            context.respond(read.asker, Err(ApiError::Busy));
        }

        let possible =
            self.waiting.iter().enumerate().filter(|(_, read)| self.can_begin(read, context));
        let ranked = possible
            .map(|(place, read)| (self.is_bulky(read, context), self.cost(read, context), place));
        let Some((is_bulky, cost, place)) = ranked.min() else { return Ok(()) };
        let affordable_at =
            if is_bulky { self.paid_at } else { self.paid_at.saturating_sub(OVERDRAFT) };
        if !context.timers.alarm(Timer::RoundReads).is_due_or_set(affordable_at) {
            return Ok(());
        }
        let time = Duration::from_secs_f64(cost as f64 / self.bytes_per_second as f64);
        self.paid_at = self.paid_at.max(context.now()) + time;
        context.timers.wake_at_once();
        let read = self.waiting.remove(place);
        self.begin(context, queries, read)
    }

    fn is_cached(&self, round: Round) -> bool {
        self.cache.iter().any(|cached| cached.round == round)
    }

    fn cost(&self, read: &Read, context: &Context) -> usize {
        let to_answer = match read.wanted {
            Wanted::All => JSON_BYTES,
            Wanted::Raw => HEX_BYTES,
            Wanted::Transfer(_) => SEARCH_BYTES,
        };
        let to_load = match (self.is_cached(read.round), is_in_window(read.round, context)) {
            (true, _) => 0,
            (false, true) => STORED_BYTES,
            (false, false) => 2 * SHARE_BYTES,
        };
        read.transfers * (to_load + to_answer)
    }

    fn is_bulky(&self, read: &Read, context: &Context) -> bool {
        let is_for_wallet =
            matches!(read.wanted, Wanted::Transfer(_)) && is_in_window(read.round, context);
        !is_for_wallet && self.cost(read, context) > SMALL_BYTES
    }

    /// Loads from peers are counted apart, since silent peers can make those last for seconds.
    fn can_begin(&self, read: &Read, context: &Context) -> bool {
        let is_from_peers = !is_in_window(read.round, context);
        let alike = self.loads.values().filter(|load| load.is_from_peers == is_from_peers);
        self.is_cached(read.round)
            || !self.loads.contains_key(&read.round) && alike.count() < MAX_LOADS
    }

    fn begin(
        &mut self,
        context: &mut Context,
        queries: &mut Queries,
        read: Read,
    ) -> Result<(), StoreError> {
        let round = read.round;
        let place = self.cache.iter().position(|cached| cached.round == round);
        if let Some(opened) = place.and_then(|place| self.cache.remove(place)) {
            answer(context, &read, &opened);
            self.cache.push_back(opened);
            return Ok(());
        }

        let opening = match context.chain.archive.whole(round)? {
            Some(whole) => {
                let certificate = whole.certificate.clone();
                Some(open(context, whole.into(), Some(certificate)))
            }
            None => {
                let hash = context.chain.archive.outcome(round)?.map(|outcome| outcome.hash());
                queries.start(context, ShareOf::History(round), Purpose::Blocks(round, hash));
                None
            }
        };
        self.loads.insert(round, Load { first: read, is_from_peers: opening.is_none(), opening });
        Ok(())
    }

    fn finish_loads(&mut self, context: &mut Context) {
        let done: Vec<_> =
            self.loads.values_mut().filter_map(|load| load.opening.as_mut()?.take()).collect();
        for opened in done {
            if let Some(load) = self.loads.remove(&opened.round) {
                answer(context, &load.first, &opened);
            }
            let mut bytes = self
                .cache
                .iter()
                .chain([&opened])
                .map(|cached| cached.contents.bytes())
                .sum::<usize>();
            while (bytes > CACHE_BYTES || self.cache.len() >= CACHE_ROUNDS)
                && let Some(evicted) = self.cache.pop_front()
            {
                bytes -= evicted.contents.bytes();
            }
            self.cache.push_back(opened);
        }
    }
}

fn is_in_window(round: Round, context: &Context) -> bool {
    round >= context.chain.archive.first_whole()
}

fn open(context: &mut Context, history: History, certificate: Option<Certificate>) -> Task<Opened> {
    let chain = *context.spec().id();
    context.start_job(Urgency::Background, move || Opened {
        round: history.outcome.round,
        contents: OpenedRound::new(history.outcome, history.blocks, &chain),
        certificate,
    })
}

fn answer(context: &mut Context, read: &Read, Opened { round, contents, certificate }: &Opened) {
    let response = match read.wanted {
        Wanted::All => Response::Blocks(contents.describe(context.epochs().at(*round))),
        Wanted::Raw => Response::RawRound(Box::new(RawRound {
            outcome: contents.outcome.clone(),
            blocks: contents.blocks.clone(),
            certificate: certificate.clone(),
        })),
        Wanted::Transfer(hash) => Response::Transfer(contents.transfer(hash).map(Box::new)),
    };
    context.respond(read.asker, Ok(response));
}
