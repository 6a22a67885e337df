//! Checking messages and taking them in, from peers or from the signing log.

use std::sync::Arc;

use vers_chain::{Block, Evidence, Hash, Header, NodeIndex, Signable, Signed};

use super::Engine;
use super::judge::Proposed;
use crate::candidate::is_evidence;
use crate::{Action, Entry, FinalRound, Judgement, Message, Record, Tag, Time, View};

impl Engine {
    /// Takes a message of this round, or evidence of this or an earlier one.
    ///
    /// `from` is the node that the message came from, which need not be its signer.
    pub fn handle(&mut self, now: Time, from: NodeIndex, message: Message) -> Judgement {
        self.finality.set_time(now);
        match message {
            _ if message.round() > self.round() => Judgement::Ignore,
            Message::Evidence(evidence) => self.take_evidence(&evidence),
            _ if message.round() < self.round() => Judgement::Ignore,
            Message::Block(block) => self.take_block(block),
            Message::Report(report) if from == self.seat.node && report.node == from => {
                self.pool.insert(report);
                Judgement::Relay
            }
            Message::Report(report) => self.pool.take(report, &self.spec),
            Message::View(_, view) => self.take_view(&view),
            Message::GetView(round, tag) => {
                let view = self.own.iter().find(|(report, _)| report.tag == tag);
                self.answer(from, view.map(|(_, view)| Message::View(round, view.clone())))
            }
            Message::GetBlock(_, hash) => self.answer(
                from,
                self.blocks.get(&hash).map(|held| Message::Block(held.block.clone())),
            ),
            Message::Vote(vote) => self.finality.take_vote(vote),
            Message::Justification(_, votes) => self.finality.take_justification(&votes),
            Message::Proposal(proposal, candidate) => {
                if proposal.outcome != candidate.outcome.hash() || !candidate.is_whole() {
                    return Judgement::Invalid;
                }
                let judgement = self.finality.take_proposal(&proposal);
                if judgement == Judgement::Relay {
                    let proposed = self
                        .candidates
                        .entry(proposal.outcome)
                        .or_insert_with(|| Proposed::new(candidate));
                    proposed.add(proposal.value);
                }
                judgement
            }
        }
    }

    /// Takes a peer's word that this round is final, if its certificate bears that out.
    pub fn handle_final(&mut self, round: FinalRound) -> Judgement {
        if self.is_final() || round.outcome().round != self.round() {
            return Judgement::Ignore;
        }
        if round.outcome().parent != self.tip.hash || !round.verify(&self.spec) {
            return Judgement::Invalid;
        }
        self.caught_up = Some((round.candidate, round.certificate));
        let invalid =
            round.blocks.into_iter().any(|block| self.take_block(block) == Judgement::Invalid);
        if invalid { Judgement::Invalid } else { Judgement::Ignore }
    }

    fn answer(&mut self, to: NodeIndex, answer: Option<Message>) -> Judgement {
        self.actions.extend(answer.map(|answer| Action::Send(to, answer)));
        Judgement::Ignore
    }

    fn is_header(&self, header: &Signed<Header>) -> bool {
        let is_known = || {
            self.blocks
                .slot(header.shard)
                .header
                .as_ref()
                .is_some_and(|(_, known)| **known == *header)
        };
        header.follows(&self.tip, &self.spec) && (is_known() || header.verify(&self.spec))
    }

    fn note_header(&mut self, hash: Hash, header: &Signed<Header>) {
        if let Some(evidence) = self.blocks.note_header(hash, header) {
            self.actions.push(Action::Broadcast(Message::Evidence(evidence)));
        }
    }

    fn take_block(&mut self, block: Block) -> Judgement {
        let hash = block.hash(&self.spec);
        if let Some(held) = self.blocks.get(&hash) {
            return if held.block == block { Judgement::Relay } else { Judgement::Ignore };
        }
        if !self.is_header(&block.header) || !block.is_whole(&self.spec) {
            return Judgement::Invalid;
        }
        let is_decided = self
            .caught_up
            .as_ref()
            .is_some_and(|(decided, _)| decided.outcome.accepted().any(|h| h == hash));
        if !(self.blocks.has_room(block.header.shard)
            || self.fetcher.has_asked(&hash)
            || is_decided)
        {
            return Judgement::Ignore;
        }
        self.note_header(hash, &block.header);
        self.blocks.hold(hash, block, &self.tip.state);
        Judgement::Relay
    }

    fn take_evidence(&mut self, evidence: &Arc<Evidence>) -> Judgement {
        let header = &evidence.first;
        let held = match header.round == self.round() {
            true => self
                .blocks
                .slots()
                .get(header.shard.index())
                .and_then(|slot| slot.evidence.as_ref()),
            false => self.old_evidence.get(&header.leader),
        };
        if held == Some(evidence) {
            return Judgement::Relay;
        }
        if held.is_some() || !self.tip.state.is_new(evidence) {
            return Judgement::Ignore;
        }
        if !is_evidence(evidence, &self.tip, &self.spec) {
            // A peer that is a round ahead cannot tell that the parent or the leader is wrong.
            return if evidence.verify(&self.spec) {
                Judgement::Ignore
            } else {
                Judgement::Invalid
            };
        }
        if header.round == self.round() {
            self.blocks.note_evidence(evidence);
        } else {
            self.old_evidence.insert(header.leader, Arc::clone(evidence));
        }
        Judgement::Relay
    }

    fn take_view(&mut self, view: &View) -> Judgement {
        if view.0.len() != self.spec.shards().len() {
            return Judgement::Invalid;
        }
        let marks = view.marks(&self.spec);
        let tag = Tag::of(&marks, self.round(), &self.spec);
        if !self.pool.unknown().contains_key(&tag) {
            return Judgement::Ignore;
        }
        if !self.take_entries(view) {
            return Judgement::Invalid;
        }
        self.pool.learn_view(tag, marks);
        Judgement::Ignore
    }

    /// Learns the headers and the evidence in a view, and tells whether all were genuine.
    fn take_entries(&mut self, view: &View) -> bool {
        self.spec.shards().zip(&view.0).all(|(shard, entry)| match entry {
            Entry::Absent => true,
            Entry::Block(header) => {
                let genuine = header.shard == shard && self.is_header(header);
                if genuine {
                    self.note_header(header.digest(&self.spec), header);
                }
                genuine
            }
            Entry::Equivocated(evidence) => {
                self.take_evidence(evidence);
                self.blocks.slot(shard).evidence.is_some()
            }
        })
    }

    /// Takes back a record of the signing log. Those of Malachite were replayed already.
    pub(super) fn restore(&mut self, record: &Record) {
        match record {
            Record::Block(block) => {
                let hash = block.hash(&self.spec);
                if self.blocks.get(&hash).is_none() && self.is_header(&block.header) {
                    self.note_header(hash, &block.header);
                    self.blocks.hold(hash, block.clone(), &self.tip.state);
                }
                if let Some(held) = self.blocks.get_mut(&hash) {
                    held.logged = true;
                }
                if block.header.leader == self.seat.node {
                    (self.must_lead, self.own_block) = (false, Some(hash));
                    self.publish(Message::Block(block.clone()));
                }
            }
            Record::Report(report, view) => {
                self.take_entries(view);
                self.pool.learn_view(report.tag, view.marks(&self.spec));
                self.own.push((Arc::clone(report), view.clone()));
            }
            Record::Candidate(candidate) => {
                self.candidates
                    .insert(candidate.outcome.hash(), Proposed::valid(Arc::clone(candidate)));
            }
            _ => {}
        }
    }
}
