//! Forging a message of any kind, from values of the run and under the node's own key.
//!
//! A forgery differs from a true message in one small way, since that is what gets past checks.
//! The matches on kinds have no wildcard, so a new message does not compile until it is here.

use std::sync::Arc;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use vers_chain::{
    AccountId, Block, Evidence, Hash, Header, Reason, Round, Shard, Signable, Signed, Verdict,
};
use vers_coding::Element;
use vers_consensus::{
    self as consensus, Candidate, Entry, FinalRound, Justification, MessageKind as InRound,
    Proposal, Report, ReportSet, Tag, View, Vote, VoteKind,
};
use vers_node::api::Refusal;
use vers_node::{Hint, Lookup, Message, MessageKind, Piece, ShareOf, SignedShare};

use super::memory::Memory;
use super::pick;
use crate::account_key;
use crate::adversary::{Context, payment};
use crate::judge::trace::Observation;
use crate::scenario::rows;

pub(super) struct Forger<'a, 'b> {
    pub(super) context: &'a mut Context<'b>,
    pub(super) memory: &'a Memory,
    pub(super) rng: &'a mut ChaCha8Rng,
}

/// The messages.
impl Forger<'_, '_> {
    /// A forgery after `original`, or else after the latest message of its kind. Some kinds cannot
    /// be made until the run has shown enough.
    pub(super) fn forge(
        &mut self,
        kind: MessageKind,
        original: Option<Message>,
    ) -> Option<Message> {
        let model = original.or_else(|| self.memory.latest(kind));
        Some(match kind {
            MessageKind::Consensus(kind) => {
                let model = match model {
                    Some(Message::Consensus(model)) => Some(model),
                    _ => None,
                };
                Message::Consensus(self.in_round(kind, model)?)
            }
            MessageKind::GetStatus => Message::GetStatus,
            MessageKind::Status => Message::Status(self.round()),
            MessageKind::GetRounds => Message::GetRounds(self.round()),
            MessageKind::Rounds => {
                let first = self.memory.finals.draw(self.rng)?.outcome().round;
                self.rounds(first)
            }
            MessageKind::Tip => {
                let tip = self.memory.finals.draw(self.rng)?.outcome().round;
                Message::Tip(self.round(), Box::new(self.final_round(tip)?))
            }
            MessageKind::Submit => {
                let from = AccountId::new(self.shard(), rows::CHEAT);
                let first: u64 = pick(self.rng, [0, 1, 1 << 40, u64::MAX - 100]);
                let key = account_key(from);
                let nonces = first..first + self.count() as u64;
                let spec = self.context.spec();
                let sign = |nonce| payment(from, nonce, 0, spec).sign(&key, spec.id());
                let transfers = nonces.map(sign).collect();
                Message::Submit { id: 0, round: self.round(), transfers }
            }
            MessageKind::Admissions => {
                let (id, count) = self.memory.offers.draw(self.rng).unwrap_or((1, 1));
                let used = Refusal::NonceUsed { next: self.count() as u64 };
                let refusal = pick(self.rng, [None, Some(used), Some(Refusal::BadSignature)]);
                Message::Admissions(id, vec![refusal; count])
            }
            MessageKind::GetShare => {
                let choices = [self.some_rows(), ShareOf::History(self.round())];
                Message::GetShare(0, pick(self.rng, choices))
            }
            MessageKind::GetHistory => Message::GetHistory(0, self.round()),
            MessageKind::Share => {
                let (id, item) = self.memory.queries.draw(self.rng)?;
                Message::Share(id, item, self.share(model))
            }
            MessageKind::History => {
                let (id, ShareOf::History(round)) = self.memory.queries.draw(self.rng)? else {
                    return None;
                };
                Message::History(id, round, self.share(model))
            }
            MessageKind::Piece => Message::Piece(self.piece()?),
            MessageKind::Spread => Message::Spread(self.piece()?),
            MessageKind::Announce => {
                let piece = self.piece()?;
                Message::Announce(Arc::new((piece.header.clone(), piece.root.clone())))
            }
            MessageKind::GetEpochs => Message::GetEpochs(self.epoch()),
            MessageKind::Epochs => Message::Epochs(self.epoch_proof()),
            MessageKind::Amend => Message::Amend(self.amendment()?.into()),
            MessageKind::GetOutcomes => Message::GetOutcomes(0, self.round(), self.round()),
            MessageKind::GetTimes => Message::GetTimes(0, self.round(), self.round()),
            MessageKind::GetShares => {
                Message::GetShares(0, (0..self.count()).map(|_| self.round()).collect())
            }
            MessageKind::Outcomes => self.outcomes(model)?,
            MessageKind::Times => self.times(model),
            MessageKind::Shares => self.bulk_shares(model),
            MessageKind::Holdings => {
                let missed = (0..self.count()).map(|_| (self.round(), self.round())).collect();
                Message::Holdings(self.count() as u64, self.health(), missed)
            }
            MessageKind::GetAttestation => {
                Message::GetAttestation(0, self.epoch_hash(), self.round())
            }
            MessageKind::Attestation => {
                let signature = self.context.seat().key.sign(&self.rng.random::<[u8; 32]>());
                Message::Attestation(self.count() as u64, signature)
            }
            MessageKind::GetHealth => Message::GetHealth(0),
            MessageKind::Health => Message::Health(self.count() as u64, self.health()),
            MessageKind::GetRows => Message::GetRows(0, self.epoch_hash(), self.some_rows()),
            MessageKind::Rows => {
                let (id, item) = self.memory.queries.draw(self.rng)?;
                Message::Rows(id, self.epoch_hash(), item, self.share(model))
            }
            MessageKind::GetSignedShare => Message::GetSignedShare(
                0,
                self.epoch_hash(),
                self.round(),
                pick(self.rng, [0, 1, u32::MAX]),
            ),
            MessageKind::SignedShare => {
                let (id, round, row) = self.memory.proofs.draw(self.rng)?;
                let counts = &self.context.replica.ledger().tip().state.rows;
                Message::SignedShare(
                    id,
                    SignedShare::of(&self.rng.random(), round, counts, row, self.context.seat()),
                )
            }
            MessageKind::GetHint => {
                let id =
                    AccountId::new(self.shard(), pick(self.rng, [0, rows::LOAD.start, u32::MAX]));
                let lookups = [
                    Lookup::Transfer(self.hash()),
                    Lookup::Owner(account_key(id).public(), id),
                    Lookup::Pending(id),
                ];
                Message::GetHint(0, self.round(), pick(self.rng, lookups))
            }
            MessageKind::Hint => {
                let mut hint = Hint::default();
                hint.is_complete = self.rng.random();
                hint.rounds = vec![self.round(); self.count()];
                hint.rows = (0..self.count() as u32).collect();
                Message::Hint(self.count() as u64, hint)
            }
            MessageKind::Replace => {
                let from = AccountId::new(self.shard(), rows::CHEAT);
                let mut transfer =
                    payment(from, pick(self.rng, [0, 1, 1 << 40]), 0, self.context.spec());
                transfer.fee = pick(self.rng, [transfer.fee, transfer.fee + 1, u64::MAX]);
                let signed = transfer.sign(&account_key(from), self.context.spec().id());
                Message::Replace(0, self.round(), Box::new(signed))
            }
            MessageKind::GetPieces => {
                let root = self.memory.pieces.draw(self.rng)?.root.digest(self.context.spec());
                Message::GetPieces(self.round(), root, (0..self.count() as u16).collect())
            }
        })
    }

