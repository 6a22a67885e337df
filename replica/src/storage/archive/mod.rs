//! What a node keeps of the chain, and for how long.
//!
//! Each final round is one atomic batch. Its proof, certificate and blocks stay for the window, and then give way to the
//! node's share of them. Its outcome and summary are kept permanently, and move into their span's record once that is
//! sealed. Its changes to the tables stay until a checkpoint has passed it, since a start replays them.
//!
//! | file | holds |
//! |---|---|
//! | `open.rs` | loading the tables at a start |
//! | `epochs.rs` | the rounds that began the epochs |
//! | `backlog.rs` | coding the rounds that leave the window |
//! | `spans.rs`, `span_record.rs` | sealing old rounds in spans, and reading them back |
//! | `times.rs` | when each round became final |
//! | `missed.rs` | the rounds that the node has jumped over, and storing them as they are fetched |

mod backlog;
mod epochs;
mod missed;
mod open;
mod span_record;
mod spans;
mod times;

use std::cell::Cell;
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
pub(crate) use self::missed::{FetchedOutcomes, Rebuilt};
pub(crate) use self::open::{Opened, ReadAccounts};
pub(crate) use self::spans::span_cost;
use super::history::{Format, History, HistoryShare};
use super::runs::Runs;
use crate::wire::span::idle_blocks;

/// No chain gets this far, and sums of rounds up to it cannot overflow.
const MAX_ROUND: Round = Round(1 << 62);

/// Rounds that the node jumped over, and of which it lacks even the outcomes.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Gap {
    pub(crate) first: Round,
    pub(crate) last: Round,
    /// The hash of the last one's outcome. Each outcome then vouches for the one before.
    pub(crate) hash: Hash,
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

/// The work on old rounds that is left. A database before version 4 has no such record.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
struct Arrears {
    /// The rounds whose outcomes are still records of their own, although they have left the window.
    unsealed: Runs,
    /// The missed rounds whose outcomes the node has fetched, but not yet its share.
    unshared: Runs,
    /// The rounds that the node did not see become final, and whose times it has yet to ask its peers for.
    untimed: Runs,
    /// Whether every member is known to be past wire version 1, which needs the headers' signatures in old rounds.
    may_seal: bool,
}

impl Arrears {
    fn fits(&self, extent: &Extent) -> bool {
        self.unsealed.end_by(extent.coded)
            && self.unshared.end_by(extent.coded)
            && self.untimed.end_by(extent.tip)
    }
}

/// What a node saw of a round: how many transfers each shard applied, and its summary unless it missed the round.
type Seen = (Vec<u32>, Option<Summary>);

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
    arrears: Arrears,
    /// Those two as they were last stored, so that they are written only when they have changed.
    stored: (Backlog, Option<Arrears>),
    /// The time of the latest round that has one, or 0.
    latest_time: u64,
    /// How many sealed spans have been expanded.
    expanded_spans: Cell<u64>,
    /// The round after which a start would replay.
    checkpoint: Round,
}

impl Archive {
    /// Stores a final round, and what it does to the tables. `clock` is the time of day, if the node knows it.
    pub(crate) fn commit(
        &mut self,
        round: &FinalRound,
        changes: &Changes,
        summaries: &[(Round, &Summary)],
        clock: Option<u64>,
    ) -> Result<(), StoreError> {
        let mut batch = Batch::default();
        self.put_whole(round, &mut batch);
        for &(round, summary) in summaries {
            batch.put(Key::Summary(round), &(&summary.transfers, Some(summary)));
        }
        self.append(round.outcome(), changes, clock, batch)
    }

    /// The same for a round from another node's database, which may no longer have it `whole`.
    pub(super) fn commit_replayed(
        &mut self,
        history: &History,
        whole: Option<&FinalRound>,
        changes: &Changes,
        time: Option<u64>,
    ) -> Result<(), StoreError> {
        let number = history.outcome.round;
        let mut batch = Batch::default();
        batch.put(
            Key::Summary(number),
            &(history.transfer_counts(&bodies(&history.blocks)), None::<Summary>),
        );
        if let Some(whole) = whole {
            self.put_whole(whole, &mut batch);
        } else {
            self.leave_window_through(self.extent.tip);
            self.extent.coded = number;
            self.arrears.unsealed.insert(number..=number);
            self.put_share(&Coded::of(history, &self.coefficients(number)), &mut batch);
        }
        self.append(&history.outcome, changes, time, batch)
    }

    fn put_whole(&mut self, round: &FinalRound, batch: &mut Batch) {
        let number = round.outcome().round;
        batch.put(
            Key::Contents(number),
            &(&round.candidate.proof, &round.certificate, &round.blocks),
        );
        self.leave_window_through(number.minus(self.window));
    }

