//! A node's `config.toml`.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use vers_chain::Hash;

use super::address::PeerAddress;
use super::text::{self, FileError};
use crate::Options;

const ANY_LOOPBACK_PORT: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 0);

/// A node's settings. [`Config::to_toml`] says what each one means.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
#[expect(missing_docs)]
pub struct Config {
    pub version: u32,
    pub genesis: PathBuf,
    pub check_all_signatures: bool,
    pub window: u64,
    pub mempool_capacity: usize,
    pub p2p: P2pConfig,
    pub rpc: RpcConfig,
    pub join: bool,
    pub epoch: Option<Hash>,
}

/// The `[p2p]` table.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(from = "WrittenP2p")]
#[non_exhaustive]
#[expect(missing_docs)]
pub struct P2pConfig {
    pub listen: SocketAddr,
    /// If it is set, it takes the place of `listen`.
    pub listen_host: Option<PeerAddress>,
    pub bootstrap: Vec<PeerAddress>,
    pub advertise: Vec<SocketAddr>,
    /// Further addresses to advertise, which have host names.
    pub advertise_hosts: Vec<PeerAddress>,
    pub siblings: bool,
    pub startup_wait_ms: u32,
}

/// The `[rpc]` table.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(from = "WrittenRpc")]
#[non_exhaustive]
#[expect(missing_docs)]
pub struct RpcConfig {
    pub listen: SocketAddr,
    /// If it is set, it takes the place of `listen`.
    pub listen_host: Option<PeerAddress>,
    pub max_connections: u16,
    pub requests_per_second: u32,
    pub allowed_origins: Vec<String>,
}

/// The `[p2p]` table as it is written, where any address may have a host name.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct WrittenP2p {
    listen: PeerAddress,
    bootstrap: Vec<PeerAddress>,
    advertise: Vec<PeerAddress>,
    siblings: bool,
    startup_wait_ms: u32,
}

/// The same for the `[rpc]` table.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct WrittenRpc {
    listen: PeerAddress,
    max_connections: u16,
    requests_per_second: u32,
    allowed_origins: Vec<String>,
}

impl From<WrittenP2p> for P2pConfig {
    fn from(written: WrittenP2p) -> Self {
        let WrittenP2p { listen, bootstrap, advertise, siblings, startup_wait_ms } = written;
        let mut config = Self {
            listen: ANY_LOOPBACK_PORT,
            listen_host: None,
            bootstrap,
            advertise: Vec::new(),
            advertise_hosts: Vec::new(),
            siblings,
            startup_wait_ms,
        };
        config.set_listen(listen);
        config.set_advertise(advertise);
        config
    }
}

impl From<WrittenRpc> for RpcConfig {
    fn from(written: WrittenRpc) -> Self {
        let WrittenRpc { listen, max_connections, requests_per_second, allowed_origins } = written;
        let mut config = Self {
            listen: ANY_LOOPBACK_PORT,
            listen_host: None,
            max_connections,
            requests_per_second,
            allowed_origins,
        };
        config.set_listen(listen);
        config
    }
}

impl P2pConfig {
    /// Sets `listen`, or `listen_host` if the address has a host name.
    pub fn set_listen(&mut self, address: PeerAddress) {
        self.listen = address.literal().unwrap_or(ANY_LOOPBACK_PORT);
        self.listen_host = address.literal().is_none().then_some(address);
    }

    /// Sets `advertise` and `advertise_hosts`.
    pub fn set_advertise(&mut self, mut addresses: Vec<PeerAddress>) {
        self.advertise = addresses.iter().filter_map(PeerAddress::literal).collect();
        addresses.retain(|address| address.literal().is_none());
        self.advertise_hosts = addresses;
    }
}

impl RpcConfig {
    /// Sets `listen`, or `listen_host` if the address has a host name.
    pub fn set_listen(&mut self, address: PeerAddress) {
        self.listen = address.literal().unwrap_or(ANY_LOOPBACK_PORT);
        self.listen_host = address.literal().is_none().then_some(address);
    }
}

impl Default for Config {
    fn default() -> Self {
        let Options { window, mempool_capacity, .. } = Options::default();
        Self {
            version: 1,
            genesis: "genesis.json".into(),
            check_all_signatures: false,
            window,
            mempool_capacity,
            p2p: P2pConfig::default(),
            rpc: RpcConfig::default(),
            join: false,
            epoch: None,
        }
    }
}

impl Default for P2pConfig {
    fn default() -> Self {
        WrittenP2p::default().into()
    }
}

impl Default for WrittenP2p {
    fn default() -> Self {
        Self {
            listen: ANY_LOOPBACK_PORT.into(),
            bootstrap: Vec::new(),
            advertise: Vec::new(),
            siblings: false,
            startup_wait_ms: 3_000,
        }
    }
}

impl Default for RpcConfig {
    fn default() -> Self {
        WrittenRpc::default().into()
    }
}

impl Default for WrittenRpc {
    fn default() -> Self {
        Self {
            listen: ANY_LOOPBACK_PORT.into(),
            max_connections: 128,
            requests_per_second: 2_000,
            allowed_origins: Vec::new(),
        }
    }
}

