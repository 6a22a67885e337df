//! How far the journal is known to have been synced.
//!
//! A broken frame before the mark is damage. One after it may be a write that a power cut tore, and
//! is dropped. The mark is written after each sync and is not synced itself, so it may lag or be
//! unreadable, but it is never ahead.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::files::{self, Checksum, checksum};
use crate::codec;

/// The mark's file, in the journal's folder.
pub(super) const NAME: &str = "synced";

/// A place in the journal.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Position {
    pub(super) file: u32,
    pub(super) offset: u64,
}

impl Position {
    fn checksum(self) -> Checksum {
        checksum(b"synced", &codec::encode(&self))
    }
}

pub(super) struct SyncMark(File);

impl SyncMark {
    pub(super) fn open(journal: &Path) -> io::Result<Self> {
        let path = journal.join(NAME);
        let file = File::options().read(true).write(true).create(true).truncate(false).open(&path);
        file.map(Self).map_err(|error| files::damaged_if_gone(&path, error))
    }

    /// The mark, or the journal's very beginning if there is none.
    pub(super) fn read(&self) -> io::Result<Position> {
        let mut bytes = [0; 20];
        let length = self.0.read_at(&mut bytes, 0)?;
        Ok(match codec::decode::<(Position, Checksum)>(&bytes[..length]) {
            Ok((position, sum)) if sum == position.checksum() => position,
            _ => Position::default(),
        })
    }

    pub(super) fn write(&self, position: Position) -> io::Result<()> {
        self.0.write_all_at(&codec::encode(&(position, position.checksum())), 0)
    }
}
