//! Asking every node for its share of something, and decoding the answers.
//!
//! Shares are linear in the data, so this is the paper's decoder at degree 1: K+a agreeing shares
//! prove the whole polynomial, and with it every shard's rows and every node's share.

use std::collections::BTreeMap;
use std::sync::Arc;

use vers_chain::{AccountId, Hash, NodeIndex, Round, Spec, codec, history};
use vers_coding::{Decoder, Element, Group, field};
use vers_consensus::{Ranking, Retry};

use super::context::Context;
use super::gradual::Gradual;
use super::peers::Peers;
use super::shares::{Answer, Shares};
use crate::api::ApiError;
use crate::history::{Format, History};
use crate::{RequestId, ShareOf};

/// The most queries under way at once.
const MAX_QUERIES: usize = 64;
/// How often the nodes that have not answered are asked, before a query is given up.
const TRIES: u32 = 3;

/// What a query is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// A client's request for accounts, from this one on.
    Accounts(RequestId, AccountId),
    /// A client's request for part of an old round, with the hash of its outcome if this node has it.
    Blocks(RequestId, Wanted, Option<Hash>),
    Repair,
    /// The node's own share of a missed round, with the hash of its outcome if this node has it.
    Backfill(Option<Hash>),
    /// The transfers of a round that the index lacks, likewise.
    Index(Option<Hash>),
    /// The peers' version of this node's last round, whose outcome has this hash here.
    Compare(Hash),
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
    Index(History),
    Compare(History),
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
    purpose: Purpose,
    shares: Shares,
    /// Set if the query asks only a few nodes at first.
    gradual: Option<Gradual>,
    /// When all nodes that have not answered are asked.
    retry: Retry,
}

pub(super) struct Queries {
    last_id: u64,
    open: BTreeMap<u64, Query>,
    /// By the time that a node took for its share of a round that was fetched in the background.
    ranking: Ranking,
}

impl Queries {
    pub(super) fn new(context: &Context) -> Self {
        Self { last_id: 0, open: BTreeMap::new(), ranking: Ranking::new(&context.seat.key) }
    }

    pub(super) fn has(&self, is: impl Fn(&Purpose) -> bool) -> bool {
        self.open.values().any(|query| is(&query.purpose))
    }

    pub(super) fn cancel(&mut self, is: impl Fn(&Purpose) -> bool) {
        self.open.retain(|_, query| !is(&query.purpose));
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
        let shares = Shares::new(item, context);
        // K shares will do, and those of all nodes could crowd the rounds off a slow link.
        let gradual = match purpose {
            Purpose::Backfill(Some(_)) | Purpose::Compare(_) => {
                Some(Gradual::new(context, &shares, false))
            }
            Purpose::Index(Some(_)) => Some(Gradual::new(context, &shares, true)),
            _ => None,
        };
        let query = Query { purpose, shares, gradual, retry: Retry::at(context.now()) };
        self.last_id += 1;
        self.open.insert(self.last_id, query);
        context.wake_at_once();
    }

    /// Begins every query again, among new peers or in a new code. Rows are asked for as of `tip`,
    /// so that a peer answers only once it has that code too.
    pub(super) fn restart(&mut self, context: &mut Context, tip: Round) {
        for Query { purpose, shares, .. } in std::mem::take(&mut self.open).into_values() {
            let item = match shares.item() {
                ShareOf::Rows { first, count, .. } => ShareOf::Rows { round: tip, first, count },
                history => history,
            };
            self.start(context, item, purpose);
        }
    }

    /// Asks the nodes that have not answered, and gives up the queries that have had their tries.
    pub(super) fn tend(&mut self, context: &mut Context, peers: &Peers) {
        let patience = context.patience();
        let mut failed = Vec::new();
        for (&id, query) in &mut self.open {
            if let Some(gradual) = query.gradual.as_mut().filter(|gradual| gradual.has_unasked()) {
                let nodes = gradual.poll(context, peers, &mut self.ranking);
                if !nodes.is_empty() {
                    query.shares.ask(context, id, &nodes);
                    // That counts as the first try.
                    query.retry = Retry::at(context.now());
                    query.retry.is_due_or_set(&mut context.alarm, patience);
                }
            } else if query.retry.is_due_or_set(&mut context.alarm, patience) {
                if query.retry.tries() > TRIES || query.shares.is_exhausted() {
                    failed.push(id);
                    continue;
                }
                let nodes = query.shares.silent();
                query.shares.ask(context, id, &nodes);
            }
            query.shares.ask_for_signed(context, id);
        }
        for id in failed {
            if let Some(query) = self.open.remove(&id) {
                query.give_up(context);
                // Whoever started it may have something else to ask for.
                context.wake_at_once();
            }
        }
    }

