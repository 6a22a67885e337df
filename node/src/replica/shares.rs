//! Asking every node for its share of something, decoding the answers, and serving such requests.
//!
//! Shares are linear in the data, so this is the paper's decoder at degree 1: K+a agreeing shares
//! prove the whole polynomial, and with it every shard's rows and every node's share.

use std::collections::{BTreeMap, BTreeSet};

use vers_chain::{Account, AccountId, COLUMNS, Hash, NodeIndex, Round, Spec, codec, history};
use vers_coding::{Decoder, Element, Group, Report, field};
use vers_consensus::{Judgement, Time};

use super::Replica;
use super::requests::describe_blocks;
use super::submit::patience;
use crate::api::{AccountInfo, ApiError, Response};
use crate::archive::History;
use crate::message::{MAX_SHARE_ROWS, ShareOf};
use crate::{Message, NodeError, Output, RequestId};

/// The most queries under way at once.
const MAX_QUERIES: usize = 64;
/// How often the nodes that have not answered are asked, before a query is given up.
const TRIES: u32 = 4;

/// What a query is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Accounts(RequestId, AccountId),
    /// With the hash of the round's outcome, if this node has it.
    Blocks(RequestId, Option<Hash>),
    Repair,
    /// With the hash of the missed round's outcome.
    Backfill(Hash),
}

struct Query {
    item: ShareOf,
    purpose: Purpose,
    /// The answers by length, since the length of a round's history is not known beforehand.
    decoders: BTreeMap<usize, Decoder<()>>,
    awaited: BTreeSet<NodeIndex>,
    tries: u32,
    next_try: Time,
}

#[derive(Default)]
pub(super) struct Queries {
    last_id: u64,
    open: BTreeMap<u64, Query>,
}

impl Queries {
    pub(super) fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    pub(super) fn has(&self, is: impl Fn(&Purpose) -> bool) -> bool {
        self.open.values().any(|query| is(&query.purpose))
    }

    pub(super) fn cancel(&mut self, purpose: Purpose) {
        self.open.retain(|_, query| query.purpose != purpose);
    }
}

impl Replica {
    /// Starts a query for a client, unless too many are under way.
    pub(super) fn query_for_client(
        &mut self,
        item: ShareOf,
        purpose: Purpose,
    ) -> Result<(), ApiError> {
        if self.queries.open.len() >= MAX_QUERIES {
            return Err(ApiError::Busy);
        }
        self.query(item, purpose);
        Ok(())
    }

    pub(super) fn query(&mut self, item: ShareOf, purpose: Purpose) {
        let (id, now) = (self.queries.next_id(), self.alarm.now());
        let awaited = self.spec.nodes().collect();
        self.queries.open.insert(
            id,
            Query { item, purpose, decoders: BTreeMap::new(), awaited, tries: 0, next_try: now },
        );
        self.alarm.set(now);
    }

    pub(super) fn tend_queries(&mut self) {
        let mut failed = Vec::new();
        self.queries.open.retain(|&id, query| {
            if !self.alarm.repeats(&mut query.next_try, patience(self.timing.resend())) {
                return true;
            }
            if query.tries == TRIES || query.awaited.is_empty() {
                failed.push((query.purpose, query.awaited.len()));
                return false;
            }
            query.tries += 1;
            self.outputs.extend(
                query
                    .awaited
                    .iter()
                    .map(|&node| Output::Send(node, Message::GetShare(id, query.item))),
            );
            true
        });
        for (purpose, silent) in failed {
            let (answers, needed) =
                (self.spec.nodes().len() - silent, self.spec.shards().len() + self.spec.liars());
            match purpose {
                Purpose::Accounts(request, _) | Purpose::Blocks(request, _) => {
                    self.respond(request, Err(ApiError::TooFewShares { answers, needed }));
                }
                Purpose::Repair => tracing::warn!(
                    answers,
                    needed,
                    "too few sound shares to repair from; trying again"
                ),
                Purpose::Backfill(_) => {
                    tracing::debug!(answers, "too few shares of a missed round; trying again")
                }
            }
        }
    }

    pub(super) fn take_share(
        &mut self,
        from: NodeIndex,
        id: u64,
        item: ShareOf,
        share: Vec<Element>,
    ) -> Result<(), NodeError> {
        // Ids start again when a node restarts, so the item is compared too.
        let is_awaited = |query: &Query| query.item == item && query.awaited.contains(&from);
        if !self.queries.open.get(&id).is_some_and(is_awaited) {
            return Ok(());
        }
        let Some(mut query) = self.queries.open.remove(&id) else { return Ok(()) };
        let length = share.len();
        query.awaited.remove(&from);
        query.push(from, share, &self.spec);
        let concluded = match query.decoders.get(&length) {
            Some(decoder) => self.conclude(item, query.purpose, decoder)?,
            None => false,
        };
        if !concluded {
            self.queries.open.insert(id, query);
        }
        Ok(())
    }

