//! What Malachite asks for as it runs: signatures, checks, timers, log entries and messages.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use malachite::{ConsensusMsg, Effect, LivenessMsg, Resumable, Resume, SignedConsensusMsg};
use malachite_types::{
    CertificateError, CommitCertificate, Context as _, NilOrVal, RoundCertificateType,
    SignedMessage, SignedVote,
};
use vers_chain::{NodeIndex, Signed};

use super::context::{Context, attempt};
use super::{Decision, Output, inputs};
use crate::{Certificate, Justification, Proposal, Record, Seat, Step, Time, Vote, VoteKind};

/// An effect of a feature that Vers leaves off: vote extensions, or Malachite's own sync.
#[derive(Debug, thiserror::Error)]
#[error("Malachite asked for a feature that is turned off")]
pub(super) struct TurnedOff;

/// The polka and the proposal behind this node's lock, which it has not sent yet.
///
/// From attempt 10 on, Malachite asks every node that locks to broadcast both. That costs more than
/// all votes together, so the node defers it for 2 steps or until the next attempt, and a round
/// that is decided by then never pays for it.
pub(super) struct DeferredLock {
    pub(super) since: Time,
    outputs: Vec<Output>,
}

pub(super) struct Effects {
    seat: Arc<Seat>,
    pub(super) now: Time,
    /// The attempt that Malachite started last.
    attempt: u32,
    /// When each running timer began.
    pub(super) timers: BTreeMap<(u32, Step), Time>,
    /// The attempt for which this node is to propose an outcome.
    pub(super) wanted: Option<u32>,
    /// The votes whose signatures are known to hold: at most two per attempt, kind and node.
    pub(super) votes: BTreeMap<(u32, VoteKind, NodeIndex), Vec<Signed<Vote>>>,
    /// The proposals whose signatures are known to hold: at most three per attempt.
    pub(super) proposals: Vec<Signed<Proposal>>,
    /// The log that is being replayed. Malachite asks for all of it to be logged again.
    pub(super) replayed: Vec<Record>,
    /// Whether a certificate or a vote in the present input failed its check.
    pub(super) refused: bool,
    pub(super) lock: Option<DeferredLock>,
    pub(super) outputs: Vec<Output>,
    pub(super) decision: Option<Decision>,
}

impl Effects {
    pub(super) fn new(seat: Arc<Seat>, now: Time) -> Self {
        Self {
            seat,
            now,
            attempt: 0,
            timers: BTreeMap::new(),
            wanted: None,
            votes: BTreeMap::new(),
            proposals: Vec::new(),
            replayed: Vec::new(),
            refused: false,
            lock: None,
            outputs: Vec::new(),
            decision: None,
        }
    }

    pub(super) fn hold(&mut self, vote: &Signed<Vote>) {
        let rivals = self.votes.entry((vote.attempt, vote.kind, vote.node)).or_default();
        if !rivals.contains(vote) {
            rivals.push(vote.clone());
        }
    }

    pub(super) fn show_lock(&mut self) {
        self.outputs.extend(self.lock.take().into_iter().flat_map(|lock| lock.outputs));
    }

    pub(super) fn held(&self, vote: &Vote) -> &[Signed<Vote>] {
        self.votes.get(&(vote.attempt, vote.kind, vote.node)).map_or(&[], Vec::as_slice)
    }

    fn is_signed(&self, vote: &Signed<Vote>) -> bool {
        self.held(vote).contains(vote) || vote.verify(&self.seat.spec)
    }

