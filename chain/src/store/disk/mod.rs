//! The sled backend.
//!
//! sled keeps sixteen values to a page, and reads and rewrites whole pages, which is ruinous when
//! the values are blocks. So a large value goes to a file of its own, and sled holds its checksum.
//! The file is durable before the batch that names it, and is deleted only once the batch that
//! drops it is, so a batch is as atomic as sled makes it.

use std::fs::{self, File};
use std::io::{self, Write as _};
use std::path::{Path, PathBuf};

use super::{Backend, StoreError, Write};

/// Tables are in memory already and old rounds are rarely read, so the cache can be small.
const CACHE_BYTES: u64 = 2 << 20;
/// From this size on, a file costs less than sled's rewriting.
const LARGE_BYTES: usize = 32 << 10;
const LARGE_FOLDER: &str = "large";

/// The last byte of a value in sled: whether the rest is the value, or the checksum of its file.
const INLINE: u8 = 0;
const IN_FILE: u8 = 1;
/// The start of the keys under which sled lists the files to delete. No record's key has it.
const DROPPED: u8 = 0xff;

/// A sled database in a folder of its own.
pub struct Sled {
    db: sled::Db,
    path: PathBuf,
    /// The bytes in large files, once somebody has asked.
    large_bytes: std::cell::Cell<Option<u64>>,
}

impl Sled {
    /// Opens the database at `path`, and creates it if there is none.
    pub fn open(path: &Path) -> Result<Self, StoreError> {
        // Every write is flushed at once, so sled's flushing thread would have nothing to do.
        let config =
            sled::Config::new().path(path).cache_capacity(CACHE_BYTES).flush_every_ms(None);
        let db = config.open().map_err(|error| StoreError::Read(error.into()))?;
        fs::create_dir_all(path.join(LARGE_FOLDER)).map_err(StoreError::Write)?;
        Ok(Self { db, path: path.to_owned(), large_bytes: None.into() })
    }

    fn file(&self, key: &[u8], checksum: &[u8]) -> PathBuf {
        self.path.join(LARGE_FOLDER).join(format!("{}-{}", hex::encode(key), hex::encode(checksum)))
    }

    /// Writes a large value's file, and gives what sled is to hold instead.
    fn write_large(&self, key: &[u8], value: &[u8]) -> io::Result<Vec<u8>> {
        let checksum = checksum(value);
        let (path, folder) = (self.file(key, &checksum), self.path.join(LARGE_FOLDER));
        let (temporary, is_new) = (folder.join("new"), !path.exists());
        let mut file = File::create(&temporary)?;
        file.write_all(value)?;
        file.sync_data()?;
        fs::rename(temporary, path)?;
        File::open(folder)?.sync_all()?;
        self.large_bytes.update(|bytes| Some(bytes? + if is_new { value.len() as u64 } else { 0 }));
        Ok([&checksum[..], &[IN_FILE]].concat())
    }
}

fn checksum(value: &[u8]) -> [u8; 8] {
    blake3::hash(value).as_bytes().as_chunks().0[0]
}

impl Backend for Sled {
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        let Some(held) = self.db.get(key)? else { return Ok(None) };
        match held.split_last() {
            Some((&IN_FILE, sum)) => {
                let path = self.file(key, sum);
                let damaged = |cause: &dyn std::fmt::Display| {
                    io::Error::other(format!(
                        "{}: {cause}; delete the db folder and the node rebuilds it from its peers",
                        path.display()
                    ))
                };
                let value = fs::read(&path).map_err(|error| damaged(&error))?;
                if checksum(&value) == sum {
                    Ok(Some(value))
                } else {
                    Err(damaged(&"the file is damaged"))
                }
            }
            Some((_, value)) => Ok(Some(value.to_vec())),
            None => Ok(Some(Vec::new())),
        }
    }

    fn write(&mut self, writes: Vec<Write>) -> io::Result<()> {
        let mut batch = sled::Batch::default();
        for (key, value) in writes {
            if let Some((&IN_FILE, sum)) =
                self.db.get(&key)?.as_deref().and_then(<[u8]>::split_last)
            {
                batch.insert([&[DROPPED], sum, &key[..]].concat(), &[]);
            }
            match value {
                Some(value) if value.len() >= LARGE_BYTES => {
                    batch.insert(&key[..], self.write_large(&key, &value)?)
                }
                Some(value) => batch.insert(key, [&value[..], &[INLINE]].concat()),
                None => batch.remove(key),
            }
        }
        self.db.apply_batch(batch)?;
        self.db.flush()?;
        Ok(())
    }

    /// sled's flush hands its data to the kernel but does not fsync it on Linux.
    fn sync(&mut self) -> io::Result<()> {
        sync_tree(&self.path)?;
        for entry in self.db.scan_prefix([DROPPED]).keys() {
            let entry = entry?;
            // The very same value may have been written again since.
            if let Some((sum, key)) = entry[1..].split_first_chunk::<8>()
                && self.db.get(key)?.is_none_or(|held| *held != *[&sum[..], &[IN_FILE]].concat())
                && let Ok(file) = fs::metadata(self.file(key, sum))
            {
                fs::remove_file(self.file(key, sum))?;
                self.large_bytes.update(|bytes| Some(bytes?.saturating_sub(file.len())));
            }
            self.db.remove(entry)?;
        }
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        let measure = || {
            fs::read_dir(self.path.join(LARGE_FOLDER))?
                .map(|entry| Ok(entry?.metadata()?.len()))
                .sum::<io::Result<u64>>()
        };
        let large = self.large_bytes.get().map_or_else(measure, Ok)?;
        self.large_bytes.set(Some(large));
        Ok(self.db.size_on_disk()? + large)
    }
}

/// Syncs sled's own files.
fn sync_tree(path: &Path) -> io::Result<()> {
    if path.is_dir() && !path.ends_with(LARGE_FOLDER) {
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
