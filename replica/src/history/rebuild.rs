//! The job that rebuilds a batch's rounds from the peers' answers.
//!
//! A round's outcome checks whatever is rebuilt, so any K right shares will do. The job first decodes all the shares
//! that it has, which corrects one lie for every two shares beyond K. If that fails, it tries sets of K. So a round
//! can be rebuilt while K+a nodes hold a share of it, although a of those lie.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use vers_chain::{Hash, NodeIndex, Round, Shard, Spec, codec, history};
use vers_client::Epochs;
use vers_coding::{Decoder, Element, Report};

use crate::keeper::transfer_hashes;
use crate::shares::rebuild_history;
use crate::storage::{Format, History, Rebuilt, bodies};
use crate::wire::BulkShare;
use crate::wire::span::BULK_SHARE_BYTES;

/// The most sets of K shares that one job tries. That is all of them up to 12 nodes in 3 shards. In a larger network each
/// job tries other ones, and none is needed if K+a of the shares are right.
const MAX_SETS: usize = 256;

/// A round whose blocks are needed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Wanted {
    pub(super) round: Round,
    /// That of its outcome.
    pub(super) hash: Hash,
    /// Whether the node lacks its own share. Otherwise only its index needs the round.
    pub(super) is_missed: bool,
}

pub(super) struct Found {
    /// The round's place in its batch.
    pub(super) place: usize,
    pub(super) rebuilt: Rebuilt,
    /// The length of one node's share of it.
    pub(super) share_bytes: usize,
    /// The hashes of the kept shard's transfers.
    pub(super) transfers: Vec<Hash>,
}

pub(super) struct Attempt {
    pub(super) found: Vec<Found>,
    /// Whether every round that an honest answer has room for is rebuilt now.
    pub(super) is_complete: bool,
    /// The nodes whose shares were right in every round that was found.
    pub(super) right: Vec<NodeIndex>,
}

pub(super) struct Rebuilder {
    pub(super) epochs: Epochs,
    pub(super) me: NodeIndex,
    pub(super) shard: Option<Shard>,
    pub(super) answers: Vec<(NodeIndex, Arc<[BulkShare]>)>,
    /// A secret that orders the shares, so that liars cannot arrange to be in all the sets that are tried.
    pub(super) order: Hash,
}

type Share<'a> = (NodeIndex, &'a [Element]);

impl Rebuilder {
    /// Rebuilds the rounds that have no share's length in `lengths` yet, as far as an honest answer goes.
    pub(super) fn run(&self, rounds: &[Wanted], lengths: &[Option<usize>]) -> Attempt {
        let mut right: BTreeSet<_> = self.answers.iter().map(|(node, _)| *node).collect();
        let (mut found, mut answer_bytes, mut is_complete) = (Vec::new(), 0, true);
        let mut sets_left = MAX_SETS;
        for (place, wanted) in rounds.iter().enumerate() {
            if answer_bytes >= BULK_SHARE_BYTES {
                break;
            }
            if let Some(length) = lengths[place] {
                answer_bytes += length;
                continue;
            }
            let spec = self.epochs.at(wanted.round);
            let Some((history, used)) = self.rebuild(place, wanted, &right, &mut sets_left) else {
                is_complete = false;
                continue;
            };
            right.retain(|node| used.iter().any(|(user, _)| user == node));
            let share_bytes = used.first().map_or(0, |(_, share)| size_of_val(*share));
            answer_bytes += share_bytes;
            let bodies = bodies(&history.blocks);
            found.push(Found {
                place,
                share_bytes,
                rebuilt: Rebuilt::of(&history, &bodies, &spec.history_coefficients(self.me)),
                transfers: transfer_hashes(&bodies, self.shard, spec.id()),
            });
        }
        Attempt { found, is_complete, right: right.into_iter().collect() }
    }

    /// One round, with the shares that were right. Those of the `trusted` nodes are tried first.
    fn rebuild(
        &self,
        place: usize,
        wanted: &Wanted,
        trusted: &BTreeSet<NodeIndex>,
        sets_left: &mut usize,
    ) -> Option<(History, Vec<Share<'_>>)> {
        // Shares of two formats or two lengths lie on different polynomials.
        let mut alike = BTreeMap::<(Format, usize), Vec<Share>>::new();
        for (node, shares) in &self.answers {
            let share = shares.get(place).filter(|share| !share.elements.is_empty());
            let Some(BulkShare { is_signed, elements }) = share else { continue };
            let format = if *is_signed { Format::Signed } else { Format::Unsigned };
            alike.entry((format, elements.len())).or_default().push((*node, elements));
        }

        let spec = self.epochs.at(wanted.round);
        let needed = spec.shards().len();
        for ((format, _), mut shares) in
            alike.into_iter().filter(|(_, shares)| shares.len() >= needed)
        {
            if let Some(found) = decode(&shares, wanted, format, spec) {
                return Some(found);
            }
            shares.sort_by_cached_key(|(node, _)| {
                (!trusted.contains(node), Hash::of("vers 3 place of a share", &(self.order, node)))
            });
            let mut places: Vec<_> = (0..needed).collect();
            let mut has_set = shares.len() > needed;
            while has_set && *sets_left > 0 {
                let set: Vec<_> = places.iter().map(|&place| shares[place]).collect();
                if let Some(found) = decode(&set, wanted, format, spec) {
                    return Some(found);
                }
                *sets_left -= 1;
                has_set = next_set(&mut places, shares.len());
            }
        }
        None
    }
}

/// The round that these shares give, if it is the wanted one, with the shares that were right.
fn decode<'a>(
    shares: &[Share<'a>],
    wanted: &Wanted,
    format: Format,
    spec: &Spec,
) -> Option<(History, Vec<Share<'a>>)> {
    let length = shares.first()?.1.len();
    let mut decoder = Decoder::new(spec.share_params(), length).ok()?;
    for (node, share) in shares {
        decoder.push(Report { worker: node.worker(), tag: (), result: share.to_vec() }).ok()?;
    }
    let decoding = decoder.decode();
    let (_, group) = decoding.groups().next()?;
    let history = rebuild_history(group, spec)?;
    let errors = group.errors()?;
    let right = shares.iter().filter(|(node, _)| !errors.contains(&node.worker()));
    let is_wanted = history.outcome.hash() == wanted.hash && history.is_whole(format, spec);
    // K liars could pad the true round, and so fill each answer with a single one.
    let is_padded = length > history::share_len(codec::size(&history), spec.shards().len());
    (is_wanted && !is_padded).then(|| (history, right.copied().collect()))
}

/// Moves on to the next set of as many places below `count`, and tells whether there is one.
fn next_set(places: &mut [usize], count: usize) -> bool {
    let spare = count - places.len();
    let Some(moved) = (0..places.len()).rfind(|&index| places[index] < spare + index) else {
        return false;
    };
    let first = places[moved] + 1;
    for (place, next) in places[moved..].iter_mut().zip(first..) {
        *place = next;
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_set_of_places_comes_once() {
        let mut sets = vec![[0, 1]];
        let mut places = sets[0];
        while next_set(&mut places, 4) {
            sets.push(places);
        }
        assert_eq!(sets, [[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]]);
    }
}
