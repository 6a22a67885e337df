//! Vers's types as Malachite wants them. Its heights are our rounds, its rounds are our attempts,
//! and its values are outcomes' hashes. None of these types is stored or sent.

use std::array::TryFromSliceError;
use std::fmt;

use malachite_types::{self as m, NilOrVal, SignedExtension, SignedMessage, VoteType};
use vers_chain::{Hash, NodeIndex, PublicKey, Round, Signature, Signed, Spec};

use crate::{Proposal, Vote, VoteKind};

/// Lets a foreign trait be implemented for a type of `vers_chain`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Own<T>(pub(super) T);

impl<T: fmt::Display> fmt::Display for Own<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Context;

impl m::Context for Context {
    type Address = Own<NodeIndex>;
    type Height = Own<Round>;
    type ProposalPart = Whole;
    type Proposal = Offer;
    type Validator = Validator;
    type ValidatorSet = Validators;
    type Timeouts = m::LinearTimeouts;
    type Value = Own<Hash>;
    type Vote = Ballot;
    type Extension = ();
    type SigningScheme = Self;

    fn select_proposer<'a>(
        &self,
        set: &'a Validators,
        height: Own<Round>,
        round: m::Round,
    ) -> &'a Validator {
        &set.0[Spec::proposer_among(set.0.len(), height.0, attempt(round)).index()]
    }

    fn new_proposal(
        &self,
        height: Own<Round>,
        round: m::Round,
        value: Own<Hash>,
        valid_round: m::Round,
        address: Own<NodeIndex>,
    ) -> Offer {
        Offer { height, round, valid_round, value, address }
    }

    fn new_prevote(
        &self,
        height: Own<Round>,
        round: m::Round,
        value: NilOrVal<Hash>,
        address: Own<NodeIndex>,
    ) -> Ballot {
        Ballot { height, round, kind: VoteType::Prevote, value, address }
    }

    fn new_precommit(
        &self,
        height: Own<Round>,
        round: m::Round,
        value: NilOrVal<Hash>,
        address: Own<NodeIndex>,
    ) -> Ballot {
        Ballot { height, round, kind: VoteType::Precommit, value, address }
    }
}

/// Malachite's round is nil only before a height starts, and nothing is signed then.
pub(super) fn attempt(round: m::Round) -> u32 {
    round.as_u32().unwrap_or(0)
}

impl m::Address for Own<NodeIndex> {}

impl m::Height for Own<Round> {
    const ZERO: Self = Own(Round(0));
    const INITIAL: Self = Own(Round(1));

    fn increment_by(&self, n: u64) -> Self {
        Own(self.0.plus(n))
    }

    fn decrement_by(&self, n: u64) -> Option<Self> {
        self.as_u64().checked_sub(n).map(Round).map(Own)
    }

    fn as_u64(&self) -> u64 {
        self.0.0
    }
}

impl m::Value for Own<Hash> {
    type Id = Hash;

    fn id(&self) -> Hash {
        self.0
    }
}

/// Outcomes travel in one piece, with their proposals.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Whole;

impl m::ProposalPart<Context> for Whole {
    fn is_first(&self) -> bool {
        true
    }

