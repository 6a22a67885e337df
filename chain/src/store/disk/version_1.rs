//! Reading a database of version 1, in order to migrate it.
//!
//! Every record was a value in sled, with one more byte to tell whether the rest is the record, or
//! the checksum of a file in `large/` that holds it. sled writes as it opens, so only a copy of its
//! files is opened, and the database stays as it is until the migrated one is in use.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use super::files::{self, damaged, damaged_if_gone};
use super::segments::Segments;
use super::sled_db::SledDb;
use crate::store::Write;

const LARGE_FOLDER: &str = "large";
const IN_FILE: u8 = 1;
/// How many bytes of records are held in memory, and stored together.
const CHUNK_BYTES: usize = 8 << 20;

/// Whether `root` holds such a database.
pub(super) fn is_in(root: &Path) -> io::Result<bool> {
    Ok(fs::exists(root.join("db"))? || fs::exists(root.join(LARGE_FOLDER))?)
}

/// Whether a file or folder of this name is part of such a database.
pub(super) fn is_part(name: &str) -> bool {
    name == LARGE_FOLDER || is_sleds(name)
}

fn is_sleds(name: &str) -> bool {
    ["conf", "db", "blobs"].contains(&name) || name.starts_with("snap.")
}

/// sled's own files and folders in `root`.
fn sled_entries(root: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(root)? {
        let entry = entry?;
        if is_sleds(&entry.file_name().to_string_lossy()) {
            paths.push(entry.path());
        }
    }
    Ok(paths)
}

/// Stores every record of the database in `root`. `scratch` is a folder to make and to delete.
pub(super) fn migrate(root: &Path, scratch: &Path, segments: &mut Segments) -> io::Result<()> {
    let _lock = lock(root)?;
    tracing::info!("migrating the database to format version {}", crate::store::VERSION);

    fs::create_dir(scratch)?;
    for path in sled_entries(root)? {
        sync_all(&path)?;
        files::copy_into(&path, scratch)?;
    }
    // The old database's last writer may have been killed before it synced the folder, and the
    // files' names must survive a power cut.
    files::sync(root)?;

    let db = SledDb::open(scratch.to_owned())?;
    let mut entries = db.run(|db| Ok(db.iter()))?;
    let mut chunk: Vec<Write> = Vec::new();
    let mut bytes = 0;
    while let Some((key, held)) = db.run(|_| entries.next().transpose())? {
        let value = match held.split_last() {
            Some((&IN_FILE, checksum)) => read_large(root, &key, checksum)?,
            Some((_, value)) => value.to_vec(),
            // An empty value only listed a file to delete.
            None => continue,
        };
        bytes += key.len() + value.len();
        chunk.push((key.to_vec(), Some(value)));
        if bytes >= CHUNK_BYTES {
            segments.store(chunk.drain(..).map(Ok), 0)?;
            bytes = 0;
        }
    }
    segments.store(chunk.into_iter().map(Ok), 0)?;

    drop(entries);
    drop(db);
    fs::remove_dir_all(scratch)
}

/// Makes a file durable, or a folder with all that it holds.
fn sync_all(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        for entry in fs::read_dir(path)? {
            sync_all(&entry?.path())?;
        }
    }
    files::sync(path)
}

/// Copies the database in `root` into another folder, unless a node has it open.
pub(super) fn copy(root: &Path, folder: &Path) -> io::Result<()> {
    let _lock = lock(root)?;
    let large = Some(root.join(LARGE_FOLDER)).filter(|large| large.exists());
    sled_entries(root)?.iter().chain(&large).try_for_each(|path| files::copy_into(path, folder))
}

/// Takes the lock that sled holds while it has the database open.
fn lock(root: &Path) -> io::Result<File> {
    let log = root.join("db");
    let lock = File::open(&log).map_err(|error| damaged_if_gone(&log, error))?;
    lock.try_lock().map_err(|error| super::in_use(root, error))?;
    Ok(lock)
}

fn read_large(root: &Path, key: &[u8], checksum: &[u8]) -> io::Result<Vec<u8>> {
    let name = format!("{}-{}", hex::encode(key), hex::encode(checksum));
    let path = root.join(LARGE_FOLDER).join(name);
    let value = fs::read(&path).map_err(|error| damaged_if_gone(&path, error))?;
    if blake3::hash(&value).as_bytes()[..8] != *checksum {
        return Err(damaged(&path, "it does not match its checksum"));
    }
    Ok(value)
}

/// Deletes what is left in `root` of a database that has been migrated.
pub(super) fn remove(root: &Path) -> io::Result<()> {
    for path in sled_entries(root)?.into_iter().chain([root.join(LARGE_FOLDER)]) {
        if path.is_dir() {
            fs::remove_dir_all(path)?;
        } else if path.exists() {
            fs::remove_file(path)?;
        }
    }
    Ok(())
}
