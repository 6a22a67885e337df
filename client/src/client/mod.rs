//! A blocking client of a node's JSON-RPC port.

mod amending;
mod order;
mod roots;
mod wallet;

use std::thread;
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use vers_chain::{AccountId, Amendment, Hash, Round, SignedTransfer};

pub use self::amending::Fate;
pub use self::order::{Order, OrderError};
pub use self::roots::Roots;
use crate::api::{
    AccountInfo, Admission, ApiError, BlockInfo, EpochInfo, JailInfo, MemberInfo, NetworkInfo,
    PeerInfo, RepairProgress, RoundInfo, Status, TransferInfo,
};
use crate::{ClientError, RpcError};

/// The longest answer that is read: the transfers of a round of many full blocks.
const MAX_ANSWER_BYTES: u64 = 1 << 30;
/// For how long a call is made again while the node is busy. Its allowance refills in a second.
const BUSY_PATIENCE: Duration = Duration::from_secs(2);
const BUSY_PAUSE: Duration = Duration::from_millis(50);

/// A connection to one node. Each method is the RPC method of that name. While the node is busy,
/// a call is made again for up to two seconds.
#[derive(Debug, Clone)]
pub struct Client {
    url: String,
    agent: ureq::Agent,
    busy_patience: Duration,
}

#[derive(Serialize)]
struct Call<'a, P> {
    jsonrpc: &'static str,
    id: u8,
    method: &'a str,
    params: P,
}

#[derive(Deserialize)]
struct Answer<'a> {
    #[serde(rename = "jsonrpc")]
    _version: &'a str,
    #[serde(borrow)]
    result: Option<&'a RawValue>,
    error: Option<RpcError>,
}

/// The parameters of a method that takes none.
const NO_PARAMS: [u8; 0] = [];

impl Client {
    /// A client of the node at an http or https URL. Calls time out after 30 seconds.
    pub fn new(url: impl Into<String>) -> Self {
        Self::with_timeout(url, Duration::from_secs(30))
    }

    /// A shorthand for [`with_roots`](Self::with_roots) with the default [`Roots`].
    pub fn with_timeout(url: impl Into<String>, timeout: Duration) -> Self {
        Self::with_roots(url, timeout, &Roots::default())
    }

    /// A client of the node at an http or https URL, whose calls time out after `timeout`. An https
    /// node's certificate must lead to one of `roots`.
    pub fn with_roots(url: impl Into<String>, timeout: Duration, roots: &Roots) -> Self {
        let url = url.into();
        let config = ureq::Agent::config_builder()
            .proxy(None)
            .tls_config(roots.config(&url))
            .max_redirects(0)
            .http_status_as_error(false)
            // The node closes a connection that is idle for ten seconds.
            .max_idle_age(Duration::from_secs(5))
            .timeout_global(Some(timeout));
        Self { url, agent: config.build().into(), busy_patience: BUSY_PATIENCE.min(timeout) }
    }

    /// The node's URL.
    pub fn url(&self) -> &str {
        &self.url
    }

    fn call<T: DeserializeOwned>(
        &self,
        method: &str,
        params: impl Serialize,
    ) -> Result<T, ClientError> {
        Ok(self.call_for_result(method, params)??)
    }

    fn not_a_node(&self, cause: impl ToString) -> ClientError {
        ClientError::NotANode { url: self.url.clone(), cause: cause.to_string() }
    }

    /// The node's result or its error object, if it gave either.
    fn call_for_result<T: DeserializeOwned>(
        &self,
        method: &str,
        params: impl Serialize,
    ) -> Result<Result<T, RpcError>, ClientError> {
        let started = Instant::now();
        loop {
            let answer = self.call_once(method, &params)?;
            // A request that is too large has the same code, and would be refused again.
            let is_busy =
                answer.as_ref().is_err_and(|error| error.message == ApiError::Busy.to_string());
            if !is_busy || started.elapsed() + BUSY_PAUSE >= self.busy_patience {
                return Ok(answer);
            }
            thread::sleep(BUSY_PAUSE);
        }
    }

