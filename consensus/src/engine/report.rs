//! Steps 1 and 2: leading a shard, and reporting on a view.
//!
//! # When a leader signs its block
//! A round has a fixed cost, so a leader with only a few transfers gathers more for a step, less
//! the round trip to its median peer. It signs at once if its block is full or is an amendment, or
//! if the round has [got going](super::wait).
//!
//! # When a node reports
//! The first report goes when the node has stopped [waiting](super::wait) for blocks. While the
//! round is undecided, the node looks at its view every 3 steps, and reports again if the view has
//! changed. A report waits for the signature checks that the node is to vouch with.
//!
//! # Padded blocks
//! A block is *padded* if it lists a sender with no transfer. That breaks no rule, but it would let
//! a leader fill every node's history without paying a fee. So a node *shuns* such a block: it
//! reports the shard as absent, which it may do with any block.
//!
//! Nodes that run older versions do not shun it, and honest views must end up equal. So the node
//! takes the block into its view after all, as soon as one of these holds:
//!
//! - a+1 nodes have reported on the block, so an honest node has it in its view.
//! - An attempt has failed, and the first reports do not prove the block absent.
//! - a+1 attempts have failed, so an honest proposer has had its turn.

use std::sync::Arc;

use vers_chain::{Block, Hash, Shard, Signed, verification};

use super::{Engine, OwnReport};
use crate::proof::Claims;
use crate::{Action, Host, Mark, Message, Path, Proof, Record, Report, Seat, Tag};

impl Engine {
    /// Signs and publishes this node's block, if it leads its shard and the block is due.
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

    /// Signs a report, if one is due and the view differs from that of the node's last report.
    pub(super) fn report(&mut self, host: &impl Host) {
        let Some(share) = host.share().filter(|_| self.signs) else { return };
        let was_checking = std::mem::take(&mut self.is_checking_for_report) && !self.is_decided();
        if !self.report_is_due_or_set(host) && !was_checking {
            self.start_signature_checks(host);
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
            match self.vouches_for(shard, hash, host) {
                Some(true) => vouches.push(shard),
                Some(false) => {}
                None => self.is_checking_for_report = true,
            }
        }
        if self.is_checking_for_report {
            return;
        }
        // The blocks are logged so that some node still holds them even if all of them restart.
        for hash in hashes.iter().flatten() {
            self.log_block(hash);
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

    /// Stops shunning each padded block without which the round could not end. The module's
    /// documentation gives the conditions.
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

    /// Starts to check the blocks that the first report will vouch for, while the node waits for the others.
    fn start_signature_checks(&mut self, host: &impl Host) {
        if self.has_reported() {
            return;
        }
        for shard in self.spec.shards() {
            if let Some(&hash) = self.blocks.slot(shard).held.first()
                && self
                    .blocks
                    .get(&hash)
                    .is_some_and(|held| held.signatures.is_none() && !held.is_shunned)
            {
                self.vouches_for(shard, &hash, host);
            }
        }
    }

    /// Checks a block's signatures if that is this node's job, and tells whether they hold. It is `None`
    /// while the check is under way.
    fn vouches_for(&mut self, shard: Shard, hash: &Hash, host: &impl Host) -> Option<bool> {
        let must_check = self.seat.check_all_signatures
            || self.checkers(shard, host).any(|node| node == self.seat.node);
        let Some(held) = self.blocks.get_mut(hash) else { return Some(false) };
        if must_check {
            held.check_signatures(hash, &self.spec, host)
        } else {
            Some(held.signatures == Some(true))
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
