//! The backend on disk: append-only files, which sled indexes.
//!
//! ```text
//! write ──▶ journal/ ──(what is still current, a file at a time)──▶ segments/ ◀── index/ (sled)
//! ```
//!
//! | in `db/v2/` | holds |
//! |---|---|
//! | [`journal/`](journal) | the latest batches, each appended whole |
//! | [`segments/`](segments) | the records that were still current when their journal file was retired |
//! | [`index/`](index) | sled, with the place of each record in the segments |
//!
//! A batch is one append to the journal, and `sync` is one `fdatasync`. Most of what a node writes,
//! such as a round's blocks or a page of a table, is outdated while it is still in the journal, and
//! is never copied. Every record has a checksum, which is verified when it is read.
//!
//! sled holds only small values, because it does not sync large pages. It is written to only when a
//! journal file is retired or a segment is rewritten.
//!
//! # Tuning
//! The numbers are in [`LIMITS`], and none is part of the format.
//!
//! - A journal file is sealed at 256 batches or 4 MiB, since a start checks the last file in full.
//! - The oldest sealed file is *retired* once over half of it is outdated, or the sealed files hold
//!   more than 1,024 batches.
//! - A segment is sealed at 8 MiB, and is rewritten once over half of it is outdated.
//! - A write retires or rewrites at most one file, so that no round waits for more than that.
//! - sled takes a snapshot only when it is opened, so it is opened afresh every 32 commits. A start
//!   therefore reads about the same amount however long the node has run.
//! - Tidying is put off while another process [reads the database](copy).
//!
//! # Power cuts
//! Retiring has three steps, each durable before the next: the records are appended to a segment,
//! one commit of the index points to them and past the journal file, and that file is deleted. A
//! start undoes the first step or finishes the third, so a power cut may come at any point.
//!
//! The folder `v2` is built under another name, and renamed when it is complete. After a
//! [migration](version_1) it is *provisional* until its first write or sync, and only then is the
//! old database deleted. So a caller that reads it and finds it damaged, or of another chain,
//! leaves the old one as it was.

mod copy;
mod files;
mod index;
mod journal;
mod segments;
mod sled_db;
mod sync_mark;
#[cfg(test)]
mod tests;
mod version_1;

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

pub use self::copy::DiskCopy;
use self::index::Index;
use self::journal::Journal;
use self::segments::Segments;
use super::{Backend, StoreError, Write};

/// The version of the database in which the files last changed. Later ones only add kinds of records.
const FILES_VERSION: u32 = 2;

const UNFINISHED: &str = "unfinished";
const PROVISIONAL: &str = "provisional";
const JOURNAL: &str = "journal";
const SEGMENTS: &str = "segments";
const INDEX: &str = "index";

/// The sizes at which files are begun and retired. None is part of the format.
#[derive(Debug, Clone, Copy)]
struct Limits {
    /// A journal file is sealed once it has this many batches.
    journal_file_batches: usize,
    /// Or once it has this many bytes, all of which a start may have to check.
    journal_file_bytes: u64,
    /// Past this many batches, the oldest file is retired however much of it is current.
    journal_batches: usize,
    /// A segment is sealed at this length. Compacting one reads it whole.
    segment_bytes: u64,
    /// How many commits of the index a start may have to replay.
    index_commits: u32,
}

const LIMITS: Limits = Limits {
    journal_file_batches: 256,
    journal_file_bytes: 4 << 20,
    journal_batches: 1_024,
    segment_bytes: 8 << 20,
    index_commits: 32,
};

/// A database in a folder of its own: append-only files, and their index in sled.
///
/// An error of the kind [`InvalidData`](io::ErrorKind::InvalidData) means that it is damaged. After
/// a failed `write` or `sync` it takes no more of either, until it is opened again.
pub struct DiskBackend {
    journal: Journal,
    segments: Segments,
    root: PathBuf,
    /// Whether it has been written to or synced since it was opened.
    is_adopted: bool,
    has_failed: bool,
    /// Whether a file may be due to be retired or rewritten.
    is_tidying: bool,
    /// The folder, which is locked while this is open.
    _lock: File,
}

impl DiskBackend {
    /// Whether a file or folder of this name, in a database's folder, is part of the database.
    #[doc(hidden)]
    pub fn is_part(name: &str) -> bool {
        version_of(name).is_some() || name == UNFINISHED || version_1::is_part(name)
    }

    /// Opens the database at `path`. It is created if there is none, and migrated if it is of an
    /// earlier format. The earlier one is deleted on the first `write` or `sync`.
    pub fn open(path: &Path) -> Result<Self, StoreError> {
        Self::open_with(path, LIMITS)
    }

    fn open_with(root: &Path, limits: Limits) -> Result<Self, StoreError> {
        fs::create_dir_all(root).map_err(StoreError::Write)?;
        let lock = File::open(root).map_err(StoreError::Read)?;
        lock.try_lock().map_err(|error| StoreError::Read(in_use(root, error)))?;

        let folder = versioned(root);
        match newest_version(root).map_err(StoreError::Read)? {
            Some(newer) if newer > FILES_VERSION => return Err(StoreError::Version(newer)),
            Some(FILES_VERSION) if !folder.join(PROVISIONAL).exists() => {}
            _ => create(root, &folder, limits).map_err(|error| match error.kind() {
                io::ErrorKind::InvalidData => StoreError::Read(error),
                _ => StoreError::Write(error),
            })?,
        }
        let _no_readers = copy::wait_for_readers(&folder.join(INDEX)).map_err(StoreError::Read)?;
        let (journal, segments) = open_parts(&folder, limits).map_err(StoreError::Read)?;
        let root = root.to_owned();
        Ok(Self {
            journal,
            segments,
            root,
            is_adopted: false,
            has_failed: false,
            is_tidying: false,
            _lock: lock,
        })
    }

