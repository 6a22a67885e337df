//! A round that has been decoded and hashed, so that any number of clients can be answered from it.

use vers_chain::{AccountId, Block, Body, Changes, Hash, Outcome, Receiver, Spec};

use crate::api::{Applied, BlockInfo, TransferInfo};

#[doc(hidden)]
pub struct OpenedRound {
    pub outcome: Outcome,
    pub blocks: Vec<Block>,
    bodies: Vec<Body>,
    /// Of each transfer, in the order of the blocks.
    applied: Vec<Applied>,
}

impl OpenedRound {
    /// `blocks` are those that the outcome accepted.
    pub fn new(outcome: Outcome, blocks: Vec<Block>, chain: &Hash) -> Self {
        // An amendment's body has no transfers.
        let bodies: Vec<_> =
            blocks.iter().map(|block| block.decode().unwrap_or_default()).collect();
        let changes = Changes::ending_with(&bodies, &outcome.state.rows);
        let mut new_accounts = changes.opened().iter().map(|(id, _)| *id);
        let mut applied = Vec::new();
        for signed in bodies.iter().flat_map(Body::transfers) {
            let receiver = match signed.transfer.to {
                Receiver::Account(id) => id,
                // An accepted block opens accounts only in shards that exist.
                Receiver::New { shard, .. } => {
                    new_accounts.next().unwrap_or(AccountId::new(shard, 0))
                }
            };
            applied.push(Applied { hash: signed.transfer.hash(chain), receiver });
        }
        Self { outcome, blocks, bodies, applied }
    }

    /// About how much memory it takes. A body takes twice the bytes of its block.
    pub fn bytes(&self) -> usize {
        let blocks: usize = self.blocks.iter().map(|block| block.body.len()).sum();
        1_024 + 3 * blocks + size_of_val(&self.applied[..])
    }

    /// `spec` is the round's epoch.
    pub fn describe(&self, spec: &Spec) -> Vec<BlockInfo> {
        let mut applied = self.applied.iter().copied();
        let mut described = Vec::new();
        for (block, body) in self.blocks.iter().zip(&self.bodies) {
            let mut info = BlockInfo::new(block, body, spec);
            info.applied = applied.by_ref().take(info.transfers.len()).collect();
            described.push(info);
        }
        described
    }

    /// The transfer with this hash, if the round applied it.
    pub fn transfer(&self, hash: Hash) -> Option<TransferInfo> {
        let place = self.applied.iter().position(|applied| applied.hash == hash)?;
        let signed = self.bodies.iter().flat_map(Body::transfers).nth(place)?;
        Some(TransferInfo::new(hash, self.outcome.round, signed, self.applied[place].receiver))
    }
}
