//! Applying and storing a final round, and learning from how it went.

use std::sync::Arc;

use vers_chain::{Body, Evidence};
use vers_consensus::{FinalRound, Finished, LateReports, Summary, Vote, VoteKind};

use super::Rounds;
use crate::context::Context;
use crate::error::NodeError;
use crate::io::Event;
use crate::members;
use crate::spread::Spread;
use crate::wire::Version;

/// The database is synced and the signing log pruned once in so many rounds, or in each window if that is shorter.
/// Nodes take turns at it.
const SYNC_ROUNDS: u64 = 64;
/// The same is done whenever the log grows past this, since a start reads all of it.
const MAX_LOG_BYTES: usize = 16 << 20;

/// What a committed round leaves for the other subsystems.
pub(crate) struct Committed {
    /// The accepted blocks' bodies.
    pub(crate) bodies: Vec<Body>,
    /// Evidence for the next round to carry.
    pub(crate) evidence: Vec<Arc<Evidence>>,
    /// Whether a result of this node's was off a proven polynomial, in this round or the one before.
    pub(crate) was_result_wrong: bool,
    pub(crate) was_own_block_rejected: bool,
}

impl Rounds {
    /// Applies and stores the round in progress, if it is final. The caller starts the next.
    pub(crate) fn commit(
        &mut self,
        context: &mut Context,
        spread: &Spread,
    ) -> Result<Option<Committed>, NodeError> {
        if !self.engine.is_final() {
            return Ok(None);
        }
        let Some(finished) = self.engine.finish() else { return Ok(None) };
        let Finished {
            round,
            bodies,
            changes,
            aftermath: reports,
            evidence,
            own_block_rejected,
            ..
        } = finished;
        let number = round.outcome().round;
        let parent = context.tip().clone();

        // The round before takes no more late reports, so its summary is stored in its last form.
        let mut settled = self.late_reports.take();
        let mut summaries = vec![(number, reports.summary())];
        if let Some(settled) = &mut settled {
            let has_changed = settled.refresh(context.epochs().at(settled.round()));
            if has_changed {
                summaries.push((settled.round(), settled.summary()));
            }
        }
        if let Some(epochs) = context.chain.archive.epochs_after(&round)? {
            self.expect_epochs(context, &epochs)?;
            context.chain.archive.learn(&epochs)?;
        }
        let clock = context.clock();
        context.chain.commit(&round, changes, &summaries, clock)?;
        let has_sources =
            context.peers.connected().any(|node| context.peers.speaks(node, Version::Three));
        if self.is_fetched && has_sources {
            context.chain.archive.doubt_last_time();
        }
        members::round_ended(context, round.outcome(), &reports.summary().leaders);
        let period = SYNC_ROUNDS.min(context.chain.archive.window());
        if (number.0 + u64::from(context.me().0)).is_multiple_of(period)
            || self.log.bytes() > MAX_LOG_BYTES
        {
            context.chain.archive.sync()?;
            self.log.prune(number)?;
        }

        if let Some(settled) = &settled {
            context.emit(Event::Settled(settled.round(), settled.summary().clone()));
        }
        self.learn_from(context, spread, &round, &bodies);
        self.amendments.round_ended(context, &parent, &round);
        self.announce(context, round, reports.summary());

        let was_result_wrong =
            reports.shows_damage() || settled.as_ref().is_some_and(LateReports::shows_damage);
        self.late_reports = Some(reports);
        Ok(Some(Committed {
            bodies,
            evidence,
            was_result_wrong,
            was_own_block_rejected: own_block_rejected,
        }))
    }

    /// Adjusts the node's waits and its block size to how a final round went.
    fn learn_from(
        &mut self,
        context: &mut Context,
        spread: &Spread,
        round: &FinalRound,
        bodies: &[Body],
    ) {
        let (now, timing) = (context.now(), self.timing(context));
        let number = round.outcome().round;
        // A node that only caught up has learned nothing of its peers.
        let took_part = self.reported.is_some();
        let had_transfers = bodies.iter().any(|body| body.transfer_count() > 0);

        self.block_size.round_ended(round, spread.block_bytes(context), now, timing);
        context.peers.round_ended(number, now, timing);
        if took_part {
            context.peers.note_absences(self.started, now, timing);
        }
        self.leaders.round_ended(&mut context.peers, took_part);
        self.calls.round_ended(context, number, had_transfers);
        let precommit = Vote {
            round: number,
            attempt: round.certificate.attempt,
            kind: VoteKind::Precommit,
            outcome: Some(context.tip().hash),
            node: context.me(),
        };
        self.stragglers.round_ended(context, precommit);
    }

    fn announce(&self, context: &mut Context, round: FinalRound, summary: &Summary) {
        for evidence in &round.outcome().evidence {
            let header = &evidence.first;
            tracing::warn!(
                round = %header.round,
                shard = %header.shard,
                leader = %header.leader,
                "a leader signed two blocks"
            );
        }
        tracing::debug!(
            round = %round.outcome().round,
            path = %summary.path,
            outcome = %round.outcome().hash(),
            transfers = summary.transfers.iter().sum::<u32>(),
            "final"
        );
        context.emit(Event::Final {
            round: Arc::new(round),
            summary: summary.clone(),
            to_report: self.reported.map(|reported| reported.saturating_sub(self.started)),
            to_final: context.now().saturating_sub(self.started),
        });
    }
}
