//! Replaying a CSV file of real transfers on a fresh testnet.
//!
//! Each address gets an account, funded with all that it sends, so the transfers are valid in any
//! order. Addresses go to the shards in turn.

mod file;
mod meaning;
mod value;

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use serde::{Serialize, Serializer};
use vers_chain::{AccountId, Fees, Receiver, Shard, Transfer};
use vers_node::Client;
use vers_node::api::MAX_ACCOUNTS;

use self::file::Row;
pub use self::file::{Columns, Skipped, Transfers};
use super::generator::{Limit, LoadGenerator, Source};
use crate::progress::{tell, wait_for};
use crate::{Blueprint, Error, Fleet, Launch, Testnet, Watcher, account_key};

/// What came of a replay.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Replayed {
    /// The transfers that became final.
    pub committed: u64,
    /// The rows that were left out.
    pub skipped: u64,
    /// The same by cause.
    pub skipped_by_cause: Skipped,
    /// The change in the balance of every address in a committed transfer, as the network gives it.
    #[serde(serialize_with = "decimals")]
    pub net: BTreeMap<String, i128>,
    /// The account of each of those addresses, if the testnet was kept.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub accounts: BTreeMap<String, AccountId>,
    /// The time from the first submission to the last final one.
    #[serde(skip)]
    pub elapsed: Duration,
}

fn decimals<S: Serializer>(net: &BTreeMap<String, i128>, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(net.iter().map(|(address, change)| (address, change.to_string())))
}

impl Transfers {
    /// A shorthand for [`replay_with_fee`](Self::replay_with_fee) with a fee of 0.
    pub fn replay(
        &self,
        nodes: u16,
        shards: u16,
        program: &Path,
        watcher: &mut Watcher,
    ) -> Result<Replayed, Error> {
        self.replay_with_fee(nodes, shards, 0, program, watcher)
    }

    /// Replays the transfers on processes of `program`, the `vers` binary, on a chain that asks
    /// `fee` for each transfer. The senders are funded for the fees too, and their net changes
    /// include them.
    pub fn replay_with_fee(
        &self,
        nodes: u16,
        shards: u16,
        fee: u64,
        program: &Path,
        watcher: &mut Watcher,
    ) -> Result<Replayed, Error> {
        self.replay_in(None, (nodes, shards), fee, program, watcher)
    }

    /// The same on a testnet in `dir`, if one is given. That testnet is stopped afterwards, and kept.
    pub fn replay_in(
        &self,
        dir: Option<&Path>,
        (nodes, shards): (u16, u16),
        fee: u64,
        program: &Path,
        watcher: &mut Watcher,
    ) -> Result<Replayed, Error> {
        let mut blueprint = Blueprint::new(nodes, shards).with_accounts(0);
        blueprint.fees = Fees::new(fee, 0);
        blueprint.settings.check(nodes.into())?;
        let id = |address: usize| {
            AccountId::new(
                Shard((address % usize::from(shards)) as u16),
                (address / usize::from(shards)) as u32,
            )
        };
        let mut funds = vec![0u64; self.addresses.len()];
        for row in &self.rows {
            // Genesis refuses a supply that is too large.
            funds[row.from] = funds[row.from].saturating_add(row.amount).saturating_add(fee);
        }
        for (address, &funds) in funds.iter().enumerate() {
            blueprint.balances[id(address).shard.index()].push(funds);
        }

        let mut fleet = match dir {
            Some(dir) => Fleet::start(Testnet::create(dir, &blueprint)?, Launch::new(program))?,
            None => Fleet::temporary(&blueprint, Launch::new(program))?,
        };
        fleet.wait_until_live(watcher)?;
        let testnet = fleet.testnet();
        let client = testnet.client()?;
        let chain = client.status()?.chain;
        // Each address numbers its transfers in the order of the file.
        let mut sent = vec![0; self.addresses.len()];
        let mut nonces = Vec::new();
        for row in &self.rows {
            nonces.push(sent[row.from]);
            sent[row.from] += 1;
        }
        let sign = move |(&Row { from, to, amount }, &nonce): (&Row, &u64)| {
            let from = id(from);
            let transfer = Transfer { from, nonce, to: Receiver::Account(id(to)), amount, fee };
            transfer.sign(&account_key(from), &chain)
        };
        let source = |shard| -> Source {
            let rows = self.rows.iter().zip(&nonces);
            Box::new(rows.filter(move |(row, _)| id(row.from).shard == shard).map(sign))
        };
        let generator = LoadGenerator {
            testnet,
            stage: "replaying",
            rate: None,
            limit: Limit::Count(self.rows.len() as u64),
            traces: false,
        };
        let measured = generator.run((0..shards).map(Shard).map(source).collect(), watcher)?;

        // The generator may have heard of the last round from another node.
        let last = testnet.status().iter().filter_map(|node| node.round).max();
        wait_for("the last round", Duration::from_secs(60), || {
            Ok((Some(client.status()?.round) >= last).then_some(()))
        })?;
        let balances = read_balances(&client, &blueprint, watcher)?;
        let change = |address: usize| {
            i128::from(balances[id(address).shard.index()][id(address).row as usize])
                - i128::from(funds[address])
        };
        let net = self
            .addresses
            .iter()
            .enumerate()
            .map(|(address, name)| (name.clone(), change(address)))
            .collect();
        let accounts = self.addresses.iter().cloned().zip((0..).map(id)).filter(|_| dir.is_some());
        Ok(Replayed {
            accounts: accounts.collect(),
            committed: measured.total(),
            skipped: self.skipped.total(),
            skipped_by_cause: self.skipped,
            net,
            elapsed: measured.elapsed,
        })
    }
}

/// Every account's balance, by shard and row, decoded from the nodes' shares.
fn read_balances(
    client: &Client,
    blueprint: &Blueprint,
    watcher: &mut Watcher,
) -> Result<Vec<Vec<u64>>, Error> {
    let mut by_shard = Vec::new();
    for (shard, funded) in (0u16..).zip(&blueprint.balances) {
        let mut balances = Vec::new();
        while balances.len() < funded.len() {
            tell(watcher, "reading balances", shard.into(), blueprint.balances.len() as u64)?;
            let first = AccountId::new(Shard(shard), balances.len() as u32);
            let accounts = wait_for("the balances", Duration::from_secs(60), || {
                match client.accounts(first, MAX_ACCOUNTS) {
                    Err(error) if error.is_busy() => Ok(None),
                    answer => Ok(Some(answer?)),
                }
            })?;
            balances.extend(accounts.iter().map(|account| account.balance));
        }
        by_shard.push(balances);
    }
    Ok(by_shard)
}
