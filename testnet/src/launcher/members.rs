//! The folders of a testnet's nodes, as amendments add and replace them.

use std::collections::BTreeSet;
use std::fs;

use serde::{Deserialize, Serialize};
use vers_chain::NodeIndex;
use vers_node::home::text::FileError;
use vers_node::home::{self, Home, key_file};

use super::{KEY_WARNING, MANIFEST, Testnet, stop_nodes};
use crate::Error;
use crate::blueprint::joiner_key;

/// A node that the testnet has made a folder for since genesis.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Joined {
    pub(super) node: NodeIndex,
    /// The epoch that admitted it, from which its key follows.
    pub(super) epoch: u32,
}

impl Testnet {
    /// Those that have joined so far. Another process may have made the latest.
    pub(super) fn joined(&self) -> Vec<Joined> {
        Self::open(&self.dir)
            .map_or_else(|_| self.manifest.joined.clone(), |now| now.manifest.joined)
    }

    /// Every index that has had a folder.
    pub(super) fn indices(&self) -> BTreeSet<NodeIndex> {
        let joined = self.joined().into_iter().map(|joined| joined.node);
        (0..self.manifest.nodes).map(NodeIndex).chain(joined).collect()
    }

    /// Where the folder of the node that another has replaced is kept.
    pub(super) fn former_home(&self, Joined { node, epoch }: Joined) -> Home {
        Home::new(self.dir.join(format!("node-{node}.epoch-{}", epoch.saturating_sub(1))))
    }

    /// Makes the folder of a node that joins, and tells whether it was not there yet. A node that has
    /// its index is stopped first, and that one's folder moved aside.
    pub(super) fn admit(&self, joiner: Joined) -> Result<bool, Error> {
        let home = self.home(joiner.node);
        let mut manifest = Self::open(&self.dir)?.manifest;
        let is_listed = manifest.joined.contains(&joiner);
        if is_listed && home.config_path().exists() {
            return Ok(false);
        }
        let homes = [joiner.node].into_iter().chain(self.indices()).map(|node| self.home(node));
        let config = homes.filter_map(|home| home.config().ok()).next();
        let mut config = config.ok_or_else(|| Error::NoTestnet(self.dir.clone()))?;
        if let Some(first) = self.rpc_port() {
            config.rpc.listen.set_port(super::rpc_port(first, joiner.node)?);
        }
        if !is_listed {
            if home.path().exists() {
                stop_nodes(std::slice::from_ref(&home))?;
                let former = self.former_home(joiner);
                fs::rename(home.path(), former.path())
                    .map_err(|error| FileError::new(former.path(), error))?;
            }
            manifest.version = Self::VERSION;
            manifest.joined.push(joiner);
            home::write_json(&self.dir.join(MANIFEST), &manifest)?;
        }
        fs::create_dir_all(home.path()).map_err(|error| FileError::new(home.path(), error))?;
        if !home.key_path().exists() {
            key_file::write(&home.key_path(), &joiner_key(joiner.epoch), Some(KEY_WARNING))?;
        }
        let genesis = self.genesis_spec()?;
        home.init_joining(&genesis, &config)?;
        Ok(true)
    }

    /// Whether a [`Fleet`](crate::Fleet) that is not detached holds the folder.
    pub(super) fn has_launcher(&self) -> bool {
        fs::File::open(&self.dir)
            .is_ok_and(|dir| matches!(dir.try_lock(), Err(fs::TryLockError::WouldBlock)))
    }
}
