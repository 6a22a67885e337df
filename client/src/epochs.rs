//! The epochs that a node or a client knows, and the final rounds that prove them from genesis.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vers_chain::{
    AmendmentError, Block, Change, Hash, NodeIndex, Outcome, PublicKey, Round, Spec, codec,
};
use vers_consensus::{Certificate, FinalRound};

use crate::api::EpochInfo;

/// A proof has no further round once it is this long.
const PAGE_BYTES: usize = 64 << 10;

/// The rounds that ended some epochs in a row. Each holds only its amendment's block.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct EpochProof {
    /// The epoch that the first of them ended.
    pub after: u32,
    /// The rounds.
    pub rounds: Vec<FinalRound>,
}

/// A final round of the latest epoch, which shows that its nodes go on by themselves.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CertifiedOutcome {
    /// The round's outcome.
    pub outcome: Outcome,
    /// The votes that made it final.
    pub certificate: Certificate,
}

impl CertifiedOutcome {
    /// The outcome and the certificate of a final round.
    pub fn of(round: &FinalRound) -> Self {
        Self { outcome: round.outcome().clone(), certificate: round.certificate.clone() }
    }
}

/// Why a round does not lead to the next epoch.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say what each field is")]
pub enum EpochError {
    #[error("nothing proves that round {round} ended epoch {epoch}")]
    Unproven { round: Round, epoch: u32 },
    #[error(
        "round {round} accepted an amendment that this release cannot follow ({cause}); upgrade vers"
    )]
    LaterRelease { round: Round, cause: AmendmentError },
}

#[derive(Debug, Clone)]
struct Epoch {
    spec: Arc<Spec>,
    /// The round that began it, unless it is genesis.
    origin: Option<Arc<FinalRound>>,
}

/// A chain's epochs from genesis on, as far as they are known. Clones share their memory.
#[derive(Debug, Clone)]
pub struct Epochs {
    /// Never empty.
    all: Arc<Vec<Epoch>>,
    max_message_bytes: usize,
}

impl Epochs {
    /// Epoch 0 alone.
    pub fn new(genesis: Arc<Spec>) -> Self {
        let max_message_bytes = max_message_bytes(&genesis);
        Self { all: Arc::new(vec![Epoch { spec: genesis, origin: None }]), max_message_bytes }
    }

    /// Epoch 0.
    pub fn genesis(&self) -> &Arc<Spec> {
        &self.all[0].spec
    }

    /// The latest that is known.
    pub fn latest(&self) -> &Arc<Spec> {
        &self.all[self.all.len() - 1].spec
    }

    /// The epoch with this number.
    pub fn get(&self, epoch: u32) -> Option<&Arc<Spec>> {
        Some(&self.all.get(epoch as usize)?.spec)
    }

    /// The epoch that a round is in, unless one that is not known has begun by then.
    pub fn at(&self, round: Round) -> &Arc<Spec> {
        let begun = self.all.partition_point(|epoch| epoch.spec.first_round() <= round);
        &self.all[begun.saturating_sub(1)].spec
    }

