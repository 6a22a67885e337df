//! What a node keeps of the chain, and for how long.
//!
//! Each final round is one atomic batch. Its outcome and summary are kept permanently. Its proof,
//! certificate and blocks stay for the window, and then give way to the node's share of them. The
//! tables are checkpointed every so often, and a start replays the rounds since.

mod epochs;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vers_chain::store::{Backend, Batch, Key, Store, StoreError};
use vers_chain::{
    Block, Body, Changes, GenesisAccount, Hash, Ledger, NodeIndex, Outcome, Round, Row, Table, Tip,
    codec,
};
use vers_coding::Element;
use vers_consensus::{Candidate, Certificate, FinalRound, Proof, Summary};

use vers_client::Epochs;
use vers_client::api::RoundInfo;

pub use self::epochs::stored_epochs;
use super::history::{Format, History, HistoryShare};
use crate::error::NodeError;

/// The most rounds that a start replays.
const CHECKPOINT_ROUNDS: u64 = 64;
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

/// Rows of a table as they stood after an earlier round.
pub(crate) struct PastRows {
    pub(crate) rows: Vec<Row>,
    /// The bytes of the later rounds, which were read in order to undo them.
    pub(crate) bytes_read: usize,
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
    checkpoint: Round,
}

impl Archive {
    /// Opens the store, and gives the ledger at its last round and whether that is sound. The store
    /// learns any of the `known` epochs that it lacks.
    pub(crate) fn open(
        backend: Box<dyn Backend>,
        known: &Epochs,
        node: NodeIndex,
        accounts: &[GenesisAccount],
        window: u64,
    ) -> Result<(Self, Ledger, bool), NodeError> {
        let genesis = known.genesis();
        vers_chain::store::check_chain(&*backend, genesis)?;
        let epochs = stored_epochs(&*backend, genesis)?;
        let store = Store::open(backend, genesis, node)?;
        let epoch = store.get(Key::CheckpointEpoch)?.unwrap_or(0);
        let spec = epochs.get(epoch).ok_or(StoreError::Missing(Key::Epoch(epoch)))?;
        let stored = store.load_checkpoint(spec, node)?;
        let extent: Extent = store.get(Key::Extent)?.unwrap_or_default();
        // Until the first checkpoint, genesis is one.
        let (mut ledger, mut sound) =
            stored.unwrap_or_else(|| (Ledger::genesis(genesis, node, accounts), true));
        let checkpoint = ledger.tip().round;
        let mut archive = Self { epochs, node, store, window, extent, checkpoint };

        while ledger.tip().round < archive.extent.tip {
            sound &= archive.enter_epoch(&mut ledger);
            archive.replay_next(&mut ledger)?;
        }
        if !archive.extent.ends_at(ledger.tip().round) {
            return Err(StoreError::Inconsistent(Key::Extent).into());
        }

        // A node that could not read amendments has stored this round like any other, and stopped there.
        if let Some(tip) = archive.whole(archive.extent.tip)?
            && let Some(epochs) = archive.epochs_after(&tip)?
        {
            archive.learn(&epochs)?;
        }
        archive.learn(known)?;
        sound &= archive.enter_epoch(&mut ledger);
        let shards = ledger.share().coefficients().len();
        if archive.knows_its_epoch() && ledger.tip().state.rows.len() != shards {
            return Err(StoreError::Inconsistent(Key::Checkpoint).into());
        }
        Ok((archive, ledger, sound))
    }

    /// Applies the stored round after the ledger's tip.
    fn replay_next(&self, ledger: &mut Ledger) -> Result<(), StoreError> {
        let round = ledger.tip().round.next();
        let whole = self.whole(round)?.ok_or(StoreError::Missing(Key::Contents(round)))?;
        let changes = Changes::new(&bodies(&whole.blocks), &ledger.tip().state.rows);
        let Outcome { parent, state, .. } = whole.outcome();
        // An amendment may have added an empty shard.
        let has_its_rows = matches!(state.rows.strip_prefix(changes.rows()), Some([] | [0]));
        if whole.outcome().round != round || *parent != ledger.tip().hash || !has_its_rows {
            return Err(StoreError::Inconsistent(Key::Outcome(round)));
        }
        ledger.apply(whole.outcome().tip(), &changes);
        Ok(())
    }

