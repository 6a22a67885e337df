//! A blocking client of a node's JSON-RPC port.

mod amending;
mod auditing;
mod order;
mod roots;
mod transport;
mod wallet;

use std::fmt;
use std::time::Duration;

use vers_chain::{AccountId, Amendment, Hash, Round, SignedTransfer};

pub use self::amending::Fate;
pub use self::order::{Order, OrderError};
pub use self::roots::Roots;
use crate::api::{
    AccountInfo, Admission, BlockInfo, EpochInfo, JailInfo, MemberInfo, NetworkInfo, PeerInfo,
    RepairProgress, RoundInfo, Status, TransferInfo,
};
use crate::{ClientError, redact_url};

/// The longest answer that is read: the transfers of a round of many full blocks.
const MAX_ANSWER_BYTES: u64 = 1 << 30;
/// For how long a call is made again while the node is busy. Its allowance refills in a second.
const BUSY_PATIENCE: Duration = Duration::from_secs(2);

/// A connection to one node or mirror. Each method is the RPC method of that name. While the node is busy, or a
/// proxy before it gives a status that may pass, a call is made again for up to two seconds.
#[derive(Clone)]
pub struct Client {
    url: String,
    agent: ureq::Agent,
    busy_patience: Duration,
    max_answer_bytes: u64,
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Client").field(&redact_url(&self.url)).finish()
    }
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
            .user_agent(concat!("vers/", env!("CARGO_PKG_VERSION")))
            .tls_config(roots.config(&url))
            .max_redirects(0)
            .http_status_as_error(false)
            // The node closes a connection that is idle for ten seconds.
            .max_idle_age(Duration::from_secs(5))
            .timeout_global(Some(timeout));
        Self {
            url,
            agent: config.build().into(),
            busy_patience: BUSY_PATIENCE.min(timeout),
            max_answer_bytes: MAX_ANSWER_BYTES,
        }
    }

    /// The same connection, for a caller that does not trust the node with more memory than this.
    #[doc(hidden)]
    pub fn with_max_answer_bytes(&self, max_answer_bytes: u64) -> Self {
        Self { max_answer_bytes, ..self.clone() }
    }

    /// The node's URL, with any secrets in it. [`redact_url`] gives it in a form that may be shown.
    pub fn url(&self) -> &str {
        &self.url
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