    /// Final rounds from `first` on, most of them with something left out.
    pub(super) fn rounds(&mut self, first: Round) -> Message {
        let rounds = (0..pick(self.rng, [1, 1, 3])).map(|later| first.plus(later));
        Message::Rounds(rounds.filter_map(|round| self.final_round(round)).collect())
    }

    fn in_round(
        &mut self,
        kind: InRound,
        model: Option<consensus::Message>,
    ) -> Option<consensus::Message> {
        use consensus::Message;
        let present = self.context.replica.round();
        Some(match kind {
            InRound::Block => {
                let Message::Block(block) = model? else { return None };
                Message::Block(self.block(block))
            }
            InRound::Report => {
                let Message::Report(report) = model? else { return None };
                Message::Report(Arc::new(self.report(report.value.clone())))
            }
            InRound::Evidence => Message::Evidence(self.evidence()?),
            InRound::GetView => Message::GetView(self.round(), Tag(self.hash())),
            InRound::View => {
                let mut entries = Vec::new();
                for shard in self.context.spec().shards() {
                    entries.push(self.entry(shard));
                }
                Message::View(present, View(entries))
            }
            InRound::GetBlock => Message::GetBlock(self.round(), self.hash()),
            InRound::Proposal => {
                let Message::Proposal(proposal, candidate) = model? else { return None };
                self.proposal(proposal.value, Candidate::clone(&candidate))
            }
            InRound::Vote => {
                let Message::Vote(vote) = model? else { return None };
                Message::Vote(self.vote(vote.value))
            }
            InRound::Justification => Message::Justification(present, self.justification()?),
            InRound::Call => Message::Call(self.round()),
            InRound::Brief => {
                let model = self.memory.latest(MessageKind::Consensus(InRound::Proposal))?;
                let vers_node::Message::Consensus(model) = model else { return None };
                let Message::Proposal(proposal, candidate) = model else { return None };
                let mut proof = candidate.proof.clone();
                proof.reports.truncate(proof.reports.len().saturating_sub(self.count()));
                let outcome =
                    if self.rng.random_bool(0.5) { proposal.outcome } else { self.hash() };
                let node = self.context.seat().node;
                let proposal = self.sign(Proposal { node, outcome, ..proposal.value });
                Message::Brief(proposal, ReportSet::of(&proof))
            }
            InRound::GetProposal => Message::GetProposal(self.round(), self.hash()),
        })
    }

