//! What the engine asks of the node around it.

use std::time::Duration;

use vers_chain::{Amendment, Body, NodeIndex, PublicKey, SignedTransfer, Table};

/// What an engine reads of the node around it. There is no way to ask for a plain table: no
/// verdict depends on one.
pub trait Host {
    /// The node's share, or `None` while it is under repair. The node then votes, but neither
    /// leads nor reports.
    fn share(&self) -> Option<&Table>;
    /// Whether [`body`](Self::body) would hold any transfer.
    fn has_transfers(&self) -> bool;
    /// The body of the block that this node would propose for its shard.
    fn body(&self) -> Body;
    /// Whether this very signature was already checked against this key.
    fn has_checked(&self, owner: &PublicKey, transfer: &SignedTransfer) -> bool;

    /// Whether [`body`](Self::body) would be full, so that there is no use in waiting for more.
    fn has_full_block(&self) -> bool {
        false
    }

    /// An amendment that this node would propose in place of a [`body`](Self::body).
    fn amendment(&self) -> Option<&Amendment> {
        None
    }

    /// Whether an outcome that this node proposes in this attempt may accept an amendment. A node that
    /// speaks only version 1 of the wire never votes for that, so a round that needs its vote must be
    /// able to end without the amendment.
    fn may_amend_in(&self, attempt: u32) -> bool {
        attempt == 0
    }

    /// How long to wait for a node. For this node itself it must be the usual.
    fn wait_for(&self, _node: NodeIndex) -> Wait {
        Wait::Usual
    }

    /// How many times the chain's step a message takes on this network, up to
    /// [`Timing::max_stretch`](crate::Timing::max_stretch). Every timeout grows with it.
    fn stretch(&self) -> u32 {
        1
    }

    /// How long a large block takes on the node's link. A request for one is given that much longer.
    fn block_time(&self) -> Duration {
        Duration::ZERO
    }

    /// How long a message to a usual peer and its answer take.
    fn round_trip(&self) -> Duration {
        Duration::ZERO
    }

    /// Whether a peer has sent a [`Call`](crate::Message::Call) in this round, and is to be heeded by now.
    fn is_called(&self) -> bool {
        false
    }
}

/// How long a node waits for another to do its part in a round.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wait {
    /// Until the deadline.
    Usual,
    /// As usual, but as a leader only for as long as a small block takes.
    Short,
    /// Not at all, since it seems to be down.
    Never,
}
