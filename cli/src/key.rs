//! `vers key`.

use std::fs;
use std::path::PathBuf;

use serde_json::json;
use vers_chain::SecretKey;
use vers_node::home::key_file;
use vers_node::home::text::FileError;

use crate::exit::Answer;
use crate::output::Out;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Write a new key that only you can read, and print its public half
    New {
        /// Where to write it. An existing file is never overwritten
        file: PathBuf,
    },
    /// Print a key's public half
    Show {
        /// The key file
        file: PathBuf,
    },
}

impl Command {
    pub(crate) fn run(self, out: Out) -> Answer {
        let (key, file) = match self {
            Self::New { file } => {
                if let Some(folder) = file.parent() {
                    fs::create_dir_all(folder).map_err(|error| FileError::new(folder, error))?;
                }
                let key = SecretKey::generate();
                key_file::write(&file, &key, None)?;
                (key, file)
            }
            Self::Show { file } => (key_file::read(&file)?, file),
        };
        out.print(&json!({ "public": key.public(), "file": file.display().to_string() }), || {
            key.public()
        })
    }
}
