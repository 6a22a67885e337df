//! `vers send`.

mod file;
mod one;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, bail};
use vers_chain::{AccountId, PublicKey, SecretKey, Shard};
use vers_node::Client;

use crate::connect::{Nodes, Target};
use crate::exit::{Answer, Failure, Usage};
use crate::output::{Out, confirm, is_interactive};

/// A fee of more than so many times both the least fee and the amount is more likely a mistake than a bid.
const FAR_ABOVE: u128 = 10;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The sender, as SHARD.ROW. A file may name it in a column instead
    #[arg(long, value_name = "ID", required_unless_present = "csv")]
    from: Option<AccountId>,
    /// The receiver, as SHARD.ROW, or a public key to open an account for
    #[arg(long, value_name = "ID", value_parser = payee, required_unless_present = "csv")]
    to: Option<Payee>,
    /// What the receiver gets
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = amount)]
    #[arg(required_unless_present = "csv")]
    amount: Option<u64>,
    /// What the sender pays on top. It is burned, and more buys an earlier block [default: the
    /// least that the chain asks]
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = amount)]
    fee: Option<u64>,
    /// The shard of a new account, or `smallest` for the one with the fewest accounts [default: the sender's]
    #[arg(long, value_name = "K", value_parser = shard_choice)]
    shard: Option<ShardChoice>,
    /// The sender's key file, or - for standard input [default: the key of a testnet's funded account]
    #[arg(long, value_name = "FILE", env = "VERS_KEY")]
    key: Option<PathBuf>,
    /// Use this nonce and no other [default: the sender's next]
    #[arg(long, value_name = "N")]
    nonce: Option<u64>,
    /// Take the place of the waiting transfer with that nonce, for a higher fee [default fee: one more]
    #[arg(long, requires = "nonce")]
    replace: bool,
    /// How many seconds to wait, or with --csv to wait while no row is paid
    #[arg(long, value_name = "SECONDS", default_value_t = 60)]
    timeout: u32,
    /// On a terminal, do not ask before paying a file or a very high fee
    #[arg(long, short)]
    yes: bool,
    #[command(flatten)]
    file: file::Flags,
    #[command(flatten)]
    target: Target,
}

/// What paying one transfer and paying a file have in common.
struct Sending {
    nodes: Nodes,
    /// The key and its file, unless a testnet's keys are to be used.
    key: Option<(SecretKey, PathBuf)>,
    fee: Option<u64>,
    shard: Option<ShardChoice>,
    timeout: Duration,
    /// Whether the user is there to be asked, and wants to be.
    asks: bool,
    out: Out,
}

#[derive(Clone, Copy)]
enum Payee {
    Account(AccountId),
    Key(PublicKey),
}

fn payee(text: &str) -> Result<Payee, &'static str> {
    match (text.parse(), text.parse::<PublicKey>()) {
        (Ok(id), _) => Ok(Payee::Account(id)),
        (_, Ok(key)) if key.is_safe() => Ok(Payee::Key(key)),
        (_, Ok(key)) if key.is_valid() => {
            Err("this key has no secret, so anybody could spend from the account")
        }
        (_, Ok(_)) => Err("this is no Ed25519 public key, so nobody could spend from the account"),
        _ => Err("expected an account such as 2.17, or a public key of 64 hex digits"),
    }
}

#[derive(Clone, Copy)]
enum ShardChoice {
    Numbered(Shard),
    Smallest,
}

fn shard_choice(text: &str) -> Result<ShardChoice, &'static str> {
    match text.parse() {
        Ok(number) => Ok(ShardChoice::Numbered(Shard(number))),
        Err(_) if text == "smallest" => Ok(ShardChoice::Smallest),
        Err(_) => Err("expected a shard's number, or `smallest`"),
    }
}

/// The first of the shards with the fewest accounts. Every share is as long as the largest, so a new account costs
/// least there.
fn smallest_shard(client: &Client) -> anyhow::Result<Shard> {
    let shards = (0..).map(Shard).zip(client.status()?.accounts);
    Ok(shards.min_by_key(|&(_, rows)| rows).context("the node names no shard")?.0)
}

pub(crate) fn amount(text: &str) -> Result<u64, &'static str> {
    text.parse().map_err(|_| "expected a whole number from 0 to 2^64 − 1, in digits only")
}

impl Args {
    pub(crate) fn run(self, out: Out) -> Answer {
        if let (Some(Payee::Account(id)), Some(_)) = (self.to, self.shard) {
            bail!(Usage(format!("--shard is for a new account, but --to is the account {id}")));
        }
        let key = match self.key {
            Some(path) => Some((crate::key::open(&path, out)?.key().clone(), path)),
            None => None,
        };
        let sending = Sending {
            nodes: self.target.nodes()?,
            key,
            fee: self.fee,
            shard: self.shard,
            timeout: Duration::from_secs(self.timeout.into()),
            asks: !self.yes && is_interactive(),
            out,
        };
        match (self.from, self.to.zip(self.amount)) {
            (Some(from), Some((to, amount))) => {
                sending.pay_one(from, to, amount, (self.nonce, self.replace))
            }
            (from, _) => sending.pay_file(from, self.file),
        }
    }
}

impl Sending {
    fn key_of(&self, from: AccountId) -> SecretKey {
        self.key.as_ref().map_or_else(|| vers_testnet::account_key(from), |(key, _)| key.clone())
    }

    /// The error for a sender whose owner's key is not at hand.
    fn not_owner(&self, from: AccountId, owner: PublicKey) -> anyhow::Error {
        match &self.key {
            Some((key, path)) => {
                let (path, key) = (path.display(), key.public());
                Failure::new(
                    "not-owner",
                    format!("{from} is owned by {owner}, and the key in {path} is {key}"),
                )
                .into()
            }
            None => Usage(format!(
                "{from} is not a testnet's funded account; give the key of {owner} with --key"
            ))
            .into(),
        }
    }

    /// Fails unless the user agrees.
    fn ask(&self, question: &str) -> Answer {
        if !confirm(question)? {
            bail!(Failure::new("declined", "nothing was paid"));
        }
        Ok(())
    }
}

/// Whether a fee is far above a number. A fee of a few units never is.
fn is_far_above(fee: u128, number: u128) -> bool {
    fee > FAR_ABOVE * number.max(1)
}
