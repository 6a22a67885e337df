//! The node that a payout asks, and the others that it may turn to.

use std::thread;
use std::time::{Duration, Instant};

use vers_chain::{AccountId, Hash, Round};

use super::PayoutError;
use crate::api::AccountInfo;
use crate::{Client, ClientError, Roots, RpcError};

/// How long a node may leave a call unanswered. It waits some seconds itself for keepers that are silent.
const TIMEOUT: Duration = Duration::from_secs(15);
const RETRY_PAUSE: Duration = Duration::from_millis(250);

pub(super) struct Nodes<'a> {
    urls: &'a dyn Fn() -> Vec<String>,
    roots: Roots,
    pub(super) client: Client,
    pub(super) chain: Hash,
}

impl<'a> Nodes<'a> {
    /// Takes the first node that answers.
    pub(super) fn connect(
        urls: &'a dyn Fn() -> Vec<String>,
        roots: Roots,
    ) -> Result<Self, PayoutError> {
        let mut failure = PayoutError::NoNode;
        for url in urls() {
            let client = Client::with_roots(url, TIMEOUT, &roots);
            match client.status() {
                Ok(status) if status.version.is_some() => {
                    return Ok(Self { urls, roots, client, chain: status.chain });
                }
                Ok(_) => failure = PayoutError::OldNode,
                Err(error) => failure = error.into(),
            }
        }
        Err(failure)
    }

    /// Turns to the next node that answers for this chain, if there is one.
    pub(super) fn switch(&mut self) {
        let mut urls = (self.urls)();
        if let Some(place) = urls.iter().position(|url| url == self.client.url()) {
            urls.rotate_left(place);
            urls.remove(0);
        }
        let mut clients = urls.into_iter().map(|url| Client::with_roots(url, TIMEOUT, &self.roots));
        let serves = |client: &Client| {
            client
                .status()
                .is_ok_and(|status| status.chain == self.chain && status.version.is_some())
        };
        if let Some(client) = clients.find(serves) {
            self.client = client;
        }
    }

    /// Waits a moment after a call has failed, and turns to another node unless this one is only busy.
    pub(super) fn recover(&mut self, error: &ClientError) {
        if !error.is_busy() {
            self.switch();
        }
        thread::sleep(RETRY_PAUSE);
    }

    /// Makes a call until it succeeds, fails for good, or has failed for `patience`.
    pub(super) fn insist<T>(
        &mut self,
        patience: Duration,
        mut call: impl FnMut(&Client) -> Result<T, ClientError>,
    ) -> Result<T, ClientError> {
        let started = Instant::now();
        loop {
            match call(&self.client) {
                Err(error) if error.may_pass() && started.elapsed() < patience => {
                    self.recover(&error)
                }
                answer => return answer,
            }
        }
    }
}

/// An account as of this round or a later one.
pub(super) fn account_since(
    client: &Client,
    id: AccountId,
    round: Round,
) -> Result<AccountInfo, ClientError> {
    let account = client.account(id)?;
    if account.round < round {
        let message = format!(
            "this node is at round {}, and the payout has seen round {round}",
            account.round
        );
        return Err(ClientError::Rpc { code: RpcError::UNAVAILABLE, message });
    }
    Ok(account)
}
