//! The node, as its engine reads it.

use std::time::Duration;

use vers_chain::{Amendment, Body, Hash, NodeIndex, PublicKey, SignedTransfer, Table};
use vers_consensus::Wait;

use super::block_size::BlockSize;
use super::signatures::SignatureChecks;
use super::{amendments, leaders};
use crate::context::Context;
use crate::keeper::Keeper;
use crate::spread::Spread;

pub(super) struct Host<'a> {
    pub(super) context: &'a Context,
    pub(super) keeper: &'a Keeper,
    pub(super) signatures: &'a SignatureChecks,
    pub(super) spread: &'a Spread,
    pub(super) block_size: &'a BlockSize,
    pub(super) amendment: Option<&'a Amendment>,
    pub(super) stretch: u32,
    pub(super) is_called: bool,
}

impl Host<'_> {
    /// The most bytes in this node's next block.
    fn block_limit(&self) -> usize {
        self.block_size.limit(self.spread.block_bytes(self.context))
    }
}

impl vers_consensus::Host for Host<'_> {
    fn share(&self) -> Option<&Table> {
        self.context.condition().may_use_tables().then(|| self.context.chain.ledger.share())
    }

    fn has_transfers(&self) -> bool {
        self.keeper.mempool.has_ready()
    }

    fn body(&self) -> Body {
        self.keeper.mempool.body(&self.context.chain.ledger, self.block_limit())
    }

    fn has_checked(&self, owner: &PublicKey, transfer: &SignedTransfer) -> bool {
        self.keeper.mempool.holds(owner, transfer)
    }

    fn signatures_hold(&self, block: &Hash, body: &Body, _: &Hash) -> Option<bool> {
        self.signatures.verdict(block, body, self.keeper)
    }

    fn has_full_block(&self) -> bool {
        self.keeper.mempool.has_ready() && self.keeper.mempool.fills(self.block_limit())
    }

    fn amendment(&self) -> Option<&Amendment> {
        self.amendment
    }

    fn may_amend_in(&self, attempt: u32) -> bool {
        amendments::may_pass_in(attempt, self.context)
    }

    fn wait_for(&self, node: NodeIndex) -> Wait {
        leaders::wait_for(&self.context.peers, node)
    }

    fn stretch(&self) -> u32 {
        self.stretch
    }

    fn block_time(&self) -> Duration {
        self.spread.link.time_for(self.block_limit())
    }

    fn round_trip(&self) -> Duration {
        self.spread.link.round_trip
    }

    fn is_called(&self) -> bool {
        self.is_called
    }
}