    /// The same message, with another valid signature on whatever this node has signed in it.
    pub(super) fn sign_again(&mut self, mut message: Message) -> Message {
        use consensus::Message as Of;
        match &mut message {
            Message::Consensus(Of::Block(block)) => self.renew(&mut block.header),
            Message::Consensus(Of::Report(report)) => self.renew(Arc::make_mut(report)),
            Message::Consensus(Of::Proposal(proposal, _)) => self.renew(proposal),
            Message::Consensus(Of::Vote(vote)) => self.renew(vote),
            Message::Piece(piece) | Message::Spread(piece) => {
                self.renew(&mut Arc::make_mut(piece).root)
            }
            Message::Rounds(rounds) => {
                for block in rounds.iter_mut().flat_map(|round| &mut round.blocks) {
                    self.renew(&mut block.header);
                }
            }
            _ => {}
        }
        message
    }
}

/// Their parts.
impl Forger<'_, '_> {
    fn block(&mut self, model: Block) -> Block {
        if let Some(amending) = self.amending_block(&model) {
            return amending;
        }
        let mut block = model.clone();
        match self.rng.random_range(0..4u32) {
            0 => block.body = model.body[..model.body.len() / 2].to_vec().into(),
            1 => block.header.value.round = self.round(),
            2 => block.body = vec![0; 8].into(),
            _ => {
                let mut body = model.body.to_vec();
                let place = self.rng.random_range(0..body.len().max(1) as u32);
                if let Some(byte) = body.get_mut(place as usize) {
                    *byte ^= 1;
                }
                block.body = body.into();
            }
        }
        let body = Hash::of_bytes("vers 1 body", &block.body);
        block.header = self.header(Header { body, ..block.header.value });
        block
    }

