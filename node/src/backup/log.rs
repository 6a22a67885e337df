//! What a restore does with the node's signing log.
//!
//! A log that is in use stays, since it alone keeps the node from contradicting itself. Two kinds cannot stay. The log that
//! `node init` starts says that the key has never signed, which a backup shows to be false. And a log of rounds that the
//! whole network gives up would bind the node to a chain that no longer exists.

use std::fs;
use std::path::PathBuf;

use vers_chain::Round;
use vers_files::durable::{resolve, write_file};

use super::BackupError;
use crate::home::Home;
use crate::home::text::FileError;
use crate::{NodeError, signing_log};

pub(super) struct SigningLog {
    path: PathBuf,
    /// There are none if it is lost.
    bytes: Vec<u8>,
    /// The last round that it shows to have been final, unless it is unused.
    pub(super) last_final: Option<Round>,
}

impl SigningLog {
    pub(super) fn read(home: &Home) -> Result<Self, BackupError> {
        let failed = |error| FileError::io(home.log_path(), error);
        let path = resolve(&home.log_path()).map_err(failed)?;
        let bytes = if path.exists() { fs::read(&path).map_err(failed)? } else { Vec::new() };
        let last_final = signing_log::last_final_round(&bytes).map_err(NodeError::from)?;
        Ok(Self { path, bytes, last_final })
    }

    /// Empties the log if it is unused, or after copying it if it `is_stale`. Tells whether the node is without one then.
    pub(super) fn settle(self, is_stale: bool) -> Result<bool, FileError> {
        if is_stale {
            let name = |number: u32| self.path.with_added_extension(format!("replaced-{number}"));
            let mut number = 1;
            while name(number).exists() {
                number += 1;
            }
            write_file(&name(number), &self.bytes)?;
        } else if self.last_final.is_some() {
            return Ok(self.bytes.is_empty());
        }
        // An empty log counts as lost, and keeps a symbolic link to it whole.
        write_file(&self.path, b"")?;
        Ok(true)
    }
}
