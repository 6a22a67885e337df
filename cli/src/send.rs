//! `vers send`.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::bail;
use vers_chain::{AccountId, PublicKey, Receiver, Shard, Transfer};
use vers_node::api::Refusal;
use vers_node::home::key_file;

use crate::connect::Target;
use crate::exit::{Answer, Usage};
use crate::output::Out;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The sender, as SHARD.ROW
    #[arg(long, value_name = "ID")]
    from: AccountId,
    /// The receiver, as SHARD.ROW, or a public key to open an account for
    #[arg(long, value_name = "ID", value_parser = payee)]
    to: Payee,
    /// What the receiver gets
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = amount)]
    amount: u64,
    /// What the sender pays on top. It is burned
    #[arg(long, value_name = "N", default_value_t = 0, allow_negative_numbers = true, value_parser = amount)]
    fee: u64,
    /// The shard of a new account [default: the sender's]
    #[arg(long, value_name = "K")]
    shard: Option<u16>,
    /// The sender's key file [default: the key of a testnet's funded account]
    #[arg(long, value_name = "FILE", env = "VERS_KEY")]
    key: Option<PathBuf>,
    /// The nonce [default: the sender's next free one]
    #[arg(long, value_name = "N")]
    nonce: Option<u64>,
    /// How many seconds to wait
    #[arg(long, value_name = "SECONDS", default_value_t = 60)]
    timeout: u32,
    #[command(flatten)]
    target: Target,
}

#[derive(Clone, Copy)]
enum Payee {
    Account(AccountId),
    Key(PublicKey),
}

fn payee(text: &str) -> Result<Payee, &'static str> {
    match (text.parse(), text.parse::<PublicKey>()) {
        (Ok(id), _) => Ok(Payee::Account(id)),
        (_, Ok(key)) if key.is_valid() => Ok(Payee::Key(key)),
        (_, Ok(_)) => Err("this is no Ed25519 public key, so nobody could spend from the account"),
        _ => Err("expected an account such as 2.17, or a public key of 64 hex digits"),
    }
}

fn amount(text: &str) -> Result<u64, &'static str> {
    text.parse().map_err(|_| "expected a whole number from 0 to 2^64 − 1, in digits only")
}

impl Args {
    pub(crate) fn run(self, out: Out) -> Answer {
        let Self { from, amount, fee, .. } = self;
        let to = match (self.to, self.shard) {
            (Payee::Key(owner), shard) => {
                Receiver::New { shard: shard.map_or(from.shard, Shard), owner }
            }
            (Payee::Account(id), None) => Receiver::Account(id),
            (Payee::Account(id), Some(_)) => {
                bail!(Usage(format!("--shard is for a new account, but --to is the account {id}")))
            }
        };
        let key = self
            .key
            .as_deref()
            .map_or_else(|| Ok(vers_testnet::account_key(from)), key_file::read)?;
        let client = self.target.connect()?;
        let (chain, sender) = (client.status()?.chain, client.account(from)?);
        match &self.key {
            _ if sender.owner == key.public() => {}
            Some(path) => bail!(
                "{from} is owned by {}, and the key in {} is {}",
                sender.owner,
                path.display(),
                key.public()
            ),
            None => bail!(Usage(format!(
                "{from} is not a testnet's funded account; give the key of {} with --key",
                sender.owner
            ))),
        }

        let deadline = Instant::now() + Duration::from_secs(self.timeout.into());
        let mut transfer =
            Transfer { from, nonce: self.nonce.unwrap_or(sender.nonce), to, amount, fee };
        while let Some(refusal) = client
            .submit_batch(&[transfer.sign(&key, &chain)])?
            .pop()
            .and_then(|admission| admission.refusal)
        {
            let may_go_on = self.nonce.is_none() && Instant::now() < deadline;
            transfer.nonce = match refusal {
                Refusal::NonceTaken if may_go_on => transfer.nonce.saturating_add(1),
                Refusal::NonceUsed { next } if may_go_on => next,
                _ => bail!("the transfer was refused: {refusal}"),
            };
        }

        let hash = transfer.hash(&chain);
        let found = loop {
            match client.transfer(hash) {
                Ok(Some(found)) => break found,
                Err(error) if !error.is_busy() => {
                    bail!("{error}; transfer {hash} was submitted, and may still become final")
                }
                _ if Instant::now() > deadline => bail!(
                    "the transfer is not final after {} s, but may still become so; see `vers tx {hash}`",
                    self.timeout
                ),
                _ => std::thread::sleep(Duration::from_millis(20)),
            }
        };
        let new = if matches!(to, Receiver::New { .. }) { "the new account " } else { "" };
        out.print(&found, || {
            format!(
                "Sent {amount} from {from} to {new}{}, final in round {}.\ntransfer {hash}",
                found.receiver, found.round
            )
        })
    }
}
