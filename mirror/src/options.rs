//! A mirror's settings.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use vers_chain::Hash;
use vers_client::Roots;

/// How a mirror runs.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    /// Its folder, which is made if need be.
    pub home: PathBuf,
    /// The chain's genesis file.
    pub genesis: PathBuf,
    /// The URLs of the nodes or mirrors to read from, the first choice first.
    pub upstreams: Vec<String>,
    /// The authorities that an https upstream's certificate may lead to.
    pub roots: Roots,
    /// The hash of an epoch that the chain must have. Signatures of earlier epochs then count only on the way to it.
    pub epoch: Option<Hash>,
    /// Where it serves clients. For port 0, that of its last run is tried first.
    pub listen: SocketAddr,
    /// The most HTTP connections, and also the most WebSockets.
    pub max_connections: u16,
    /// The limit on all clients' requests together.
    pub requests_per_second: u32,
    /// The origins of web pages that may call it.
    pub allowed_origins: Vec<String>,
}

impl Options {
    /// The default of [`max_connections`](Self::max_connections).
    pub const MAX_CONNECTIONS: u16 = 256;
    /// The default of [`requests_per_second`](Self::requests_per_second).
    pub const REQUESTS_PER_SECOND: u32 = 10_000;

    /// A mirror that listens on any free port of loopback.
    pub fn new(
        home: impl Into<PathBuf>,
        genesis: impl Into<PathBuf>,
        upstreams: Vec<String>,
    ) -> Self {
        Self {
            home: home.into(),
            genesis: genesis.into(),
            upstreams,
            roots: Roots::default(),
            epoch: None,
            listen: (Ipv4Addr::LOCALHOST, 0).into(),
            max_connections: Self::MAX_CONNECTIONS,
            requests_per_second: Self::REQUESTS_PER_SECOND,
            allowed_origins: Vec::new(),
        }
    }
}