    /// Acts on the shares so far, and tells whether they were enough.
    fn conclude(
        &mut self,
        item: ShareOf,
        purpose: Purpose,
        decoder: &Decoder<()>,
    ) -> Result<bool, NodeError> {
        let decoding = decoder.decode();
        let proven = decoding.proven_group(&());
        // With the outcome's hash to check against, any K shares will do.
        let checked = |hash: Hash| {
            let (_, group) = decoding.groups().next()?;
            rebuild(group, &self.spec)
                .filter(|history| history.0.hash() == hash && is_whole(history, &self.spec))
        };
        match (purpose, item, proven) {
            (Purpose::Accounts(request, first), ShareOf::Rows { round, .. }, Some(group)) => {
                let rows = group.at(field::owner_point(first.shard.index())).unwrap_or_default();
                self.respond(
                    request,
                    Ok(Response::Accounts(describe_accounts(&rows, first, round))),
                );
            }
            (Purpose::Repair, ShareOf::Rows { round, first, count }, Some(group)) => {
                self.mend(group, round, first, count)?
            }
            (Purpose::Blocks(request, hash), ..) => {
                let history = hash.map_or_else(|| rebuild(proven?, &self.spec), checked);
                let Some((_, blocks)) = history else { return Ok(false) };
                self.respond(request, Ok(Response::Blocks(describe_blocks(&blocks, &self.spec))));
            }
            (Purpose::Backfill(hash), ..) => {
                let Some(history) = checked(hash) else { return Ok(false) };
                self.archive.fill(&history)?;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    pub(super) fn serve_share(
        &mut self,
        to: NodeIndex,
        id: u64,
        item: ShareOf,
    ) -> Result<Judgement, NodeError> {
        let share = match item {
            ShareOf::Rows { count, .. } if count > MAX_SHARE_ROWS => return Ok(Judgement::Invalid),
            ShareOf::Rows { .. } if !self.sound => None,
            ShareOf::Rows { round, first, count } => self
                .archive
                .rows_at(self.ledger.share(), round, first, count)?
                .map(|(rows, read)| (rows.into_flattened(), read)),
            ShareOf::History(round) => self.archive.history_share(round)?.map(|share| {
                let read = size_of_val(&share[..]) * self.spec.shards().len();
                (share, read)
            }),
        };
        if let Some((share, read)) = share {
            self.budgets.charge(to, read + size_of_val(&share[..]));
            self.send(to, Message::Share(id, item, share));
        }
        Ok(Judgement::Ignore)
    }
}

impl Query {
    /// Adds a share, unless it cannot be one of this item.
    fn push(&mut self, from: NodeIndex, share: Vec<Element>, spec: &Spec) -> Option<()> {
        if matches!(self.item, ShareOf::Rows { count, .. } if share.len() != count as usize * COLUMNS)
        {
            return None;
        }
        let empty = Decoder::new(spec.share_params(), share.len()).ok()?;
        let decoder = self.decoders.entry(share.len()).or_insert(empty);
        decoder.push(Report { worker: from.worker(), tag: (), result: share }).ok()
    }
}

fn describe_accounts(rows: &[Element], first: AccountId, round: Round) -> Vec<AccountInfo> {
    let describe = |(row, elements)| {
        let Account { owner, balance, nonce } = Account::from_row(elements);
        AccountInfo { id: AccountId { row, ..first }, balance, nonce, owner, round }
    };
    (first.row..).zip(rows.as_chunks().0).map(describe).collect()
}

fn rebuild(group: &Group, spec: &Spec) -> Option<History> {
    let pieces: Option<Vec<_>> =
        spec.shards().map(|shard| group.at(field::owner_point(shard.index()))).collect();
    codec::decode(&history::join(pieces?)?).ok()
}

/// Whether the blocks are exactly those that the outcome accepted.
///
/// A block's hash leaves out its signature. A share is made from the very bytes, though, so the
/// signature is checked too.
fn is_whole((outcome, blocks): &History, spec: &Spec) -> bool {
    outcome.accepted().eq(blocks.iter().map(|block| block.hash(spec)))
        && blocks.iter().all(|block| block.is_whole(spec) && block.header.verify(spec))
}
