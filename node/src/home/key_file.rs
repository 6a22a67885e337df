//! Key files.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use serde::{Deserialize, Serialize};
use vers_chain::{Hash, PublicKey, SecretKey};

use super::text::{self, FileError};

/// The format version that this release writes.
pub const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct KeyFile {
    version: u32,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    warning: Option<String>,
    public: PublicKey,
    /// The seed, which is written like a hash: 64 hex digits.
    secret: Hash,
}

/// Writes a key that only its owner can read, with a `warning` for people who open the file.
/// An existing file is never overwritten.
pub fn write(path: &Path, key: &SecretKey, warning: Option<&str>) -> Result<(), FileError> {
    let contents = KeyFile {
        version: VERSION,
        warning: warning.map(str::to_owned),
        public: key.public(),
        secret: Hash(key.seed()),
    };
    let write = || {
        let mut file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
        writeln!(file, "{}", serde_json::to_string_pretty(&contents)?)?;
        file.sync_all()?;
        vers_files::durable::sync_name(path)
    };
    write().map_err(|error| match error.kind() {
        io::ErrorKind::AlreadyExists => {
            FileError::new(path, "the file exists, and a key is never overwritten")
        }
        _ => FileError::io(path, error),
    })
}

/// Reads a key. No error quotes the file.
pub fn read(path: &Path) -> Result<SecretKey, FileError> {
    let text = text::read(path, 1 << 20)?;
    super::check_version(path, serde_json::from_str(&text).ok(), VERSION)?;
    let contents: KeyFile = serde_json::from_str(&text).map_err(|error| {
        FileError::new(path, "this is not a key file; `vers key new` makes one").at(error.line())
    })?;
    let key = SecretKey::from_seed(contents.secret.0);
    if key.public() != contents.public {
        return Err(FileError::new(
            path,
            "the key is damaged: its secret and public halves do not match",
        ));
    }
    Ok(key)
}