    /// Takes a node's share, and ends its query if that was the last one needed.
    pub(super) fn receive_share(
        &mut self,
        context: &Context,
        id: u64,
        answer: Answer,
    ) -> Option<Decoded> {
        let Query { purpose, shares, gradual, .. } = self.open.get_mut(&id)?;
        let item = shares.item();
        let format = answer.format;
        let code = Arc::clone(shares.code());
        if let Some(gradual) = gradual.as_mut().filter(|_| answer.item == item) {
            gradual.note_answer(answer.from, context.now());
        }
        let decoder = shares.take(answer)?;
        let decoded = decode(*purpose, item, format, decoder, &code)?;
        if let Some(gradual) = gradual
            && let Some((_, group)) = decoder.decode().groups().next()
        {
            let is_right = |worker: &u32| !group.errors().unwrap_or_default().contains(worker);
            let right: Vec<_> =
                group.workers().filter(is_right).map(|worker| NodeIndex(worker as u16)).collect();
            gradual.rank(&right, context, &mut self.ranking);
        }
        self.open.remove(&id);
        Some(decoded)
    }
}

/// What these shares of one format give, if they are enough.
fn decode(
    purpose: Purpose,
    item: ShareOf,
    format: Format,
    shares: &Decoder<()>,
    spec: &Spec,
) -> Option<Decoded> {
    let decoding = shares.decode();
    let proven = decoding.proven_group(&());
    let history = |hash: Option<Hash>| {
        // With the outcome's hash to check against, any K shares will do.
        let group = if hash.is_some() { decoding.groups().next()?.1 } else { proven? };
        let history = rebuild(group, spec)?;
        let is_right = hash.is_none_or(|hash| hash == history.outcome.hash())
            && item == ShareOf::History(history.outcome.round)
            && history.is_whole(format, spec);
        is_right.then_some(history)
    };
    Some(match (purpose, item) {
        (Purpose::Accounts(request, first), ShareOf::Rows { round, .. }) => {
            let rows = proven?.at(field::owner_point(first.shard.index()))?;
            Decoded::Accounts { request, first, round, rows: spec.unscale(first.shard, &rows)? }
        }
        (Purpose::Repair, ShareOf::Rows { round, first, count }) => {
            Decoded::Repair(ProvenRows { polynomial: proven?.clone(), round, first, count })
        }
        (Purpose::Blocks(request, wanted, hash), _) => {
            Decoded::Blocks(request, wanted, history(hash)?)
        }
        (Purpose::Backfill(hash), _) => Decoded::Backfill(history(hash)?),
        (Purpose::Index(hash), _) => Decoded::Index(history(hash)?),
        (Purpose::Compare(hash), _) => {
            Decoded::Compare(history(Some(hash)).or_else(|| history(None))?)
        }
        (Purpose::Accounts(..) | Purpose::Repair, ShareOf::History(_)) => return None,
    })
}

impl Query {
    fn give_up(self, context: &mut Context) {
        let answers = self.shares.answers();
        let needed = self.shares.needed();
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
            Purpose::Backfill(_) | Purpose::Index(_) | Purpose::Compare(_) => {
                tracing::debug!(answers, "too few shares of an old round; going on without it");
            }
        }
    }
}

fn rebuild(group: &Group, spec: &Spec) -> Option<History> {
    let pieces: Option<Vec<_>> =
        spec.shards().map(|shard| group.at(field::owner_point(shard.index()))).collect();
    codec::decode(&history::join(pieces?)?).ok()
}

#[cfg(test)]
mod tests {
    use vers_chain::{COLUMNS, NodeIndex};
    use vers_coding::field::PrimeCharacteristicRing;

    use super::*;
    use crate::replica::testing::{self, Network};
    use crate::{Message, Output};

    const REQUEST: RequestId = RequestId(7);
    const ROW: ShareOf = ShareOf::Rows { round: Round(0), first: 1, count: 1 };

    /// Node 0 has started a query for account 1.1.
    fn started(network: &Network) -> (Queries, Context) {
        let mut context = network.context(0);
        let mut queries = Queries::new(&context);
        queries.start(&mut context, ROW, Purpose::Accounts(REQUEST, "1.1".parse().unwrap()));
        (queries, context)
    }

    fn signed(from: u16, item: ShareOf, share: Vec<Element>) -> Answer {
        Answer { from: NodeIndex(from), item, format: Format::Signed, epoch: None, share }
    }

    fn share(network: &Network, node: u16) -> Vec<Element> {
        network.ledger(node).share().row(1).to_vec()
    }

    #[test]
    fn k_plus_a_agreeing_shares_give_the_row_although_another_is_false() {
        let network = Network::new();
        let (mut queries, context) = started(&network);
        let mut receive =
            |node, share| queries.receive_share(&context, 1, signed(node, ROW, share));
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
        let (mut queries, context) = started(&network);
        let other = ShareOf::Rows { round: Round(1), first: 1, count: 1 };
        for (node, item) in [(1, ROW), (1, ROW), (2, ROW), (3, other)] {
            let share = share(&network, node);
            assert!(queries.receive_share(&context, 1, signed(node, item, share)).is_none());
        }
    }