impl Config {
    /// The latest format version. It adds `join`, `epoch` and `rpc.allowed_origins`, and allows a host name in every address.
    /// A file that needs none of that is still written as version 1.
    pub const VERSION: u32 = 2;

    pub(super) fn read(path: &Path) -> Result<Self, FileError> {
        let text = text::read(path, 1 << 20)?;
        super::check_version(path, toml::from_str(&text).ok(), Self::VERSION)?;
        let config: Self = text::parse_toml(&text, path)?;
        if let Some(bad) = config.rpc.allowed_origins.iter().find(|origin| !is_origin(origin)) {
            let problem = format!(
                "rpc.allowed_origins holds {bad:?}, expected \"*\" or an origin without a path, such as \"https://wallet.example\""
            );
            return Err(FileError::new(path, problem));
        }
        let counts = [
            ("window", config.window),
            ("mempool_capacity", config.mempool_capacity as u64),
            ("rpc.max_connections", config.rpc.max_connections.into()),
            ("rpc.requests_per_second", config.rpc.requests_per_second.into()),
        ];
        match counts.into_iter().find(|(_, count)| *count == 0) {
            Some((name, _)) => {
                Err(FileError::new(path, format!("{name} is 0, expected 1 or more")))
            }
            None => Ok(config),
        }
    }

    /// The lines that only a node which joins, or has pinned an epoch, has.
    fn admission(&self) -> String {
        let mut lines = String::new();
        if self.join {
            lines += "\n# Genesis does not list this node. It waits until an amendment admits its key.\n";
            lines += "join = true\n";
        }
        if let Some(epoch) = self.epoch {
            lines += "\n# The node follows only a chain that has an epoch with this hash.\n";
            lines += &format!("epoch = \"{epoch}\"\n");
        }
        lines
    }

    /// The file's text, with a comment on every setting.
    pub fn to_toml(&self) -> String {
        fn value(value: impl Serialize) -> String {
            toml::Value::try_from(value)
                .map_or_else(|_| "\"\"".to_owned(), |value| value.to_string())
        }
        let Self { check_all_signatures, window, mempool_capacity, p2p, rpc, .. } = self;
        let P2pConfig { siblings, startup_wait_ms, .. } = p2p;
        let RpcConfig { max_connections, requests_per_second, .. } = rpc;
        let genesis = value(&self.genesis);
        let bootstrap = value(&p2p.bootstrap);
        let literals = p2p.advertise.iter().map(|&address| PeerAddress::from(address));
        let advertise = value(literals.chain(p2p.advertise_hosts.clone()).collect::<Vec<_>>());
        let p2p_listen = value(p2p.listen_host.clone().unwrap_or(p2p.listen.into()));
        let rpc_listen = value(rpc.listen_host.clone().unwrap_or(rpc.listen.into()));
        let has_names = p2p.listen_host.is_some()
            || rpc.listen_host.is_some()
            || !p2p.advertise_hosts.is_empty();
        let admission = self.admission();
        let origins = match &rpc.allowed_origins[..] {
            [] => "# allowed_origins = [\"https://wallet.example\"]".to_owned(),
            origins => format!("allowed_origins = {}", value(origins)),
        };
        let version = if has_names || !admission.is_empty() || !rpc.allowed_origins.is_empty() {
            self.version.max(2)
        } else {
            self.version
        };
        format!(
            "\
# A Vers node. Flags of `vers node run` and VERS_* variables take precedence over this file.
version = {version}

# The chain's genesis, relative to this folder.
genesis = {genesis}
{admission}
# Check every transfer's signature here, instead of trusting a+1 nodes that vouch for a block.
check_all_signatures = {check_all_signatures}

# For how many rounds proofs and plain blocks are kept. A peer that is further behind than
# everybody's window has to rebuild its tables from shares.
window = {window}

# The most transfers that wait for a block. One sender may take an eighth of them.
mempool_capacity = {mempool_capacity}

[p2p]
# Where other nodes connect. \"0.0.0.0:7100\" opens the node to other hosts, and \"[::]:7100\"
# does so for IPv4 and IPv6. Port 0 means the port of the last run if it is free, and otherwise any.
listen = {p2p_listen}

# Nodes to connect to first, as \"HOST:PORT\". The others are found through them.
bootstrap = {bootstrap}

# Further addresses at which this node can be reached, as \"HOST:PORT\", if it is behind a NAT.
advertise = {advertise}

# Also connect to the running nodes whose folders are beside this one, as in a local testnet.
siblings = {siblings}

# How long a starting node waits for all its peers before its timeouts begin to run.
startup_wait_ms = {startup_wait_ms}

[rpc]
# JSON-RPC, the dashboard, /health and /metrics. There is no authentication and no TLS.
listen = {rpc_listen}

# Past these limits a client is refused. Costly calls count as several requests, and for each request
# a second, clients may also read 16 KiB of blocks.
max_connections = {max_connections}
requests_per_second = {requests_per_second}

# The web pages that may call the node, beside its own and those on loopback. \"*\" means all.
{origins}
"
        )
    }
}

fn is_origin(text: &str) -> bool {
    let is_authority = |rest: &str| !rest.is_empty() && !rest.contains(['/', '*', ' ']);
    text == "*" || text.split_once("://").is_some_and(|(_, rest)| is_authority(rest))
}
