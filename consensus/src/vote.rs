//! What nodes sign to agree on an outcome.

use serde::{Deserialize, Serialize};
use vers_chain::{Hash, NodeIndex, Outcome, Round, Signable, Signature, Signed, Spec};

/// Tendermint's two votes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum VoteKind {
    /// The first vote of an attempt, cast on the proposal.
    Prevote,
    /// The second vote of an attempt, cast on the prevotes.
    Precommit,
}

/// The steps of an attempt that can time out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Step {
    /// Waiting for the proposal.
    Propose,
    /// Waiting for prevotes.
    Prevote,
    /// Waiting for precommits.
    Precommit,
}

/// A vote for an outcome, or for none.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Vote {
    /// The round.
    pub round: Round,
    /// The attempt, counted from 0.
    pub attempt: u32,
    /// Which vote it is.
    pub kind: VoteKind,
    /// The outcome's hash.
    pub outcome: Option<Hash>,
    /// The voter.
    pub node: NodeIndex,
}

impl Signable for Vote {
    const DOMAIN: &'static str = "vers 1 vote";

    fn signer(&self) -> NodeIndex {
        self.node
    }
}

/// A proposer's choice of outcome for one attempt.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Proposal {
    /// The round.
    pub round: Round,
    /// The attempt.
    pub attempt: u32,
    /// The earlier attempt in which a quorum prevoted this outcome, if one did.
    pub valid_attempt: Option<u32>,
    /// The outcome's hash.
    pub outcome: Hash,
    /// The proposer.
    pub node: NodeIndex,
}

impl Signable for Proposal {
    const DOMAIN: &'static str = "vers 1 proposal";

    fn signer(&self) -> NodeIndex {
        self.node
    }
}

/// Votes of one attempt, passed on together so that a node that missed some can follow.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Justification {
    /// A quorum prevoted one outcome.
    Polka(Vec<Signed<Vote>>),
    /// More than a third of the nodes have reached the attempt.
    Reached(Vec<Signed<Vote>>),
    /// A quorum precommitted, not necessarily the same outcome, which ends the attempt.
    Ended(Vec<Signed<Vote>>),
}

impl Justification {
    pub(crate) fn votes(&self) -> &[Signed<Vote>] {
        let (Self::Polka(votes) | Self::Reached(votes) | Self::Ended(votes)) = self;
        votes
    }

    /// Whether this is a polka that also holds votes other than prevotes for its outcome. Malachite
    /// ignores those votes, so their signatures are never checked.
    pub(crate) fn has_strays(&self) -> bool {
        let Self::Polka(votes) = self else { return false };
        votes.iter().any(|vote| vote.kind != VoteKind::Prevote || vote.outcome != votes[0].outcome)
    }
}

/// The precommits of a quorum, which make an outcome final.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Certificate {
    /// The attempt in which they were cast.
    pub attempt: u32,
    /// The voters, in order, with their signatures.
    pub signatures: Vec<(NodeIndex, Signature)>,
}

impl Certificate {
    /// Whether this makes `outcome` final.
    pub fn verify(&self, outcome: &Outcome, spec: &Spec) -> bool {
        let round = outcome.round;
        let attempt = self.attempt;
        let outcome = Some(outcome.hash());
        let signed = |&(node, signature): &(NodeIndex, Signature)| {
            let value = Vote { round, attempt, kind: VoteKind::Precommit, outcome, node };
            Signed { value, signature }.verify(spec)
        };
        self.signatures.len() >= spec.quorum()
            && self.signatures.is_sorted_by(|a, b| a.0 < b.0)
            && self.signatures.iter().all(signed)
    }
}
