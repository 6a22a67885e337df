//! The genesis of a test network. All its keys follow from public names, so none is secret.

use vers_chain::{
    AccountId, Fees, Genesis, GenesisAccount, GenesisError, Hash, Network, NodeIndex, SecretKey,
    Settings, Shard, Spec,
};
use vers_node::home::Config;

/// How many funded accounts each shard of a testnet starts with.
pub const FUNDED_ACCOUNTS: u32 = 10;
/// What each of them holds.
pub const FUNDS: u64 = 1_000_000_000;

/// The key of a testnet's funded account. Anybody can derive it.
pub fn account_key(id: AccountId) -> SecretKey {
    SecretKey::from_seed(Hash::of("vers 1 testnet account", &id).0)
}

pub(crate) fn node_key(node: NodeIndex) -> SecretKey {
    SecretKey::from_seed(Hash::of("vers 1 testnet node", &node).0)
}

/// The key of the node that joins a test network in this epoch.
pub(crate) fn joiner_key(epoch: u32) -> SecretKey {
    SecretKey::from_seed(Hash::of("vers 2 testnet joiner", &epoch).0)
}

/// What a test network is to be.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Blueprint {
    /// The number of nodes.
    pub nodes: u16,
    /// The chain's settings.
    pub settings: Settings,
    /// What the chain asks for a transfer.
    pub fees: Fees,
    /// How many nodes keep each shard. Without it, every node keeps one.
    pub keepers: Option<u16>,
    /// The balance of each row of each shard. Its owner is [`account_key`].
    pub balances: Vec<Vec<u64>>,
    /// Every node's configuration.
    pub config: Config,
    /// The RPC port of node 0, which the others follow. Without it, each takes any that is free.
    pub rpc_port: Option<u16>,
    /// How many rows of each shard get a file with their key.
    pub key_files: u32,
}

impl Blueprint {
    /// A network with the usual settings and [`FUNDED_ACCOUNTS`] in each shard.
    pub fn new(nodes: u16, shards: u16) -> Self {
        let settings = Settings::new(nodes.into(), shards);
        Self {
            nodes,
            settings,
            fees: Fees::NONE,
            keepers: None,
            balances: Vec::new(),
            config: Config::default(),
            rpc_port: None,
            key_files: FUNDED_ACCOUNTS,
        }
        .with_accounts(FUNDED_ACCOUNTS)
    }

    /// The same, with this many accounts of [`FUNDS`] in each shard.
    pub fn with_accounts(self, rows: u32) -> Self {
        Self { balances: vec![vec![FUNDS; rows as usize]; self.settings.shards.into()], ..self }
    }

    /// The nodes and terms of its genesis.
    pub(crate) fn network(&self) -> Result<Network, GenesisError> {
        let genesis = Self { balances: Vec::new(), ..self.clone() }.genesis(String::new())?;
        Ok(Spec::with_fees(&genesis, self.fees)?.network().clone())
    }

    pub(crate) fn genesis(&self, name: String) -> Result<Genesis, GenesisError> {
        self.settings.check(self.nodes.into())?;
        let keys: Vec<_> = (0..self.nodes).map(|node| node_key(NodeIndex(node)).public()).collect();
        let accounts = (0..).map(Shard).zip(&self.balances).flat_map(|(shard, balances)| {
            (0..).zip(balances).map(move |(row, &balance)| GenesisAccount {
                shard,
                owner: account_key(AccountId::new(shard, row)).public(),
                balance,
            })
        });
        let genesis =
            Genesis::new(name, self.settings, &keys, accounts.collect()).with_keepers(self.keepers);
        genesis.check()?;
        Ok(genesis)
    }
}
