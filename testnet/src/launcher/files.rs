//! Which files in a testnet's folder are the testnet's own. A user may keep others among them.

use std::fs;
use std::path::{Path, PathBuf};

use vers_chain::{AccountId, NodeIndex, SecretKey};
use vers_node::home::text::FileError;
use vers_node::home::{Home, key_file};

use super::{GENESIS, KEYS, MANIFEST, SCENARIO, Testnet};
use crate::blueprint::{joiner_key, node_key};
use crate::{Error, account_key};

/// What a node or its launcher writes in the node's folder, apart from its key.
/// A name that ends in `.new` is a replacement that a kill left half written.
const NODE_FILES: [&str; 17] = [
    "config.toml",
    "config.toml.new",
    "signing.log",
    "signing.log.new",
    "endpoints.json",
    "endpoints.json.new",
    "genesis.summary",
    "genesis.summary.new",
    "db",
    "lock",
    super::one_node::START_REQUEST,
    "retired",
    "retired.new",
    "node.log",
    "twin-signing.log",
    "twin-signing.log.new",
    "twin-db",
];

impl Testnet {
    pub(super) fn key_path(&self, id: AccountId) -> PathBuf {
        self.dir.join(KEYS).join(format!("{id}.key"))
    }

    /// Every node's folder, with its index.
    fn homes(&self) -> Vec<(NodeIndex, Home)> {
        let present = self.indices().into_iter().map(|node| (node, self.home(node)));
        let former =
            self.joined().into_iter().map(|joined| (joined.node, self.former_home(joined)));
        present.chain(former).collect()
    }

    /// Each key file that the testnet writes, with each key that it may hold.
    fn keys(&self) -> Vec<(PathBuf, SecretKey)> {
        let mut keys = Vec::new();
        for file in fs::read_dir(self.dir.join(KEYS)).into_iter().flatten().flatten() {
            let id = file
                .file_name()
                .to_str()
                .and_then(|name| name.strip_suffix(".key")?.parse::<AccountId>().ok());
            keys.extend(
                id.filter(|id| id.shard.0 < self.shards())
                    .map(|id| (self.key_path(id), account_key(id))),
            );
        }
        let joined = self.joined();
        for (node, home) in self.homes() {
            keys.push((home.key_path(), node_key(node)));
            for joiner in joined.iter().filter(|joiner| joiner.node == node) {
                keys.push((home.key_path(), joiner_key(joiner.epoch)));
            }
        }
        keys
    }

    /// Its other files and folders, the manifest last.
    fn other_files(&self) -> Vec<PathBuf> {
        let mut paths = Vec::new();
        for (_, home) in self.homes() {
            paths.extend(NODE_FILES.map(|name| home.path().join(name)));
            // Releases before 0.1.2 set a damaged database aside here, and a restore sets a signing log aside.
            for name in ["db.damaged", "signing.log.replaced"] {
                let set_aside = (1..).map(|number| home.path().join(format!("{name}-{number}")));
                paths.extend(set_aside.take_while(|path| path.exists()));
            }
        }
        paths.extend(self.mirror().files());
        paths.push(self.mirror_log());
        paths.extend([GENESIS, SCENARIO, MANIFEST].map(|name| self.dir.join(name)));
        paths
    }

    /// A file that is where this testnet would write one.
    pub(super) fn in_the_way(&self) -> Option<PathBuf> {
        let keys = self.keys().into_iter().map(|(path, _)| path);
        self.other_files().into_iter().chain(keys).find(|path| path.exists())
    }

    pub(super) fn delete_files(&self) -> Result<(), Error> {
        let homes = self.homes();
        for (path, key) in self.keys() {
            // Any other key under this name is the user's, and may exist nowhere else.
            let is_own = key_file::read(&path).is_ok_and(|held| held.public() == key.public());
            let is_unwritten = fs::metadata(&path).is_ok_and(|file| file.len() == 0);
            if is_own || is_unwritten {
                delete(&path)?;
            }
        }
        for path in self.other_files() {
            delete(&path)?;
        }
        let homes = homes.iter().map(|(_, home)| home.path().to_owned());
        for folder in
            homes.chain([self.mirror().path().to_owned(), self.dir.join(KEYS), self.dir.clone()])
        {
            // This fails if there are other files.
            let _ = fs::remove_dir(folder);
        }
        Ok(())
    }
}

fn delete(path: &Path) -> Result<(), FileError> {
    if !path.exists() {
        return Ok(());
    }
    let deleted = if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) };
    deleted.map_err(|error| FileError::new(path, error))
}
