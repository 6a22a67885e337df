//! Asking every node for its share of something, and decoding the answers.
//!
//! Shares are linear in the data, so this is the paper's decoder at degree 1: K+a agreeing shares
//! prove the whole polynomial, and with it every shard's rows and every node's share.

use std::collections::{BTreeMap, BTreeSet};

use vers_chain::{AccountId, COLUMNS, Hash, NodeIndex, Round, Spec, codec, history};
use vers_coding::{Decoder, Element, Group, Report, field};
use vers_consensus::Time;

use super::context::Context;
use crate::api::ApiError;
use crate::archive::History;
use crate::{Message, RequestId, ShareOf};

/// The most queries under way at once.
const MAX_QUERIES: usize = 64;
/// How often the nodes that have not answered are asked, before a query is given up.
const TRIES: u32 = 4;

/// What a query is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// A client's request for accounts, from this one on.
    Accounts(RequestId, AccountId),
    /// A client's request for part of an old round, with the hash of its outcome if this node has it.
    Blocks(RequestId, Wanted, Option<Hash>),
    Repair,
    /// The node's own share of a missed round, with the hash of that round's outcome.
    Backfill(Hash),
}

/// What a client wants of a round's blocks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Wanted {
    All,
    Transfer(Hash),
}

/// What a query found, for the [`Purpose`] of the same name.
#[derive(Debug)]
pub(super) enum Decoded {
    Accounts { request: RequestId, first: AccountId, round: Round, rows: Vec<Element> },
    Blocks(RequestId, Wanted, History),
    Repair(ProvenRows),
    Backfill(History),
}

/// The polynomial on which `count` rows from `first` on lay after `round`.
#[derive(Debug)]
pub(super) struct ProvenRows {
    pub(super) polynomial: Group,
    pub(super) round: Round,
    pub(super) first: u32,
    pub(super) count: u32,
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
    pub(super) fn has(&self, is: impl Fn(&Purpose) -> bool) -> bool {
        self.open.values().any(|query| is(&query.purpose))
    }

    pub(super) fn cancel(&mut self, purpose: Purpose) {
        self.open.retain(|_, query| query.purpose != purpose);
    }

    /// Starts a query for a client, unless too many are under way.
    pub(super) fn start_for_client(
        &mut self,
        context: &mut Context,
        item: ShareOf,
        purpose: Purpose,
    ) -> Result<(), ApiError> {
        if self.open.len() >= MAX_QUERIES {
            return Err(ApiError::Busy);
        }
        self.start(context, item, purpose);
        Ok(())
    }

    pub(super) fn start(&mut self, context: &mut Context, item: ShareOf, purpose: Purpose) {
        let query = Query {
            item,
            purpose,
            decoders: BTreeMap::new(),
            awaited: context.spec().nodes().collect(),
            tries: 0,
            next_try: context.now(),
        };
        self.last_id += 1;
        self.open.insert(self.last_id, query);
        context.wake_at_once();
    }

    /// Asks the nodes that have not answered, and gives up the queries that have had their tries.
    pub(super) fn tend(&mut self, context: &mut Context) {
        let patience = context.patience();
        let mut failed = Vec::new();
        for (&id, query) in &mut self.open {
            if !context.alarm.repeats(&mut query.next_try, patience) {
                continue;
            }
            if query.tries == TRIES || query.awaited.is_empty() {
                failed.push(id);
                continue;
            }
            query.tries += 1;
            for &node in &query.awaited {
                context.send(node, Message::GetShare(id, query.item));
            }
        }
        for id in failed {
            if let Some(query) = self.open.remove(&id) {
                query.give_up(context);
            }
        }
    }

    /// Takes a node's share, and ends its query if that was the last one needed.
    pub(super) fn receive_share(
        &mut self,
        spec: &Spec,
        from: NodeIndex,
        id: u64,
        item: ShareOf,
        share: Vec<Element>,
    ) -> Option<Decoded> {
        let query = self.open.get_mut(&id)?;
        // Ids start again when a node restarts, so the item is compared too.
        if query.item != item || !query.awaited.contains(&from) {
            return None;
        }
        let length = share.len();
        query.awaited.remove(&from);
        query.push(from, share, spec);
        let decoded = query.decode(length, spec)?;
        self.open.remove(&id);
        Some(decoded)
    }
}