    fn call_once<T: DeserializeOwned>(
        &self,
        method: &str,
        params: impl Serialize,
    ) -> Result<Result<T, RpcError>, ClientError> {
        let unreachable = |cause: ureq::Error| ClientError::Unreachable {
            url: self.url.clone(),
            cause: explain(&cause),
        };
        let not_a_node = |cause: serde_json::Error| self.not_a_node(cause);
        let body = serde_json::to_vec(&Call { jsonrpc: "2.0", id: 1, method, params })
            .map_err(not_a_node)?;
        let mut response = self
            .agent
            .post(&self.url)
            .content_type("application/json")
            .send(body)
            .map_err(unreachable)?;
        if response.status() == 503 {
            return Err(ClientError::Rpc {
                code: RpcError::OVER_LIMIT,
                message: "the node has too many connections".into(),
            });
        }
        let body = response
            .body_mut()
            .with_config()
            .limit(MAX_ANSWER_BYTES)
            .read_to_vec()
            .map_err(unreachable)?;
        match serde_json::from_slice(&body).map_err(not_a_node)? {
            Answer { error: Some(error), .. } => Ok(Err(error)),
            Answer { result, .. } => serde_json::from_str(result.unwrap_or(RawValue::NULL).get())
                .map(Ok)
                .map_err(not_a_node),
        }
    }

    /// How the node is doing.
    pub fn status(&self) -> Result<Status, ClientError> {
        self.call("vers_status", NO_PARAMS)
    }

    /// The nodes that it is connected to.
    pub fn peers(&self) -> Result<Vec<PeerInfo>, ClientError> {
        self.call("vers_peers", NO_PARAMS)
    }

    /// Every member, and whether it answers the node.
    pub fn members(&self) -> Result<Vec<MemberInfo>, ClientError> {
        self.call("vers_members", NO_PARAMS)
    }

    /// A final round, or the last one.
    pub fn round(&self, round: Option<Round>) -> Result<RoundInfo, ClientError> {
        self.call("vers_round", [round])
    }

    /// The accepted blocks of a final round.
    pub fn blocks(&self, round: Round) -> Result<Vec<BlockInfo>, ClientError> {
        self.call("vers_blocks", [round])
    }

    /// An account.
    pub fn account(&self, id: AccountId) -> Result<AccountInfo, ClientError> {
        self.call("vers_account", [id])
    }

    /// Up to `count` accounts of one shard.
    pub fn accounts(&self, first: AccountId, count: u32) -> Result<Vec<AccountInfo>, ClientError> {
        self.call("vers_accounts", (first, count))
    }

    /// Offers a transfer to its shard's keepers, and gives its hash. A refusal is an error.
    pub fn submit(&self, transfer: &SignedTransfer) -> Result<Hash, ClientError> {
        self.call("vers_submit", transfer)
    }

    /// Offers several transfers, and tells what became of each.
    pub fn submit_batch(
        &self,
        transfers: &[SignedTransfer],
    ) -> Result<Vec<Admission>, ClientError> {
        self.call("vers_submitBatch", [transfers])
    }

    /// A transfer, if it is final. A node that has no transfer index searches only its window.
    pub fn transfer(&self, hash: Hash) -> Result<Option<TransferInfo>, ClientError> {
        self.call("vers_transfer", [hash])
    }

    /// A transfer, if this final round applied it, however old the round is.
    pub fn transfer_in(
        &self,
        hash: Hash,
        round: Round,
    ) -> Result<Option<TransferInfo>, ClientError> {
        self.call("vers_transfer", (hash, round))
    }

    /// The latest proven equivocation of each node.
    pub fn evidence(&self) -> Result<Vec<JailInfo>, ClientError> {
        self.call("vers_evidence", NO_PARAMS)
    }

    /// Every epoch that the node knows, from genesis on.
    pub fn epochs(&self) -> Result<Vec<EpochInfo>, ClientError> {
        self.call("vers_epochs", NO_PARAMS)
    }

    /// The present epoch's nodes and terms.
    pub fn network(&self) -> Result<NetworkInfo, ClientError> {
        self.call("vers_network", NO_PARAMS)
    }

    /// Has the leaders propose an amendment, and gives its digest. Unless it is forced, it is refused
    /// if the network is not ready for it.
    pub fn amend(&self, amendment: &Amendment, force: bool) -> Result<Hash, ClientError> {
        self.call("vers_amend", (amendment, force))
    }

    /// Has the node check its tables against its peers' shares. [`status`](Self::status) tells
    /// how far it has come.
    pub fn repair(&self) -> Result<RepairProgress, ClientError> {
        self.call("vers_repair", NO_PARAMS)
    }
}

fn explain(error: &ureq::Error) -> String {
    let cause = error.to_string();
    if cause.contains("UnknownIssuer") {
        return format!(
            "{cause}; to trust its authority, give that one's certificate with --ca-cert"
        );
    }
    if cause.contains("CaUsedAsEndEntity") {
        return format!(
            "{cause}; the server shows an authority's own certificate, and needs one with CA:FALSE"
        );
    }
    cause
}