    /// Makes a round the last one, in a batch that has the rest of its records.
    fn append(
        &mut self,
        outcome: &Outcome,
        changes: &Changes,
        time: Option<u64>,
        mut batch: Batch,
    ) -> Result<(), StoreError> {
        let number = outcome.round;
        batch.put(Key::Outcome(number), outcome);
        batch.put(Key::Changes(number), &changes.stored());
        if let Some(time) = time {
            self.put_own_time(number, time, &mut batch)?;
        }
        self.backlog.note_changes(number);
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
        self.arrears.untimed.insert(self.extent.tip.next()..=round);
        self.extent.tip = round;
        self.extent.coded = round;
        self.write_checkpoint(batch, round)
    }

    /// A round's history keeps the code of its epoch.
    pub(crate) fn coefficients(&self, round: Round) -> Vec<Element> {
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
        debug_assert!(self.arrears.fits(&self.extent), "the arrears are of final rounds");
        self.backlog.remove_changes_through(self.checkpoint, &mut batch);
        if self.stored.0 != self.backlog {
            batch.put(Key::Backlog, &self.backlog);
            self.stored.0.clone_from(&self.backlog);
        }
        if self.stored.1.as_ref() != Some(&self.arrears) {
            batch.put(Key::Arrears, &self.arrears);
            self.stored.1 = Some(self.arrears.clone());
        }
        batch.put(Key::Extent, &self.extent);
        self.store.write(batch)
    }

    pub(crate) fn sync(&mut self) -> Result<(), StoreError> {
        self.store.sync()
    }

    pub(crate) fn store(&self) -> &Store {
        &self.store
    }

    /// What the node saw of a round, unless it has missed that.
    fn seen(&self, round: Round) -> Result<Option<Seen>, StoreError> {
        if self.is_missed(round) {
            return Ok(None);
        }
        if let Some(seen) = self.store.get(Key::Summary(round))? {
            return Ok(Some(seen));
        }
        let Some(outcome) = self.outcome(round)? else { return Ok(None) };
        let spec = self.epochs.at(round);
        let sealed = self.span(round)?.and_then(|span| span.seen(&outcome, spec));
        // Of an idle round that it has fetched, the node stores only the outcome.
        Ok(Some(sealed.unwrap_or_else(|| (vec![0; outcome.verdicts.len()], None))))
    }

    /// How many transfers of each shard a round applied, unless the node has missed it.
    pub(crate) fn transfer_counts(&self, round: Round) -> Result<Option<Vec<u32>>, StoreError> {
        Ok(self.seen(round)?.map(|(counts, _)| counts))
    }

    pub(crate) fn outcome(&self, round: Round) -> Result<Option<Outcome>, StoreError> {
        match self.store.get(Key::Outcome(round))? {
            None => self.sealed_outcome(round),
            own_record => Ok(own_record),
        }
    }

    pub(crate) fn info(&self, round: Round) -> Result<Option<RoundInfo>, StoreError> {
        let Some((transfers, summary)) = self.seen(round)? else { return Ok(None) };
        let outcome = self.outcome(round)?.ok_or(StoreError::Missing(Key::Outcome(round)))?;
        let mut info =
            RoundInfo::new(&outcome, &transfers, summary.as_ref(), self.epochs.at(round));
        info.time = self.time(round)?;
        Ok(Some(info))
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

    /// The history of a round that accepted only empty blocks, which follows from its outcome.
    pub(crate) fn idle_history(&self, round: Round) -> Result<Option<History>, StoreError> {
        let Some(outcome) = self.outcome(round)? else { return Ok(None) };
        let blocks = idle_blocks(&outcome, self.epochs.at(round));
        Ok(blocks.map(|blocks| History { outcome, blocks }))
    }

    /// The node's share of a round's [`History`], in the window or past it. A round that was
    /// coded under database version 1 comes in the signed format, whichever is wanted.
    pub(crate) fn history_share(
        &self,
        round: Round,
        wanted: Format,
    ) -> Result<FoundShare, StoreError> {
        let stored = self.stored_share(round, wanted)?;
        if stored.elements > 0 {
            return Ok(stored);
        }
        let Some(history) = self.idle_history(round)? else { return Ok(stored) };
        Ok(self.in_format(history.share(&self.coefficients(round)), round, wanted))
    }

    /// The same, except for an idle round whose share is no longer stored.
    pub(crate) fn stored_share(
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
        Ok(self.in_format(share, round, wanted))
    }

    fn in_format(&self, share: HistoryShare, round: Round, wanted: Format) -> FoundShare {
        let elements = share.unsigned.len();
        let share = match wanted {
            Format::Unsigned => Some(share.unsigned),
            Format::Signed => share.signed(&self.coefficients(round)),
        };
        FoundShare { share: share.map(|share| (wanted, share)), elements }
    }

    pub(crate) fn last_round(&self) -> Round {
        self.extent.tip
    }

    /// The first round that is held whole.
    pub(crate) fn first_whole(&self) -> Round {
        self.extent.coded.next()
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
