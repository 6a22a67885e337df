//! What the engine asks of the node around it.

use std::time::Duration;

use vers_chain::{Amendment, Body, Hash, NodeIndex, PublicKey, SignedTransfer, Table, rules};

/// What an engine reads of the node around it. There is no way to ask for a plain table: no
/// verdict depends on one.
pub trait Host {
    /// The node's share, or `None` while it is under repair. A node under repair votes, but neither
    /// leads nor reports.
    fn share(&self) -> Option<&Table>;
    /// Whether [`body`](Self::body) would hold any transfer.
    fn has_transfers(&self) -> bool;
    /// The body of the block that this node would propose for its shard.
    fn body(&self) -> Body;
    /// Whether the node has already verified this signature against this key, so that the engine
    /// can skip it.
    fn has_checked(&self, owner: &PublicKey, transfer: &SignedTransfer) -> bool;

    /// Whether every transfer in the block with this hash is signed by its sender's claimed key, on this `chain`.
    ///
    /// A host that checks in the background returns `None` until it is done, and then advances the engine
    /// again. By default the check is made at once.
    fn signatures_hold(&self, _block: &Hash, body: &Body, chain: &Hash) -> Option<bool> {
        Some(rules::signatures_hold(body, chain, |owner, signed| self.has_checked(owner, signed)))
    }

    /// Whether [`body`](Self::body) would be full, so that there is no use in waiting for more.
    fn has_full_block(&self) -> bool {
        false
    }

    /// An amendment that this node would propose in place of a [`body`](Self::body).
    fn amendment(&self) -> Option<&Amendment> {
        None
    }

    /// Whether an outcome that this node proposes in this attempt may accept an amendment. A node
    /// that speaks only wire version 1 never votes for such an outcome, so a round that needs its
    /// vote must be able to end without the amendment.
    fn may_amend_in(&self, attempt: u32) -> bool {
        attempt == 0
    }

    /// How long to wait for a node. It must be [`Wait::Usual`] for this node itself.
    fn wait_for(&self, _node: NodeIndex) -> Wait {
        Wait::Usual
    }

    /// The factor by which to stretch the chain's step on a slow network, up to
    /// [`Timing::max_stretch`](crate::Timing::max_stretch). Every timeout grows with it.
    fn stretch(&self) -> u32 {
        1
    }

    /// How long a large block takes on the node's link. A request for a block gets that much more
    /// time before it is retried.
    fn block_time(&self) -> Duration {
        Duration::ZERO
    }

    /// The round-trip time to the node's median peer.
    fn round_trip(&self) -> Duration {
        Duration::ZERO
    }

    /// Whether a peer has sent a [`Call`](crate::Message::Call) in this round that the node should
    /// obey by now. A call cannot be verified, so the host may delay it for a peer whose calls keep
    /// leading to empty rounds.
    fn is_called(&self) -> bool {
        false
    }
}

/// How long a node waits for another to do its part in a round.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wait {
    /// Wait until the deadline.
    Usual,
    /// Wait only 2 steps for its block, which is enough for a small one. In its other roles it gets
    /// the usual wait.
    Short,
    /// Do not wait, because the node seems to be down.
    Never,
}
