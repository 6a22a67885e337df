//! Conversions between Malachite's inputs and the records and justifications that stand for them.

use malachite::{Input, ProposedValue};
use malachite_types::{
    PolkaCertificate, RoundCertificate, RoundCertificateType, SignedVote, Timeout, TimeoutKind,
    Validity, ValueOrigin,
};
use vers_chain::{Round, Signed, Spec};

use super::context::{Ballot, Context, Offer, Own, attempt};
use crate::{Justification, Record, Step, Vote, VoteKind};

/// The input that a record stands for, if it is one of Malachite's.
pub(super) fn from_record(record: &Record, round: Round, spec: &Spec) -> Option<Input<Context>> {
    Some(match *record {
        Record::Vote(ref vote) => Input::Vote(Ballot::signed(vote)),
        Record::Proposal(ref proposal) => Input::Proposal(Offer::signed(proposal)),
        Record::Polka(ref votes) => polka(votes)?,
        Record::Timeout(attempt, step) => Input::TimeoutElapsed(match step {
            Step::Propose => Timeout::propose(attempt.into()),
            Step::Prevote => Timeout::prevote(attempt.into()),
            Step::Precommit => Timeout::precommit(attempt.into()),
        }),
        Record::Finding { attempt, valid_attempt, outcome, valid } => {
            let value = ProposedValue {
                height: Own(round),
                round: attempt.into(),
                valid_round: valid_attempt.into(),
                proposer: Own(spec.proposer(round, attempt)),
                value: Own(outcome),
                validity: Validity::from_bool(valid),
            };
            Input::ProposedValue(value, ValueOrigin::Consensus)
        }
        Record::Block(_) | Record::Report(..) | Record::Candidate(_) => return None,
    })
}

/// The record of an input, if it is of a kind that Malachite asks to have logged.
pub(super) fn to_record(input: &Input<Context>) -> Option<Record> {
    Some(match input {
        Input::Vote(vote) => Record::Vote(vote.with(vote.signature)),
        Input::Proposal(offer) => Record::Proposal(offer.with(offer.signature)),
        Input::PolkaCertificate(polka) => Record::Polka(votes(polka.votes(&Context))),
        Input::TimeoutElapsed(timeout) => Record::Timeout(attempt(timeout.round), step(timeout)?),
        Input::ProposedValue(value, _) => Record::Finding {
            attempt: attempt(value.round),
            valid_attempt: value.valid_round.as_u32(),
            outcome: value.value.0,
            valid: value.validity.is_valid(),
        },
        _ => return None,
    })
}

/// The step that a timeout ends. Resending has a timer of its own in the engine.
pub(super) fn step(timeout: &Timeout) -> Option<Step> {
    match timeout.kind {
        TimeoutKind::Propose => Some(Step::Propose),
        TimeoutKind::Prevote => Some(Step::Prevote),
        TimeoutKind::Precommit => Some(Step::Precommit),
        TimeoutKind::Rebroadcast | TimeoutKind::FinalizeHeight(_) => None,
    }
}

pub(super) fn votes(ballots: impl Iterator<Item = SignedVote<Context>>) -> Vec<Signed<Vote>> {
    ballots.map(|ballot| ballot.with(ballot.signature)).collect()
}

pub(super) fn to_justification(certificate: &RoundCertificate<Context>) -> Justification {
    let votes = votes(certificate.votes(&Context));
    match certificate.cert_type {
        RoundCertificateType::Skip => Justification::Reached(votes),
        RoundCertificateType::Precommit => Justification::Ended(votes),
    }
}

/// The input for a justification, unless its votes do not belong together.
pub(super) fn from_justification(
    justification: &Justification,
    round: Round,
) -> Option<Input<Context>> {
    let votes = justification.votes();
    let attempt = votes.first()?.attempt;
    if votes.iter().any(|vote| vote.round != round || vote.attempt != attempt) {
        return None;
    }
    let kind = match justification {
        Justification::Polka(votes) => return polka(votes),
        Justification::Reached(_) => RoundCertificateType::Skip,
        Justification::Ended(_) if votes.iter().any(|vote| vote.kind != VoteKind::Precommit) => {
            return None;
        }
        Justification::Ended(_) => RoundCertificateType::Precommit,
    };
    let ballots = votes.iter().map(Ballot::signed).collect();
    Some(Input::RoundCertificate(RoundCertificate::new_from_votes(
        Own(round),
        attempt.into(),
        kind,
        ballots,
    )))
}

/// The input for a polka on the first vote's outcome. Votes that are not prevotes for that outcome
/// are left out.
fn polka(votes: &[Signed<Vote>]) -> Option<Input<Context>> {
    let first = votes.first()?;
    let ballots = votes.iter().map(Ballot::signed).collect();
    let polka =
        PolkaCertificate::new(Own(first.round), first.attempt.into(), first.outcome?, ballots);
    Some(Input::PolkaCertificate(polka))
}