impl Query {
    /// Adds a share, unless it cannot be one of this item.
    fn push(&mut self, from: NodeIndex, share: Vec<Element>, spec: &Spec) {
        if let ShareOf::Rows { count, .. } = self.item
            && share.len() != count as usize * COLUMNS
        {
            return;
        }
        let Ok(empty) = Decoder::new(spec.share_params(), share.len()) else { return };
        let decoder = self.decoders.entry(share.len()).or_insert(empty);
        // It refuses only a repeated node or another length, and this is neither.
        let _ = decoder.push(Report { worker: from.worker(), tag: (), result: share });
    }

    /// What the shares of this length give, if they are enough.
    fn decode(&self, length: usize, spec: &Spec) -> Option<Decoded> {
        let decoding = self.decoders.get(&length)?.decode();
        let proven = decoding.proven_group(&());
        // With the outcome's hash to check against, any K shares will do.
        let checked = |hash: Hash| {
            let (_, group) = decoding.groups().next()?;
            rebuild(group, spec).filter(|history| is_round_with_hash(history, hash, spec))
        };
        Some(match (self.purpose, self.item) {
            (Purpose::Accounts(request, first), ShareOf::Rows { round, .. }) => {
                let rows = proven?.at(field::owner_point(first.shard.index()))?;
                Decoded::Accounts { request, first, round, rows }
            }
            (Purpose::Repair, ShareOf::Rows { round, first, count }) => {
                Decoded::Repair(ProvenRows { polynomial: proven?.clone(), round, first, count })
            }
            (Purpose::Blocks(request, wanted, Some(hash)), _) => {
                Decoded::Blocks(request, wanted, checked(hash)?)
            }
            (Purpose::Blocks(request, wanted, None), _) => {
                Decoded::Blocks(request, wanted, rebuild(proven?, spec)?)
            }
            (Purpose::Backfill(hash), _) => Decoded::Backfill(checked(hash)?),
            (Purpose::Accounts(..) | Purpose::Repair, ShareOf::History(_)) => return None,
        })
    }

    fn give_up(self, context: &mut Context) {
        let spec = context.spec();
        let answers = spec.nodes().len() - self.awaited.len();
        let needed = spec.shards().len() + spec.liars();
        match self.purpose {
            Purpose::Accounts(request, _) | Purpose::Blocks(request, ..) => {
                context.respond(request, Err(ApiError::TooFewShares { answers, needed }));
            }
            Purpose::Repair => {
                tracing::warn!(
                    answers,
                    needed,
                    "too few sound shares to repair from; trying again"
                );
            }
            Purpose::Backfill(_) => {
                tracing::debug!(answers, "too few shares of a missed round; trying again");
            }
        }
    }
}

fn rebuild(group: &Group, spec: &Spec) -> Option<History> {
    let pieces: Option<Vec<_>> =
        spec.shards().map(|shard| group.at(field::owner_point(shard.index()))).collect();
    codec::decode(&history::join(pieces?)?).ok()
}

/// Whether the outcome has this hash, and the blocks are exactly those that it accepted.
///
/// A block's hash leaves out its signature. A share is made from the very bytes, though, so the
/// signature is checked too.
fn is_round_with_hash(History { outcome, blocks }: &History, hash: Hash, spec: &Spec) -> bool {
    outcome.hash() == hash
        && outcome.accepted().eq(blocks.iter().map(|block| block.hash(spec)))
        && blocks.iter().all(|block| block.is_whole(spec) && block.header.verify(spec))
}

#[cfg(test)]
mod tests {
    use vers_coding::field::PrimeCharacteristicRing;

    use super::*;
    use crate::Output;
    use crate::replica::testing::{self, Network};

