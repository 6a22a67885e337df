//! Reading a database as of one moment, whether or not a node is writing to it.
//!
//! The journal and the segments only grow, and the index changes only while a file is tidied away. So a reader needs
//! nothing of the node but that it puts off tidying, and asks for that with two file locks:
//!
//! | it locks | for as long as it | which keeps the node from |
//! |---|---|---|
//! | `index/` | copies the index and the journal, which are small | retiring a journal file, and opening the database |
//! | `segments/` | reads | rewriting a segment, so that the segments can be read where they are |
//!
//! The node never waits for either while it runs. The copy is what a power cut would have left, and is opened like
//! that. Nothing is written to the original, so its disk may be full or read-only.

use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::sync::Arc;

use super::files::{self, Numbered, damaged_if_gone};
use super::index::Index;
use super::{
    DiskBackend, FILES_VERSION, INDEX, JOURNAL, LIMITS, PROVISIONAL, SEGMENTS, newest_version,
    version_1, versioned,
};
use crate::store::{Backend, StoreError, Write};

/// Takes the lock that readers share on one of the database's folders, unless one of them holds it.
pub(super) fn lock_out_readers(folder: &Path) -> io::Result<Option<File>> {
    let lock = File::open(folder).map_err(|error| damaged_if_gone(folder, error))?;
    match lock.try_lock() {
        Ok(()) => Ok(Some(lock)),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

/// The same, after waiting for the readers.
pub(super) fn wait_for_readers(folder: &Path) -> io::Result<File> {
    let lock = File::open(folder).map_err(|error| damaged_if_gone(folder, error))?;
    lock.lock()?;
    Ok(lock)
}

fn lock_as_reader(folder: &Path) -> io::Result<File> {
    let lock = File::open(folder).map_err(|error| damaged_if_gone(folder, error))?;
    lock.lock_shared()?;
    Ok(lock)
}

/// A database as it was at one moment. It cannot be written to.
#[doc(hidden)]
#[derive(Clone)]
pub struct DiskCopy {
    backend: Arc<DiskBackend>,
    _segments_lock: Arc<Option<File>>,
}

impl DiskCopy {
    /// Opens the database at `root`, if there is one. `scratch` is an empty folder that outlasts the copy.
    pub fn open(root: &Path, scratch: &Path) -> Result<Option<Self>, StoreError> {
        if !root.exists() {
            return Ok(None);
        }
        let folder = versioned(root);
        let lock = match newest_version(root).map_err(StoreError::Read)? {
            Some(newer) if newer > FILES_VERSION => return Err(StoreError::Version(newer)),
            Some(FILES_VERSION) if !folder.join(PROVISIONAL).exists() => {
                Some(copy_parts(&folder, &versioned(scratch)).map_err(StoreError::Read)?)
            }
            _ if version_1::is_in(root).map_err(StoreError::Read)? => {
                version_1::copy(root, scratch).map_err(StoreError::Read)?;
                None
            }
            _ => return Ok(None),
        };
        Ok(Some(Self {
            backend: Arc::new(DiskBackend::open(scratch)?),
            _segments_lock: Arc::new(lock),
        }))
    }

    /// Reads every record, and so checks its checksum.
    pub fn for_each_record(
        &self,
        mut visit: impl FnMut(&[u8], &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let DiskBackend { journal, segments, .. } = &*self.backend;
        segments.for_each(|key, value| match journal.entry(key) {
            Some(_) => Ok(()),
            None => visit(key, value),
        })?;
        for write in journal.writes() {
            if let (key, Some(value)) = write? {
                visit(&key, &value)?;
            }
        }
        Ok(())
    }
}

/// Gives the lock on the segments.
fn copy_parts(from: &Path, to: &Path) -> io::Result<File> {
    let segments_lock = lock_as_reader(&from.join(SEGMENTS))?;
    let index_lock = lock_as_reader(&from.join(INDEX))?;
    fs::create_dir_all(to.join(JOURNAL))?;
    files::copy_into(&from.join(INDEX), to)?;
    // The mark goes first and the files in order, so that the mark is not ahead and only the last file is torn.
    let mark = from.join(JOURNAL).join(super::sync_mark::NAME);
    let journal = Numbered(from.join(JOURNAL));
    if mark.exists() {
        files::copy_into(&mark, &to.join(JOURNAL))?;
    }
    for number in journal.list()? {
        files::copy_into(&journal.path(number), &to.join(JOURNAL))?;
    }
    drop(index_lock);

    let mut usage = Index::open(to.join(INDEX), LIMITS.index_commits)?.usage()?;
    let (segments, links) =
        (Numbered(fs::canonicalize(from.join(SEGMENTS))?), Numbered(to.join(SEGMENTS)));
    fs::create_dir(&links.0)?;
    // Opening the copy cuts its last segment to the length that the index has, so that one cannot be a link.
    if let Some((last, _)) = usage.pop_last() {
        files::copy_into(&segments.path(last), &links.0)?;
    }
    for &number in usage.keys() {
        symlink(segments.path(number), links.path(number))?;
    }
    Ok(segments_lock)
}

fn read_only() -> io::Error {
    io::Error::other("a copy of the database cannot be written to")
}

impl Backend for DiskCopy {
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        self.backend.get(key)
    }

    fn write(&mut self, _: Vec<Write>) -> io::Result<()> {
        Err(read_only())
    }

    fn sync(&mut self) -> io::Result<()> {
        Err(read_only())
    }

    fn size(&self) -> io::Result<u64> {
        self.backend.size()
    }
}
