//! The index, in sled: where each key's record is, and how much of each segment is in use.
//!
//! Keys that differ only in their last six bits share one entry, a *bucket*. Rounds and pages are
//! numbered, so sled holds one value for 64 of them, and stays small. A bucket is under 1 KiB, so
//! none of sled's pages grows into a blob, which it would never sync.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs;
use std::io;
use std::path::PathBuf;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::files::damaged;
use super::sled_db::SledDb;
use crate::codec;

/// The first byte of a key in sled says what its value is.
const FIRST_JOURNAL_FILE: u8 = 0;
const USAGE: u8 = 1;
const BUCKET: u8 = 2;
const HASHED_BUCKET: u8 = 3;

/// The bits of a key's last byte that give its place in its bucket.
const SLOT_MASK: u8 = 0x3f;
/// A longer key's bucket goes by its hash, so that sled's pages stay small whatever the keys.
const MAX_PLAIN_KEY: usize = 32;

/// Where a record is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Location {
    pub(super) segment: u32,
    pub(super) offset: u32,
    pub(super) length: u32,
}

/// The bytes of a segment.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Usage {
    pub(super) length: u64,
    /// Those of the records that the index points to.
    pub(super) live: u64,
}

type Bucket = BTreeMap<u8, Location>;

/// The name of a key's bucket, and its slot there.
fn place(key: &[u8]) -> (Vec<u8>, u8) {
    let mut stem = key.to_vec();
    let slot = key.last().map_or(0, |last| last & SLOT_MASK);
    if let Some(last) = stem.last_mut() {
        *last &= !SLOT_MASK;
    }
    if stem.len() > MAX_PLAIN_KEY {
        return ([&[HASHED_BUCKET], &blake3::hash(&stem).as_bytes()[..]].concat(), slot);
    }
    ([&[BUCKET], &stem[..]].concat(), slot)
}

pub(super) struct Index {
    db: SledDb,
    /// sled takes a snapshot only when it opens, and a start reads all that was written since. So
    /// it is opened again after this many commits.
    reopen_after: u32,
    commits: u32,
}

impl Index {
    /// Makes an empty index in a new folder, for a journal that begins with file 0.
    pub(super) fn create(path: PathBuf) -> io::Result<()> {
        let mut update = Update::default();
        update.set_first_journal_file(0);
        SledDb::create(path, update.batch)
    }

    pub(super) fn open(path: PathBuf, reopen_after: u32) -> io::Result<Self> {
        Ok(Self { db: SledDb::open(path)?, reopen_after, commits: 0 })
    }

    fn decode<T: DeserializeOwned>(&self, bytes: &[u8]) -> io::Result<T> {
        codec::decode(bytes).map_err(|error| damaged(self.db.path(), error))
    }

    fn bucket(&self, name: &[u8]) -> io::Result<Bucket> {
        match self.db.run(|db| db.get(name))? {
            Some(bytes) => self.decode(&bytes),
            None => Ok(Bucket::new()),
        }
    }

    pub(super) fn get(&self, key: &[u8]) -> io::Result<Option<Location>> {
        let (name, slot) = place(key);
        Ok(self.bucket(&name)?.get(&slot).copied())
    }

    /// Gives `visit` the location of every record.
    pub(super) fn for_each(
        &self,
        mut visit: impl FnMut(Location) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut buckets = self.db.run(|db| Ok(db.range([BUCKET]..)))?;
        while let Some((_, bytes)) = self.db.run(|_| buckets.next().transpose())? {
            self.decode::<Bucket>(&bytes)?.into_values().try_for_each(&mut visit)?;
        }
        Ok(())
    }

    /// The number of the first journal file whose writes are not all in the segments.
    pub(super) fn first_journal_file(&self) -> io::Result<u32> {
        let bytes = self.db.run(|db| db.get([FIRST_JOURNAL_FILE]))?;
        self.decode(&bytes.ok_or_else(|| damaged(self.db.path(), "it is empty"))?)
    }

    /// Every segment, by number.
    pub(super) fn usage(&self) -> io::Result<BTreeMap<u32, Usage>> {
        let entries: Vec<_> = self.db.run(|db| db.scan_prefix([USAGE]).collect())?;
        let decode = |(key, value): (sled::IVec, sled::IVec)| {
            Ok((u32::from_be_bytes(self.decode(&key[1..])?), self.decode(&value)?))
        };
        entries.into_iter().map(decode).collect()
    }

    pub(super) fn bytes(&self) -> io::Result<u64> {
        Ok(fs::metadata(self.db.log_path())?.len())
    }

    /// Applies an update, atomically and durably.
    pub(super) fn commit(&mut self, update: Update) -> io::Result<()> {
        let mut batch = update.batch;
        for (name, Edited { bucket, has_changed }) in update.buckets {
            if has_changed && bucket.is_empty() {
                batch.remove(name);
            } else if has_changed {
                batch.insert(name, codec::encode(&bucket));
            }
        }
        self.db.commit(batch)?;
        self.commits += 1;
        if self.commits >= self.reopen_after {
            self.commits = 0;
            self.db.reopen()?;
        }
        Ok(())
    }
}

struct Edited {
    bucket: Bucket,
    has_changed: bool,
}

/// Changes to the index that take effect together.
#[derive(Default)]
pub(super) struct Update {
    buckets: BTreeMap<Vec<u8>, Edited>,
    batch: sled::Batch,
}

impl Update {
    /// Sets or removes a key's location, and gives the one that it had.
    pub(super) fn replace(
        &mut self,
        index: &Index,
        key: &[u8],
        location: Option<Location>,
    ) -> io::Result<Option<Location>> {
        let (name, slot) = place(key);
        let edited = match self.buckets.entry(name) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let bucket = index.bucket(entry.key())?;
                entry.insert(Edited { bucket, has_changed: false })
            }
        };
        let old = match location {
            Some(location) => edited.bucket.insert(slot, location),
            None => edited.bucket.remove(&slot),
        };
        edited.has_changed |= old != location;
        Ok(old)
    }

    /// Sets a segment's usage, or removes the segment.
    pub(super) fn set_usage(&mut self, segment: u32, usage: Option<&Usage>) {
        let key = [&[USAGE], &segment.to_be_bytes()[..]].concat();
        match usage {
            Some(usage) => self.batch.insert(key, codec::encode(usage)),
            None => self.batch.remove(key),
        }
    }

    pub(super) fn set_first_journal_file(&mut self, number: u32) {
        self.batch.insert(&[FIRST_JOURNAL_FILE], codec::encode(&number));
    }
}