    fn is_last(&self) -> bool {
        true
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Offer {
    height: Own<Round>,
    round: m::Round,
    valid_round: m::Round,
    value: Own<Hash>,
    address: Own<NodeIndex>,
}

impl Offer {
    pub(super) fn signed(proposal: &Signed<Proposal>) -> m::SignedProposal<Context> {
        let Proposal { round, attempt, valid_attempt, outcome, node } = proposal.value;
        let offer = Self {
            height: Own(round),
            round: attempt.into(),
            valid_round: valid_attempt.into(),
            value: Own(outcome),
            address: Own(node),
        };
        SignedMessage::new(offer, proposal.signature)
    }

    pub(super) fn proposal(&self) -> Proposal {
        let round = self.height.0;
        let outcome = self.value.0;
        let node = self.address.0;
        Proposal {
            round,
            attempt: attempt(self.round),
            valid_attempt: self.valid_round.as_u32(),
            outcome,
            node,
        }
    }

    pub(super) fn with(&self, signature: Signature) -> Signed<Proposal> {
        Signed { value: self.proposal(), signature }
    }
}

impl m::Proposal<Context> for Offer {
    fn height(&self) -> Own<Round> {
        self.height
    }

    fn round(&self) -> m::Round {
        self.round
    }

    fn value(&self) -> &Own<Hash> {
        &self.value
    }

    fn take_value(self) -> Own<Hash> {
        self.value
    }

    fn pol_round(&self) -> m::Round {
        self.valid_round
    }

    fn validator_address(&self) -> &Own<NodeIndex> {
        &self.address
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Ballot {
    height: Own<Round>,
    round: m::Round,
    pub(super) kind: VoteType,
    pub(super) value: NilOrVal<Hash>,
    address: Own<NodeIndex>,
}

impl Ballot {
    pub(super) fn signed(vote: &Signed<Vote>) -> m::SignedVote<Context> {
        let kind = match vote.kind {
            VoteKind::Prevote => VoteType::Prevote,
            VoteKind::Precommit => VoteType::Precommit,
        };
        let value = vote.outcome.map_or(NilOrVal::Nil, NilOrVal::Val);
        let ballot = Self {
            height: Own(vote.round),
            round: vote.attempt.into(),
            kind,
            value,
            address: Own(vote.node),
        };
        SignedMessage::new(ballot, vote.signature)
    }

    pub(super) fn vote(&self) -> Vote {
        let kind = match self.kind {
            VoteType::Prevote => VoteKind::Prevote,
            VoteType::Precommit => VoteKind::Precommit,
        };
        let outcome = self.value.map(Some).value_or_default();
        Vote {
            round: self.height.0,
            attempt: attempt(self.round),
            kind,
            outcome,
            node: self.address.0,
        }
    }

    pub(super) fn with(&self, signature: Signature) -> Signed<Vote> {
        Signed { value: self.vote(), signature }
    }
}

/// Vote extensions are turned off, so a ballot never has one.
impl m::Vote<Context> for Ballot {
    fn height(&self) -> Own<Round> {
        self.height
    }

    fn round(&self) -> m::Round {
        self.round
    }

    fn value(&self) -> &NilOrVal<Hash> {
        &self.value
    }

    fn take_value(self) -> NilOrVal<Hash> {
        self.value
    }

    fn vote_type(&self) -> VoteType {
        self.kind
    }

    fn validator_address(&self) -> &Own<NodeIndex> {
        &self.address
    }

    fn extension(&self) -> Option<&SignedExtension<Context>> {
        None
    }

    fn take_extension(&mut self) -> Option<SignedExtension<Context>> {
        None
    }

    fn extend(self, _: SignedExtension<Context>) -> Self {
        self
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Validator {
    address: Own<NodeIndex>,
    key: PublicKey,
}

impl m::Validator<Context> for Validator {
    fn address(&self) -> &Own<NodeIndex> {
        &self.address
    }

    fn public_key(&self) -> &PublicKey {
        &self.key
    }

    fn voting_power(&self) -> u64 {
        1
    }
}

/// Every node of the epoch, with one vote each.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Validators(std::sync::Arc<[Validator]>);

impl Validators {
    pub(super) fn of(spec: &Spec) -> Self {
        let validator = |node| Some(Validator { address: Own(node), key: *spec.key(node)? });
        let set = Self(spec.nodes().filter_map(validator).collect());
        debug_assert_eq!(set.0.len(), spec.nodes().len(), "Malachite counts every member");
        debug_assert!(set.0.is_sorted_by_key(|one| one.address), "lookups use a binary search");
        set
    }
}

impl m::ValidatorSet<Context> for Validators {
    fn count(&self) -> usize {
        self.0.len()
    }

    fn total_voting_power(&self) -> u64 {
        self.0.len() as u64
    }

    fn get_by_address(&self, address: &Own<NodeIndex>) -> Option<&Validator> {
        // A node's place is its index, until a node is removed.
        if let Some(validator) = self.0.get(address.0.index()).filter(|one| one.address == *address)
        {
            return Some(validator);
        }
        let place = self.0.binary_search_by_key(address, |validator| validator.address);
        self.0.get(place.ok()?)
    }

    fn get_by_index(&self, index: usize) -> Option<&Validator> {
        self.0.get(index)
    }
}

impl m::SigningScheme for Context {
    type DecodingError = TryFromSliceError;
    type Signature = Signature;
    type PublicKey = PublicKey;
    type PrivateKey = ();

    fn decode_signature(bytes: &[u8]) -> Result<Signature, TryFromSliceError> {
        bytes.try_into().map(Signature)
    }

    fn encode_signature(signature: &Signature) -> Vec<u8> {
        signature.0.to_vec()
    }

    fn decode_public_key(bytes: &[u8]) -> Result<PublicKey, TryFromSliceError> {
        bytes.try_into().map(PublicKey)
    }

    fn encode_public_key(key: &PublicKey) -> Vec<u8> {
        key.0.to_vec()
    }
}