    /// A piece of some block, cut in another way or from another body, or else a true one with one
    /// thing changed.
    fn piece(&mut self) -> Option<Arc<Piece>> {
        let seen = self.memory.pieces.draw(self.rng).filter(|_| self.rng.random_bool(0.5));
        let Some(mut piece) = seen else {
            let mut block = self.memory.blocks.draw(self.rng)?;
            if self.rng.random_bool(0.3) {
                block.body = vec![1; block.body.len()].into();
            } else if block.header.leader == self.context.seat().node {
                // Its pieces may be all of it that ever leaves the node.
                self.context.observations.push(Observation::SentBlock(block.clone()));
            }
            let needed = pick(self.rng, [1, 1, 2, 3]);
            let count = needed + pick(self.rng, [0, 1, 2]);
            let seat = self.context.seat();
            let pieces = Piece::cut(&block, needed, count, &seat.key, &seat.spec)?;
            return pieces.get(self.rng.random_range(0..count) as usize).cloned();
        };
        let Piece { root, index, path, bytes, .. } = Arc::make_mut(&mut piece);
        match self.rng.random_range(0..6u32) {
            0 => *index = self.count() as u16,
            1 => *bytes = vec![0; bytes.len()].into(),
            2 => path.push(self.hash()),
            3 => root.value.needed = self.count() as u16,
            4 => root.value.body_bytes = pick(self.rng, [0, 1, u32::MAX]),
            _ => {}
        }
        self.renew(root);
        Some(piece)
    }

    /// Signs a header, and tells the judge, since it may leave the node without a block.
    pub(super) fn header(&mut self, header: Header) -> Signed<Header> {
        let header = Header { leader: self.context.seat().node, ..header };
        let hash = header.digest(self.context.spec());
        self.context.observations.push(Observation::Forged { round: header.round, header: hash });
        self.sign(header)
    }

    /// True evidence against this node, or false evidence against another.
    fn evidence(&mut self) -> Option<Arc<Evidence>> {
        let first = self.memory.blocks.draw(self.rng)?.header;
        let body = self.hash();
        let second = self.header(Header { body, ..first.value });
        Some(Arc::new(Evidence { first, second }))
    }

    fn entry(&mut self, shard: Shard) -> Entry {
        let block = self.memory.blocks.all().find(|block| block.header.shard == shard);
        match (self.rng.random_range(0..6u32), block) {
            (0, _) => self.evidence().map_or(Entry::Absent, Entry::Equivocated),
            (1, _) | (_, None) => Entry::Absent,
            (_, Some(block)) => Entry::Block(Arc::new(block.header.clone())),
        }
    }

    fn report(&mut self, mut report: Report) -> Signed<Report> {
        report.node = self.context.seat().node;
        match self.rng.random_range(0..7u32) {
            0..3 => report.tag = Tag(self.hash()),
            3 => report.sequence = self.count() as u16,
            4 => report.result[0] = self.rng.random(),
            5 => report.vouches = self.context.spec().shards().collect(),
            _ => report.round = self.round(),
        }
        self.sign(report)
    }

    fn proposal(&mut self, mut proposal: Proposal, mut candidate: Candidate) -> consensus::Message {
        let Candidate { outcome, proof } = &mut candidate;
        let shard = self.shard().index();
        let hash = self.hash();
        let rejected =
            Verdict::Rejected(hash, pick(self.rng, [Reason::Malformed, Reason::BadSignature]));
        let other = pick(self.rng, [Verdict::Absent, Verdict::Accepted(hash), rejected]);
        match self.rng.random_range(0..7u32) {
            0 | 1 if shard < outcome.verdicts.len() => outcome.verdicts[shard] = other,
            2 => outcome.state.burned += 1,
            3 => proposal.valid_attempt = proposal.attempt.checked_sub(1),
            4 => proposal.attempt = self.count() as u32,
            5 => proof.reports = [&proof.reports[..]; 50].concat(),
            _ => drop(proof.reports.pop()),
        }
        outcome.proof = proof.hash();
        let node = self.context.seat().node;
        let proposal = self.sign(Proposal { outcome: outcome.hash(), node, ..proposal });
        consensus::Message::Proposal(proposal, Arc::new(candidate))
    }

