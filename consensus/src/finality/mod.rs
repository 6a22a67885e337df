//! Agreement on an outcome's hash, by Malachite's Tendermint.
//!
//! Each round gets a fresh Malachite state, and sees only that round's messages, checked and
//! bounded here first. Outcomes are judged by the engine, which may take its time.

mod context;
mod effects;
mod inputs;
mod skip;
#[cfg(test)]
mod tests;
mod timeouts;

use std::sync::Arc;

use malachite::{
    Input, LocallyProposedValue, MAX_FUTURE_ROUND_LOOKAHEAD, Params, State, ValuePayload,
};
use malachite_types::{Timeout, VoteExtensionPolicy};
use vers_chain::{Hash, NodeIndex, Round, Signed};

use self::context::{Context, Own, Validators};
use self::effects::Effects;
pub(crate) use self::timeouts::TimeoutPolicy;
use crate::{Certificate, Judgement, Justification, Proposal, Record, Seat, Time, Vote, VoteKind};

/// How many conflicting votes or proposals of one signer are stored. Two prove that the signer is
/// faulty, so a third is dropped, unless it is a proposal that a quorum has prevoted.
const RIVALS: usize = 2;

pub(crate) enum Output {
    Log(Record),
    Vote(Signed<Vote>),
    Proposal(Signed<Proposal>),
    Justification(Justification),
}

/// What became of a proposal's signed part. Its outcome is judged later, by the engine.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ProposalIntake {
    /// The attempt's proposer signed it, and it is stored.
    Stored,
    /// It was dropped unchecked: the attempt has too many proposals, or is out of reach.
    Dropped,
    /// No honest node would send it.
    Invalid,
}

/// The hash of the outcome that Malachite decided, with the precommits for it.
pub(crate) struct Decision {
    pub(crate) outcome: Hash,
    pub(crate) certificate: Certificate,
}

pub(crate) struct Finality {
    seat: Arc<Seat>,
    round: Round,
    state: State<Context>,
    effects: Effects,
    /// Whether replaying the log led to another vote or proposal than the log holds.
    has_diverged: bool,
}

impl Finality {
    /// Starts the round, and replays what `log` holds of it.
    pub(crate) fn new(
        seat: Arc<Seat>,
        round: Round,
        signs: bool,
        now: Time,
        log: &[Record],
    ) -> Self {
        let validators = Validators::of(&seat.spec);
        let params = Params {
            address: Own(seat.node),
            threshold_params: Default::default(),
            // `ProposalOnly` would take every outcome for valid.
            value_payload: ValuePayload::ProposalAndParts,
            enabled: signs,
        };
        let state = State::new(Context, Own(round), validators.clone(), params, 1, 1);
        let effects = Effects::new(Arc::clone(&seat), now);
        let mut finality = Self { seat, round, state, effects, has_diverged: false };
        finality.feed(Input::StartHeight(
            Own(round),
            validators,
            false,
            None,
            VoteExtensionPolicy::Disabled,
        ));
        finality.replay(log);
        finality
    }

    fn replay(&mut self, log: &[Record]) {
        let inputs: Vec<_> = log
            .iter()
            .filter_map(|record| inputs::from_record(record, self.round, &self.seat.spec))
            .collect();
        self.effects.replayed = log.to_vec();
        self.state.index_wal_entries(&inputs);
        for record in log {
            self.remember(record);
            self.feed_record(record);
        }
        self.state.reset_entries_index();
        self.effects.replayed = Vec::new();
    }

    fn remember(&mut self, record: &Record) {
        match record {
            Record::Vote(vote) => self.effects.hold(vote),
            Record::Proposal(proposal) if !self.effects.proposals.contains(proposal) => {
                self.effects.proposals.push(proposal.clone())
            }
            Record::Timeout(attempt, step) => {
                self.effects.timers.remove(&(*attempt, *step));
            }
            _ => {}
        }
    }

