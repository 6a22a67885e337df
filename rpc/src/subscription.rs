//! A subscriber's place in the chain.
//!
//! A subscription is only the number of the next round that its client is owed. Nothing is queued for it, and no round
//! is ever skipped: if the node has jumped over some, the subscription waits until those have been fetched.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde_json::json;
use tokio::sync::watch;
use tokio::time::Instant;
use vers_chain::{AccountId, Round};
use vers_client::RpcError;

use crate::Backend;

/// A connection has at most one subscription, so it always has this id.
pub(crate) const ID: u64 = 1;
/// A subscriber is disconnected if this many rounds become final while it does not take one message.
pub const BACKLOG: usize = 256;
/// For how long a round that cannot be had is asked for again, and how often.
const PATIENCE: Duration = Duration::from_secs(60);
const RETRY_PAUSE: Duration = Duration::from_millis(100);

pub(crate) struct Subscription {
    next: Round,
    /// If it is set, the client gets these accounts' transfers, and not whole rounds.
    accounts: Option<Arc<[AccountId]>>,
    tip: watch::Receiver<Round>,
    /// Since when the next round has been final, and could not be had.
    failing_since: Option<Instant>,
}

/// The subscription cannot go on, since the backend cannot give this round.
pub(crate) struct Stuck(pub(crate) Round);

impl Subscription {
    /// It begins with the next round to become final, unless `from` names another.
    pub(crate) async fn start(
        backend: &impl Backend,
        from: Option<Round>,
        accounts: Option<Arc<[AccountId]>>,
    ) -> Result<Self, RpcError> {
        let tip = backend.tip();
        let upcoming = tip.borrow().next();
        if let Some(accounts) = &accounts {
            // This fails on a backend that has no feed.
            backend.feed(Arc::clone(accounts), upcoming).await?;
        }
        let next = from.unwrap_or(upcoming).max(Round(1));
        Ok(Self { next, accounts, tip, failing_since: None })
    }

    /// The first round that the client has not been told of.
    pub(crate) fn next(&self) -> Round {
        self.next
    }

    /// Waits for the next notification. If the future is dropped, nothing is lost.
    pub(crate) async fn notification(&mut self, backend: &impl Backend) -> Result<String, Stuck> {
        let round = self.next;
        if self.tip.wait_for(|&tip| tip >= round).await.is_err() {
            return Err(Stuck(round));
        }
        loop {
            if let Ok((notification, next)) = self.fetch(backend).await {
                self.next = next;
                self.failing_since = None;
                return Ok(notification);
            }
            if self.failing_since.get_or_insert_with(Instant::now).elapsed() > PATIENCE {
                return Err(Stuck(round));
            }
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }

    /// The next notification, and the first round that it does not cover.
    async fn fetch(&self, backend: &impl Backend) -> Result<(String, Round), RpcError> {
        Ok(match &self.accounts {
            None => (envelop(&backend.round(self.next).await?), self.next.next()),
            Some(accounts) => {
                let feed = backend.feed(Arc::clone(accounts), self.next).await?;
                (envelop(&feed), feed.next)
            }
        })
    }

    /// Ends once [`BACKLOG`] more rounds are final.
    pub(crate) async fn until_lagging(&mut self) {
        let limit = self.tip.borrow().plus(BACKLOG as u64);
        // It also ends when the backend stops.
        let _ = self.tip.wait_for(|&tip| tip >= limit).await;
    }
}

fn envelop(result: &impl Serialize) -> String {
    let params = json!({ "subscription": ID, "result": result });
    json!({ "jsonrpc": "2.0", "method": "vers_subscription", "params": params }).to_string()
}