    /// All of them, in order.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Arc<Spec>> {
        self.all.iter().map(|epoch| &epoch.spec)
    }

    /// Whether one of them has this hash.
    pub fn contains(&self, hash: &Hash) -> bool {
        self.iter().any(|spec| spec.epoch_hash() == hash)
    }

    /// The index of a key that is or was a member. A key never has another.
    pub fn node_with_key(&self, key: &PublicKey) -> Option<NodeIndex> {
        self.iter().rev().find_map(|spec| spec.node_with_key(key))
    }

    /// The most bytes in a message: the largest limit of any epoch.
    pub fn max_message_bytes(&self) -> usize {
        self.max_message_bytes
    }

    /// The first rounds of the way from an epoch to the latest.
    pub fn proof_after(&self, after: u32) -> EpochProof {
        let later = self.all.iter().skip(after as usize + 1);
        let mut rounds = Vec::new();
        let mut bytes = 0;
        for round in later.filter_map(|epoch| epoch.origin.as_deref()) {
            bytes += codec::size(round);
            if bytes > PAGE_BYTES && !rounds.is_empty() {
                break;
            }
            rounds.push(round.clone());
        }
        EpochProof { after, rounds }
    }

    /// Takes the epochs that a proof leads to beyond the latest. After an error, those up to the
    /// faulty round are kept.
    pub fn extend(&mut self, proof: &EpochProof) -> Result<(), EpochError> {
        let Some(known) = self.latest().epoch().checked_sub(proof.after) else { return Ok(()) };
        proof.rounds.iter().skip(known as usize).try_for_each(|round| self.push(round))
    }

    /// Takes the round that ended the latest epoch, if it is final and holds its amendment's block.
    #[doc(hidden)]
    pub fn push(&mut self, round: &FinalRound) -> Result<(), EpochError> {
        let spec = self.latest();
        let outcome = round.outcome();
        let is_accepted = |block: &&Block| outcome.accepted().any(|hash| hash == block.hash(spec));
        let is_proven = |block: &&Block| {
            outcome.round >= spec.first_round()
                && round.verify(spec)
                && block.header.verify(spec)
                && block.has_its_body()
        };
        let block = amending(&round.blocks).filter(is_accepted).filter(is_proven);
        let block =
            block.ok_or(EpochError::Unproven { round: outcome.round, epoch: spec.epoch() })?;

        // A quorum has accepted it, so what seems wrong with it is a rule that this release lacks.
        let next = block.amendment().and_then(|amendment| spec.amended(&amendment, outcome));
        let next =
            next.map_err(|cause| EpochError::LaterRelease { round: outcome.round, cause })?;
        debug_assert!(
            next.first_round() >= spec.first_round(),
            "`at` searches the epochs by their first rounds"
        );
        let origin = FinalRound {
            candidate: Arc::clone(&round.candidate),
            certificate: round.certificate.clone(),
            blocks: vec![block.clone()],
        };
        self.max_message_bytes = self.max_message_bytes.max(max_message_bytes(&next));
        let epoch = Epoch { spec: Arc::new(next), origin: Some(Arc::new(origin)) };
        Arc::make_mut(&mut self.all).push(epoch);
        Ok(())
    }

    /// The round that began an epoch after genesis.
    #[doc(hidden)]
    pub fn origin(&self, epoch: u32) -> Option<&FinalRound> {
        self.all.get(epoch as usize)?.origin.as_deref()
    }

    /// The round of this number, if it is known to have ended an epoch.
    #[doc(hidden)]
    pub fn ending(&self, round: Round) -> Option<&FinalRound> {
        self.origin(self.at(round.next()).epoch()).filter(|origin| origin.outcome().round == round)
    }

    /// The latest epoch in which this key is a member, or else the latest of all.
    #[doc(hidden)]
    pub fn last_with(&self, node: NodeIndex, key: &PublicKey) -> &Arc<Spec> {
        self.iter().rfind(|spec| spec.key(node) == Some(key)).unwrap_or(self.latest())
    }

    /// The change that began an epoch after genesis.
    #[doc(hidden)]
    pub fn change(&self, epoch: u32) -> Option<Change> {
        Some(self.origin(epoch)?.blocks.first()?.amendment().ok()?.change)
    }

    /// Each epoch, as clients are told of it.
    #[doc(hidden)]
    pub fn describe(&self) -> Vec<EpochInfo> {
        let describe = |spec: &Arc<Spec>| EpochInfo {
            epoch: spec.epoch(),
            first_round: spec.first_round(),
            hash: *spec.epoch_hash(),
            change: self.change(spec.epoch()),
            fees: Some(spec.fees()),
        };
        self.iter().map(describe).collect()
    }
}

/// The amendment's block among those that a round has accepted.
#[doc(hidden)]
pub fn amending(blocks: &[Block]) -> Option<&Block> {
    blocks.iter().find(|block| block.is_amending())
}

/// The most bytes in one message of this epoch: a block or its coded share with room to spare,
/// and the largest outcome with its proof and certificate.
#[doc(hidden)]
pub fn max_message_bytes(spec: &Spec) -> usize {
    let nodes = spec.nodes().len();
    let shards = spec.shards().len();
    let block = (spec.settings().max_block_bytes as usize).max(1 << 18);
    block + block / 4 + nodes * (1_024 + 2 * shards) + shards * 512 + (1 << 16)
}
