//! Where a node last knew its peers to be, so that it does not depend on its bootstrap nodes for good.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use vers_chain::PublicKey;

use super::text::{self, FileError};
use super::{Home, check_version, write_json};

const VERSION: u32 = 1;
const MAX_BYTES: u64 = 1 << 20;

/// The addresses are only hints, since the handshake proves who answers.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct AddressBook {
    version: u32,
    peers: BTreeMap<PublicKey, Vec<SocketAddr>>,
}

impl AddressBook {
    pub(crate) fn new(peers: BTreeMap<PublicKey, Vec<SocketAddr>>) -> Self {
        Self { version: VERSION, peers }
    }

    /// The folder's book, or an empty one if it has none that can be read.
    pub(crate) fn of(home: &Home) -> Self {
        let path = path_in(home);
        if path.exists() {
            match Self::read(&path) {
                Ok(book) => return book,
                Err(error) => tracing::warn!("starting without the peers' addresses: {error}"),
            }
        }
        Self::new(BTreeMap::new())
    }

    fn read(path: &Path) -> Result<Self, FileError> {
        let text = text::read(path, MAX_BYTES)?;
        check_version(path, serde_json::from_str(&text).ok(), VERSION)?;
        text::parse_json(&text, path)
    }

    pub(crate) fn write(&self, home: &Home) -> Result<(), FileError> {
        write_json(&path_in(home), self)
    }

    pub(crate) fn addresses(&self, peer: &PublicKey) -> &[SocketAddr] {
        self.peers.get(peer).map_or(&[], Vec::as_slice)
    }

    /// Every address, whoever's it is.
    pub(crate) fn hints(&self) -> impl Iterator<Item = SocketAddr> {
        self.peers.values().flatten().copied()
    }
}

fn path_in(home: &Home) -> PathBuf {
    home.path().join("peers.json")
}
