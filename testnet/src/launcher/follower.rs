//! Following a testnet's final rounds, whichever of its nodes are up.

use std::time::{Duration, Instant};

use vers_chain::Round;
use vers_node::api::RoundInfo;
use vers_node::{Client, ClientError};

use super::{ANSWER_TIMEOUT, Testnet};

/// After this long without a new round, the next node is asked: this one may have fallen behind.
const SWITCH_NODE_AFTER: Duration = Duration::from_secs(2);

/// The node that is being asked.
#[derive(Debug)]
struct Source {
    client: Client,
    /// When it was chosen, or last had a new round.
    since: Instant,
}

/// Gives each final round once, in order.
#[derive(Debug)]
pub struct Follower {
    testnet: Testnet,
    tip: Round,
    source: Option<Source>,
    turn: usize,
}

impl Follower {
    /// Follows the rounds after `tip`.
    pub fn new(testnet: Testnet, tip: Round) -> Self {
        Self { testnet, tip, source: None, turn: 0 }
    }

    /// The last round that it gave.
    pub fn tip(&self) -> Round {
        self.tip
    }

    /// The next round, if it is final.
    pub fn poll(&mut self) -> Option<RoundInfo> {
        self.poll_with(|client, round| client.round(Some(round)))
    }

    /// What `ask` gets of the next round, if that is final.
    pub(crate) fn poll_with<T>(
        &mut self,
        ask: impl FnOnce(&Client, Round) -> Result<T, ClientError>,
    ) -> Option<T> {
        let source = match self.source.take() {
            Some(source) => source,
            None => self.next_source()?,
        };
        match ask(&source.client, self.tip.next()) {
            Ok(answer) => {
                self.source = Some(Source { since: Instant::now(), ..source });
                self.tip = self.tip.next();
                Some(answer)
            }
            Err(ClientError::Rpc { .. }) if source.since.elapsed() < SWITCH_NODE_AFTER => {
                self.source = Some(source);
                None
            }
            Err(_) => None,
        }
    }

    /// Moves on to the next node in turn, and gives it if it listens.
    fn next_source(&mut self) -> Option<Source> {
        let mut nodes = self.testnet.nodes();
        let node = nodes.nth(self.turn % nodes.len().max(1))?;
        self.turn += 1;
        let client = Client::with_timeout(self.testnet.url(node)?, ANSWER_TIMEOUT);
        Some(Source { client, since: Instant::now() })
    }
}
