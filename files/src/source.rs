//! A text file that may be too large to hold in memory, and that can be read more than once.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::text::{self, FileError};
use crate::utf8::Utf8Reader;

/// An open file. Standard input and pipes are first copied to a temporary file.
#[derive(Debug, Clone)]
pub struct Source {
    path: PathBuf,
    file: Arc<File>,
    length: u64,
}

impl Source {
    /// Opens a file, or standard input if `path` is `-`, unless it has more than `limit` bytes.
    pub fn open(path: &Path, limit: u64) -> Result<Self, FileError> {
        let open = || -> io::Result<(File, u64)> {
            let file = match path.to_str() {
                Some("-") => spool(io::stdin(), limit)?,
                _ if path.metadata()?.is_file() => File::open(path)?,
                _ => spool(File::open(path)?, limit)?,
            };
            let length = file.metadata()?.len();
            Ok((file, length))
        };
        let (file, length) = open().map_err(|error| FileError::io(path, error))?;
        if length > limit {
            return Err(text::too_large(path, limit));
        }
        Ok(Self { path: path.to_owned(), file: Arc::new(file), length })
    }

    /// The path by which it was opened.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Its bytes, from the start.
    pub fn bytes(&self) -> impl Read + use<> {
        Cursor { file: Arc::clone(&self.file), offset: 0 }.take(self.length)
    }

    /// Its text from the start, converted as [`text::to_utf8`] does.
    pub fn text(&self) -> impl Read + use<> {
        Utf8Reader::new(self.bytes())
    }
}

/// Copies a stream to a file that has no name. One byte past the limit shows that it is too long.
fn spool(stream: impl Read, limit: u64) -> io::Result<File> {
    let mut file = tempfile::tempfile()?;
    io::copy(&mut stream.take(limit + 1), &mut file)?;
    Ok(file)
}

/// A reader with its own place in a shared file.
struct Cursor {
    file: Arc<File>,
    offset: u64,
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.file.read_at(buffer, self.offset)?;
        self.offset += length as u64;
        Ok(length)
    }
}
