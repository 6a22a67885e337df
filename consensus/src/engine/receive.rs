//! Checking messages and taking them in, from peers or from the signing log.

use std::sync::Arc;

use vers_chain::{Block, Evidence, Hash, Header, NodeIndex, Signable, Signed};

use super::judge::Proposed;
use super::{CaughtUp, Engine, OwnReport};
use crate::candidate::is_evidence;
use crate::finality::ProposalIntake;
use crate::{
    Action, Candidate, Entry, FinalRound, Judgement, Message, Proposal, Record, Report, Tag, Time,
    View, Vote,
};

impl Engine {
    /// Receives a message of this round, or evidence of this or an earlier one.
    ///
    /// `from` is the node that the message came from, which need not be its signer.
    pub fn handle(&mut self, now: Time, from: NodeIndex, message: Message) -> Judgement {
        self.finality.set_time(now);
        match message {
            _ if message.round() > self.round() => Judgement::Ignore,
            Message::Evidence(evidence) => self.receive_evidence(&evidence),
            _ if message.round() < self.round() => Judgement::Ignore,
            Message::Block(block) => self.receive_block(Some((from, now)), block),
            Message::Report(report) if from == self.seat.node && report.node == from => {
                self.pool.insert(report);
                Judgement::Relay
            }
            Message::Report(report) => self.receive_report(report),
            Message::View(_, view) => self.receive_view(now, from, &view),
            // The host decides whether to obey a call.
            Message::Call(_) => Judgement::Ignore,
            Message::Brief(proposal, report_set) => {
                self.receive_brief(now, from, &proposal, report_set)
            }
            Message::GetView(..) | Message::GetBlock(..) | Message::GetProposal(..) => {
                if let Some(answer) = self.answer(&message) {
                    self.actions.push(Action::Send(from, answer));
                }
                Judgement::Ignore
            }
            Message::Vote(vote) => self.receive_vote(vote),
            Message::Justification(_, votes) => self.finality.receive_justification(&votes),
            Message::Proposal(proposal, candidate) => {
                self.receive_proposal(now, from, &proposal, candidate)
            }
        }
    }

    /// Receives this round from a peer that has finalized it. The node adopts the outcome if its
    /// certificate is valid.
    pub fn handle_final(&mut self, round: FinalRound) -> Judgement {
        if self.is_final() || round.outcome().round != self.round() {
            return Judgement::Ignore;
        }
        let is_known =
            self.caught_up.as_ref().is_some_and(|known| known.candidate == round.candidate);
        if !is_known {
            if round.outcome().parent != self.tip.hash || !round.verify(&self.spec) {
                return Judgement::Invalid;
            }
            self.caught_up =
                Some(CaughtUp { candidate: round.candidate, certificate: round.certificate });
        }
        for block in round.blocks {
            if self.receive_block(None, block) == Judgement::Invalid {
                return Judgement::Invalid;
            }
        }
        Judgement::Ignore
    }

    /// Receives the header of a block of this round whose body is on its way.
    pub fn handle_header(&mut self, header: &Signed<Header>) -> Judgement {
        if !self.is_header(header) {
            return Judgement::Invalid;
        }
        self.note_header(header.digest(&self.spec), header);
        Judgement::Relay
    }

    /// The answer to a request of this round, if the node has one. A driver that limits each peer's
    /// bandwidth calls this directly, so that it can charge for one answer before it takes the next
    /// request.
    pub fn answer(&self, request: &Message) -> Option<Message> {
        match *request {
            _ if request.round() != self.round() => None,
            Message::GetView(round, tag) => {
                let own = self.own.iter().find(|own| own.report.tag == tag)?;
                Some(Message::View(round, own.view.clone()))
            }
            Message::GetBlock(_, hash) => {
                Some(Message::Block(self.blocks.get(&hash)?.block.clone()))
            }
            // Only a checked outcome is served. Otherwise a faulty proposer could have honest nodes
            // spread an invalid one.
            Message::GetProposal(_, outcome) if self.finding(&outcome) == Some(true) => {
                let candidate = Arc::clone(self.proposed(&outcome)?);
                Some(Message::Proposal(self.finality.proposal_of(outcome)?.clone(), candidate))
            }
            _ => None,
        }
    }

    fn receive_report(&mut self, report: Arc<Signed<Report>>) -> Judgement {
        if let Some(held) = self.pool.rival(&report).filter(|held| held.value != report.value)
            && !self.conflicts.contains(&report.node)
        {
            if !report.verify(&self.spec) {
                return Judgement::Invalid;
            }
            let pair = [Arc::new(held.clone()), Arc::clone(&report)];
            self.note_conflict(report.node, pair.map(Message::Report));
        }
        self.pool.receive(report, &self.spec)
    }

    fn receive_proposal(
        &mut self,
        now: Time,
        from: NodeIndex,
        proposal: &Signed<Proposal>,
        candidate: Arc<Candidate>,
    ) -> Judgement {
        if proposal.outcome != candidate.outcome.hash() || !candidate.is_whole() {
            return Judgement::Invalid;
        }
        match self.finality.receive_proposal(proposal) {
            ProposalIntake::Stored => {}
            ProposalIntake::Dropped => return Judgement::Ignore,
            ProposalIntake::Invalid => return Judgement::Invalid,
        }
        let proposed =
            self.candidates.entry(proposal.outcome).or_insert_with(|| Proposed::new(candidate));
        proposed.add(proposal.value);
        self.proposal_fetches.got(&(proposal.attempt, proposal.outcome), from, now);
        Judgement::Relay
    }

