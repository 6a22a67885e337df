//! A running node's hold on its folder.
//!
//! A lock keeps a second node out, but does not keep the folder from being deleted and made anew.
//! The node finds its files by name, and would then write over the new node's. So before each
//! write it checks that the names still lead to what it holds open.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;

use vers_chain::store::{Backend, Write};

use super::HomeError;
use super::text::FileError;
use crate::signing_log::LogFile;

/// A file or a folder that is held open, so that no other can take its inode.
#[derive(Debug)]
pub(crate) struct OpenInode {
    path: PathBuf,
    file: File,
}

impl OpenInode {
    pub(super) fn new(path: PathBuf, file: File) -> Self {
        Self { path, file }
    }

    pub(crate) fn open(path: PathBuf) -> Result<Self, HomeError> {
        let file = File::open(&path).map_err(|error| FileError::io(&path, error))?;
        Ok(Self { path, file })
    }

    fn is_in_place(&self) -> bool {
        let (Ok(held), Ok(named)) = (self.file.metadata(), fs::metadata(&self.path)) else {
            return false;
        };
        held.dev() == named.dev() && held.ino() == named.ino()
    }
}

/// A node's folder, as it was when the node started.
#[derive(Debug, Clone)]
pub(crate) struct HomeLock {
    home: PathBuf,
    lock: Arc<OpenInode>,
    database: Option<Arc<OpenInode>>,
}

impl HomeLock {
    pub(super) fn new(home: PathBuf, lock: OpenInode) -> Self {
        Self { home, lock: Arc::new(lock), database: None }
    }

    /// The same, which also depends on the database's folder staying in place.
    pub(crate) fn with_database(&self, database: OpenInode) -> Self {
        Self { database: Some(Arc::new(database)), ..self.clone() }
    }

    pub(crate) fn check(&self) -> Result<(), HomeError> {
        if !self.lock.is_in_place() {
            return Err(HomeError::Replaced(self.home.clone()));
        }
        match &self.database {
            Some(held) if !held.is_in_place() => Err(HomeError::Replaced(held.path.clone())),
            _ => Ok(()),
        }
    }

    /// A database or a signing log that is written to only while this holds.
    pub(crate) fn guard<T>(&self, inner: T) -> Guarded<T> {
        Guarded { inner, home_lock: self.clone() }
    }
}

pub(crate) struct Guarded<T> {
    inner: T,
    home_lock: HomeLock,
}

impl<T> Guarded<T> {
    fn checked(&mut self) -> io::Result<&mut T> {
        self.home_lock.check().map_err(io::Error::other)?;
        Ok(&mut self.inner)
    }
}

impl<T: Backend> Backend for Guarded<T> {
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        self.inner.get(key)
    }

    fn write(&mut self, writes: Vec<Write>) -> io::Result<()> {
        self.checked()?.write(writes)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.checked()?.sync()
    }

    fn size(&self) -> io::Result<u64> {
        self.inner.size()
    }
}

impl<T: LogFile> LogFile for Guarded<T> {
    fn read(&mut self) -> io::Result<Vec<u8>> {
        self.inner.read()
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.checked()?.append(bytes)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.checked()?.sync()
    }

    fn replace(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.checked()?.replace(bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::home::Home;
    use crate::signing_log::DiskFile;

    #[test]
    fn a_log_is_not_written_into_a_folder_that_was_made_anew() {
        let dir = tempfile::tempdir().unwrap();
        let home = Home::new(dir.path().join("node"));
        fs::create_dir(home.path()).unwrap();
        let mut log = home.lock().unwrap().guard(DiskFile::new(home.log_path()));
        log.replace(b"old").unwrap();

        fs::remove_dir_all(home.path()).unwrap();
        fs::create_dir(home.path()).unwrap();
        let _successor = home.lock().unwrap();
        fs::write(home.log_path(), "new").unwrap();
        assert!(log.replace(b"old").is_err());
        assert!(log.append(b"old").is_err());
        assert_eq!(fs::read(home.log_path()).unwrap(), b"new");
    }
}