    const REQUEST: RequestId = RequestId(7);
    const ROW: ShareOf = ShareOf::Rows { round: Round(0), first: 1, count: 1 };

    /// Node 0 has started a query for account 1.1.
    fn started(network: &Network) -> (Queries, Context) {
        let mut context = network.context(0);
        let mut queries = Queries::default();
        queries.start(&mut context, ROW, Purpose::Accounts(REQUEST, "1.1".parse().unwrap()));
        (queries, context)
    }

    fn share(network: &Network, node: u16) -> Vec<Element> {
        network.ledger(node).share().row(1).to_vec()
    }

    #[test]
    fn k_plus_a_agreeing_shares_give_the_row_although_another_is_false() {
        let network = Network::new();
        let (mut queries, _) = started(&network);
        let mut receive =
            |node, share| queries.receive_share(&network.spec, NodeIndex(node), 1, ROW, share);
        assert!(receive(0, vec![Element::ONE; COLUMNS]).is_none());
        assert!(receive(1, share(&network, 1)).is_none());
        assert!(receive(2, share(&network, 2)).is_none());
        let Some(Decoded::Accounts { rows, .. }) = receive(3, share(&network, 3)) else {
            panic!("three true shares prove a row");
        };
        let account = network.ledger(1).account("1.1".parse().unwrap()).unwrap();
        assert_eq!(rows, account.to_row());
        assert!(!queries.has(|_| true));
    }

    #[test]
    fn a_node_counts_once_and_only_for_the_item_that_was_asked_for() {
        let network = Network::new();
        let (mut queries, _) = started(&network);
        let other = ShareOf::Rows { round: Round(1), first: 1, count: 1 };
        for (node, item) in [(1, ROW), (1, ROW), (2, ROW), (3, other)] {
            let share = share(&network, node);
            assert!(
                queries.receive_share(&network.spec, NodeIndex(node), 1, item, share).is_none()
            );
        }
    }

    #[test]
    fn silent_nodes_are_asked_again_and_then_the_client_is_told() {
        let network = Network::new();
        let (mut queries, mut context) = started(&network);
        queries.receive_share(&network.spec, NodeIndex(1), 1, ROW, share(&network, 1));
        for _ in 0..TRIES {
            testing::wait_for_alarm(&mut context);
            queries.tend(&mut context);
            assert_eq!(testing::sent(&mut context).len(), 4);
        }
        testing::wait_for_alarm(&mut context);
        queries.tend(&mut context);
        assert!(matches!(
            testing::outputs(&mut context)[..],
            [Output::Response(REQUEST, Err(ApiError::TooFewShares { answers: 1, needed: 3 }))]
        ));
    }

    #[test]
    fn a_missed_round_is_taken_from_k_shares_only_if_it_has_the_known_hash() {
        let network = Network::new();
        let outcome = network.rounds(1)[0].outcome().clone();
        let item = ShareOf::History(Round(1));
        let bytes = codec::encode(&History { outcome: outcome.clone(), blocks: Vec::new() });
        for (hash, is_taken) in [(outcome.hash(), true), (Hash::default(), false)] {
            let mut queries = Queries::default();
            queries.start(&mut network.context(0), item, Purpose::Backfill(hash));
            let mut decoded = None;
            for node in [NodeIndex(1), NodeIndex(2)] {
                let share = history::encode(&bytes, &network.spec.coefficients(node));
                decoded = queries.receive_share(&network.spec, node, 1, item, share);
            }
            assert_eq!(decoded.is_some(), is_taken, "under the hash {hash}");
        }
    }

    #[test]
    fn past_the_limit_a_client_is_told_that_the_node_is_busy() {
        let mut context = Network::new().context(0);
        let mut queries = Queries::default();
        let mut start = || queries.start_for_client(&mut context, ROW, Purpose::Repair);
        for _ in 0..MAX_QUERIES {
            assert_eq!(start(), Ok(()));
        }
        assert_eq!(start(), Err(ApiError::Busy));
    }
}
