//! The ledger's tests.

#![cfg(test)]

mod epochs;
mod formats;
mod rules;
mod signatures;
mod state;
mod store;
mod verification;

use proptest::test_runner::{Config, RngSeed};
use vers_chain::{
    Account, AccountId, Block, Body, Fees, Genesis, GenesisAccount, Ledger, NodeIndex, Receiver,
    SecretKey, Sender, Settings, Shard, Spec, Transfer,
};

const FUNDS: u64 = 1_000;

fn seeded() -> Config {
    Config {
        cases: 64,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

fn id(text: &str) -> AccountId {
    text.parse().unwrap()
}

fn owner(id: AccountId) -> SecretKey {
    SecretKey::from_seed([100 + 10 * id.shard.0 as u8 + id.row as u8 % 10; 32])
}

/// Twelve nodes in three shards. Only nodes 0 to 2 hold a plain table.
struct Chain {
    genesis: Genesis,
    spec: Spec,
}

impl Chain {
    fn new(rows: u32) -> Self {
        let keys: Vec<_> = (0..12).map(|node| SecretKey::from_seed([node; 32]).public()).collect();
        let ids =
            (0..3).flat_map(|shard| (0..rows).map(move |row| AccountId::new(Shard(shard), row)));
        let accounts = ids.map(|id| GenesisAccount {
            shard: id.shard,
            owner: owner(id).public(),
            balance: FUNDS,
        });
        let genesis = Genesis::new("test".into(), Settings::new(12, 3), &keys, accounts.collect())
            .with_keepers(Some(1));
        Self { spec: Spec::with_fees(&genesis, Fees::NONE).unwrap(), genesis }
    }

    fn ledger(&self, node: u16) -> Ledger {
        Ledger::genesis(&self.spec, NodeIndex(node), &self.genesis.accounts)
    }

    /// A true claim of the account at genesis, with these payments and a fee of 1 on each.
    fn sender(&self, from: &str, payments: &[(Receiver, u64)]) -> Sender {
        let from = id(from);
        let key = owner(from);
        let payment = |(nonce, &(to, amount))| {
            Transfer { from, nonce, to, amount, fee: 1 }.sign(&key, self.spec.id()).into()
        };
        Sender {
            id: from,
            claim: Account { owner: key.public(), balance: FUNDS, nonce: 0 },
            payments: (0..).zip(payments).map(payment).collect(),
        }
    }

    fn block(&self, shard: u16, senders: Vec<Sender>) -> Block {
        let key = SecretKey::from_seed([shard as u8; 32]);
        Block::new(
            Shard(shard),
            &Body { senders },
            NodeIndex(shard),
            &key,
            &self.spec.genesis_tip(),
            &self.spec,
        )
    }
}

fn to(account: &str) -> Receiver {
    Receiver::Account(id(account))
}
