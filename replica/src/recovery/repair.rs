//! Rebuilding a node's tables from its peers' shares.
//!
//! The node goes on applying rounds to tables that may be wrong. For one range of rows at a time
//! it decodes what they should have held after some recent round, and adds the difference from
//! what they did hold then. Updates are linear, so that is right for the present too, and a repair
//! may take longer than the window.

use std::collections::BTreeSet;

use vers_chain::Row;
use vers_chain::store::StoreError;
use vers_client::api::RepairProgress;
use vers_coding::field;

use crate::context::Context;
use crate::io::Event;
use crate::shares::{ProvenRows, Purpose, Queries};
use crate::wire::{MAX_SHARE_ROWS, ShareOf};

/// Why a node's tables cannot be trusted.
#[derive(Debug, Clone, Copy, thiserror::Error)]
pub(crate) enum Damage {
    #[error("they were left unsound")]
    LeftUnsound,
    #[error("the rounds that lead to them are no longer held")]
    Jumped,
    #[error("this node's result was off the proven polynomial")]
    WrongResult,
    #[error("this node's own block was rejected")]
    OwnBlockRejected,
    #[error("this node keeps another shard now")]
    Moved,
}

#[derive(Default)]
pub(crate) struct Repair {
    progress: Option<RepairProgress>,
}

impl Repair {
    /// How far the latest repair has come.
    pub(crate) fn progress(&self) -> Option<RepairProgress> {
        self.progress
    }

    pub(crate) fn is_under_way(&self) -> bool {
        self.progress.is_some_and(|progress| !progress.done)
    }

    /// Stops the node from reporting, leading and serving shares until its tables are rebuilt.
    pub(crate) fn distrust(
        &mut self,
        context: &mut Context,
        queries: &mut Queries,
        damage: Damage,
    ) -> Result<(), StoreError> {
        tracing::warn!("rebuilding this node's tables from its peers' shares: {damage}");
        context.chain.set_sound(false)?;
        queries.cancel(|purpose| *purpose == Purpose::Repair);
        self.progress = None;
        self.check(context);
        context.emit(Event::Damaged);
        Ok(())
    }

    /// Starts to check every row, unless that is under way. A node that has no cause to doubt its
    /// tables goes on using them, so all nodes may check at once.
    pub(crate) fn check(&mut self, context: &Context) -> RepairProgress {
        let progress = match self.progress {
            Some(progress) if !progress.done => progress,
            _ => {
                let mut fresh = RepairProgress::default();
                fresh.rows = context.tip().state.share_rows();
                fresh
            }
        };
        self.progress = Some(progress);
        progress
    }

    /// Asks for the next rows, and tells whether a repair has just ended.
    pub(super) fn tend(
        &mut self,
        context: &mut Context,
        queries: &mut Queries,
    ) -> Result<bool, StoreError> {
        // `history` first fetches the tip's blocks, since they tell which code the rows are in.
        let progress = self.progress.as_mut().filter(|_| context.condition().may_check_round());
        let Some(progress) = progress.filter(|progress| !progress.done) else {
            return Ok(false);
        };
        progress.rows = context.tip().state.share_rows();
        if progress.checked < progress.rows {
            if !queries.has(|purpose| *purpose == Purpose::Repair) {
                let item = ShareOf::Rows {
                    round: context.tip().round,
                    first: progress.checked,
                    count: MAX_SHARE_ROWS.min(progress.rows - progress.checked),
                };
                queries.start(context, item, Purpose::Repair);
            }
            return Ok(false);
        }

        progress.done = true;
        let RepairProgress { rows, mended, .. } = *progress;
        tracing::info!(rows, mended, "this node's tables are sound");
        context.chain.set_sound(true)?;
        context.emit(Event::Repaired);
        context.timers.wake_at_once();
        Ok(true)
    }