    fn receive_vote(&mut self, vote: Signed<Vote>) -> Judgement {
        let judgement = self.finality.receive_vote(vote.clone());
        if let Some(pair) = self.finality.conflicting_votes(&vote) {
            self.note_conflict(vote.node, pair.map(Message::Vote));
        }
        judgement
    }

    fn is_header(&self, header: &Signed<Header>) -> bool {
        // This comes first because it also shows that the shard exists.
        if !header.follows(&self.tip, &self.spec) {
            return false;
        }
        let known = self.blocks.slot(header.shard).header.as_ref();
        known.is_some_and(|known| *known.signed == *header) || header.verify(&self.spec)
    }

    fn note_header(&mut self, hash: Hash, header: &Signed<Header>) {
        if let Some(evidence) = self.blocks.note_header(hash, header) {
            self.actions.push(Action::Broadcast(Message::Evidence(evidence)));
        }
    }

    /// `arrival` gives the sender and the time, unless the block came as part of a final round.
    fn receive_block(&mut self, arrival: Option<(NodeIndex, Time)>, block: Block) -> Judgement {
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
            .is_some_and(|decided| decided.candidate.outcome.accepted().any(|h| h == hash));
        let is_wanted = self.blocks.has_room(block.header.shard)
            || self.block_fetches.has_asked(&hash)
            || is_decided;
        if !is_wanted {
            return Judgement::Ignore;
        }
        if let Some((from, now)) = arrival {
            self.block_fetches.got(&hash, from, now);
        }
        self.note_header(hash, &block.header);
        self.blocks.hold(hash, block, &self.tip.state, &self.spec);
        Judgement::Relay
    }

    fn receive_evidence(&mut self, evidence: &Arc<Evidence>) -> Judgement {
        let header = &evidence.first;
        let held = if header.round == self.round() {
            let slot = self.blocks.slots().get(header.shard.index());
            slot.and_then(|slot| slot.evidence.as_ref())
        } else {
            self.old_evidence.get(&header.leader)
        };
        if held == Some(evidence) {
            return Judgement::Relay;
        }
        let is_spent = header.round < self.spec.first_round() || !self.tip.state.is_new(evidence);
        if held.is_some() || is_spent {
            return Judgement::Ignore;
        }
        if !is_evidence(evidence, &self.tip, &self.spec) {
            // An honest peer that is a round ahead checks neither the parent nor the leader, so it
            // may pass on such evidence if it is properly signed.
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

    fn receive_view(&mut self, now: Time, from: NodeIndex, view: &View) -> Judgement {
        if view.0.len() != self.spec.shards().len() {
            return Judgement::Invalid;
        }
        let marks = view.marks(&self.spec);
        let tag = Tag::of(&marks, self.round(), &self.spec);
        if !self.pool.unknown().contains_key(&tag) {
            return Judgement::Ignore;
        }
        if !self.receive_entries(view) {
            return Judgement::Invalid;
        }
        self.view_fetches.got(&tag, from, now);
        self.pool.learn_view(tag, marks);
        Judgement::Ignore
    }

    /// Learns the headers and the evidence in a view, and tells whether all were genuine. It stops
    /// at the first entry that is not.
    fn receive_entries(&mut self, view: &View) -> bool {
        for (shard, entry) in self.spec.shards().zip(&view.0) {
            match entry {
                Entry::Absent => {}
                Entry::Block(header) => {
                    if header.shard != shard || !self.is_header(header) {
                        return false;
                    }
                    self.note_header(header.digest(&self.spec), header);
                }
                Entry::Equivocated(evidence) => {
                    self.receive_evidence(evidence);
                    if self.blocks.slot(shard).evidence.is_none() {
                        return false;
                    }
                }
            }
        }
        true
    }

    /// Restores a record of the signing log. Malachite's records are skipped, since `Finality` has
    /// replayed them already.
    pub(super) fn restore(&mut self, record: &Record) {
        match record {
            Record::Block(block) => {
                let hash = block.hash(&self.spec);
                if self.blocks.get(&hash).is_none() && self.is_header(&block.header) {
                    self.note_header(hash, &block.header);
                    self.blocks.hold(hash, block.clone(), &self.tip.state, &self.spec);
                }
                if let Some(held) = self.blocks.get_mut(&hash) {
                    held.note_logged();
                }
                if block.header.leader == self.seat.node {
                    self.must_lead = false;
                    // Only the first such block came from this node's table. Any other was signed
                    // by a second process with its key.
                    self.own_block.get_or_insert(hash);
                    self.publish(Message::Block(block.clone()));
                }
            }
            Record::Report(report, view) => {
                self.receive_entries(view);
                self.pool.learn_view(report.tag, view.marks(&self.spec));
                self.own.push(OwnReport { report: Arc::clone(report), view: view.clone() });
            }
            Record::Candidate(candidate) => {
                self.candidates
                    .insert(candidate.outcome.hash(), Proposed::valid(Arc::clone(candidate)));
            }
            _ => {}
        }
    }
}
