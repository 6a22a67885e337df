//! Questions about accounts and transfers.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, bail};
use serde_json::json;
use vers_chain::{AccountId, Hash, PublicKey, Receiver, Transfer};
use vers_node::api::{AccountInfo, Pending, Receipt, WaitingTransfer};
use vers_node::{Client, Epochs, home};

use crate::connect::Target;
use crate::exit::{Answer, Failure, require};
use crate::output::{Out, count, list, quoted, row, table};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Show an account, decoded from the nodes' shares, so that any node can answer
    Account {
        /// The account, as SHARD.ROW
        id: AccountId,
        /// Check the answer from signed shares, trusting only this genesis
        #[arg(long, value_name = "GENESIS")]
        verify: Option<PathBuf>,
        /// Take no answer from before the epoch with this hash, as `vers epochs` lists it
        #[arg(long, value_name = "HASH", requires = "verify")]
        epoch: Option<Hash>,
        #[command(flatten)]
        target: Target,
    },
    /// List a key's accounts
    Accounts {
        /// The public key, as `vers key show` prints it
        #[arg(long, value_name = "KEY")]
        owner: PublicKey,
        #[command(flatten)]
        target: Target,
    },
    /// Show a final transfer of any age, or else say whether it waits, and for what
    Tx {
        /// The hash that `send` printed
        hash: Hash,
        /// Also write a proof of the payment, which `vers verify` checks with no node
        #[arg(long, value_name = "FILE")]
        proof: Option<PathBuf>,
        #[command(flatten)]
        target: Target,
    },
    /// List an account's waiting transfers, with any gap and its next free nonce
    Pending {
        /// The account, as SHARD.ROW
        id: AccountId,
        #[command(flatten)]
        target: Target,
    },
}

impl Command {
    pub(crate) fn run(self, out: Out) -> Answer {
        match self {
            Self::Account { id, verify: None, target, .. } => {
                let account = target.connect()?.account(id)?;
                out.print(&account, || account_text(&account))
            }
            Self::Account { id, verify: Some(genesis), epoch, target } => {
                let spec = home::GenesisFile::open(&genesis)?.spec().clone();
                let mut epochs = Epochs::new(Arc::new(spec));
                let account = target.connect()?.verified_account(id, &mut epochs, epoch);
                let account = account.map_err(|error| {
                    Failure::new("unproven", format!("account {id} is not verified: {error}"))
                })?;
                let spec = epochs.latest();
                let mut verified = json!(account);
                verified["epoch"] = json!(spec.epoch());
                verified["epoch_hash"] = json!(spec.epoch_hash());
                out.print(&verified, || {
                    format!(
                        "{}\n\nVerified from signed shares of epoch {} ({}).",
                        account_text(&account),
                        spec.epoch(),
                        spec.epoch_hash()
                    )
                })
            }
            Self::Accounts { owner, target } => accounts(&target.connect()?, owner, out),
            Self::Tx { hash, proof, target } => tx(&target.connect()?, hash, proof.as_deref(), out),
            Self::Pending { id, target } => {
                let pending = target.connect()?.pending(id)?;
                out.print(&pending, || pending_text(&pending))
            }
        }
    }
}

fn account_text(account: &AccountInfo) -> String {
    table([
        row!["account", account.id],
        row!["balance", account.balance],
        row!["nonce", account.nonce],
        row!["owner", account.owner],
        row!["round", account.round],
    ])
}

fn accounts(client: &Client, owner: PublicKey, out: Out) -> Answer {
    let mut accounts = Vec::new();
    let mut first = None;
    loop {
        let page = match client.accounts_of(owner, first) {
            Err(error) if error.is_busy() && first.is_some() => {
                std::thread::sleep(std::time::Duration::from_millis(250));
                continue;
            }
            page => page?,
        };
        if !page.unsearched_shards.is_empty() {
            bail!(
                "no keeper of shard {} answers that is up to date, so the list would not be whole",
                list(&page.unsearched_shards)
            );
        }
        accounts.extend(page.accounts);
        if page.next <= first {
            break;
        }
        first = page.next;
    }
    out.print(&accounts, || {
        let texts: Vec<_> = accounts.iter().map(account_text).collect();
        if texts.is_empty() { "This key owns no account.".into() } else { texts.join("\n\n") }
    })
}