    pub(super) fn handle(&mut self, effect: Effect<Context>) -> Result<Resume<Context>, TurnedOff> {
        let seat = Arc::clone(&self.seat);
        let Seat { spec, key, .. } = &*seat;
        match effect {
            Effect::SignVote(ballot, resume) => {
                let vote = Signed::new(ballot.vote(), key, spec);
                self.hold(&vote);
                return Ok(resume.resume_with(SignedMessage::new(ballot, vote.signature)));
            }
            Effect::SignProposal(offer, resume) => {
                let proposal = Signed::new(offer.proposal(), key, spec);
                self.proposals.push(proposal.clone());
                return Ok(resume.resume_with(SignedMessage::new(offer, proposal.signature)));
            }
            Effect::VerifySignature(SignedMessage { message, signature }, _, resume) => {
                return Ok(resume.resume_with(match message {
                    ConsensusMsg::Vote(ballot) => {
                        // In a superseded certificate, Malachite skips a forged vote and checks the
                        // next. Here all votes after a forged one are refused without a check.
                        self.refused = self.refused || !self.is_signed(&ballot.with(signature));
                        !self.refused
                    }
                    ConsensusMsg::Proposal(offer) => {
                        let proposal = offer.with(signature);
                        self.proposals.contains(&proposal) || proposal.verify(spec)
                    }
                }));
            }
            Effect::VerifyCommitCertificate(certificate, _, _, resume) => {
                return Ok(resume.resume_with(self.check(precommits(&certificate), spec.quorum())));
            }
            Effect::VerifyPolkaCertificate(polka, _, _, resume) => {
                return Ok(resume.resume_with(self.check(polka.votes(&Context), spec.quorum())));
            }
            Effect::VerifyRoundCertificate(certificate, _, _, resume) => {
                let needed = match certificate.cert_type {
                    RoundCertificateType::Skip => spec.nodes().len() / 3 + 1,
                    RoundCertificateType::Precommit => spec.quorum(),
                };
                return Ok(resume.resume_with(self.check(certificate.votes(&Context), needed)));
            }

            Effect::CancelAllTimeouts(_) => self.timers.clear(),
            Effect::CancelTimeout(timeout, _) => {
                if let Some(step) = inputs::step(&timeout) {
                    self.timers.remove(&(attempt(timeout.round), step));
                }
            }
            Effect::ScheduleTimeout(timeout, _) => {
                if let Some(step) = inputs::step(&timeout) {
                    self.timers.entry((attempt(timeout.round), step)).or_insert(self.now);
                }
            }
            Effect::StartRound(_, round, ..) => {
                self.attempt = attempt(round);
                self.wanted = None;
                self.show_lock();
            }
            Effect::GetValue(_, round, ..) => self.wanted = Some(attempt(round)),
            Effect::WalAppend(_, input, _) => {
                if let Some(record) = inputs::to_record(&input)
                    && !self.replayed.contains(&record)
                {
                    self.outputs.push(Output::Log(record));
                }
            }

            Effect::PublishConsensusMsg(SignedConsensusMsg::Proposal(offer), _) => {
                let outputs =
                    self.lock.as_mut().map_or(&mut self.outputs, |lock| &mut lock.outputs);
                outputs.push(Output::Proposal(offer.with(offer.signature)));
            }
            Effect::PublishConsensusMsg(SignedConsensusMsg::Vote(ballot), _)
            | Effect::PublishLivenessMsg(LivenessMsg::Vote(ballot), _)
            | Effect::RepublishVote(ballot, _) => {
                self.outputs.push(Output::Vote(ballot.with(ballot.signature)))
            }
            Effect::PublishLivenessMsg(LivenessMsg::PolkaCertificate(polka), _) => {
                let votes = inputs::votes(polka.votes(&Context));
                let output = Output::Justification(Justification::Polka(votes));
                // A polka of an earlier attempt justifies a proposal of this node's, so it is not
                // deferred.
                if attempt(polka.round) == self.attempt {
                    self.lock = Some(DeferredLock { since: self.now, outputs: vec![output] });
                } else {
                    self.outputs.push(output);
                }
            }
            Effect::PublishLivenessMsg(LivenessMsg::SkipRoundCertificate(certificate), _)
            | Effect::RepublishRoundCertificate(certificate, _) => {
                self.outputs.push(Output::Justification(inputs::to_justification(&certificate)));
            }

            Effect::Decide(certificate, ..) => {
                let signatures =
                    certificate.commit_signatures.iter().map(|s| (s.address.0, s.signature));
                let signatures = signatures.collect::<BTreeMap<_, _>>().into_iter().collect();
                let outcome = certificate.value_id;
                let certificate = Certificate { attempt: attempt(certificate.round), signatures };
                self.decision = Some(Decision { outcome, certificate });
            }
            // Every proposal carries its outcome, and the decision was taken above.
            Effect::RestreamProposal(..) | Effect::Finalize(..) => {}

            Effect::ExtendVote(..)
            | Effect::VerifyVoteExtension(..)
            | Effect::VerifyExtendedCommitCertificate(..)
            | Effect::CertVerifiedSyncValue(..)
            | Effect::CertRejectedSyncValue(..) => return Err(TurnedOff),
        }
        Ok(Resume::Continue)
    }

    /// Checks that `needed` distinct nodes signed these votes, and that none is forged.
    fn check(
        &mut self,
        ballots: impl Iterator<Item = SignedVote<Context>>,
        needed: usize,
    ) -> Result<(), CertificateError<Context>> {
        let votes = inputs::votes(ballots);
        let voters = votes.iter().map(|vote| vote.node).collect::<BTreeSet<_>>().len();
        if voters >= needed && votes.iter().all(|vote| self.is_signed(vote)) {
            return Ok(());
        }
        self.refused = true;
        Err(CertificateError::VerificationError(None))
    }
}

fn precommits(
    certificate: &CommitCertificate<Context>,
) -> impl Iterator<Item = SignedVote<Context>> {
    certificate.commit_signatures.iter().map(|signature| {
        let value = NilOrVal::Val(certificate.value_id);
        let ballot =
            Context.new_precommit(certificate.height, certificate.round, value, signature.address);
        SignedMessage::new(ballot, signature.signature)
    })
}
