//! Taking the node's parts across the boundary between two epochs.
//!
//! A node's peers change as soon as it knows of an epoch, so that it can catch up from the nodes that
//! are there. Its terms and its code change when its own rounds get that far.

use std::sync::Arc;

use vers_chain::{NodeIndex, Spec};
use vers_consensus::Judgement;

use super::Replica;
use super::amendments::Amendments;
use super::hints::Owners;
use super::repair::Damage;
use crate::mempool::Mempool;
use crate::{CertifiedOutcome, EpochError, EpochProof, Message, NodeError};

impl Replica {
    /// Takes the epochs that a proof leads to. `Relay` means that there was a new one.
    pub(super) fn receive_epochs(&mut self, proof: &EpochProof) -> Result<Judgement, NodeError> {
        let mut epochs = self.context.epochs.clone();
        let extended = epochs.extend(proof);
        // The first new epoch covers all later ones.
        if let Some(origin) = epochs.origin(self.context.epochs.latest().epoch() + 1)
            && self.stop_if_forked(origin.outcome(), Some(&origin.certificate))?
        {
            return Ok(Judgement::Ignore);
        }
        let is_news = epochs.latest().epoch() > self.context.epochs.latest().epoch();
        if is_news {
            let knew_its_epoch = self.chain.archive.knows_its_epoch();
            let epoch = self.context.spec().epoch();
            self.rounds.expect_epochs(&epochs, &self.context.epochs)?;
            self.chain.learn(&epochs)?;
            self.follow_epochs()?;
            // The first release may have fetched its tip's history without seeing an amendment in it.
            let was_mistaken = knew_its_epoch && self.context.spec().epoch() != epoch;
            if was_mistaken {
                self.rounds.abandon(&mut self.chain)?;
            }
            if !knew_its_epoch || was_mistaken {
                self.start_round(Vec::new())?;
            }
        }
        match extended {
            Ok(()) if is_news => Ok(Judgement::Relay),
            Ok(()) => Ok(Judgement::Ignore),
            Err(EpochError::Unproven { .. }) => Ok(Judgement::Invalid),
            Err(later) => Err(later.into()),
        }
    }

    pub(super) fn ask_for_epochs(&mut self, peer: NodeIndex) {
        self.context.send(peer, Message::GetEpochs(self.context.epochs.latest().epoch()));
    }

    /// After a jump, asks whether the tip began an epoch, until the node knows one way or the other.
    /// It also asks in a stall, whose cause may be an amendment that this release cannot read.
    pub(super) fn tend_epochs(&mut self) {
        let retry = self.context.timing.resend();
        let is_in_doubt =
            !self.chain.archive.knows_its_epoch() || self.rounds.is_stalled(&self.context);
        if is_in_doubt && self.context.alarm.repeats(&mut self.next_epoch_request, retry) {
            let sources: Vec<_> = self.pace.peers.connected().collect();
            for peer in sources {
                self.ask_for_epochs(peer);
            }
        }
    }

    /// Brings every part up to the epochs that the chain now holds.
    pub(super) fn follow_epochs(&mut self) -> Result<(), NodeError> {
        let known = self.chain.archive.epochs();
        let tip = self.chain.tip().round;
        let old_spec = Arc::clone(&self.context.seat.spec);
        let old_roster = Arc::clone(&self.context.roster);
        let has_entered = known.at(tip.next()).epoch() != old_spec.epoch();
        if !has_entered && known.latest().epoch() == self.context.epochs.latest().epoch() {
            return Ok(());
        }
        self.context.follow(known, tip);
        self.change_peers(&old_roster);
        self.queries.restart(&mut self.context, tip);
        if has_entered {
            self.change_terms(&old_spec)?;
        }
        Ok(())
    }

    /// Forgets what was known of each index that has another key than in the `old` roster.
    fn change_peers(&mut self, old: &Spec) {
        let roster = Arc::clone(&self.context.roster);
        let now = self.context.now();
        let round = self.round();
        let indices = (0..roster.indices() as u16).map(NodeIndex);
        for node in indices.filter(|&node| roster.key(node) != old.key(node)) {
            self.context.budgets.renew(node, now);
            self.pace.peers.renew(node, roster.key(node).is_some(), now, round);
            self.catch_up.renew(node);
            self.inbox.forget(node);
        }
    }

    fn change_terms(&mut self, old: &Spec) -> Result<(), NodeError> {
        let spec = Arc::clone(&self.context.seat.spec);
        let me = self.context.me();
        let change = self.context.epochs.change(spec.epoch()).map(|change| change.to_string());
        tracing::info!(
            epoch = spec.epoch(), round = %spec.first_round(), change, "a new epoch begins"
        );
        self.amendments = Amendments::default();
        self.pace.enter(&spec);

        if spec.kept_shard(me) == old.kept_shard(me) {
            self.mempool.set_fees(spec.fees());
            return Ok(());
        }
        self.owners = Owners::default();
        self.mempool = Mempool::new(self.mempool.capacity(), spec.fees());
        if !self.is_sound() {
            self.distrust_tables(Damage::Moved)?;
        }
        Ok(())
    }

    /// Stops a node that is no member any more, once it knows of a final round without it. Until
    /// then it may be the only one that has the last round with it.
    pub(super) fn stop_if_removed(
        &self,
        sequel: Option<&CertifiedOutcome>,
    ) -> Result<(), NodeError> {
        let Some(without) = self.context.epoch_without_me() else { return Ok(()) };
        let is_proof = |CertifiedOutcome { outcome, certificate, .. }: &CertifiedOutcome| {
            outcome.round >= without.first_round() && certificate.verify(outcome, without)
        };
        let has_gone_on = self.context.epochs.latest().epoch() > without.epoch()
            || self.chain.tip().round >= without.first_round()
            || sequel.is_some_and(is_proof);
        if !has_gone_on {
            return Ok(());
        }
        let node = self.context.me();
        let is_replaced = without.key(node).is_some();
        Err(NodeError::Removed { node, epoch: without.epoch(), is_replaced })
    }
}
