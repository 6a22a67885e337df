//! What clients are told of a round's accepted blocks.

use serde::ser::SerializeStruct;
use serde::{Deserialize, Serialize, Serializer};
use vers_chain::codec::decimal;
use vers_chain::{AccountId, Block, Body, Hash, Receiver, Shard, Spec, Transfer};

/// An accepted block.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(from = "BlockJson")]
#[non_exhaustive]
pub struct BlockInfo {
    /// Its shard.
    pub shard: Shard,
    /// Its hash.
    pub hash: Hash,
    /// The bytes in its body.
    pub bytes: usize,
    /// Its transfers, in order.
    pub transfers: Vec<Transfer>,
    /// The hash and the receiver of each of those. In JSON they are keys of the transfer. Releases before 0.1.2 give
    /// none.
    pub applied: Vec<Applied>,
}

/// What is known of a transfer once it is final, beyond what its sender signed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Applied {
    /// Its hash.
    pub hash: Hash,
    /// The account that got the amount, which may be a new one.
    pub receiver: AccountId,
}

impl BlockInfo {
    #[doc(hidden)]
    pub fn new(block: &Block, body: &Body, spec: &Spec) -> Self {
        Self {
            shard: block.header.shard,
            hash: block.hash(spec),
            bytes: block.body.len(),
            transfers: body.transfers().map(|signed| signed.transfer).collect(),
            applied: Vec::new(),
        }
    }
}

#[derive(Deserialize)]
struct BlockJson {
    shard: Shard,
    hash: Hash,
    bytes: usize,
    transfers: Vec<TransferJson>,
}

#[derive(Serialize, Deserialize)]
struct TransferJson {
    from: AccountId,
    #[serde(with = "decimal")]
    nonce: u64,
    to: Receiver,
    #[serde(with = "decimal")]
    amount: u64,
    #[serde(with = "decimal")]
    fee: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    hash: Option<Hash>,
    #[serde(skip_serializing_if = "Option::is_none")]
    receiver: Option<AccountId>,
}

impl From<BlockJson> for BlockInfo {
    fn from(BlockJson { shard, hash, bytes, transfers }: BlockJson) -> Self {
        let signed = |&TransferJson { from, nonce, to, amount, fee, .. }: &TransferJson| Transfer {
            from,
            nonce,
            to,
            amount,
            fee,
        };
        let applied =
            |json: &TransferJson| Some(Applied { hash: json.hash?, receiver: json.receiver? });
        Self {
            shard,
            hash,
            bytes,
            applied: transfers.iter().map(applied).collect::<Option<_>>().unwrap_or_default(),
            transfers: transfers.iter().map(signed).collect(),
        }
    }
}

/// A block's transfers, written one by one, since there may be megabytes of them.
struct Transfers<'a>(&'a BlockInfo);

impl Serialize for Transfers<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.transfers.iter().enumerate().map(|(place, transfer)| {
            let Transfer { from, nonce, to, amount, fee } = *transfer;
            let applied = self.0.applied.get(place);
            let hash = applied.map(|applied| applied.hash);
            let receiver = applied.map(|applied| applied.receiver);
            TransferJson { from, nonce, to, amount, fee, hash, receiver }
        }))
    }
}

impl Serialize for BlockInfo {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut block = serializer.serialize_struct("BlockInfo", 4)?;
        block.serialize_field("shard", &self.shard)?;
        block.serialize_field("hash", &self.hash)?;
        block.serialize_field("bytes", &self.bytes)?;
        block.serialize_field("transfers", &Transfers(self))?;
        block.end()
    }
}
