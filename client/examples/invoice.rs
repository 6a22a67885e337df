//! Takes a payment as a shop would: it opens an account for one invoice, waits for the deposit, and sweeps it.
//!
//! ```sh
//! cargo run -p vers-client --example invoice -- MIRROR_URL KEY_FILE TREASURY AMOUNT
//! ```
//!
//! `TREASURY` is a funded account that the key owns. The guide for developers shows how to try this on a testnet.

use std::error::Error;
use std::thread;
use std::time::Duration;

use vers_chain::{AccountId, Receiver, Round};
use vers_client::{Client, ClientError, Order};

const POLL_PAUSE: Duration = Duration::from_millis(200);

/// Waits until the account has received `price` in the rounds from `next` on, and gives what it has received.
fn await_deposits(
    mirror: &Client,
    invoice: AccountId,
    price: u64,
    mut next: Round,
) -> Result<u64, ClientError> {
    let mut received = 0;
    while received < price {
        let feed = match mirror.feed(&[invoice], next) {
            Err(error) if error.may_pass() => {
                thread::sleep(POLL_PAUSE);
                continue;
            }
            feed => feed?,
        };
        // A real shop stores the deposits and `feed.next` in one database transaction. After a crash it goes on from
        // that round, and so sees each deposit exactly once.
        for deposit in feed.transfers.iter().filter(|entry| entry.is_deposit()) {
            println!(
                "received {} from {} in round {}",
                deposit.amount, deposit.from, deposit.round
            );
            received += deposit.amount;
        }
        next = feed.next;
        if next > feed.round {
            thread::sleep(POLL_PAUSE);
        }
    }
    Ok(received)
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [url, key_file, treasury, price] = &arguments[..] else {
        return Err("expected MIRROR_URL KEY_FILE TREASURY AMOUNT".into());
    };
    let key = vers_files::key::read(key_file.as_ref())?;
    let (treasury, price): (AccountId, u64) = (treasury.parse()?, price.parse()?);
    let (mirror, urls) = (Client::new(url), || vec![url.clone()]);

    // A transfer has no memo, so the receiving account tells which invoice is paid. One key can own any number of them.
    let new_account = Receiver::New { shard: treasury.shard, owner: key.public() };
    let mut opening = Order::new(treasury, new_account, 0);
    opening.pays_least_fee = true;
    let opened = opening.pay(&key, &urls)?;
    let invoice = opened.receiver;
    println!("please pay {price} to {invoice}");

    let received = await_deposits(&mirror, invoice, price, opened.round.next())?;

    let fee = mirror.status()?.min_fee;
    let mut sweep = Order::new(invoice, Receiver::Account(treasury), received.saturating_sub(fee));
    sweep.fee = fee;
    let swept = sweep.pay(&key, &urls)?;
    println!("paid in full; transfer {} moved {} to {treasury}", swept.hash, sweep.amount);
    Ok(())
}
