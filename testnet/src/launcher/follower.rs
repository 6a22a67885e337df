//! Following a testnet's final rounds, whichever of its nodes are up.

use std::time::{Duration, Instant};

use vers_chain::{NodeIndex, Round};
use vers_node::api::RoundInfo;
use vers_node::{Client, ClientError};

use super::{ANSWER_TIMEOUT, Testnet};

/// A node that has had no new round for this long may be the only one without it.
const SWITCH_NODE_AFTER: Duration = Duration::from_secs(2);

/// Gives each final round once, in order.
#[derive(Debug)]
pub struct Follower {
    testnet: Testnet,
    tip: Round,
    /// The node being asked, and when it last had news.
    source: Option<(Client, Instant)>,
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
        let (client, since) = self.source.take().or_else(|| {
            let node = NodeIndex((self.turn % self.testnet.nodes().len().max(1)) as u16);
            self.turn += 1;
            Some((Client::with_timeout(self.testnet.url(node)?, ANSWER_TIMEOUT), Instant::now()))
        })?;
        let answer = ask(&client, self.tip.next());
        self.source = match &answer {
            Ok(_) => Some((client, Instant::now())),
            Err(ClientError::Rpc { .. }) if since.elapsed() < SWITCH_NODE_AFTER => {
                Some((client, since))
            }
            Err(_) => None,
        };
        answer.ok().inspect(|_| self.tip = self.tip.next())
    }
}
