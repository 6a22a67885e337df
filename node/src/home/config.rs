//! A node's `config.toml`.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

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
}

/// The `[p2p]` table.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
#[expect(missing_docs)]
pub struct P2pConfig {
    pub listen: SocketAddr,
    pub bootstrap: Vec<PeerAddress>,
    pub advertise: Vec<SocketAddr>,
    pub siblings: bool,
    pub startup_wait_ms: u32,
}

/// The `[rpc]` table.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
#[expect(missing_docs)]
pub struct RpcConfig {
    pub listen: SocketAddr,
    pub max_connections: u16,
    pub requests_per_second: u32,
}

/// A host name or an IP address, with a port.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct PeerAddress(pub(crate) String);

/// Text that is not a [`PeerAddress`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("found {0:?}, expected HOST:PORT, such as node0.example.org:7100")]
pub struct PeerAddressError(String);

impl TryFrom<String> for PeerAddress {
    type Error = PeerAddressError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        match text.rsplit_once(':') {
            Some((host, port))
                if !host.is_empty() && !host.contains('/') && port.parse::<u16>().is_ok() =>
            {
                Ok(Self(text))
            }
            _ => Err(PeerAddressError(text)),
        }
    }
}

impl Default for Config {
    fn default() -> Self {
        let Options { window, mempool_capacity, .. } = Options::default();
        Self {
            version: Self::VERSION,
            genesis: "genesis.json".into(),
            check_all_signatures: false,
            window,
            mempool_capacity,
            p2p: P2pConfig::default(),
            rpc: RpcConfig::default(),
        }
    }
}

impl Default for P2pConfig {
    fn default() -> Self {
        Self {
            listen: ANY_LOOPBACK_PORT,
            bootstrap: Vec::new(),
            advertise: Vec::new(),
            siblings: false,
            startup_wait_ms: 3_000,
        }
    }
}

impl Default for RpcConfig {
    fn default() -> Self {
        Self { listen: ANY_LOOPBACK_PORT, max_connections: 128, requests_per_second: 2_000 }
    }
}

impl Config {
    /// The format version that this release writes.
    pub const VERSION: u32 = 1;

    pub(super) fn read(path: &Path) -> Result<Self, FileError> {
        let text = text::read(path, 1 << 20)?;
        super::check_version(path, toml::from_str(&text).ok(), Self::VERSION)?;
        let config: Self = text::parse_toml(&text, path)?;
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

    /// The file's text, with a comment on every setting.
    pub fn to_toml(&self) -> String {
        fn value(value: impl Serialize) -> String {
            toml::Value::try_from(value)
                .map_or_else(|_| "\"\"".to_owned(), |value| value.to_string())
        }
        let Self { version, check_all_signatures, window, mempool_capacity, p2p, rpc, .. } = self;
        let P2pConfig { siblings, startup_wait_ms, .. } = p2p;
        let RpcConfig { max_connections, requests_per_second, .. } = rpc;
        let genesis = value(&self.genesis);
        let bootstrap = value(&p2p.bootstrap);
        let advertise = value(&p2p.advertise);
        let p2p_listen = value(p2p.listen);
        let rpc_listen = value(rpc.listen);
        format!(
            "\
# A Vers node. Flags of `vers node run` and VERS_* variables take precedence over this file.
version = {version}

# The chain's genesis, relative to this folder.
genesis = {genesis}

# Check every transfer's signature here, instead of trusting a+1 nodes that vouch for a block.
check_all_signatures = {check_all_signatures}

# For how many rounds proofs and plain blocks are kept. A peer that is further behind than
# everybody's window has to rebuild its tables from shares.
window = {window}

# The most transfers that wait for a block. One sender may take an eighth of them.
mempool_capacity = {mempool_capacity}

[p2p]
# Where other nodes connect. \"0.0.0.0:7100\" opens the node to other hosts. Port 0 means the
# port of the last run if it is free, and otherwise any.
listen = {p2p_listen}

# Nodes to connect to first, as \"HOST:PORT\". The others are found through them.
bootstrap = {bootstrap}

# Further addresses at which this node can be reached, as \"IP:PORT\", if it is behind a NAT.
advertise = {advertise}

# Also connect to the running nodes whose folders are beside this one, as in a local testnet.
siblings = {siblings}

# How long a starting node waits for all its peers before its timeouts begin to run.
startup_wait_ms = {startup_wait_ms}

[rpc]
# JSON-RPC, the dashboard, /health and /metrics. There is no authentication and no TLS.
listen = {rpc_listen}

# Past these limits a client gets a quick refusal.
max_connections = {max_connections}
requests_per_second = {requests_per_second}
"
        )
    }
}
