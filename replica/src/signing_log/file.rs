//! Where a signing log keeps its bytes.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;

use vers_files::durable;

/// Where a signing log keeps its bytes.
pub trait LogFile: Send {
    /// All the bytes, or none if there is no file.
    fn read(&mut self) -> io::Result<Vec<u8>>;
    /// Adds bytes at the end. A crash may keep any part of what was not synced.
    fn append(&mut self, bytes: &[u8]) -> io::Result<()>;
    /// Makes all bytes durable, those that an earlier process wrote included.
    fn sync(&mut self) -> io::Result<()>;
    /// Replaces all bytes, atomically and durably.
    fn replace(&mut self, bytes: &[u8]) -> io::Result<()>;
}

/// A [`LogFile`] on disk.
#[derive(Debug)]
pub struct DiskFile {
    path: PathBuf,
    file: Option<File>,
    /// An earlier process may have been killed between renaming the file and syncing its folder.
    is_name_durable: bool,
}

impl DiskFile {
    /// The log at `path`. Nothing is opened until it is used.
    pub fn new(path: PathBuf) -> Self {
        Self { path, file: None, is_name_durable: false }
    }

    fn file(&mut self) -> io::Result<&mut File> {
        let file = match self.file.take() {
            Some(file) => file,
            None => File::options().append(true).open(&self.path)?,
        };
        Ok(self.file.insert(file))
    }
}

impl LogFile for DiskFile {
    fn read(&mut self) -> io::Result<Vec<u8>> {
        match fs::read(durable::resolve(&self.path)?) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
            read => read,
        }
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file()?.write_all(bytes)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.file()?.sync_data()?;
        if !self.is_name_durable {
            durable::sync_name(&durable::resolve(&self.path)?)?;
            self.is_name_durable = true;
        }
        Ok(())
    }

    fn replace(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file = None;
        durable::replace_file(&self.path, bytes)?;
        self.is_name_durable = true;
        Ok(())
    }
}
