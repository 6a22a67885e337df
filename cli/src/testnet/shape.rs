//! The flags that shape a new testnet.

use anyhow::bail;
use clap::value_parser;
use vers_testnet::{Blueprint, FUNDED_ACCOUNTS, FUNDS, Testnet};

use super::{NODES, SHARDS};
use crate::exit::{Answer, Usage};
use crate::fees::FeeFlags;
use crate::send::amount;

/// The most rows of a shard that get a key file. `vers send` derives any row's key by itself.
const MAX_KEY_FILES: u32 = 100;

#[derive(clap::Args)]
#[group(conflicts_with = "scenario")]
pub(super) struct Shape {
    /// The number of nodes [default: 12]
    #[arg(long, value_name = "N")]
    nodes: Option<u16>,
    /// The number of shards [default: 3]
    #[arg(long, value_name = "K")]
    shards: Option<u16>,
    /// How many nodes may lie or be down [default: the most that the nodes allow]
    #[arg(long, value_name = "A")]
    liars: Option<u16>,
    /// The funded accounts in each shard [default: 10]
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u32).range(1..=1_000_000))]
    accounts: Option<u32>,
    /// What each of them holds [default: 1000000000]
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = amount)]
    balance: Option<u64>,
    /// How long a leader with no transfers waits [default: 500]
    #[arg(long, value_name = "MS")]
    idle_ms: Option<u32>,
    /// A generous time for one message to arrive. Every timeout is a multiple of it [default: 100]
    #[arg(long, value_name = "MS")]
    step_ms: Option<u32>,
    /// For how many rounds proofs and plain blocks are kept [default: 128]
    #[arg(long, value_name = "ROUNDS", value_parser = value_parser!(u32).range(1..))]
    window: Option<u32>,
}

impl Shape {
    pub(super) fn blueprint(&self, fees: &FeeFlags) -> Result<Blueprint, Usage> {
        let mut blueprint =
            Blueprint::new(self.nodes.unwrap_or(NODES), self.shards.unwrap_or(SHARDS));
        let settings = &mut blueprint.settings;
        settings.liars = self.liars.unwrap_or(settings.liars);
        settings.idle_ms = self.idle_ms.unwrap_or(settings.idle_ms);
        settings.step_ms = self.step_ms.unwrap_or(settings.step_ms);
        let rows = self.accounts.unwrap_or(FUNDED_ACCOUNTS);
        if u64::from(rows) * u64::from(settings.shards) > 5_000_000 {
            return Err(Usage("a testnet has at most 5000000 accounts in all shards".into()));
        }
        blueprint.balances = vec![vec![self.balance(); rows as usize]; settings.shards.into()];
        blueprint.key_files = rows.min(MAX_KEY_FILES);
        blueprint.config.window = self.window.map_or(blueprint.config.window, u64::from);
        blueprint.fees = fees.fees();
        Ok(blueprint)
    }

    /// The funded accounts of a new testnet, in words.
    pub(super) fn accounts(&self) -> String {
        let last = self.accounts.unwrap_or(FUNDED_ACCOUNTS) - 1;
        format!("rows 0 to {last} of each shard, funded with {} each", self.balance())
    }

    fn balance(&self) -> u64 {
        self.balance.unwrap_or(FUNDS)
    }

    /// Refuses a flag that asks for another testnet than one was made as.
    pub(super) fn check(
        &self,
        fees: &FeeFlags,
        rpc_port: Option<u16>,
        testnet: &Testnet,
    ) -> Answer {
        let window = testnet.nodes().find_map(|node| testnet.home(node).config().ok());
        let mut flags = vec![
            ("shards", self.shards.map(u64::from), testnet.shards().into()),
            ("window", self.window.map(u64::from), window.unwrap_or_default().window),
            ("rpc-port", rpc_port.map(u64::from), testnet.rpc_port().unwrap_or(0).into()),
        ];
        let of_genesis = [
            self.nodes.map(u64::from),
            self.liars.map(u64::from),
            self.accounts.map(u64::from),
            self.balance,
            self.idle_ms.map(u64::from),
            self.step_ms.map(u64::from),
            fees.min_fee,
            fees.opening_fee,
        ];
        // A genesis may take long to read.
        if of_genesis.iter().any(Option::is_some) {
            let (genesis, spec) = testnet.genesis()?;
            let settings = genesis.settings;
            let rows = genesis.accounts.len() as u64 / u64::from(settings.shards);
            let balance = genesis.accounts.first().map_or(0, |account| account.balance);
            flags.extend([
                ("nodes", self.nodes.map(u64::from), genesis.nodes.len() as u64),
                ("liars", self.liars.map(u64::from), settings.liars.into()),
                ("accounts", self.accounts.map(u64::from), rows),
                ("balance", self.balance, balance),
                ("idle-ms", self.idle_ms.map(u64::from), settings.idle_ms.into()),
                ("step-ms", self.step_ms.map(u64::from), settings.step_ms.into()),
                ("min-fee", fees.min_fee, spec.fees().min_fee),
                ("opening-fee", fees.opening_fee, spec.fees().opening_fee),
            ]);
        }
        for (name, asked, has) in flags {
            if let Some(asked) = asked.filter(|&asked| asked != has) {
                bail!(Usage(format!(
                    "--{name} is {asked}, but the testnet in {} was made with {has}; choose another --dir, or run `vers testnet reset`",
                    testnet.dir().display()
                )));
            }
        }
        Ok(())
    }
}
