//! What the store's files have in common: numbered names, checksums and the report of damage.

use std::fmt::Display;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

pub(super) type Checksum = [u8; 8];

/// The checksum of `bytes` under a label, such as a value under its key.
pub(super) fn checksum(label: &[u8], bytes: &[u8]) -> Checksum {
    let mut hasher = blake3::Hasher::new();
    hasher.update(&(label.len() as u64).to_le_bytes());
    hasher.update(label);
    hasher.update(bytes);
    hasher.finalize().as_bytes().as_chunks().0[0]
}

/// The error for a file that does not hold what was written to it.
pub(super) fn damaged(path: &Path, cause: impl Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("{} is damaged: {cause}", path.display()))
}

/// Classifies an error from reading a file that must exist. A file that is missing, too short or of
/// the wrong type is damage, and any other error is passed on.
pub(super) fn damaged_if_gone(path: &Path, error: io::Error) -> io::Error {
    match error.kind() {
        io::ErrorKind::NotFound => damaged(path, "it is missing"),
        io::ErrorKind::UnexpectedEof => damaged(path, "it ends too early"),
        io::ErrorKind::IsADirectory | io::ErrorKind::NotADirectory => damaged(path, error),
        _ => error,
    }
}

pub(super) fn read_at(path: &Path, offset: u64, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    File::open(path)
        .and_then(|file| file.read_exact_at(&mut bytes, offset))
        .map_err(|error| damaged_if_gone(path, error))?;
    Ok(bytes)
}

/// Makes a file, or the names in a folder, durable.
pub(super) fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Copies a file, or a folder with all that it holds, into `folder`.
pub(super) fn copy_into(path: &Path, folder: &Path) -> io::Result<()> {
    let copy = folder.join(path.file_name().unwrap_or_default());
    if !path.is_dir() {
        let mut original = File::open(path).map_err(|error| damaged_if_gone(path, error))?;
        return io::copy(&mut original, &mut File::create(copy)?).map(drop);
    }
    fs::create_dir(&copy)?;
    for entry in fs::read_dir(path)? {
        copy_into(&entry?.path(), &copy)?;
    }
    Ok(())
}

/// A folder of files that are named by number.
pub(super) struct Numbered(pub(super) PathBuf);

impl Numbered {
    pub(super) fn path(&self, number: u32) -> PathBuf {
        self.0.join(format!("{number:010}"))
    }

    /// The numbers of the files, in order.
    pub(super) fn list(&self) -> io::Result<Vec<u32>> {
        let mut numbers = Vec::new();
        for entry in fs::read_dir(&self.0).map_err(|error| damaged_if_gone(&self.0, error))? {
            let name = entry?.file_name();
            numbers.extend(name.to_str().and_then(|name| name.parse::<u32>().ok()));
        }
        numbers.sort_unstable();
        Ok(numbers)
    }

    /// Makes an empty file, whose name is durable.
    pub(super) fn create(&self, number: u32) -> io::Result<File> {
        let file = File::create(self.path(number))?;
        sync(&self.0)?;
        Ok(file)
    }
}
