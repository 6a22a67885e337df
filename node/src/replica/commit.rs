//! Applying a final round, storing it, and starting the next.

use std::sync::Arc;

use vers_chain::Evidence;
use vers_consensus::{Engine, Finished};

use super::Replica;
use crate::{Event, NodeError, Output};

/// The signing log is pruned at every checkpoint, and whenever it grows past this. A start reads
/// all of it.
const MAX_LOG_BYTES: usize = 16 << 20;

impl Replica {
    pub(super) fn commit(&mut self) -> Result<(), NodeError> {
        let Some(Finished {
            round, bodies, changes, aftermath, evidence, own_block_rejected, ..
        }) = self.engine.finish()
        else {
            return Ok(());
        };
        let (number, now) = (round.outcome().round, self.alarm.now());
        self.ledger.apply(round.outcome().tip(), &changes);

        let mut settled = self.aftermath.take();
        let mut summaries = vec![(number, aftermath.summary())];
        if let Some(settled) = &mut settled
            && settled.refresh(&self.spec)
        {
            summaries.push((settled.round(), settled.summary()));
        }
        let checkpointed = self.archive.commit(&round, &summaries, &mut self.ledger, self.sound)?;
        if checkpointed || self.log.bytes() > MAX_LOG_BYTES {
            self.archive.sync()?;
            self.log.prune(number)?;
        }

        if self.sound {
            self.mempool.settle(&bodies, &self.ledger);
        }

        for evidence in &round.outcome().evidence {
            let header = &evidence.first;
            tracing::warn!(round = %header.round, shard = %header.shard, leader = %header.leader, "a leader signed two blocks");
        }
        tracing::debug!(round = %number, path = %aftermath.summary().path, "final");
        if let Some(settled) = &settled {
            self.outputs.push_back(Output::Event(Event::Settled(
                settled.round(),
                settled.summary().clone(),
            )));
        }
        self.outputs.push_back(Output::Event(Event::Final {
            round: Arc::new(round),
            summary: aftermath.summary().clone(),
            to_report: self.reported.map(|reported| reported.saturating_sub(self.round_started)),
            to_final: now.saturating_sub(self.round_started),
        }));

        let is_off =
            aftermath.shows_damage() || settled.is_some_and(|settled| settled.shows_damage());
        if self.sound && is_off {
            self.distrust_tables("this node's result was off the proven polynomial")?;
        } else if self.sound && own_block_rejected {
            self.distrust_tables("this node's own block was rejected")?;
        }
        self.aftermath = Some(aftermath);
        self.start_round(evidence);
        Ok(())
    }

    /// Starts the round after the ledger's tip. Nothing is done in it until the next `advance`.
    pub(super) fn start_round(&mut self, evidence: Vec<Arc<Evidence>>) {
        let (tip, now) = (self.ledger.tip().clone(), self.alarm.now());
        let round = tip.round.next();
        self.engine = Engine::new(
            Arc::clone(&self.seat),
            tip,
            now,
            self.log.covers(round),
            self.log.earlier(round),
        );
        for evidence in evidence {
            self.engine.handle(now, self.seat.node, vers_consensus::Message::Evidence(evidence));
        }
        (self.round_started, self.reported) = (now, None);
        self.catch_up.round_started();
        self.alarm.set(now);
    }
}