pub(crate) fn receiver_text(to: Receiver) -> String {
    match to {
        Receiver::Account(id) => id.to_string(),
        Receiver::New { shard, owner } => format!("a new account of {owner} in shard {shard}"),
    }
}

fn waits_for(waiting: &WaitingTransfer) -> String {
    waiting.missing_nonce.map_or("a block".into(), |nonce| format!("nonce {nonce}"))
}

fn tx(client: &Client, hash: Hash, proof: Option<&Path>, out: Out) -> Answer {
    let receipt = match client.receipt(hash) {
        Err(error) if error.is_unknown_method() => Receipt::Final(client.transfer(hash)?.with_context(|| {
            format!("no transfer {hash} is final in this node's window, and it cannot search further; upgrade it")
        })?),
        receipt => receipt?,
    };
    let text = |state: [String; 2], transfer: Transfer, to: String| {
        table([
            row!["transfer", hash],
            state,
            row!["from", transfer.from],
            row!["to", to],
            row!["amount", transfer.amount],
            row!["fee", transfer.fee],
            row!["nonce", transfer.nonce],
        ])
    };
    match &receipt {
        Receipt::Final(found) => {
            if let Some(path) = proof {
                crate::proof::write(client, hash, path)?;
            }
            out.print(found, || {
                text(row!["round", found.round], found.transfer, found.receiver.to_string())
            })?;
            proof.map_or(Ok(()), |path| {
                out.say(format!("\nWrote the proof. Anybody can check it with:\n  vers verify {} --genesis GENESIS", quoted(path)))
            })
        }
        Receipt::Waiting(waiting) => {
            let state = row!["waiting", format!("for {}", waits_for(waiting))];
            out.print(&receipt, || {
                text(state, waiting.transfer, receiver_text(waiting.transfer.to))
            })?;
            if proof.is_some() {
                out.warn("no proof was written, since the transfer is not final");
            }
            require(false)
        }
        Receipt::Unknown { unsearched_shards } if !unsearched_shards.is_empty() => {
            let shards = list(unsearched_shards);
            let problem = format!(
                "no transfer {hash} was found, but not all rounds of shard {shards} could be searched; try again later"
            );
            bail!(Failure::new("unavailable", problem))
        }
        _ if client.status().is_ok_and(|status| status.upstream.is_some()) => {
            let problem = format!(
                "no transfer {hash} is final; a mirror cannot tell whether it waits, but a voting node can"
            );
            bail!(Failure::new("not-found", problem))
        }
        _ => bail!(Failure::new("not-found", format!("no transfer {hash} is final or waiting"))),
    }
}

fn pending_text(pending: &Pending) -> String {
    let mut rows = vec![
        row!["account", pending.id],
        row!["nonce", pending.nonce],
        row!["waiting", count(pending.count, "transfer")],
        row!["next free nonce", pending.next_free_nonce],
    ];
    if let Some(gap) = pending.gap {
        rows.push(row![
            "gap",
            format!("no transfer has nonce {gap}; those after it are paid once it is filled")
        ]);
    }
    if pending.transfers.is_empty() {
        return table(rows);
    }
    let transfers = pending.transfers.iter().map(|waiting| {
        let Transfer { nonce, to, amount, fee, .. } = waiting.transfer;
        row![nonce, receiver_text(to), amount, fee, waits_for(waiting), waiting.hash]
    });
    let head = row!["nonce", "to", "amount", "fee", "waits for", "transfer"];
    format!("{}\n\n{}", table(rows), table([head].into_iter().chain(transfers)))
}
