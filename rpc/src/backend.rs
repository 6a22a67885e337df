//! What a node or a mirror does for its clients.

use std::sync::Arc;

use serde::Serialize;
use tokio::sync::watch;
use vers_chain::{AccountId, NodeIndex, Round};
use vers_client::RpcError;
use vers_client::api::{Feed, RoundInfo, State, Status};

use crate::{Call, CallResult, Written};

/// The source of a port's answers. It applies its own limit on the rate of requests, since only it knows their cost.
pub trait Backend: Send + Sync + 'static {
    /// Carries out a call. `written` is the same call as the client wrote it.
    fn answer(&self, call: Call, written: Written<'_>) -> impl Future<Output = CallResult> + Send;

    /// Charges the rate limit for a call that the port answers by itself.
    fn admit(&self, weight: u32) -> Result<(), RpcError>;

    /// The last final round. It may advance by any number of rounds at once.
    fn tip(&self) -> watch::Receiver<Round>;

    /// A final round, for a subscriber.
    fn round(&self, round: Round) -> impl Future<Output = Result<Arc<RoundInfo>, RpcError>> + Send;

    /// The transfers of some accounts from a round on, for a subscriber.
    fn feed(
        &self,
        accounts: Arc<[AccountId]>,
        from: Round,
    ) -> impl Future<Output = Result<Feed, RpcError>> + Send;

    /// The body of `/health`, unless the backend is stopping.
    fn health(&self) -> impl Future<Output = Option<Health>> + Send;

    /// The body of `/metrics` in Prometheus's text format, unless the backend is stopping.
    fn metrics(&self) -> impl Future<Output = Option<String>> + Send;
}

/// The part of a [`Status`] that a health check shows.
#[derive(Debug, Serialize)]
pub struct Health {
    pub(crate) state: State,
    round: Round,
    lag: u64,
    peers: usize,
    down_nodes: Vec<NodeIndex>,
    peer_problems: Vec<String>,
}

impl Health {
    /// `peers` is the number of connected nodes.
    pub fn new(status: Status, peers: usize) -> Self {
        let Status { state, round, lag, down_nodes, peer_problems, .. } = status;
        Self { state, round, lag, peers, down_nodes, peer_problems }
    }
}