    /// Stores a round that `ledger` has just applied, and tells whether that made a checkpoint.
    pub(crate) fn commit(
        &mut self,
        round: &FinalRound,
        summaries: &[(Round, &Summary)],
        ledger: &mut Ledger,
        sound: bool,
    ) -> Result<bool, StoreError> {
        let number = round.outcome().round;
        let mut batch = Batch::default();
        batch.put(Key::Outcome(number), round.outcome());
        batch.put(
            Key::Contents(number),
            &(&round.candidate.proof, &round.certificate, &round.blocks),
        );
        for &(round, summary) in summaries {
            batch.put(Key::Summary(round), &(&summary.transfers, Some(summary)));
        }
        let checkpoints = number >= self.checkpoint.plus(CHECKPOINT_ROUNDS.min(self.window));
        if checkpoints {
            batch.checkpoint(ledger, sound);
            self.checkpoint = number;
        }
        self.encode_through(number.minus(self.window).min(self.checkpoint), &mut batch)?;
        self.extent.tip = number;
        self.write(batch)?;
        Ok(checkpoints)
    }

    /// Stores the tables as they are now.
    pub(crate) fn checkpoint(
        &mut self,
        ledger: &mut Ledger,
        sound: bool,
    ) -> Result<(), StoreError> {
        let mut batch = Batch::default();
        batch.checkpoint(ledger, sound);
        self.checkpoint = ledger.tip().round;
        self.write(batch)
    }

    /// Moves to the tip of a blank ledger, leaving a gap.
    pub(crate) fn jump(&mut self, ledger: &mut Ledger) -> Result<(), StoreError> {
        let mut batch = Batch::default();
        self.encode_through(self.extent.tip, &mut batch)?;
        let Tip { round, hash, .. } = *ledger.tip();
        self.extent.gaps.push(Gap { first: self.extent.tip.next(), last: round, hash });
        self.extent.tip = round;
        self.extent.coded = round;
        self.checkpoint = round;
        batch.checkpoint(ledger, false);
        self.write(batch)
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
        self.put_share(history, &mut batch);
        self.write(batch)
    }

    fn encode_through(&mut self, last: Round, batch: &mut Batch) -> Result<(), StoreError> {
        while self.extent.coded < last {
            let round = self.extent.coded.next();
            if let Some(whole) = self.whole(round)? {
                self.put_share(&whole.into(), batch);
                batch.remove(Key::Contents(round));
            }
            self.extent.coded = round;
        }
        Ok(())
    }

    fn put_share(&mut self, history: &History, batch: &mut Batch) {
        let share = history.share(&self.coefficients(history.outcome.round));
        self.extent.history_bytes += size_of_val(&share.unsigned[..]) as u64;
        self.extent.history_block_bytes += codec::size(&history.blocks) as u64;
        batch.put(Key::UnsignedHistory(history.outcome.round), &share);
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
            self.extent.coded <= self.checkpoint,
            "a start can replay every round since the checkpoint"
        );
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

    /// The rows of `table` from `first` on as they stood after `round`, or `None` if that round
    /// has left the window.
    pub(crate) fn rows_at(
        &self,
        table: &Table,
        round: Round,
        first: u32,
        count: u32,
    ) -> Result<Option<PastRows>, StoreError> {
        if round < self.extent.coded {
            return Ok(None);
        }
        let mut rows: Vec<Row> =
            (first..first.saturating_add(count)).map(|row| table.row(row)).collect();
        let mut bytes_read = 0;
        for later in round.next().0..=self.extent.tip.0 {
            let Some(whole) = self.whole(Round(later))? else { return Ok(None) };
            bytes_read += codec::size(&whole);
            let changes = Changes::ending_with(&bodies(&whole.blocks), &whole.outcome().state.rows);
            changes.undo(&mut rows, first, table.coefficients());
        }
        Ok(Some(PastRows { rows, bytes_read }))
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
