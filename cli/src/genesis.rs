//! `vers genesis`.

use std::path::{Path, PathBuf};

use serde_json::json;
use vers_chain::{Genesis, GenesisAccount, PublicKey, Settings, Shard, Spec};
use vers_node::home::MAX_GENESIS_ACCOUNTS;
use vers_node::home::sheet::{Cell, SheetStream};
use vers_node::home::text::FileError;

use crate::exit::Answer;
use crate::fees::FeeFlags;
use crate::output::{Out, or_dash, remark, row, table};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A node's public key. Repeat it for each node: the order gives them their indices
    #[arg(long = "node", value_name = "KEY", required = true, value_delimiter = ',', value_parser = node_key)]
    nodes: Vec<PublicKey>,
    /// The number of shards. Node n keeps shard n mod K
    #[arg(long, value_name = "K")]
    shards: u16,
    /// A CSV file with the columns shard, owner and balance. Each line takes its shard's next row
    #[arg(long, value_name = "FILE")]
    accounts: PathBuf,
    /// Where to write it. An existing file is never overwritten
    #[arg(long, value_name = "FILE", default_value = "genesis.json")]
    out: PathBuf,
    /// The chain's name
    #[arg(long, default_value = "vers")]
    name: String,
    /// How many nodes may lie or be down [default: the most that the nodes allow]
    #[arg(long, value_name = "A")]
    liars: Option<u16>,
    /// How many nodes keep each shard. The rest hold only their share [default: all keep one]
    #[arg(long, value_name = "COUNT")]
    keepers: Option<u16>,
    /// For how many rounds a proven equivocator is skipped as leader [default: 10]
    #[arg(long, value_name = "ROUNDS")]
    jail_rounds: Option<u32>,
    /// The most bytes in a block [default: 1048576]
    #[arg(long, value_name = "BYTES")]
    max_block_bytes: Option<u32>,
    /// How long a leader with no transfers waits [default: 500]
    #[arg(long, value_name = "MS")]
    idle_ms: Option<u32>,
    /// A generous time for one message to arrive. Every timeout is a multiple of it [default: 100]
    #[arg(long, value_name = "MS")]
    step_ms: Option<u32>,
    #[command(flatten)]
    fees: FeeFlags,
}

impl Args {
    pub(crate) fn run(self, out: Out) -> Answer {
        let usual = Settings::new(self.nodes.len(), self.shards);
        let settings = Settings {
            liars: self.liars.unwrap_or(usual.liars),
            jail_rounds: self.jail_rounds.unwrap_or(usual.jail_rounds),
            max_block_bytes: self.max_block_bytes.unwrap_or(usual.max_block_bytes),
            idle_ms: self.idle_ms.unwrap_or(usual.idle_ms),
            step_ms: self.step_ms.unwrap_or(usual.step_ms),
            ..usual
        };
        settings.check(self.nodes.len())?;
        let genesis = Genesis::new(
            self.name,
            settings,
            &self.nodes,
            read_accounts(&self.accounts, self.shards)?,
        )
        .with_keepers(self.keepers);
        let spec = Spec::with_fees(&genesis, self.fees.fees())?;
        if self.out.exists() {
            return Err(FileError::new(
                &self.out,
                "the file exists, and a genesis is never overwritten; choose another --out",
            )
            .into());
        }
        vers_node::home::write_genesis(&self.out, &genesis, spec.fees())?;
        if self.liars.is_none() && settings.liars == 0 {
            let needed = Settings::nodes_needed(self.shards, 1);
            remark(format!(
                "note: this chain tolerates no faulty node; \
                 it would take {needed} nodes to tolerate one"
            ));
        }
        crate::members::warn_of_few_keepers(spec.network());

        let file = self.out.display().to_string();
        let supply = genesis.supply().to_string();
        let accounts = genesis.accounts.len();
        let liars = settings.liars;
        let chain = spec.id();
        let value = json!({
            "file": file,
            "chain": chain,
            "nodes": genesis.nodes,
            "shards": self.shards,
            "liars": liars,
            "accounts": accounts,
            "supply": supply,
            "min_fee": spec.fees().min_fee.to_string(),
            "opening_fee": spec.fees().opening_fee.to_string(),
        });
        out.print(&value, || {
            let mut rows = vec![row!["node", "keeps", "key"]];
            for (index, node) in genesis.nodes.iter().enumerate() {
                rows.push(row![index, or_dash(node.keeps), node.key]);
            }
            format!(
                "{}\n\n\
                 Wrote {file}: tolerance {liars}, accounts {accounts}, supply {supply}.\n\
                 chain {chain}",
                table(rows)
            )
        })
    }
}

const NO_SECRET: &str = "this key has no secret, so anybody could sign for it";

/// A genesis that exists may hold such a key, so only a new one refuses it.
pub(crate) fn node_key(text: &str) -> Result<PublicKey, String> {
    match text.parse::<PublicKey>() {
        Ok(key) if key.is_valid() && !key.is_safe() => Err(NO_SECRET.into()),
        parsed => parsed.map_err(|error| error.to_string()),
    }
}

fn read_accounts(path: &Path, shards: u16) -> Result<Vec<GenesisAccount>, FileError> {
    let names: [&[&str]; 3] = [&["shard"], &["owner", "key", "public_key"], &["balance", "amount"]];
    let sheet = SheetStream::open(path, names, &[None; 3])?;
    let account = |[shard, owner, balance]: [Cell; 3]| {
        let parsed = owner.text()?.to_lowercase().parse::<PublicKey>().ok();
        let key = parsed.filter(PublicKey::is_safe);
        if key.is_none() && parsed.is_some_and(|key| key.is_valid()) {
            return Err(owner.error(NO_SECRET));
        }
        let number = shard.digits()?.parse().ok().filter(|&number| number < shards);
        Ok(GenesisAccount {
            shard: Shard(
                number.ok_or_else(|| shard.error(format!("the shards are 0 to {}", shards - 1)))?,
            ),
            owner: key.ok_or_else(|| {
                owner.error("expected a public key of 64 hex digits, as `vers key new` prints it")
            })?,
            balance: balance
                .digits()?
                .parse()
                .map_err(|_| balance.error("the supply must be below 2^63"))?,
        })
    };
    let mut accounts = Vec::new();
    sheet.try_for_each(|row| {
        if accounts.len() == MAX_GENESIS_ACCOUNTS {
            let problem = format!("a genesis may have at most {MAX_GENESIS_ACCOUNTS} accounts");
            return Err(row[1].error(format!("{problem}, and this is one more")));
        }
        accounts.push(account(row)?);
        Ok(())
    })?;
    if accounts.is_empty() {
        return Err(FileError::new(
            path,
            "there is no account under the header, so nobody could ever send anything",
        ));
    }
    Ok(accounts)
}
