//! Moving databases into and out of a node's `db/`.
//!
//! That folder is never renamed itself, since it may be a mount point or a symbolic link to another disk. A database
//! that has to go is moved into a numbered folder inside it.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use vers_chain::store::DiskBackend;
use vers_files::durable::{resolve, sync_name};

use super::Home;
use super::text::FileError;

const DAMAGED: &str = "damaged-";
const REPLACED: &str = "replaced-";
const RESTORING: &str = "restoring";
/// What a file system keeps in its top folder.
const LOST_AND_FOUND: &str = "lost+found";

/// The most damaged databases that are kept. A failing disk would otherwise fill up with them.
const MAX_DAMAGED: usize = 2;

fn names_in(folder: &Path) -> io::Result<Vec<String>> {
    fs::read_dir(folder)?
        .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
        .collect()
}

/// The files and folders of the database itself.
fn parts_in(folder: &Path) -> io::Result<Vec<String>> {
    let mut names = names_in(folder)?;
    names.retain(|name| DiskBackend::is_part(name));
    Ok(names)
}

fn move_parts(from: &Path, to: &Path) -> io::Result<()> {
    for name in parts_in(from)? {
        fs::rename(from.join(&name), to.join(&name))?;
        sync_name(&to.join(&name))?;
        sync_name(&from.join(&name))?;
    }
    Ok(())
}

impl Home {
    /// Refuses a `db/` that is a symbolic link to nothing, as when its disk is not mounted yet.
    pub(crate) fn check_database_link(&self) -> Result<(), FileError> {
        resolve(&self.db_path())
            .map(drop)
            .map_err(|error| FileError::io(self.db_path(), error).of_disk())
    }

    /// Whether a node may have run from this folder. An empty `db/` is only a place that was prepared for it.
    pub(super) fn has_had_database(&self) -> bool {
        names_in(&self.db_path()).is_ok_and(|names| names.iter().any(|name| name != LOST_AND_FOUND))
    }

    /// Moves a damaged database out of the way, and tells where to, unless too many are there already.
    pub(crate) fn set_damaged_database_aside(&self) -> Result<Option<PathBuf>, FileError> {
        let names =
            names_in(&self.db_path()).map_err(|error| FileError::io(self.db_path(), error))?;
        if names.iter().filter(|name| name.starts_with(DAMAGED)).count() >= MAX_DAMAGED {
            return Ok(None);
        }
        self.set_database_aside(DAMAGED)
            .map(Some)
            .map_err(|error| FileError::io(self.db_path(), error))
    }

    fn set_database_aside(&self, prefix: &str) -> io::Result<PathBuf> {
        let name = |number: u32| self.db_path().join(format!("{prefix}{number}"));
        let mut number = 1;
        while name(number).exists() {
            number += 1;
        }
        let aside = name(number);
        fs::create_dir(&aside)?;
        move_parts(&self.db_path(), &aside)?;
        Ok(aside)
    }

    /// The folder in which a restore builds its databases. It is on the same disk as the node's own.
    pub(crate) fn restoring_path(&self) -> PathBuf {
        self.db_path().join(RESTORING)
    }

    /// Makes the database in `folder` the node's, and tells where the one before is now, if there was one. After a
    /// power cut in between, the node has none.
    pub(crate) fn replace_database(&self, folder: &Path) -> Result<Option<PathBuf>, FileError> {
        let replace = || {
            let has_database = !parts_in(&self.db_path())?.is_empty();
            let aside = has_database.then(|| self.set_database_aside(REPLACED)).transpose()?;
            move_parts(folder, &self.db_path())?;
            Ok(aside)
        };
        replace().map_err(|error| FileError::io(self.db_path(), error))
    }
}
