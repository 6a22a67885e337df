//! Blocks, and the evidence that a leader signed two.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use crate::codec::{self, Blob, DecodeError};
use crate::{
    Amendment, AmendmentError, Body, Hash, NodeIndex, Round, SecretKey, Shard, Signable, Signature,
    Signed, Spec, Tip, amendment,
};

/// What a leader signs. Its digest, which covers the epoch's hash too, is the block's hash.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Header {
    /// The round that the block is for.
    pub round: Round,
    /// The shard that it is for.
    pub shard: Shard,
    /// Its signer. Naming it lets evidence be checked long after the round.
    pub leader: NodeIndex,
    /// The hash of the previous round's outcome.
    pub parent: Hash,
    /// The hash of the body.
    pub body: Hash,
}

impl Signable for Header {
    const DOMAIN: &'static str = "vers 1 header";

    fn signer(&self) -> NodeIndex {
        self.leader
    }
}

impl Header {
    /// Whether this names the round, parent and leader that follow `tip`.
    pub fn follows(&self, tip: &Tip, spec: &Spec) -> bool {
        self.round == tip.round.next()
            && self.parent == tip.hash
            && Some(self.leader) == spec.leader(self.shard, tip)
    }
}

/// A signed header with its body. The body is kept as bytes, because a faulty leader may sign bytes
/// that do not decode.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Block {
    /// The header.
    pub header: Signed<Header>,
    /// The encoding of a [`Body`] or of an [`Amendment`], if the leader is honest.
    pub body: Blob,
}

impl Block {
    /// Signs a block for the round after `tip`.
    pub fn new(
        shard: Shard,
        body: &Body,
        leader: NodeIndex,
        key: &SecretKey,
        tip: &Tip,
        spec: &Spec,
    ) -> Self {
        Self::sign(shard, codec::encode(body).into(), leader, key, tip, spec)
    }

    /// Signs a block that holds an amendment, and no transfers, for the round after `tip`.
    pub fn amending(
        shard: Shard,
        amendment: &Amendment,
        leader: NodeIndex,
        key: &SecretKey,
        tip: &Tip,
        spec: &Spec,
    ) -> Self {
        Self::sign(shard, amendment.to_body(), leader, key, tip, spec)
    }

    /// The block without transfers that a shard's leader makes in the round after `tip`, with zeros for its signature.
    #[doc(hidden)]
    pub fn empty(shard: Shard, tip: &Tip, spec: &Spec) -> Option<Self> {
        static EMPTY: LazyLock<(Blob, Hash)> = LazyLock::new(|| {
            let body = codec::encode(&Body::default());
            let hash = body_hash(&body);
            (body.into(), hash)
        });
        let (body, hash) = EMPTY.clone();
        let leader = spec.leader(shard, tip)?;
        let value = Header { round: tip.round.next(), shard, leader, parent: tip.hash, body: hash };
        Some(Self { header: Signed { value, signature: Signature([0; 64]) }, body })
    }

    fn sign(
        shard: Shard,
        body: Blob,
        leader: NodeIndex,
        key: &SecretKey,
        tip: &Tip,
        spec: &Spec,
    ) -> Self {
        let header = Header {
            round: tip.round.next(),
            shard,
            leader,
            parent: tip.hash,
            body: body_hash(&body),
        };
        Self { header: Signed::new(header, key, spec), body }
    }

    /// The hash of the header, without its signature.
    pub fn hash(&self, spec: &Spec) -> Hash {
        self.header.digest(spec)
    }

    /// Whether the body is within the size limit and is the one that the header names. A valid
    /// amendment may exceed `max_block_bytes`.
    pub fn is_whole(&self, spec: &Spec) -> bool {
        let may_be_longer = || {
            self.body.len() <= amendment::MAX_BODY_BYTES
                && self.amendment().is_ok_and(|held| held.check(spec, self.header.round).is_ok())
        };
        (self.body.len() <= spec.settings().max_block_bytes as usize || may_be_longer())
            && self.has_its_body()
    }

    /// Whether the body is the one that the header names.
    pub fn has_its_body(&self) -> bool {
        body_hash(&self.body) == self.header.body
    }

    /// Whether the body has the prefix of an amendment. The rest may still fail to decode.
    pub fn is_amending(&self) -> bool {
        Amendment::is_body(&self.body)
    }

    /// The amendment that the body holds, unchecked.
    pub fn amendment(&self) -> Result<Amendment, AmendmentError> {
        Amendment::from_body(&self.body)
    }

    /// Decodes the body, without checking it against the [`rules`](crate::rules).
    pub fn decode(&self) -> Result<Body, DecodeError> {
        codec::decode(&self.body)
    }
}

fn body_hash(body: &[u8]) -> Hash {
    Hash::of_bytes("vers 1 body", body)
}

/// Two headers that one leader signed for one round.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Evidence {
    /// One header. It tells the round, the shard and the leader.
    pub first: Signed<Header>,
    /// The other, which differs only in its body.
    pub second: Signed<Header>,
}

impl Evidence {
    /// Whether this proves that a keeper signed two blocks for one round of its shard.
    pub fn verify(&self, spec: &Spec) -> bool {
        let Self { first, second } = self;
        first.body != second.body
            && first.value == Header { body: first.body, ..second.value }
            && spec.kept_shard(first.leader) == Some(first.shard)
            && first.verify(spec)
            && second.verify(spec)
    }
}
