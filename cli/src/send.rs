//! `vers send`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use vers_chain::{AccountId, PublicKey, Receiver, Shard};
use vers_node::api::Refusal;
use vers_node::home::key_file;
use vers_node::{Client, Order, OrderError};

use crate::connect::Target;
use crate::exit::{Answer, Usage};
use crate::output::{Out, remark};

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
    /// What the sender pays on top. It is burned, and more buys an earlier block [default: the
    /// least that the chain asks]
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = amount)]
    fee: Option<u64>,
    /// The shard of a new account, or `smallest` for the one with the fewest accounts [default: the sender's]
    #[arg(long, value_name = "K", value_parser = shard_choice)]
    shard: Option<ShardChoice>,
    /// The sender's key file [default: the key of a testnet's funded account]
    #[arg(long, value_name = "FILE", env = "VERS_KEY")]
    key: Option<PathBuf>,
    /// Use this nonce and no other [default: the sender's next]
    #[arg(long, value_name = "N")]
    nonce: Option<u64>,
    /// Take the place of the waiting transfer with that nonce, for a higher fee [default fee: one more]
    #[arg(long, requires = "nonce")]
    replace: bool,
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
        let Self { from, amount, .. } = self;
        if let (Payee::Account(id), Some(_)) = (self.to, self.shard) {
            bail!(Usage(format!("--shard is for a new account, but --to is the account {id}")));
        }
        let key = match &self.key {
            Some(path) => key_file::read(path)?,
            None => vers_testnet::account_key(from),
        };
        let nodes = self.target.nodes()?;
        let to = match (self.to, self.shard) {
            (Payee::Account(id), _) => Receiver::Account(id),
            (Payee::Key(owner), None) => Receiver::New { shard: from.shard, owner },
            (Payee::Key(owner), Some(ShardChoice::Numbered(shard))) => {
                Receiver::New { shard, owner }
            }
            (Payee::Key(owner), Some(ShardChoice::Smallest)) => {
                Receiver::New { shard: smallest_shard(nodes.first())?, owner }
            }
        };
        let mut order = Order::new(from, to, amount);
        order.fee = self.fee.unwrap_or(0);
        order.pays_least_fee = self.fee.is_none();
        order.nonce = self.nonce;
        order.timeout = Duration::from_secs(self.timeout.into());

        order.replaces = self.replace;
        if let Some(nonce) = self.nonce {
            heed_pending(nodes.first(), nonce, &mut order, out)?;
        }
        let found = order
            .pay_trusting(&key, &|| nodes.urls(), &nodes.roots)
            .map_err(|error| explain(error, &order, &key.public(), self.key.as_deref()))?;
        let new = if matches!(to, Receiver::New { .. }) { "the new account " } else { "" };
        let fee = match found.transfer.fee {
            0 => String::new(),
            fee => format!(" for a fee of {fee}"),
        };
        out.print(&found, || {
            format!(
                "Sent {amount} from {from} to {new}{}{fee}, final in round {}.\ntransfer {}",
                found.receiver, found.round, found.hash
            )
        })
    }
}

/// Outbids the transfer that an order is to replace, and warns of a gap before its nonce.
fn heed_pending(client: &Client, nonce: u64, order: &mut Order, out: Out) -> Answer {
    let pending = match client.pending(order.from) {
        Ok(pending) => pending,
        Err(error) if order.replaces => bail!("cannot see the transfer to replace: {error}"),
        Err(_) => return Ok(()),
    };
    let old = pending.transfers.iter().find(|waiting| waiting.transfer.nonce == nonce);
    if let Some(old) = old.filter(|_| order.replaces && order.pays_least_fee) {
        order.fee = old.transfer.fee.saturating_add(1);
    }
    if pending.next_free_nonce < nonce && !out.json {
        remark(format!(
            "note: no transfer of {} has nonce {}, so this one waits until one does",
            order.from, pending.next_free_nonce
        ));
    }
    Ok(())
}

/// Words a failure in terms of the flags.
fn explain(
    error: OrderError,
    order: &Order,
    key: &PublicKey,
    key_file: Option<&Path>,
) -> anyhow::Error {
    match (&error, key_file) {
        (OrderError::NotOwner { from, owner }, Some(path)) => {
            anyhow!("{from} is owned by {owner}, and the key in {} is {key}", path.display())
        }
        (OrderError::NotOwner { from, owner }, None) => anyhow!(Usage(format!(
            "{from} is not a testnet's funded account; give the key of {owner} with --key"
        ))),
        (OrderError::Refused { refusal: Refusal::NonceTaken, .. }, _) => {
            anyhow!(
                "{error}; `vers pending {}` lists it, and to take its place add --replace",
                order.from
            )
        }
        (OrderError::Refused { nonce, refusal: Refusal::InsufficientBalance { .. }, .. }, _)
            if order.nonce.is_none() =>
        {
            anyhow!(
                "{error}; `vers pending {}` lists any waiting transfers that hold its funds; to try again and never pay twice, add --nonce {nonce}",
                order.from
            )
        }
        (OrderError::Refused { refusal: Refusal::FeeTooLow { least }, .. }, _)
            if order.replaces =>
        {
            anyhow!(
                "the transfer was refused: to take that place it needs a fee of {least} or more"
            )
        }
        (OrderError::NonceSpent { .. }, _) if order.replaces => anyhow!(
            "this was not paid, since its nonce is spent: the transfer that it was to replace is final, or an earlier replacement is"
        ),
        (OrderError::Undecided { .. }, _) if order.nonce.is_some() => {
            anyhow!("{error}; `vers pending {}` lists it, and --replace changes it", order.from)
        }
        _ => match error.live_nonce().filter(|_| order.nonce.is_none()) {
            Some(nonce) => {
                anyhow!("{error}; to try again and never pay twice, add --nonce {nonce}")
            }
            None => error.into(),
        },
    }
}
