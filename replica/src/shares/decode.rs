//! What a query is for, and what its shares give.

use vers_chain::{AccountId, Hash, NodeIndex, Round, Spec, codec, history};
use vers_coding::{Decoder, Element, Group, field};

use crate::context::Asker;
use crate::storage::{Format, History};
use crate::wire::ShareOf;

/// What a query is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// A client's request for accounts, from this one on.
    Accounts(Asker, AccountId),
    /// Clients' reads of an old round, with the hash of its outcome if this node has it.
    Blocks(Round, Option<Hash>),
    Repair,
    /// The node's own share of a missed round, with the hash of its outcome if this node has it.
    Backfill(Option<Hash>),
    /// The transfers of a round that the index lacks, likewise.
    Index(Option<Hash>),
    /// The peers' version of this node's last round, whose outcome has this hash here.
    Compare(Hash),
}

impl Purpose {
    pub(super) fn is_checked_by_hash(self) -> bool {
        match self {
            Self::Blocks(_, hash) | Self::Backfill(hash) | Self::Index(hash) => hash.is_some(),
            Self::Compare(_) => true,
            Self::Accounts(..) | Self::Repair => false,
        }
    }
}

/// What a query found, for the [`Purpose`] of the same name.
#[derive(Debug)]
pub(crate) enum Decoded {
    Accounts { asker: Asker, first: AccountId, round: Round, rows: Vec<Element> },
    Blocks(History),
    Repair(ProvenRows),
    Backfill(History),
    Index(History),
    Compare(History),
}

/// The polynomial on which `count` rows from `first` on lay after `round`.
#[derive(Debug)]
pub(crate) struct ProvenRows {
    pub(crate) polynomial: Group,
    pub(crate) round: Round,
    pub(crate) first: u32,
    pub(crate) count: u32,
}

/// What a query found, and the nodes whose shares were right.
pub(super) type Found = (Decoded, Vec<NodeIndex>);

/// What these shares of one format give, if they are enough.
pub(super) fn decode(
    purpose: Purpose,
    item: ShareOf,
    format: Format,
    shares: &Decoder<()>,
    spec: &Spec,
) -> Option<Found> {
    let decoding = shares.decode();
    let proven = decoding.proven_group(&());
    let history = |hash: Option<Hash>| {
        // With the outcome's hash to check against, any K shares will do.
        let group = if hash.is_some() { decoding.groups().next()?.1 } else { proven? };
        let history = rebuild_history(group, spec)?;
        let is_right = hash.is_none_or(|hash| hash == history.outcome.hash())
            && item == ShareOf::History(history.outcome.round)
            && history.is_whole(format, spec);
        is_right.then_some(history)
    };
    let decoded = match (purpose, item) {
        (Purpose::Accounts(asker, first), ShareOf::Rows { round, .. }) => {
            let rows = proven?.at(field::owner_point(first.shard.index()))?;
            Decoded::Accounts { asker, first, round, rows: spec.unscale(first.shard, &rows)? }
        }
        (Purpose::Repair, ShareOf::Rows { round, first, count }) => {
            Decoded::Repair(ProvenRows { polynomial: proven?.clone(), round, first, count })
        }
        (Purpose::Blocks(_, hash), _) => Decoded::Blocks(history(hash)?),
        (Purpose::Backfill(hash), _) => Decoded::Backfill(history(hash)?),
        (Purpose::Index(hash), _) => Decoded::Index(history(hash)?),
        (Purpose::Compare(hash), _) => {
            Decoded::Compare(history(Some(hash)).or_else(|| history(None))?)
        }
        (Purpose::Accounts(..) | Purpose::Repair, ShareOf::History(_)) => return None,
    };
    let (_, group) = decoding.groups().next()?;
    let is_right = |worker: &u32| !group.errors().unwrap_or_default().contains(worker);
    let right = group.workers().filter(is_right).map(|worker| NodeIndex(worker as u16));
    Some((decoded, right.collect()))
}

/// The round that a group of shares decodes to, unchecked.
pub(crate) fn rebuild_history(group: &Group, spec: &Spec) -> Option<History> {
    let pieces: Option<Vec<_>> =
        spec.shards().map(|shard| group.at(field::owner_point(shard.index()))).collect();
    codec::decode(&history::join(pieces?)?).ok()
}