    /// Stores records durably, straight in the segments. It is for filling a new database, since an earlier
    /// [`write`](Backend::write) to the same key would hide them.
    #[doc(hidden)]
    pub fn import(&mut self, writes: Vec<Write>) -> io::Result<()> {
        self.change(|this| this.segments.store(writes.into_iter().map(Ok), this.journal.first()))
    }

    /// Runs a write or a sync, unless an earlier one has failed. After a failure, the state of the
    /// files is unknown.
    fn change(&mut self, change: impl FnOnce(&mut Self) -> io::Result<()>) -> io::Result<()> {
        if self.has_failed {
            return Err(io::Error::other("an earlier write failed; open the database again"));
        }
        self.has_failed = true;
        if !self.is_adopted {
            adopt(&self.root)?;
            self.is_adopted = true;
        }
        change(self)?;
        self.has_failed = false;
        Ok(())
    }

    /// Retires the oldest journal file or else rewrites a segment, and tells whether more may be due.
    fn tidy_one_file(&mut self) -> io::Result<bool> {
        let folder = versioned(&self.root);
        let Some(_index_lock) = copy::lock_out_readers(&folder.join(INDEX))? else {
            return Ok(true);
        };
        if !self.journal.is_oldest_due() {
            let Some(_segments_lock) = copy::lock_out_readers(&folder.join(SEGMENTS))? else {
                return Ok(false);
            };
            return self.segments.compact_one();
        }
        // An outdated value may be dropped only once the batch that outdated it is durable.
        self.journal.sync()?;
        self.segments.store(self.journal.oldest_writes(), self.journal.first() + 1)?;
        self.journal.delete_oldest()?;
        Ok(true)
    }
}

impl Backend for DiskBackend {
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        match self.journal.entry(key) {
            Some(entry) => self.journal.read(key, entry),
            None => self.segments.get(key),
        }
    }

    fn write(&mut self, writes: Vec<Write>) -> io::Result<()> {
        self.change(|this| {
            if this.journal.is_last_file_full() {
                this.journal.seal()?;
                this.is_tidying = true;
            }
            if this.is_tidying {
                this.is_tidying = this.tidy_one_file()?;
            }
            this.journal.append(&writes)
        })
    }

    fn sync(&mut self) -> io::Result<()> {
        self.change(|this| this.journal.sync())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.journal.bytes() + self.segments.bytes()?)
    }
}

fn in_use(root: &Path, error: TryLockError) -> io::Error {
    match error {
        TryLockError::WouldBlock => {
            io::Error::new(io::ErrorKind::ResourceBusy, format!("{} is in use", root.display()))
        }
        TryLockError::Error(error) => error,
    }
}

fn versioned(root: &Path) -> PathBuf {
    root.join(format!("v{FILES_VERSION}"))
}

fn version_of(folder: &str) -> Option<u32> {
    folder.strip_prefix('v')?.parse().ok()
}

/// The highest N for which `root` has a folder `vN`.
fn newest_version(root: &Path) -> io::Result<Option<u32>> {
    let mut newest = None;
    for entry in fs::read_dir(root)? {
        let name = entry?.file_name();
        let version = name.to_str().and_then(version_of);
        newest = newest.max(version);
    }
    Ok(newest)
}

fn open_parts(folder: &Path, limits: Limits) -> io::Result<(Journal, Segments)> {
    let index = Index::open(folder.join(INDEX), limits.index_commits)?;
    // The journal is opened before the segments. An index that has lost commits names a journal
    // file that no longer exists, and that must be detected before any segment is truncated to
    // match the index.
    let journal = Journal::open(folder.join(JOURNAL), index.first_journal_file()?, limits)?;
    let segments = Segments::open(folder.join(SEGMENTS), index, limits)?;
    Ok((journal, segments))
}

/// Makes the database's `folder`, with the records of database version 1 if `root` holds any.
fn create(root: &Path, folder: &Path, limits: Limits) -> io::Result<()> {
    let unfinished = root.join(UNFINISHED);
    if unfinished.exists() {
        fs::remove_dir_all(&unfinished)?;
    }
    // A program that writes database version 1 may have run since a provisional migration, so that
    // migration is discarded and done again.
    if folder.exists() {
        fs::rename(folder, &unfinished)?;
        files::sync(root)?;
        fs::remove_dir_all(&unfinished)?;
    }
    if let Err(error) = fill(root, &unfinished, limits) {
        // If the disk is full, this frees the space again.
        let _ = fs::remove_dir_all(&unfinished);
        return Err(error);
    }
    fs::rename(unfinished, folder)
}

fn fill(root: &Path, folder: &Path, limits: Limits) -> io::Result<()> {
    fs::create_dir(folder)?;
    fs::create_dir(folder.join(SEGMENTS))?;
    Journal::create(folder.join(JOURNAL))?;
    Index::create(folder.join(INDEX))?;
    if version_1::is_in(root)? {
        let (_, mut segments) = open_parts(folder, limits)?;
        version_1::migrate(root, &folder.join("copy"), &mut segments)?;
        File::create(folder.join(PROVISIONAL))?.sync_all()?;
    }
    files::sync(folder)
}

/// Makes the database the only one in `root`, durably, and then deletes what it was migrated from.
/// Every start does this, since the one before may have been killed on the way.
fn adopt(root: &Path) -> io::Result<()> {
    let folder = versioned(root);
    files::sync(root)?;
    files::sync(&root.join(".."))?;
    if folder.join(PROVISIONAL).exists() {
        fs::remove_file(folder.join(PROVISIONAL))?;
    }
    files::sync(&folder)?;
    version_1::remove(root)
}
