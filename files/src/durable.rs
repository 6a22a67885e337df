//! Writing files so that a power cut leaves the old or the new, and never a mixture.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::text::FileError;

/// Replaces the file at `path`, atomically and durably.
pub fn replace_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    replace_file_with(path, |file| file.write_all(bytes))
}

/// The same for contents that `write` produces bit by bit. If it fails, nothing is left behind.
pub fn replace_file_with(
    path: &Path,
    write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> io::Result<()> {
    let path = &*resolve(path)?;
    let temporary = path.with_added_extension("new");
    let mut file = BufWriter::with_capacity(1 << 16, File::create(&temporary)?);
    if let Err(error) = write(&mut file).and_then(|()| file.into_inner()?.sync_all()) {
        let _ = fs::remove_file(&temporary);
        return Err(error);
    }
    fs::rename(&temporary, path)?;
    sync_name(path)
}

/// The file that `path` stands for. Renaming would replace a symbolic link itself, and so move the file to another disk.
pub fn resolve(path: &Path) -> io::Result<PathBuf> {
    let Ok(target) = fs::read_link(path) else { return Ok(path.to_owned()) };
    fs::canonicalize(path).map_err(|error| {
        let target = target.display();
        let problem =
            format!("it is a symbolic link to {target}, which is not there; is that disk mounted?");
        if error.kind() == io::ErrorKind::NotFound {
            io::Error::new(error.kind(), problem)
        } else {
            error
        }
    })
}

/// Makes it durable that `path` is there, or is no longer there.
pub fn sync_name(path: &Path) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    File::open(folder.unwrap_or(Path::new(".")))?.sync_all()
}

/// Writes a value as JSON, atomically and durably.
pub fn write_json(path: &Path, value: &impl Serialize) -> Result<(), FileError> {
    let json = serde_json::to_string_pretty(value).map_err(|error| FileError::new(path, error))?;
    write_file(path, (json + "\n").as_bytes())
}

/// Writes a file, atomically and durably.
pub fn write_file(path: &Path, bytes: &[u8]) -> Result<(), FileError> {
    replace_file(path, bytes).map_err(|error| FileError::io(path, error))
}