    fn feed_record(&mut self, record: &Record) {
        if let Some(input) = inputs::from_record(record, self.round, &self.seat.spec) {
            self.feed(input);
        }
    }

    fn receive_record(&mut self, record: &Record) {
        self.remember(record);
        self.feed_record(record);
    }

    fn feed(&mut self, input: Input<Context>) {
        self.effects.refused = false;
        if self.effects.decision.is_some() || self.has_diverged {
            return;
        }
        let result: Result<(), Box<malachite::Error<Context>>> = malachite::process!(
            input: input,
            state: &mut self.state,
            metrics: &(),
            with: effect => self.effects.handle(effect)
        );
        if let Err(error) = result {
            tracing::warn!(round = %self.round, %error, "Malachite refused an input");
            self.has_diverged |= matches!(*error, malachite::Error::ReplayDivergence(..));
        }
    }

    pub(crate) fn has_diverged(&self) -> bool {
        self.has_diverged
    }

    pub(crate) fn set_time(&mut self, now: Time) {
        self.effects.now = now;
    }

    pub(crate) fn attempt(&self) -> u32 {
        context::attempt(self.state.round())
    }

    fn is_too_far(&self, attempt: u32) -> bool {
        attempt > self.attempt().saturating_add(MAX_FUTURE_ROUND_LOOKAHEAD)
    }

    pub(crate) fn receive_vote(&mut self, vote: Signed<Vote>) -> Judgement {
        let held = self.effects.held(&vote);
        if held.contains(&vote) {
            Judgement::Relay
        } else if held.len() >= RIVALS || self.is_too_far(vote.attempt) {
            Judgement::Ignore
        } else if vote.verify(&self.seat.spec) {
            self.receive_record(&Record::Vote(vote));
            Judgement::Relay
        } else {
            Judgement::Invalid
        }
    }

    /// Two different votes that are held for the same place as `vote`.
    pub(crate) fn conflicting_votes(&self, vote: &Vote) -> Option<[Signed<Vote>; 2]> {
        let (first, others) = self.effects.held(vote).split_first()?;
        let second = others.iter().find(|other| other.value != first.value)?;
        Some([first.clone(), second.clone()])
    }

    fn has_room_for(&self, proposal: &Proposal) -> bool {
        let Proposal { attempt, outcome, .. } = *proposal;
        let rivals = || self.effects.proposals.iter().filter(|held| held.attempt == attempt);
        if rivals().count() < RIVALS {
            return true;
        }
        // At most one outcome has a polka in an attempt.
        self.state.polka_certificate(attempt.into(), &outcome).is_some()
            && rivals().all(|held| held.outcome != outcome)
    }

    /// Checks a proposal's signer and attempts, and stores it.
    pub(crate) fn receive_proposal(&mut self, proposal: &Signed<Proposal>) -> ProposalIntake {
        let Proposal { attempt, valid_attempt, node, .. } = proposal.value;
        if self.effects.proposals.contains(proposal) {
            ProposalIntake::Stored
        } else if !self.has_room_for(proposal)
            || self.is_too_far(attempt)
            || self.has_voted_ahead(attempt)
        {
            ProposalIntake::Dropped
        } else if node == self.seat.spec.proposer(self.round, attempt)
            && valid_attempt < Some(attempt)
            && proposal.verify(&self.seat.spec)
        {
            self.receive_record(&Record::Proposal(proposal.clone()));
            ProposalIntake::Stored
        } else {
            ProposalIntake::Invalid
        }
    }

    /// A justification is relayed only if it told this node something new, because a faulty node
    /// can make countless justifications from the same votes. All its votes must also have been
    /// checked.
    pub(crate) fn receive_justification(&mut self, justification: &Justification) -> Judgement {
        if justification.votes().len() > 4 * self.seat.spec.nodes().len() {
            return Judgement::Invalid;
        }
        let Some(input) = inputs::from_justification(justification, self.round) else {
            return Judgement::Invalid;
        };
        let outputs = self.effects.outputs.len();
        self.feed(input);
        if self.effects.refused {
            Judgement::Invalid
        } else if self.effects.outputs.len() > outputs && !justification.has_strays() {
            Judgement::Relay
        } else {
            Judgement::Ignore
        }
    }

