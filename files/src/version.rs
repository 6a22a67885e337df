//! Refusing a file whose format is newer than this release.

use std::path::Path;

use serde::Deserialize;

use crate::text::FileError;

/// All that is read of a file before it is known to be in a format of this release.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct Versioned {
    version: u32,
}

impl Versioned {
    /// For a file that has been parsed in full, and states this version.
    pub fn new(version: u32) -> Self {
        Self { version }
    }
}

/// Refuses a file whose version, if it states one, is not from 1 to `known`.
pub fn check_version(path: &Path, found: Option<Versioned>, known: u32) -> Result<(), FileError> {
    match found {
        Some(Versioned { version }) if !(1..=known).contains(&version) => Err(FileError::new(
            path,
            format!(
                "the file has format version {version}, and this release reads version {known}; upgrade vers"
            ),
        )),
        _ => Ok(()),
    }
}
