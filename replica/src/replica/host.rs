//! The node, as its engine reads it.

use std::time::Duration;

use vers_chain::{Amendment, Body, NodeIndex, PublicKey, SignedTransfer, Table};
use vers_consensus::Wait;

use super::amendments;
use super::chain::Chain;
use super::context::Context;
use super::pace::Pace;
use crate::mempool::Mempool;

pub(super) struct Host<'a> {
    pub(super) context: &'a Context,
    pub(super) chain: &'a Chain,
    pub(super) mempool: &'a Mempool,
    pub(super) pace: &'a Pace,
    pub(super) amendment: Option<&'a Amendment>,
    pub(super) is_called: bool,
}

impl vers_consensus::Host for Host<'_> {
    fn share(&self) -> Option<&Table> {
        self.chain.is_sound().then(|| self.chain.ledger.share())
    }

    fn has_transfers(&self) -> bool {
        self.mempool.has_ready()
    }

    fn body(&self) -> Body {
        self.mempool.body(&self.chain.ledger, self.pace.block_limit(self.context))
    }

    fn has_checked(&self, owner: &PublicKey, transfer: &SignedTransfer) -> bool {
        self.mempool.holds(owner, transfer)
    }

    fn has_full_block(&self) -> bool {
        self.mempool.has_ready() && self.mempool.fills(self.pace.block_limit(self.context))
    }

    fn amendment(&self) -> Option<&Amendment> {
        self.amendment
    }

    fn may_amend_in(&self, attempt: u32) -> bool {
        amendments::may_pass_in(attempt, self.context.spec(), &self.pace.peers)
    }

    fn wait_for(&self, node: NodeIndex) -> Wait {
        self.pace.wait_for(node)
    }

    fn stretch(&self) -> u32 {
        self.pace.leaders.stretch()
    }

    fn block_time(&self) -> Duration {
        self.pace.spread.time_for(self.pace.block_limit(self.context))
    }

    fn round_trip(&self) -> Duration {
        self.pace.round_trip
    }

    fn is_called(&self) -> bool {
        self.is_called
    }
}
