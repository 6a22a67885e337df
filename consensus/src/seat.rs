//! Who a node is in one epoch.

use std::sync::Arc;

use vers_chain::{NodeIndex, SecretKey, Spec};

/// One node's place in a chain.
#[derive(Debug)]
pub struct Seat {
    /// The chain, in one epoch.
    pub spec: Arc<Spec>,
    /// The node.
    pub node: NodeIndex,
    /// Its key.
    pub key: SecretKey,
    /// Whether it checks every transfer's signature itself, and trusts no vouchers.
    pub check_all_signatures: bool,
}
