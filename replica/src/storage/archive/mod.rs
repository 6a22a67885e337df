//! What a node keeps of the chain, and for how long.
//!
//! Each final round is one atomic batch. Its outcome and summary are kept permanently. Its proof, certificate and
//! blocks stay for the window, and then give way to the node's share of them. Its changes to the tables stay until a
//! checkpoint has passed it, since a start replays them.

mod backlog;
mod epochs;
mod open;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vers_chain::store::{Batch, Key, Store, StoreError};
use vers_chain::{Block, Body, Changes, Hash, NodeIndex, Outcome, Round, Tip};
use vers_client::Epochs;
use vers_client::api::RoundInfo;
use vers_coding::Element;
use vers_consensus::{Candidate, Certificate, FinalRound, Proof, Summary};

use self::backlog::Backlog;
pub(crate) use self::backlog::Coded;
pub use self::epochs::stored_epochs;
pub(crate) use self::open::{Opened, ReadAccounts};
use super::history::{Format, History, HistoryShare};

/// No chain gets this far, and sums of rounds up to it cannot overflow.
const MAX_ROUND: Round = Round(1 << 62);

/// Rounds that the node jumped over, and has yet to fetch its share of.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Gap {
    first: Round,
    last: Round,
    /// The hash of the last one's outcome. Each outcome then vouches for the one before.
    hash: Hash,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Extent {
    tip: Round,
    /// The rounds after this one are held whole.
    coded: Round,
    gaps: Vec<Gap>,
    history_bytes: u64,
    history_block_bytes: u64,
}

impl Extent {
    /// Whether this can describe a store whose last round is `tip`.
    fn ends_at(&self, tip: Round) -> bool {
        let bounds = self.gaps.iter().flat_map(|gap| [gap.first, gap.last]);
        self.tip == tip && bounds.chain([self.coded, tip, MAX_ROUND]).is_sorted()
    }
}

/// What a node has for a peer that wants its share of a round.
pub(crate) struct FoundShare {
    pub(crate) share: Option<(Format, Vec<Element>)>,
    /// The length of the stored share, which is read even if it cannot be put in the format wanted.
    pub(crate) elements: usize,
}

pub(crate) struct Archive {
    /// The node's only copy of the epochs.
    epochs: Epochs,
    node: NodeIndex,
    store: Store,
    window: u64,
    extent: Extent,
    backlog: Backlog,
    /// The round after which a start would replay.
    checkpoint: Round,
}

impl Archive {
    /// Stores a final round, and what it does to the tables.
    pub(crate) fn commit(
        &mut self,
        round: &FinalRound,
        changes: &Changes,
        summaries: &[(Round, &Summary)],
    ) -> Result<(), StoreError> {
        let number = round.outcome().round;
        let mut batch = Batch::default();
        batch.put(Key::Outcome(number), round.outcome());
        batch.put(
            Key::Contents(number),
            &(&round.candidate.proof, &round.certificate, &round.blocks),
        );
        batch.put(Key::Changes(number), &changes.stored());
        for &(round, summary) in summaries {
            batch.put(Key::Summary(round), &(&summary.transfers, Some(summary)));
        }
        self.backlog.note_changes(number);
        self.leave_window_through(number.minus(self.window));
        self.extent.tip = number;
        self.write(batch)
    }

    /// Stores the last part of a snapshot, which has a checkpoint of this round.
    pub(super) fn write_checkpoint(
        &mut self,
        batch: Batch,
        round: Round,
    ) -> Result<(), StoreError> {
        self.checkpoint = round;
        self.write(batch)
    }

    /// How many rounds a start would replay.
    pub(super) fn rounds_since_checkpoint(&self) -> u64 {
        self.extent.tip.0 - self.checkpoint.0
    }

    /// How many of the latest rounds are held whole.
    pub(crate) fn window(&self) -> u64 {
        self.window
    }

    /// Moves to a later tip, leaving a gap. `batch` has a checkpoint of that tip.
    pub(super) fn jump(
        &mut self,
        &Tip { round, hash, .. }: &Tip,
        batch: Batch,
    ) -> Result<(), StoreError> {
        self.leave_window_through(self.extent.tip);
        self.extent.gaps.push(Gap { first: self.extent.tip.next(), last: round, hash });
        self.extent.tip = round;
        self.extent.coded = round;
        self.write_checkpoint(batch, round)
    }

    /// The latest round before `end` that the node has no share of, with the hash of its outcome if
    /// the node knows that.
    pub(crate) fn last_missed_before(&self, end: Round) -> Option<(Round, Option<Hash>)> {
        let gap = self.extent.gaps.iter().rfind(|gap| gap.first < end)?;
        Some(if gap.last < end { (gap.last, Some(gap.hash)) } else { (end.minus(1), None) })
    }

    /// The first of the run of missed rounds that holds this one.
    pub(crate) fn first_missed_with(&self, round: Round) -> Round {
        let gap = self.extent.gaps.iter().find(|gap| (gap.first..=gap.last).contains(&round));
        gap.map_or(round, |gap| gap.first)
    }

