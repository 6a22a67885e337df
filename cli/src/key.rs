//! `vers key`.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::json;
use vers_chain::SecretKey;
use vers_node::home::key_file::{self, KeyFile};
use vers_node::home::text::FileError;

use crate::exit::Answer;
use crate::output::Out;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Write a new key that only you can read, and print its public half
    New {
        /// Where to write it. An existing file is never overwritten
        file: PathBuf,
        /// Encrypt it under a passphrase, which is asked for unless VERS_PASSPHRASE or VERS_PASSPHRASE_FILE gives it
        #[arg(long)]
        encrypt: bool,
    },
    /// Print a key's public half
    Show {
        /// The key file, or - for standard input
        file: PathBuf,
    },
}

impl Command {
    pub(crate) fn run(self, out: Out) -> Answer {
        let (key, file) = match self {
            Self::New { file, encrypt } => {
                if let Some(folder) = file.parent() {
                    fs::create_dir_all(folder).map_err(|error| FileError::new(folder, error))?;
                }
                let key = SecretKey::generate();
                if encrypt {
                    key_file::write_encrypted(&file, &key, &key_file::new_passphrase(&file)?)?;
                } else {
                    key_file::write(&file, &key, None)?;
                }
                (key, file)
            }
            Self::Show { file } => (open(&file, out)?.key().clone(), file),
        };
        out.print(&json!({ "public": key.public(), "file": file.display().to_string() }), || {
            key.public()
        })
    }
}

/// Reads a key file, and warns if others can read it too.
pub(crate) fn open(path: &Path, out: Out) -> Result<KeyFile, FileError> {
    let file = KeyFile::open(path)?;
    if let Some(exposure) = file.exposure() {
        out.warn(exposure);
    }
    Ok(file)
}