    /// Tells Malachite whether the outcome in a proposal is valid.
    pub(crate) fn find(&mut self, proposal: &Proposal, valid: bool) {
        let Proposal { attempt, valid_attempt, outcome, .. } = *proposal;
        self.feed_record(&Record::Finding { attempt, valid_attempt, outcome, valid });
    }

    fn own_proposal(&self) -> Option<&Signed<Proposal>> {
        self.effects
            .proposals
            .iter()
            .find(|held| held.node == self.seat.node && held.attempt == self.attempt())
    }

    /// Whether it is this node's turn to propose an outcome, and it has not done so.
    pub(crate) fn wants_outcome(&self) -> bool {
        self.effects.wanted.is_some()
            && self.own_proposal().is_none()
            && self.state.driver.step_is_propose()
    }

    /// Proposes an outcome that is known to be valid.
    pub(crate) fn propose(&mut self, outcome: Hash) {
        let Some(attempt) = self.effects.wanted.take() else { return };
        // Malachite logs a proposed value as a finding. On a replay, that finding also validates
        // any other proposal of the same outcome. The finding is therefore fed now too, or the
        // replay would vote differently.
        if self.effects.proposals.iter().any(|held| held.outcome == outcome) {
            self.feed_record(&Record::Finding {
                attempt,
                valid_attempt: None,
                outcome,
                valid: true,
            });
        }
        let value = LocallyProposedValue::new(Own(self.round), attempt.into(), Own(outcome));
        self.feed(Input::Propose(value));
    }

    /// The latest proposal of an outcome in an attempt that has begun.
    pub(crate) fn proposal_of(&self, outcome: Hash) -> Option<&Signed<Proposal>> {
        let begun = self.effects.proposals.iter().filter(|held| held.attempt <= self.attempt());
        begun.filter(|held| held.outcome == outcome).max_by_key(|held| held.attempt)
    }

    /// The nodes that are known to have prevoted an outcome in an attempt.
    pub(crate) fn prevoters(&self, attempt: u32, outcome: Hash) -> Vec<NodeIndex> {
        let has_prevoted = |&node: &NodeIndex| {
            let votes = self.effects.votes.get(&(attempt, VoteKind::Prevote, node));
            votes.is_some_and(|votes| votes.iter().any(|vote| vote.outcome == Some(outcome)))
        };
        self.seat.spec.nodes().filter(has_prevoted).collect()
    }

    /// The outcome that a quorum has prevoted in the present attempt, if its proposal is not held.
    pub(crate) fn polka_without_proposal(&self) -> Option<Hash> {
        let polkas = self.state.driver.polka_certificates();
        let outcome = polkas.iter().find(|polka| polka.round == self.state.round())?.value_id;
        let is_it =
            |held: &Signed<Proposal>| held.attempt == self.attempt() && held.outcome == outcome;
        (!self.effects.proposals.iter().any(is_it)).then_some(outcome)
    }

    /// Sends again this node's proposal and votes of the present attempt.
    pub(crate) fn resend(&mut self) {
        if let Some(proposal) = self.own_proposal().cloned() {
            self.effects.outputs.push(Output::Proposal(proposal));
        }
        self.feed(Input::TimeoutElapsed(Timeout::rebroadcast(self.state.round())));
    }

    pub(crate) fn take_outputs(&mut self) -> Vec<Output> {
        std::mem::take(&mut self.effects.outputs)
    }

    pub(crate) fn decision(&self) -> Option<&Decision> {
        self.effects.decision.as_ref()
    }
}
