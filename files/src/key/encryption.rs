//! Encrypting a key file under a passphrase, and getting that passphrase from the user.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use age::{DecryptError, scrypt};

use crate::text::{self, FileError};

/// The logarithm of scrypt's cost, as the `age` tool sets it. Opening a file then takes 256 MiB.
const WORK_FACTOR: u8 = 18;
/// A file may not ask for more than this, which takes 1 GiB.
const MAX_WORK_FACTOR: u8 = 20;

/// The files that this process has decrypted, so that a command which reads its key twice asks once.
static DECRYPTED: Mutex<BTreeMap<Vec<u8>, Vec<u8>>> = Mutex::new(BTreeMap::new());

/// The bytes to decrypt, if these are of an age file. One in ASCII armor may have been saved by an editor.
pub(super) fn ciphertext(bytes: &[u8]) -> Option<Vec<u8>> {
    if bytes.starts_with(b"age-encryption.org/") {
        return Some(bytes.to_vec());
    }
    let text = text::to_utf8(bytes.to_vec());
    let armor = text.trim_ascii();
    armor.starts_with(b"-----BEGIN AGE ENCRYPTED FILE-----").then(|| [armor, b"\n"].concat())
}

pub(super) fn encrypt(path: &Path, plain: &[u8], passphrase: &str) -> Result<String, FileError> {
    if passphrase.is_empty() {
        return Err(FileError::new(path, "the passphrase is empty, so it would protect nothing"));
    }
    let mut recipient = scrypt::Recipient::new(passphrase.into());
    recipient.set_work_factor(WORK_FACTOR);
    age::encrypt_and_armor(&recipient, plain).map_err(|error| FileError::new(path, error))
}

pub(super) fn decrypt(path: &Path, bytes: &[u8], passphrase: &str) -> Result<Vec<u8>, FileError> {
    let mut identity = scrypt::Identity::new(passphrase.into());
    identity.set_max_work_factor(MAX_WORK_FACTOR);
    age::decrypt(&identity, bytes).map_err(|error| {
        let problem = match error {
            DecryptError::DecryptionFailed => "the passphrase is wrong".to_owned(),
            DecryptError::NoMatchingKeys => {
                "it is encrypted to an age identity and not under a passphrase; \
                 pipe `age --decrypt` into --key -"
                    .to_owned()
            }
            DecryptError::ExcessiveWork { required, .. } => format!(
                "its scrypt work factor is {required}, and the limit is {MAX_WORK_FACTOR}; \
                 pipe `age --decrypt` into --key -"
            ),
            other => format!("the encrypted key is damaged: {other}"),
        };
        FileError::new(path, problem)
    })
}

pub(super) fn decrypt_asking(path: &Path, bytes: &[u8]) -> Result<Vec<u8>, FileError> {
    let mut decrypted = DECRYPTED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(plain) = decrypted.get(bytes) {
        return Ok(plain.clone());
    }
    let passphrase = match from_environment()? {
        Some(passphrase) => passphrase,
        None => prompt(path, &format!("Passphrase for {}: ", path.display()))?,
    };
    let plain = decrypt(path, bytes, &passphrase)?;
    decrypted.insert(bytes.to_vec(), plain.clone());
    Ok(plain)
}

/// The passphrase for a key file that is about to be written. It comes from the same places as for
/// [`KeyFile::open`](super::KeyFile::open), and on a terminal it is asked for twice.
pub fn new_passphrase(path: &Path) -> Result<String, FileError> {
    if let Some(passphrase) = from_environment()? {
        return Ok(passphrase);
    }
    let passphrase = prompt(path, &format!("New passphrase for {}: ", path.display()))?;
    if prompt(path, "The same again: ")? != passphrase {
        return Err(FileError::new(path, "the two passphrases differ, so no key was written"));
    }
    Ok(passphrase)
}

fn from_environment() -> Result<Option<String>, FileError> {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty());
    if let Some(value) = variable("VERS_PASSPHRASE") {
        let not_text = |_| FileError::new("VERS_PASSPHRASE", "the passphrase is not UTF-8");
        return value.into_string().map(Some).map_err(not_text);
    }
    let Some(file) = variable("VERS_PASSPHRASE_FILE") else { return Ok(None) };
    let text = text::read(Path::new(&file), 1 << 20)?;
    Ok(Some(text.lines().next().unwrap_or_default().to_owned()))
}

fn prompt(path: &Path, question: &str) -> Result<String, FileError> {
    rpassword::prompt_password(question).map_err(|error| {
        let problem = format!(
            "it needs a passphrase, which cannot be asked for on a terminal ({error}); \
             set VERS_PASSPHRASE, or name a file that holds it in VERS_PASSPHRASE_FILE"
        );
        FileError::new(path, problem)
    })
}