    /// Stores the node's share of a round that is known to be the chain's, if it was missed. One that
    /// ended an epoch stays missed until the node has the proof of that.
    pub(crate) fn fill(&mut self, history: &History) -> Result<(), StoreError> {
        let History { outcome, blocks } = history;
        let round = outcome.round;
        if self.lacks_epoch_of(round, blocks) {
            return Ok(());
        }
        let gaps = &mut self.extent.gaps;
        let Some(place) = gaps.iter().position(|gap| (gap.first..=gap.last).contains(&round))
        else {
            return Ok(());
        };
        let before = Gap { last: round.minus(1), hash: outcome.parent, ..gaps[place] };
        let after = Gap { first: round.next(), ..gaps[place] };
        gaps.splice(place..=place, [before, after].into_iter().filter(|gap| gap.first <= gap.last));

        let mut transfers = vec![0; outcome.verdicts.len()];
        for (block, body) in blocks.iter().zip(bodies(blocks)) {
            transfers[block.header.shard.index()] = body.transfer_count() as u32;
        }
        let mut batch = Batch::default();
        batch.put(Key::Outcome(outcome.round), outcome);
        batch.put(Key::Summary(outcome.round), &(transfers, None::<Summary>));
        self.put_share(&self.uncoded(history.clone()).code(), &mut batch);
        self.write(batch)
    }

    /// A round's history keeps the code of its epoch.
    fn coefficients(&self, round: Round) -> Vec<Element> {
        self.epochs.at(round).history_coefficients(self.node)
    }

    pub(crate) fn write(&mut self, mut batch: Batch) -> Result<(), StoreError> {
        debug_assert!(
            self.extent.ends_at(self.extent.tip),
            "the gaps are in order, and before the window"
        );
        debug_assert!(
            self.backlog.fits(self.extent.coded, self.extent.tip),
            "the backlog is in order"
        );
        self.backlog.remove_changes_through(self.checkpoint, &mut batch);
        batch.put(Key::Backlog, &self.backlog);
        batch.put(Key::Extent, &self.extent);
        self.store.write(batch)
    }

    pub(crate) fn sync(&mut self) -> Result<(), StoreError> {
        self.store.sync()
    }

    pub(crate) fn store(&self) -> &Store {
        &self.store
    }

    /// How many transfers of each shard a round applied, unless the node has missed it.
    pub(crate) fn transfer_counts(&self, round: Round) -> Result<Option<Vec<u32>>, StoreError> {
        let summary: Option<(Vec<u32>, Option<Summary>)> = self.store.get(Key::Summary(round))?;
        Ok(summary.map(|(counts, _)| counts))
    }

    pub(crate) fn outcome(&self, round: Round) -> Result<Option<Outcome>, StoreError> {
        self.store.get(Key::Outcome(round))
    }

    pub(crate) fn info(&self, round: Round) -> Result<Option<RoundInfo>, StoreError> {
        let Some(outcome) = self.outcome(round)? else { return Ok(None) };
        let (transfers, summary): (Vec<u32>, Option<Summary>) =
            self.store.require(Key::Summary(round))?;
        Ok(Some(RoundInfo::new(&outcome, &transfers, summary.as_ref(), self.epochs.at(round))))
    }

    /// A round in the window.
    pub(crate) fn whole(&self, round: Round) -> Result<Option<FinalRound>, StoreError> {
        let contents = self.store.get::<(Proof, Certificate, Vec<Block>)>(Key::Contents(round))?;
        let Some((proof, certificate, blocks)) = contents else { return Ok(None) };
        let outcome = self.store.require(Key::Outcome(round))?;
        Ok(Some(FinalRound {
            candidate: Arc::new(Candidate { outcome, proof }),
            certificate,
            blocks,
        }))
    }

    /// The node's share of a round's [`History`], in the window or past it. A round that was
    /// coded under database version 1 comes in the signed format, whichever is wanted.
    pub(crate) fn history_share(
        &self,
        round: Round,
        wanted: Format,
    ) -> Result<FoundShare, StoreError> {
        let share = match self.whole(round)? {
            Some(whole) => Some(History::from(whole).share(&self.coefficients(round))),
            None => self.store.get::<HistoryShare>(Key::UnsignedHistory(round))?,
        };
        let Some(share) = share else {
            let old: Option<Vec<Element>> = self.store.get(Key::History(round))?;
            let elements = old.as_ref().map_or(0, Vec::len);
            return Ok(FoundShare { share: old.map(|old| (Format::Signed, old)), elements });
        };
        let elements = share.unsigned.len();
        let share = match wanted {
            Format::Unsigned => Some(share.unsigned),
            Format::Signed => share.signed(&self.coefficients(round)),
        };
        Ok(FoundShare { share: share.map(|share| (wanted, share)), elements })
    }

    /// The first round that is held whole.
    pub(crate) fn first_whole(&self) -> Round {
        self.extent.coded.next()
    }

    pub(crate) fn missed_rounds(&self) -> u64 {
        self.extent.gaps.iter().map(|gap| gap.last.0 - gap.first.0 + 1).sum()
    }

    /// The bytes of the history shares.
    pub(crate) fn history_bytes(&self) -> u64 {
        self.extent.history_bytes
    }

    /// The bytes of the blocks that the history shares stand for.
    pub(crate) fn history_block_bytes(&self) -> u64 {
        self.extent.history_block_bytes
    }

    pub(crate) fn stored_bytes(&self) -> u64 {
        // sled may remove a file while its folder is being measured.
        self.store.size().unwrap_or(0)
    }
}

/// The bodies of accepted blocks, which a quorum has found to decode. An amendment's is empty.
pub(crate) fn bodies(blocks: &[Block]) -> Vec<Body> {
    blocks.iter().map(|block| block.decode().unwrap_or_default()).collect()
}