    /// Mends the rows that differ from their proven values.
    pub(crate) fn mend(
        &mut self,
        context: &mut Context,
        proven: &ProvenRows,
    ) -> Result<(), StoreError> {
        let ProvenRows { ref polynomial, round, first, count } = *proven;
        let spec = context.spec();
        let mut truths = vec![polynomial.at(field::worker_point(context.me().worker()))];
        if let Some(shard) = spec.kept_shard(context.me()) {
            let scaled = polynomial.at(field::owner_point(shard.index()));
            truths.push(scaled.and_then(|scaled| spec.unscale(shard, &scaled)));
        }

        let mut mended = BTreeSet::new();
        let chain = &mut context.chain;
        let tip = chain.tip().round;
        for (table, truth) in chain.ledger.tables_mut().zip(truths) {
            // If the round is too long ago by now, the rows are asked for again.
            let Some(held) = chain.recent.rows_at(table, tip, round, first, count) else {
                return Ok(());
            };
            let truth = truth.unwrap_or_default();
            let truth: &[Row] = truth.as_chunks().0;
            for (row, (truth, held)) in (first..).zip(truth.iter().zip(&held.rows)) {
                if truth != held {
                    table.add_row(row, &std::array::from_fn(|column| truth[column] - held[column]));
                    mended.insert(row);
                }
            }
        }
        // A check on request leaves the tables in use, but the stored rows may be as wrong as these were.
        if !mended.is_empty() && chain.is_sound() {
            chain.distrust_stored_tables()?;
        }
        if let Some(progress) = &mut self.progress {
            debug_assert_eq!(
                progress.checked, first,
                "rows are checked in order, one range at a time"
            );
            progress.checked = first + count;
            progress.mended += mended.len() as u32;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use vers_chain::NodeIndex;
    use vers_coding::Element;
    use vers_coding::field::PrimeCharacteristicRing;

    use super::*;
    use crate::shares::{Answer, Decoded};
    use crate::testing::{self, Network};
    use crate::wire::Message;

    /// The parts of node 0 that a repair works with.
    struct Parts {
        network: Network,
        context: Context,
        queries: Queries,
        repair: Repair,
    }

    impl Parts {
        fn new() -> Self {
            let network = Network::new();
            Self {
                context: network.context(0),
                queries: Queries::new(&network.context(0)),
                repair: Repair::default(),
                network,
            }
        }

        fn tend(&mut self) -> bool {
            self.repair.tend(&mut self.context, &mut self.queries).unwrap()
        }

        /// The query that is open.
        fn asked(&mut self) -> (u64, ShareOf) {
            self.queries.tend(&mut self.context);
            match testing::sent(&mut self.context).pop() {
                Some((_, Message::GetShare(id, item))) => (id, item),
                other => panic!("expected a request for shares, found {other:?}"),
            }
        }

        /// Answers the open query with three peers' shares of genesis.
        fn answer(&mut self) {
            let (id, item) = self.asked();
            for node in 1..4 {
                let share = self.network.ledger(node).share().rows().as_flattened().to_vec();
                let answer = Answer::signed(NodeIndex(node), item, None, share);
                self.queries.receive_share(&mut self.context, id, answer);
                let decoded = self.queries.next_decoded(&mut self.context);
                if let Some(Decoded::Repair(proven)) = decoded {
                    self.repair.mend(&mut self.context, &proven).unwrap();
                }
            }
        }
    }

    #[test]
    fn both_tables_are_mended_and_only_then_trusted() {
        let mut parts = Parts::new();
        for (row, table) in (0..).zip(parts.context.chain.ledger.tables_mut()) {
            table.add_row(row, &[Element::ONE; 7]);
        }
        let Parts { context, queries, repair, .. } = &mut parts;
        repair.distrust(context, queries, Damage::WrongResult).unwrap();
        assert!(!parts.tend());
        parts.answer();
        assert!(!parts.context.chain.is_sound());

        assert!(parts.tend());
        assert!(parts.context.chain.is_sound());
        assert_eq!(parts.repair.progress().unwrap().mended, 2);
        for (mended, truth) in
            parts.context.chain.ledger.tables().zip(parts.network.ledger(0).tables())
        {
            assert_eq!(mended.rows(), truth.rows());
        }
    }

    #[test]
    fn a_check_on_request_leaves_the_tables_in_use() {
        let mut parts = Parts::new();
        parts.repair.check(&parts.context);
        assert!(!parts.tend());
        assert!(parts.context.chain.is_sound());
        parts.answer();
        assert!(parts.tend());
        assert_eq!(parts.repair.progress().unwrap().mended, 0);
    }

    #[test]
    fn rows_that_a_check_on_request_has_mended_are_distrusted_on_disk_until_they_are_stored() {
        let mut parts = Parts::new();
        parts.context.chain.ledger.tables_mut().next().unwrap().add_row(0, &[Element::ONE; 7]);
        parts.repair.check(&parts.context);
        parts.tend();
        parts.answer();
        assert!(parts.tend());
        let chain = &mut parts.context.chain;
        while chain.is_writing_snapshot() {
            assert_eq!(
                chain.archive.store().get(vers_chain::store::Key::Unsound).unwrap(),
                Some(())
            );
            chain.write_snapshot_part().unwrap();
        }
        assert_eq!(chain.archive.store().get::<()>(vers_chain::store::Key::Unsound).unwrap(), None);
    }
}
