//! Proofs of payment, which anybody who has the chain's genesis can check with no node.
//!
//! The proof is a chain of hashes from the transfer to signatures that genesis leads to:
//!
//! 1. The transfer is in a block, and an outcome has accepted that block.
//! 2. Members of some epoch have signed that outcome.
//! 3. The rounds that ended the earlier epochs lead from genesis to those members.
//!
//! Nodes keep a round's certificate only for their window, but its outcome permanently. So for an older round,
//! a+1 present members *attest* that the outcome is final. At least one of them is honest.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vers_chain::{Block, Hash, NodeIndex, Outcome, Round, Signable, Signature, Spec, Transfer};
use vers_consensus::{Certificate, FinalRound, Seat};

use crate::{Encoded, EpochError, Epochs};

/// A block's hash leaves out its header's signature, so a proof has zeros there.
const NO_SIGNATURE: Signature = Signature([0; 64]);

/// What a member signs in order to attest an outcome.
#[derive(Serialize)]
struct Statement {
    node: NodeIndex,
    outcome: Hash,
}

impl Signable for Statement {
    const DOMAIN: &'static str = "vers 3 final outcome";

    fn signer(&self) -> NodeIndex {
        self.node
    }
}

/// One member's signed word that an outcome is final.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Attestation {
    pub node: NodeIndex,
    pub signature: Signature,
}

impl Attestation {
    pub fn new(outcome: Hash, seat: &Seat) -> Self {
        let digest = Statement { node: seat.node, outcome }.digest(&seat.spec);
        Self { node: seat.node, signature: seat.key.sign(&digest.0) }
    }

    pub fn verify(&self, outcome: Hash, spec: &Spec) -> bool {
        spec.verifies(
            self.node,
            &Statement { node: self.node, outcome }.digest(spec),
            &self.signature,
        )
    }
}

/// The signatures that show an outcome to be final.
#[doc(hidden)]
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Finality {
    Certificate(Certificate),
    /// In the order of their nodes.
    Attestations(Vec<Attestation>),
}

impl Finality {
    fn holds(&self, outcome: &Outcome, spec: &Spec) -> bool {
        match self {
            Self::Certificate(certificate) => {
                outcome.round >= spec.first_round() && certificate.verify(outcome, spec)
            }
            Self::Attestations(all) => {
                let hash = outcome.hash();
                all.len() > spec.liars()
                    && all.is_sorted_by(|a, b| a.node < b.node)
                    && all.iter().all(|attestation| attestation.verify(hash, spec))
            }
        }
    }
}

/// A transfer with all that shows it to be final. Nothing in it is known to be true until it is
/// [verified](Self::verify). Its JSON is the format of a proof file.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct PaymentProof {
    version: u32,
    /// The chain id.
    pub chain: Hash,
    /// The transfer's hash.
    pub hash: Hash,
    /// The round that applied it.
    pub round: Round,
    /// The transfer.
    pub transfer: Transfer,
    finality: Finality,
    outcome: Encoded<Outcome>,
    /// The rounds that ended the epochs before that of the signers.
    epochs: Vec<Encoded<FinalRound>>,
    block: Encoded<Block>,
}

/// What a proof has shown.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ProvenPayment {
    /// The transfer's hash.
    pub hash: Hash,
    /// The round that applied it.
    pub round: Round,
    /// The transfer.
    pub transfer: Transfer,
    /// The epoch whose members have signed.
    pub epoch: u32,
    /// That epoch's hash.
    pub epoch_hash: Hash,
}

/// Why a payment is not proven.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say what each field is")]
pub enum PaymentProofError {
    #[error("the proof has format version {0}, and this release reads version 1")]
    Version(u32),
    #[error("the proof is for chain {found}, and this genesis is that of {expected}")]
    OtherChain { found: Hash, expected: Hash },
    #[error(transparent)]
    Epoch(#[from] EpochError),
    #[error(
        "the proof has the epochs 0 to {latest}, and the pinned one is not among them; \
         if that began later, ask for a new proof"
    )]
    Unpinned { latest: u32 },
    #[error("the members of epoch {epoch} have not signed the proof's outcome")]
    Unsigned { epoch: u32 },
    #[error("the proof's outcome is not that of round {0}, or has not accepted the proof's block")]
    NotAccepted(Round),
    #[error("the proof's block does not hold the transfer that the proof names")]
    NotInBlock,
}

impl PaymentProof {
    /// The version of the file format.
    pub const VERSION: u32 = 1;

    /// `block` holds the transfer, and the members of `epoch` have signed `finality`.
    #[doc(hidden)]
    pub fn new(
        transfer: Transfer,
        mut block: Block,
        outcome: Outcome,
        (finality, epoch): (Finality, u32),
        epochs: &Epochs,
    ) -> Self {
        let chain = *epochs.genesis().id();
        let origins = (1..=epoch).filter_map(|epoch| epochs.origin(epoch));
        block.header.signature = NO_SIGNATURE;
        Self {
            version: Self::VERSION,
            chain,
            hash: transfer.hash(&chain),
            round: outcome.round,
            transfer,
            finality,
            outcome: Encoded(outcome),
            epochs: origins.cloned().map(Encoded).collect(),
            block: Encoded(block),
        }
    }

    /// Checks the proof against epoch 0 of a chain.
    ///
    /// The keys of an epoch that has ended may have been sold or stolen, and a+1 of them can forge a proof. With
    /// the hash of a recent epoch `pinned`, only the members of that epoch or of a later one count.
    pub fn verify(
        &self,
        genesis: &Arc<Spec>,
        pinned: Option<Hash>,
    ) -> Result<ProvenPayment, PaymentProofError> {
        let Self { chain, hash, round, transfer, .. } = *self;
        let (Encoded(outcome), Encoded(block)) = (&self.outcome, &self.block);
        if self.version != Self::VERSION {
            return Err(PaymentProofError::Version(self.version));
        }
        if chain != *genesis.id() {
            return Err(PaymentProofError::OtherChain { found: chain, expected: *genesis.id() });
        }
        let mut epochs = Epochs::new(Arc::clone(genesis));
        for Encoded(origin) in &self.epochs {
            epochs.push(origin)?;
        }
        let signers = epochs.latest();
        let epoch = signers.epoch();
        if pinned.is_some_and(|pinned| !epochs.contains(&pinned)) {
            return Err(PaymentProofError::Unpinned { latest: epoch });
        }
        if !self.finality.holds(outcome, signers) {
            return Err(PaymentProofError::Unsigned { epoch });
        }

        let block_hash = block.hash(epochs.at(round));
        let is_accepted = outcome.round == round
            && outcome.accepted().any(|accepted| accepted == block_hash)
            && block.header.signature == NO_SIGNATURE
            && block.has_its_body();
        if !is_accepted {
            return Err(PaymentProofError::NotAccepted(round));
        }
        let body = block.decode().map_err(|_| PaymentProofError::NotInBlock)?;
        if transfer.hash(&chain) != hash || !body.transfers().any(|held| held.transfer == transfer)
        {
            return Err(PaymentProofError::NotInBlock);
        }
        Ok(ProvenPayment { hash, round, transfer, epoch, epoch_hash: *signers.epoch_hash() })
    }
}