    fn vote(&mut self, mut vote: Vote) -> Signed<Vote> {
        vote.node = self.context.seat().node;
        match self.rng.random_range(0..5u32) {
            0 => vote.outcome = None,
            1 => vote.outcome = Some(self.hash()),
            2 => vote.attempt = self.count() as u32,
            3 => vote.kind = pick(self.rng, [VoteKind::Prevote, VoteKind::Precommit]),
            _ => vote.round = self.round(),
        }
        self.sign(vote)
    }

    fn justification(&mut self) -> Option<Justification> {
        let model = self.memory.votes.draw(self.rng)?.value;
        let is_alike = |vote: &&Signed<Vote>| Vote { node: model.node, ..vote.value } == model;
        let mut votes: Vec<_> = self.memory.votes.all().filter(is_alike).cloned().collect();
        match self.rng.random_range(0..4u32) {
            0 => votes.push(self.vote(model)),
            1 => votes.extend(votes.clone()),
            2 => votes.first_mut()?.value.outcome = Some(self.hash()),
            _ => votes.push(self.sign(Vote { node: self.context.seat().node, ..model })),
        }
        let kinds = [Justification::Polka, Justification::Reached, Justification::Ended];
        Some(pick(self.rng, kinds)(votes))
    }

    fn final_round(&mut self, round: Round) -> Option<FinalRound> {
        let known = self.memory.finals.all().find(|known| known.outcome().round == round)?;
        let mut forgery = FinalRound::clone(known);
        match self.rng.random_range(0..6u32) {
            0..3 => forgery.blocks.clear(),
            3 => forgery.blocks.reverse(),
            4 => drop(forgery.certificate.signatures.pop()),
            _ => {}
        }
        Some(forgery)
    }

    fn share(&mut self, model: Option<Message>) -> Vec<Element> {
        let mut share = match model {
            Some(
                Message::Share(.., share) | Message::History(.., share) | Message::Rows(.., share),
            ) => share,
            _ => Vec::new(),
        };
        match (self.rng.random_range(0..3u32), share.last_mut()) {
            (0, _) => share.resize(self.count(), Element::default()),
            (1, Some(last)) => *last = self.rng.random(),
            _ => share.fill_with(|| self.rng.random()),
        }
        share
    }
}

/// The values.
impl Forger<'_, '_> {
    fn some_rows(&mut self) -> ShareOf {
        let round = self.round();
        let first = pick(self.rng, [0, 1, u32::MAX]);
        ShareOf::Rows { round, first, count: pick(self.rng, [0, 1, 4_096]) }
    }

    pub(super) fn round(&mut self) -> Round {
        let present = self.context.replica.round();
        let wanted = self.memory.wanted.draw(self.rng).unwrap_or_default();
        let far = pick(self.rng, [Round(0), Round(1), present.plus(5), Round(u64::MAX)]);
        pick(self.rng, [present, present, present.minus(1), present.next(), wanted, far])
    }

    /// A block's hash, a tag or an outcome's hash, whichever belongs there.
    fn hash(&mut self) -> Hash {
        let me = self.context.seat().node;
        let own = self.memory.blocks.all().find(|block| block.header.leader == me).cloned();
        let any = self.memory.blocks.draw(self.rng);
        let [own, any] = [own, any].map(|block| Some(block?.hash(self.context.spec())));
        let other = self.memory.hashes.draw(self.rng);
        pick(self.rng, [own.or(any), own.or(other), any, other]).unwrap_or_default()
    }

    fn shard(&mut self) -> Shard {
        Shard(self.rng.random_range(0..self.context.spec().settings().shards))
    }

    pub(super) fn count(&mut self) -> usize {
        let spec = self.context.spec();
        pick(self.rng, [0, 1, 1, 2, 2 * spec.shards().len(), spec.quorum().min(100)])
    }

    fn sign<T: Signable>(&self, value: T) -> Signed<T> {
        Signed::new(value, &self.context.seat().key, self.context.spec())
    }

    fn renew<T: Signable>(&mut self, signed: &mut Signed<T>) {
        let seat = self.context.seat();
        if signed.signer() == seat.node {
            let digest = signed.digest(&seat.spec);
            signed.signature = seat.key.sign_with_salt(&digest.0, self.rng.random());
        }
    }
}
