//! The record of a sealed span.
//!
//! It holds the span's outcomes in their [short form](crate::wire::span), and what the node saw of each round. Both
//! repeat themselves from round to round, so the record is compressed, which leaves little beside each proof's hash.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use vers_chain::codec::{self, Blob};
use vers_chain::store::{Key, Store, StoreError};
use vers_chain::{NodeIndex, Outcome, Spec, Verdict};
use vers_client::Epochs;
use vers_consensus::{Mark, Path, Summary, Tag, TagGroup};

use super::Seen;
use crate::wire::OutcomeRun;
use crate::wire::span::guess_parent;

/// LZ4 cannot shrink anything by more than this factor.
const MAX_EXPANSION: usize = 256;

/// The compressed encoding of a record.
pub(super) fn pack(value: &impl Serialize) -> Blob {
    lz4_flex::compress_prepend_size(&codec::encode(value)).into()
}

/// Reads a record that was [packed](pack).
pub(super) fn read_packed<T: DeserializeOwned>(
    store: &Store,
    key: Key,
) -> Result<Option<T>, StoreError> {
    let Some(packed) = store.get::<Blob>(key)? else { return Ok(None) };
    let bytes = lz4_flex::block::uncompressed_size(&packed)
        .ok()
        .filter(|&(length, block)| length <= MAX_EXPANSION * block.len())
        .and_then(|(length, block)| lz4_flex::decompress(block, length).ok())
        .ok_or(StoreError::Inconsistent(key))?;
    codec::decode(&bytes).map(Some).map_err(|error| StoreError::Damaged(key, error))
}

#[derive(Debug, Serialize, Deserialize)]
enum ShortSummary {
    /// All the first reports that the node got were on the view that the outcome has, and none was a lie.
    Usual {
        attempt: u32,
        unheard: Vec<NodeIndex>,
    },
    Other(Summary),
}

impl ShortSummary {
    fn of(summary: Summary, outcome: &Outcome, transfers: &[u32], spec: &Spec) -> Self {
        let heard = summary.groups.first().map_or(&[][..], |group| &group.nodes);
        let unheard = spec.nodes().filter(|node| heard.binary_search(node).is_err()).collect();
        let usual = Self::Usual { attempt: summary.attempt, unheard };
        if usual.expand(outcome, transfers, spec) == summary { usual } else { Self::Other(summary) }
    }

    fn expand(&self, outcome: &Outcome, transfers: &[u32], spec: &Spec) -> Summary {
        let (attempt, unheard) = match self {
            Self::Usual { attempt, unheard } => (*attempt, unheard),
            Self::Other(summary) => return summary.clone(),
        };
        let mark = |verdict: &Verdict| match *verdict {
            Verdict::Accepted(hash) | Verdict::Rejected(hash, _) => Mark::Block(hash),
            Verdict::Equivocated => Mark::Equivocated,
            Verdict::Absent => Mark::Absent,
        };
        let view: Vec<_> = outcome.verdicts.iter().map(mark).collect();
        let group = TagGroup {
            tag: Tag::of(&view, outcome.round, spec),
            nodes: spec.nodes().filter(|node| unheard.binary_search(node).is_err()).collect(),
            view: Some(view),
        };
        let parent = guess_parent(outcome);
        Summary {
            path: Path::FirstView,
            attempt,
            leaders: spec.shards().filter_map(|shard| spec.leader(shard, &parent)).collect(),
            transfers: transfers.to_vec(),
            groups: vec![group],
            liars: Vec::new(),
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct SpanRecord {
    pub(super) run: OutcomeRun,
    /// One for each round, or none at all in a span that was fetched.
    seen: Vec<Option<(Vec<u32>, Option<ShortSummary>)>>,
}

impl SpanRecord {
    /// `seen` goes with the `outcomes`, as far as it reaches.
    pub(super) fn new(
        outcomes: &[Outcome],
        seen: Vec<Option<Seen>>,
        epochs: &Epochs,
    ) -> Option<Self> {
        let shorten = |(outcome, seen): (&Outcome, Option<Seen>)| {
            let (transfers, summary) = seen?;
            let spec = epochs.at(outcome.round);
            let summary =
                summary.map(|summary| ShortSummary::of(summary, outcome, &transfers, spec));
            Some((transfers, summary))
        };
        let seen = outcomes.iter().zip(seen).map(shorten).collect();
        Some(Self { run: OutcomeRun::of(outcomes, epochs)?, seen })
    }

    /// What the node saw of the round with this outcome, if the record has that.
    pub(super) fn seen(&self, outcome: &Outcome, spec: &Spec) -> Option<Seen> {
        let place = outcome.round.0.checked_sub(self.run.first.0)?;
        let (transfers, summary) = self.seen.get(place as usize)?.as_ref()?;
        let summary = summary.as_ref().map(|summary| summary.expand(outcome, transfers, spec));
        Some((transfers.clone(), summary))
    }
}
