//! An address as an operator writes it.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};

use serde::{Deserialize, Serialize};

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

impl From<SocketAddr> for PeerAddress {
    fn from(address: SocketAddr) -> Self {
        Self(address.to_string())
    }
}

impl PeerAddress {
    /// The address itself, unless it has a host name.
    pub(super) fn literal(&self) -> Option<SocketAddr> {
        self.0.parse().ok()
    }

    /// The one or more addresses that it stands for, those of IPv4 first. An error names `setting`.
    pub(crate) fn look_up(&self, setting: &str) -> io::Result<Vec<SocketAddr>> {
        let failed = |why: &dyn std::fmt::Display| {
            io::Error::other(format!("cannot look up {:?} ({setting}): {why}", self.0))
        };
        let mut addresses: Vec<_> = self.0.to_socket_addrs().map_err(|why| failed(&why))?.collect();
        addresses.sort_unstable();
        addresses.dedup();
        if addresses.is_empty() {
            return Err(failed(&"it has no address"));
        }
        Ok(addresses)
    }
}
