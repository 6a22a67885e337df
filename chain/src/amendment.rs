//! Amendments: the signed changes by which a quorum of an epoch's nodes ends it, and their encoding
//! in a block.

use serde::{Deserialize, Serialize};

use crate::codec::{self, Blob};
use crate::{Change, ChangeError, Hash, Network, NodeIndex, Round, SecretKey, Signature, Spec};

/// The prefix of an amendment block's body. A [`Body`](crate::Body) begins with its number of
/// senders, which can never be this large, so the two cannot be confused.
const PREFIX: [u8; 8] = [0xff; 8];

/// The most bytes in an amendment block's body: the signatures of 1,024 nodes, and as many keepers.
pub(crate) const MAX_BODY_BYTES: usize = 72 << 10;

/// A change to one epoch, with the signatures that it has so far.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Amendment {
    /// The hash of the epoch that it ends.
    pub epoch: Hash,
    /// The last round in which it may be accepted.
    pub until: Round,
    /// The change.
    pub change: Change,
    /// The signatures over its [digest](Self::digest), in the order of their nodes.
    pub approvals: Vec<Approval>,
}

/// One node's signature on an amendment.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Approval {
    /// The node.
    pub node: NodeIndex,
    /// Its signature.
    pub signature: Signature,
}

/// Why an amendment cannot be accepted.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say what each field is")]
pub enum AmendmentError {
    #[error(
        "the amendment is to the epoch {found}, and the present one is epoch {number}, {expected}: \
         it is of another chain, or that epoch has ended; `vers amend new` writes another"
    )]
    OtherEpoch { found: Hash, number: u32, expected: Hash },
    #[error(
        "the amendment was good until round {until}, and the chain is in round {round}; \
         `vers amend new` writes another"
    )]
    Expired { until: Round, round: Round },
    #[error("the amendment has the signatures of {found} nodes, and needs {needed}")]
    TooFewSignatures { found: usize, needed: usize },
    #[error("the signature given for node {0} is not that node's, is repeated or is out of order")]
    BadSignature(NodeIndex),
    #[error(transparent)]
    Change(#[from] ChangeError),
    #[error("the amendment is in a format that this release cannot read")]
    Unreadable,
}

impl Amendment {
    /// The version of its encoding in a block.
    const VERSION: u32 = 1;

    /// An amendment that nobody has signed.
    pub fn new(epoch: Hash, until: Round, change: Change) -> Self {
        Self { epoch, until, change, approvals: Vec::new() }
    }

    /// What a node signs. The epoch's hash binds it to one chain.
    pub fn digest(&self) -> Hash {
        Hash::of("vers 2 amendment", &(self.epoch, self.until, &self.change))
    }

    /// Adds a node's signature.
    pub fn sign(&mut self, node: NodeIndex, key: &SecretKey) {
        self.add(Approval { node, signature: key.sign(&self.digest().0) });
    }

    /// Adds a signature, in place of any other of that node.
    pub fn add(&mut self, approval: Approval) {
        self.approvals.retain(|other| other.node != approval.node);
        self.approvals.push(approval);
        self.approvals.sort_by_key(|approval| approval.node);
    }

    /// Checks that the amendment may be accepted in this round of the epoch `spec`, and returns the
    /// network after its change.
    pub fn check(&self, spec: &Spec, round: Round) -> Result<Network, AmendmentError> {
        if self.epoch != *spec.epoch_hash() {
            return Err(AmendmentError::OtherEpoch {
                found: self.epoch,
                number: spec.epoch(),
                expected: *spec.epoch_hash(),
            });
        }
        if round > self.until {
            return Err(AmendmentError::Expired { until: self.until, round });
        }
        self.check_approvals(spec)?;
        Ok(spec.network().changed(&self.change)?)
    }

    fn check_approvals(&self, spec: &Spec) -> Result<(), AmendmentError> {
        if self.approvals.len() < spec.quorum() {
            let found = self.approvals.len();
            return Err(AmendmentError::TooFewSignatures { found, needed: spec.quorum() });
        }
        let digest = self.digest();
        let mut previous = None;
        for Approval { node, signature } in &self.approvals {
            if previous >= Some(*node) || !spec.verifies(*node, &digest, signature) {
                return Err(AmendmentError::BadSignature(*node));
            }
            previous = Some(*node);
        }
        Ok(())
    }

    pub(crate) fn to_body(&self) -> Blob {
        [&PREFIX[..], &codec::encode(&(Self::VERSION, self))].concat().into()
    }

    pub(crate) fn is_body(body: &[u8]) -> bool {
        body.starts_with(&PREFIX)
    }

    pub(crate) fn from_body(body: &[u8]) -> Result<Self, AmendmentError> {
        match body.strip_prefix(&PREFIX).map(codec::decode) {
            Some(Ok((Self::VERSION, amendment))) => Ok(amendment),
            _ => Err(AmendmentError::Unreadable),
        }
    }
}