    #[test]
    fn silent_nodes_are_asked_again_and_then_the_client_is_told() {
        let network = Network::new();
        let (mut queries, mut context) = started(&network);
        queries.receive_share(&context, 1, signed(1, ROW, share(&network, 1)));
        for _ in 0..TRIES {
            testing::wait_for_alarm(&mut context);
            queries.tend(&mut context, &testing::peers());
            assert_eq!(testing::sent(&mut context).len(), 4);
        }
        testing::wait_for_alarm(&mut context);
        queries.tend(&mut context, &testing::peers());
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
            let mut context = network.context(0);
            let mut queries = Queries::new(&context);
            queries.start(&mut context, item, Purpose::Backfill(Some(hash)));
            let mut decoded = None;
            for node in [NodeIndex(1), NodeIndex(2)] {
                let share = history::encode(&bytes, &network.spec.coefficients(node));
                decoded = queries.receive_share(&context, 1, signed(node.0, item, share));
            }
            assert_eq!(decoded.is_some(), is_taken, "under the hash {hash}");
        }
    }

    #[test]
    fn a_missed_round_is_asked_of_k_nodes_and_one_that_failed_is_not_among_the_next() {
        let network = Network::new();
        let history = network.history();
        let item = ShareOf::History(Round(1));
        let answer = |node: u16, as_node| {
            let share = history.share(&network.spec.coefficients(NodeIndex(as_node))).unsigned;
            Answer { format: Format::Unsigned, ..signed(node, item, share) }
        };
        let asked = |queries: &mut Queries, context: &mut Context| {
            queries.tend(context, &testing::peers());
            testing::sent(context).iter().map(|(node, _)| node.0).collect::<Vec<_>>()
        };
        let purpose = Purpose::Backfill(Some(history.outcome.hash()));

        for failure in ["wrong", "silent", "just in time"] {
            let mut context = network.context(0);
            let mut queries = Queries::new(&context);
            queries.start(&mut context, item, purpose);
            let [good, bad] = asked(&mut queries, &mut context)[..] else { panic!("K is 2") };
            queries.receive_share(&context, 1, answer(good, good));
            match failure {
                "wrong" => assert!(queries.receive_share(&context, 1, answer(bad, 0)).is_none()),
                "silent" => context.set_time(context.patience()),
                _ => {
                    context.set_time(context.patience() * 9 / 10);
                    queries.receive_share(&context, 1, answer(bad, bad));
                }
            }
            for node in asked(&mut queries, &mut context) {
                queries.receive_share(&context, 1, answer(node, node));
            }
            assert!(!queries.has(|_| true), "the round is rebuilt past a share that is {failure}");

            for _ in 0..20 {
                queries.start(&mut context, item, purpose);
                let next = asked(&mut queries, &mut context);
                assert!(
                    next.len() == 2 && !next.contains(&bad),
                    "{next:?} after {bad} was {failure}"
                );
                queries.cancel(|_| true);
            }
        }
    }

    #[test]
    fn formats_do_not_mix_and_one_signed_share_has_the_others_asked_for_theirs() {
        let network = Network::new();
        let mut context = network.context(0);
        let history = network.history();
        let item = ShareOf::History(Round(1));
        let mut queries = Queries::new(&context);
        queries.start(&mut context, item, Purpose::Backfill(Some(history.outcome.hash())));
        // The two that are connected are asked first.
        let mut peers = testing::peers();
        peers.note_connected(NodeIndex(1));
        peers.note_connected(NodeIndex(2));
        queries.tend(&mut context, &peers);
        assert_eq!(testing::sent(&mut context)[0].1, Message::GetHistory(1, Round(1)));

        let coefficients = network.spec.coefficients(NodeIndex(1));
        let kept = history.share(&coefficients);
        let unsigned =
            Answer { format: Format::Unsigned, ..signed(1, item, kept.unsigned.clone()) };
        assert!(queries.receive_share(&context, 1, unsigned).is_none());
        // This is how the first release codes a round.
        let old =
            history::encode(&codec::encode(&history), &network.spec.coefficients(NodeIndex(2)));
        assert!(queries.receive_share(&context, 1, signed(2, item, old)).is_none());
        queries.tend(&mut context, &testing::peers());
        queries.tend(&mut context, &testing::peers());
        let mut sent = testing::sent(&mut context);
        sent.retain(|(node, _)| node.0 <= 2);
        assert_eq!(sent, [(NodeIndex(1), Message::GetShare(1, item))]);

        let second = signed(1, item, kept.signed(&coefficients).unwrap());
        let Some(Decoded::Backfill(found)) = queries.receive_share(&context, 1, second) else {
            panic!("two signed shares rebuild the round");
        };
        assert_eq!(found.blocks, history.blocks);
    }

    #[test]
    fn past_the_limit_a_client_is_told_that_the_node_is_busy() {
        let mut context = Network::new().context(0);
        let mut queries = Queries::new(&context);
        let mut start = || queries.start_for_client(&mut context, ROW, Purpose::Repair);
        for _ in 0..MAX_QUERIES {
            assert_eq!(start(), Ok(()));
        }
        assert_eq!(start(), Err(ApiError::Busy));
    }
}
