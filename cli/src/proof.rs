//! Files with proofs of payment: `vers tx --proof` writes one, and `vers verify` checks it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::bail;
use vers_chain::{Hash, Transfer};
use vers_client::{Client, PaymentProof};
use vers_files::genesis::GenesisFile;
use vers_files::text::{self, FileError};
use vers_files::{check_version, durable};

use crate::exit::{Answer, Failure};
use crate::output::{Out, row, table};
use crate::wallet::receiver_text;

/// A proof holds one block as hex, and the round that ended each epoch.
const MAX_BYTES: u64 = 256 << 20;

#[derive(clap::Args)]
pub(crate) struct Verify {
    /// The file that `vers tx --proof` wrote
    file: PathBuf,
    /// The chain's genesis, which is all that is trusted
    #[arg(long, value_name = "FILE")]
    genesis: PathBuf,
    /// Count no signatures from before the epoch with this hash, as `vers epochs` lists it
    #[arg(long, value_name = "HASH")]
    epoch: Option<Hash>,
}

fn read(path: &Path) -> Result<PaymentProof, FileError> {
    let text = text::read(path, MAX_BYTES)?;
    check_version(path, serde_json::from_str(&text).ok(), PaymentProof::VERSION)?;
    text::parse_json(&text, path)
}

/// Fetches the proof of a final transfer, and writes it to `path`.
pub(crate) fn write(client: &Client, hash: Hash, path: &Path) -> Answer {
    let holds_something = path.metadata().is_ok_and(|file| file.len() > 0 || !file.is_file());
    if holds_something && !(path.is_file() && read(path).is_ok()) {
        bail!(FileError::new(path, "this exists and is not a proof, so it is not overwritten"));
    }
    let proof = match client.payment_proof(hash) {
        Err(error) if error.is_unknown_method() => {
            bail!(Failure::new(
                error.kind(),
                "that node runs an older release, which makes no proofs; upgrade it"
            ))
        }
        proof => proof?,
    };
    Ok(durable::write_json(path, &proof)?)
}

impl Verify {
    pub(crate) fn run(self, out: Out) -> Answer {
        let proof = read(&self.file)?;
        let genesis = Arc::new(GenesisFile::open(&self.genesis)?.spec().clone());
        let proven = proof.verify(&genesis, self.epoch).map_err(|error| {
            Failure::new("unproven", format!("the payment is not proven: {error}"))
        })?;
        out.print(&proven, || {
            let Transfer { from, nonce, to, amount, fee } = proven.transfer;
            let facts = table([
                row!["transfer", proven.hash],
                row!["round", proven.round],
                row!["from", from],
                row!["to", receiver_text(to)],
                row!["amount", amount],
                row!["fee", fee],
                row!["nonce", nonce],
            ]);
            format!(
                "{facts}\n\nVerified: the members of epoch {} ({}) have signed.",
                proven.epoch, proven.epoch_hash
            )
        })
    }
}
