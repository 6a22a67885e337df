//! Steps 1 and 2: leading a shard, and reporting on a view.

use std::sync::Arc;

use vers_chain::{Block, Hash, Shard, Signed, verification};

use super::{Engine, OwnReport};
use crate::proof::Claims;
use crate::{Action, Host, Mark, Message, Path, Proof, Record, Report, Seat, Tag};

impl Engine {
    /// Signs this node's block: at once if it is full or an amendment, or the round is going, and
    /// soon if it has transfers.
    pub(super) fn lead(&mut self, host: &impl Host) {
        let Some(shard) = self.spec.kept_shard(self.seat.node) else { return };
        if !self.must_lead || self.is_decided() || host.share().is_none() {
            return;
        }
        let amendment = host.amendment();
        let is_due = self.going_since.is_some()
            || amendment.is_some()
            || host.has_full_block()
            || host.has_transfers() && self.alarm.is_due_or_set(self.gathered_at(host));
        if !is_due {
            return;
        }
        self.must_lead = false;
        let Seat { node, key, .. } = &*self.seat;
        let block = match amendment {
            Some(amendment) => Block::amending(shard, amendment, *node, key, &self.tip, &self.spec),
            None => Block::new(shard, &host.body(), *node, key, &self.tip, &self.spec),
        };
        self.own_block = Some(block.hash(&self.spec));
        self.actions.push(Action::Log(Record::Block(block.clone())));
        self.publish(Message::Block(block));
    }

    /// Reports when no block is waited for any more, and again when it has changed.
    pub(super) fn report(&mut self, host: &impl Host) {
        let Some(share) = host.share().filter(|_| self.signs) else { return };
        if !self.report_is_due_or_set(host) {
            return;
        }
        self.admit_padded_blocks();
        let view = self.blocks.view(!self.has_reported());
        let marks = view.marks(&self.spec);
        let tag = Tag::of(&marks, self.round(), &self.spec);
        if self.own.last().is_some_and(|last| last.report.tag == tag) {
            return;
        }

        let hashes: Vec<Option<Hash>> = marks
            .iter()
            .map(|mark| if let Mark::Block(hash) = mark { Some(*hash) } else { None })
            .collect();
        let mut vouches = Vec::new();
        for (shard, hash) in self.spec.shards().zip(&hashes) {
            let Some(hash) = hash else { continue };
            // After a restart of every node, somebody must still hold the blocks in these views.
            self.log_block(hash);
            if self.vouches_for(shard, hash, host) {
                vouches.push(shard);
            }
        }
        let inputs = hashes.iter().map(|hash| self.blocks.get(hash.as_ref()?)?.input());
        let result = verification::evaluate(inputs, share, &self.tip);
        let report = Report {
            round: self.round(),
            node: self.seat.node,
            sequence: self.own.len() as u16,
            tag,
            result,
            vouches,
        };
        let report = Arc::new(Signed::new(report, &self.seat.key, &self.spec));

        self.pool.learn_view(tag, marks);
        self.own.push(OwnReport { report: Arc::clone(&report), view: view.clone() });
        self.reported_at.get_or_insert(self.alarm.now());
        self.next_report = self.alarm.now() + self.timing.converge();
        self.alarm.set(self.next_report);
        self.actions.push(Action::Log(Record::Report(Arc::clone(&report), view)));
        self.publish(Message::Report(report));
    }

    /// Takes a shunned block into the view after all, if the round could not end otherwise.
    ///
    /// Senders that pay nothing break no rule, but they would fill every node's history for free. A node
    /// reports their block as absent, which it may do with any block. Nodes of earlier releases do not,
    /// and views must end up equal. So it gives way once an honest node has the block in its view. After
    /// a failed attempt it also does if the reports do not prove the block absent, and at the latest when
    /// an honest proposer has had its attempt.
    fn admit_padded_blocks(&mut self) {
        let liars = self.spec.liars();
        for shard in self.spec.shards() {
            let is_shunned =
                |hash: &Hash| self.blocks.get(hash).is_some_and(|held| held.is_shunned);
            let Some(hash) = self.blocks.slot(shard).held.first().copied().filter(is_shunned)
            else {
                continue;
            };
            let reporters = self.pool.reporters_on(hash);
            let attempt = self.attempt() as usize;
            if reporters.len() > liars || attempt > liars || attempt > 0 && !self.is_absent(shard) {
                self.log_block(&hash);
            }
        }
    }

    /// Whether the first reports prove a shard's block absent.
    fn is_absent(&self, shard: Shard) -> bool {
        let proof = Proof::gather(&self.pool.select(Path::FirstView), &self.spec);
        let decoded = proof.decode(self.round(), &self.spec);
        decoded.is_some_and(|decoded| decoded.claims(shard, Mark::Absent) == Claims::True)
    }

    /// Whether it is time to consider a report. If only time stands in the way, the alarm is set.
    fn report_is_due_or_set(&mut self, host: &impl Host) -> bool {
        if self.has_reported() {
            if self.is_decided() {
                return false;
            }
            return self.alarm.repeats(&mut self.next_report, self.timing.converge());
        }
        self.alarm.is_due_or_set(self.first_report_time(host))
    }

    /// Checks a block's signatures if that is this node's job, and tells whether they hold.
    fn vouches_for(&mut self, shard: Shard, hash: &Hash, host: &impl Host) -> bool {
        let must_check =
            self.seat.check_all_signatures || self.checkers(shard, host).contains(&self.seat.node);
        let Some(held) = self.blocks.get_mut(hash) else { return false };
        if must_check {
            held.check_signatures(&self.spec, host)
        } else {
            held.signatures == Some(true)
        }
    }

    pub(super) fn log_block(&mut self, hash: &Hash) {
        let Some(held) = self.blocks.get_mut(hash) else { return };
        if !held.is_logged && self.own_block != Some(*hash) {
            held.note_logged();
            self.actions.push(Action::Log(Record::Block(held.block.clone())));
        }
    }
}
