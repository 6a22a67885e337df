//! The sled backend.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use super::{Backend, StoreError, Write};

/// Tables are in memory already and old rounds are rarely read, so the cache can be small.
const CACHE_BYTES: u64 = 8 << 20;

/// A sled database in a folder of its own.
pub struct Sled {
    db: sled::Db,
    path: PathBuf,
}

impl Sled {
    /// Opens the database at `path`, and creates it if there is none.
    pub fn open(path: &Path) -> Result<Self, StoreError> {
        // Every write is flushed at once, so sled's flushing thread would have nothing to do.
        let config =
            sled::Config::new().path(path).cache_capacity(CACHE_BYTES).flush_every_ms(None);
        let db = config.open().map_err(|error| StoreError::Read(error.into()))?;
        Ok(Self { db, path: path.to_owned() })
    }
}

impl Backend for Sled {
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        Ok(self.db.get(key)?.map(|value| value.to_vec()))
    }

    fn write(&mut self, writes: Vec<Write>) -> io::Result<()> {
        let mut batch = sled::Batch::default();
        for (key, value) in writes {
            match value {
                Some(value) => batch.insert(key, value),
                None => batch.remove(key),
            }
        }
        self.db.apply_batch(batch)?;
        self.db.flush()?;
        Ok(())
    }

    /// sled's flush hands its data to the kernel but does not fsync it on Linux.
    fn sync(&mut self) -> io::Result<()> {
        sync_tree(&self.path)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.db.size_on_disk()?)
    }
}

fn sync_tree(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        for entry in fs::read_dir(path)? {
            sync_tree(&entry?.path())?;
        }
    }
    match File::open(path) {
        // sled removes files that it no longer needs, on threads of its own.
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        file => file?.sync_all(),
    }
}
