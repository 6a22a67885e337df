//! A round that has been decoded and hashed, so that any number of clients can be answered from it.

use vers_chain::{AccountId, Block, Body, Changes, Hash, Receiver, Round, Spec};
use vers_client::api::{BlockInfo, TransferInfo};

use crate::storage::{History, bodies};

pub(super) struct OpenedRound {
    pub(super) round: Round,
    blocks: Vec<Block>,
    bodies: Vec<Body>,
    /// Of each transfer, in the order of the blocks.
    hashes: Vec<Hash>,
    /// The accounts that the transfers opened, in the same order.
    new_accounts: Vec<AccountId>,
}

impl OpenedRound {
    pub(super) fn new(History { outcome, blocks }: History, chain: &Hash) -> Self {
        let bodies = bodies(&blocks);
        let changes = Changes::ending_with(&bodies, &outcome.state.rows);
        let transfers = bodies.iter().flat_map(Body::transfers);
        Self {
            round: outcome.round,
            hashes: transfers.map(|signed| signed.transfer.hash(chain)).collect(),
            new_accounts: changes.opened().iter().map(|(id, _)| *id).collect(),
            blocks,
            bodies,
        }
    }

    /// About how much memory it takes. A body takes twice the bytes of its block.
    pub(super) fn bytes(&self) -> usize {
        let blocks: usize = self.blocks.iter().map(|block| block.body.len()).sum();
        1_024 + 3 * blocks + size_of_val(&self.hashes[..])
    }

    /// `spec` is the round's epoch.
    pub(super) fn blocks(&self, spec: &Spec) -> Vec<BlockInfo> {
        let blocks = self.blocks.iter().zip(&self.bodies);
        blocks.map(|(block, body)| BlockInfo::new(block, body, spec)).collect()
    }

    /// The transfer with this hash, if the round applied it.
    pub(super) fn transfer(&self, hash: Hash) -> Option<TransferInfo> {
        let place = self.hashes.iter().position(|&other| other == hash)?;
        let mut transfers = self.bodies.iter().flat_map(Body::transfers);
        let earlier = transfers.by_ref().take(place);
        let opened_earlier =
            earlier.filter(|signed| matches!(signed.transfer.to, Receiver::New { .. })).count();
        let signed = transfers.next()?;
        let receiver = match signed.transfer.to {
            Receiver::Account(id) => id,
            Receiver::New { .. } => *self.new_accounts.get(opened_earlier)?,
        };
        Some(TransferInfo::new(hash, self.round, signed, receiver))
    }
}
