//! Traffic against a running testnet.
//!
//! The load opens accounts of its own, funded from the tenth account of each shard of genesis or else its last, so that
//! it never takes a nonce from somebody who sends at the same time.

use std::time::Duration;

use serde::Serialize;
use vers_chain::{AccountId, Hash, Receiver, SecretKey, Shard, SignedTransfer, Transfer};

use vers_node::api::Status;

use super::generator::{Limit, LoadGenerator, Source};
use crate::progress::{tell, wait_for};
use crate::{Error, FUNDED_ACCOUNTS, Testnet, Watcher, account_key};

/// The accounts opened in each shard.
const SENDERS: usize = 8;
/// What each account is funded with beside its fees: far more than it can have on its way at once.
const STAKE: u64 = 20_000;
/// The transfers a second for which fees are provided, if the load has no rate.
const FASTEST_RATE: f64 = 50_000.0;

/// What a load achieved.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Loaded {
    /// The transfers that became final, which are all that were submitted.
    pub committed: u64,
    /// The time from the first submission to the last final one.
    pub seconds: f64,
    /// `committed` divided by `seconds`.
    pub transfers_per_second: f64,
    /// The median time from a transfer's submission until it is final.
    pub median_latency_ms: Option<f64>,
    /// The 99th percentile of that time.
    pub p99_latency_ms: Option<f64>,
}

/// Sends transfers between all shards for `duration`: `rate` a second, or as many as go through.
pub fn run(
    testnet: &Testnet,
    rate: Option<f64>,
    duration: Duration,
    watcher: &mut Watcher,
) -> Result<Loaded, Error> {
    let status = testnet.client()?.status()?;
    let chain = status.chain;
    let fee = status.min_fee;
    let transfers = rate.unwrap_or(FASTEST_RATE) * (duration.as_secs_f64() + 1.0);
    let each = transfers / (SENDERS * usize::from(status.shards)) as f64;
    let stake = (each.ceil() as u64).saturating_mul(fee).saturating_add(STAKE);
    let senders = open_accounts(testnet, &status, stake, watcher)?;
    let generator = LoadGenerator {
        testnet,
        stage: "sending",
        rate,
        limit: Limit::Drained(duration),
        traces: true,
    };
    let measured = generator.run(
        (0..senders.len()).map(|shard| endless_transfers(&senders, shard, chain, fee, 0)).collect(),
        watcher,
    )?;
    Ok(Loaded {
        committed: measured.total(),
        seconds: measured.elapsed.as_secs_f64(),
        transfers_per_second: measured.per_second(measured.total()),
        median_latency_ms: measured.latency_ms(50),
        p99_latency_ms: measured.latency_ms(99),
    })
}

/// For each shard, the same number of accounts with their keys.
pub(crate) type Senders = Vec<Vec<(AccountId, SecretKey)>>;

/// A shard's endless transfers from the `first` on. Its senders take turns, and each pays one to
/// its counterpart in the next shard, so that only the fees run a balance down.
pub(crate) fn endless_transfers(
    senders: &Senders,
    shard: usize,
    chain: Hash,
    fee: u64,
    first: u64,
) -> Source<'_> {
    let own = &senders[shard];
    let next = &senders[(shard + 1) % senders.len()];
    Box::new((first..).map(move |number| {
        let nonce = number / own.len() as u64;
        let turn = (number % own.len() as u64) as usize;
        let (from, key) = &own[turn];
        let to = Receiver::Account(next[(turn + 1) % next.len()].0);
        Transfer { from: *from, nonce, to, amount: 1, fee }.sign(key, &chain)
    }))
}

/// Opens accounts that hold `stake` each, unless that takes over half of what their funder has.
fn open_accounts(
    testnet: &Testnet,
    status: &Status,
    stake: u64,
    watcher: &mut Watcher,
) -> Result<Senders, Error> {
    let client = testnet.client()?;
    let mut openings: Vec<(SecretKey, SignedTransfer)> = Vec::new();
    for funding in 0..testnet.shards() {
        let row = testnet.key_files().clamp(1, FUNDED_ACCOUNTS) - 1;
        let from = AccountId::new(Shard(funding), row);
        let funder = client.account(from)?;
        let shards = (funding..status.shards).step_by(testnet.shards().into());
        let shards: Vec<_> = shards.flat_map(|shard| [Shard(shard); SENDERS]).collect();
        let amount = stake.min(funder.balance / 2 / shards.len().max(1) as u64).max(STAKE);
        for (nonce, shard) in (funder.nonce..).zip(shards) {
            let key = SecretKey::generate();
            let to = Receiver::New { shard, owner: key.public() };
            let transfer = Transfer { from, nonce, to, amount, fee: status.fees().least(to) };
            openings.push((key, transfer.sign(&account_key(from), &status.chain)));
        }
    }
    let transfers: Vec<_> = openings.iter().map(|(_, signed)| *signed).collect();
    let admissions = client.submit_batch(&transfers)?;

    let mut senders = vec![Vec::new(); status.shards.into()];
    for (done, ((key, SignedTransfer { transfer, .. }), admission)) in
        (0..).zip(openings.into_iter().zip(admissions))
    {
        if let Some(refusal) = admission.refusal {
            return Err(Error::Refused { from: transfer.from, refusal });
        }
        let opened = wait_for("the load's accounts to be opened", Duration::from_secs(60), || {
            tell(watcher, "opening accounts", done, transfers.len() as u64)?;
            Ok(client.transfer(admission.hash)?)
        })?;
        senders[opened.receiver.shard.index()].push((opened.receiver, key));
    }
    Ok(senders)
}
