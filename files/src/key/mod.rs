//! Key files.
//!
//! A key file is JSON. An encrypted one is that JSON under a passphrase in the format of age, so the `age` tool
//! reads and writes it too.

mod encryption;

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use vers_chain::{Hash, PublicKey, SecretKey};

pub use self::encryption::new_passphrase;
use crate::text::{self, FileError};
use crate::{check_version, durable};

/// The format version that this release writes.
pub const VERSION: u32 = 1;

const MAX_BYTES: u64 = 1 << 20;
/// The permission bits that let a file's group, or anybody, read it.
const READABLE_BY_OTHERS: u32 = 0o044;

#[derive(Serialize, Deserialize)]
struct Contents {
    version: u32,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    warning: Option<String>,
    public: PublicKey,
    /// The seed, which is written like a hash: 64 hex digits.
    secret: Hash,
}

/// A key file that has been read.
#[derive(Debug)]
pub struct KeyFile {
    path: PathBuf,
    key: SecretKey,
    /// The file's bytes, if it is encrypted.
    ciphertext: Option<Vec<u8>>,
}

impl KeyFile {
    /// Reads a key file, or standard input if `path` is `-`. No error quotes the file.
    ///
    /// The passphrase of an encrypted one is taken from `VERS_PASSPHRASE`, or from the file that
    /// `VERS_PASSPHRASE_FILE` names, or else it is asked for on the terminal.
    pub fn open(path: &Path) -> Result<Self, FileError> {
        Self::open_by(path, |bytes| encryption::decrypt_asking(path, bytes))
    }

    /// The same with a passphrase that the caller has.
    pub fn open_with(path: &Path, passphrase: &str) -> Result<Self, FileError> {
        Self::open_by(path, |bytes| encryption::decrypt(path, bytes, passphrase))
    }

    fn open_by(
        path: &Path,
        decrypt: impl FnOnce(&[u8]) -> Result<Vec<u8>, FileError>,
    ) -> Result<Self, FileError> {
        let bytes = text::read_bytes(path, MAX_BYTES)?;
        let ciphertext = encryption::ciphertext(&bytes);
        let plain = ciphertext.as_deref().map_or(Ok(bytes), decrypt)?;
        Ok(Self { path: path.to_owned(), key: parse(path, plain)?, ciphertext })
    }

    /// The key.
    pub fn key(&self) -> &SecretKey {
        &self.key
    }

    /// A warning for the user, if the key is not encrypted and others can read its file.
    pub fn exposure(&self) -> Option<String> {
        let is_on_disk = self.ciphertext.is_none() && self.path != Path::new("-");
        let file = fs::metadata(&self.path).ok().filter(|file| is_on_disk && file.is_file())?;
        let path = self.path.display();
        (file.permissions().mode() & READABLE_BY_OTHERS != 0).then(|| {
            format!("other users can read the key in {path}; `chmod 600` on that file prevents it")
        })
    }

    /// Writes the key to a new file, which is encrypted if this one is.
    pub fn copy_to(&self, path: &Path) -> Result<(), FileError> {
        match &self.ciphertext {
            Some(bytes) => create(path, bytes),
            None => write(path, &self.key, None),
        }
    }
}

/// A shorthand for the key of [`KeyFile::open`].
pub fn read(path: &Path) -> Result<SecretKey, FileError> {
    Ok(KeyFile::open(path)?.key)
}

/// Writes a key that only its owner can read, with a `warning` for people who open the file.
/// An existing file is never overwritten.
pub fn write(path: &Path, key: &SecretKey, warning: Option<&str>) -> Result<(), FileError> {
    create(path, &to_json(path, key, warning)?)
}

/// The same under a passphrase.
pub fn write_encrypted(path: &Path, key: &SecretKey, passphrase: &str) -> Result<(), FileError> {
    let ciphertext = encryption::encrypt(path, &to_json(path, key, None)?, passphrase)?;
    create(path, ciphertext.as_bytes())
}

fn to_json(path: &Path, key: &SecretKey, warning: Option<&str>) -> Result<Vec<u8>, FileError> {
    let contents = Contents {
        version: VERSION,
        warning: warning.map(str::to_owned),
        public: key.public(),
        secret: Hash(key.seed()),
    };
    let json =
        serde_json::to_string_pretty(&contents).map_err(|error| FileError::new(path, error))?;
    Ok((json + "\n").into_bytes())
}

fn create(path: &Path, bytes: &[u8]) -> Result<(), FileError> {
    let write = || {
        let mut file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        durable::sync_name(path)
    };
    write().map_err(|error| match error.kind() {
        io::ErrorKind::AlreadyExists => {
            FileError::new(path, "the file exists, and a key is never overwritten")
        }
        _ => FileError::io(path, error),
    })
}

fn parse(path: &Path, bytes: Vec<u8>) -> Result<SecretKey, FileError> {
    let json = text::to_utf8(bytes);
    check_version(path, serde_json::from_slice(&json).ok(), VERSION)?;
    let contents: Contents = serde_json::from_slice(&json).map_err(|error| {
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
