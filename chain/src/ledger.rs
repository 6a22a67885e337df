//! One node's state.

use crate::{Account, AccountId, Changes, GenesisAccount, NodeIndex, Shard, Spec, Table, Tip};

/// A node's tip, its share, and the plain table of the shard that it keeps.
#[derive(Debug, Clone)]
pub struct Ledger {
    tip: Tip,
    share: Table,
    plain: Option<Plain>,
}

/// The plain table of the shard that a node keeps.
#[derive(Debug, Clone)]
struct Plain {
    shard: Shard,
    table: Table,
}

impl Ledger {
    /// A node's state before round 1.
    pub fn genesis(spec: &Spec, node: NodeIndex, accounts: &[GenesisAccount]) -> Self {
        let mut ledger = Self::blank(spec, node, spec.genesis_tip());
        let mut next_rows = vec![0; spec.shards().len()];
        for &GenesisAccount { shard, owner, balance } in accounts {
            let Some(row) = next_rows.get_mut(shard.index()) else { continue };
            for table in ledger.tables_mut() {
                table.add_account(
                    AccountId::new(shard, *row),
                    &Account { owner, balance, nonce: 0 },
                );
            }
            *row += 1;
        }
        ledger
    }

    /// A state at `tip` whose tables are all zeros, to be loaded or repaired.
    pub fn blank(spec: &Spec, node: NodeIndex, tip: Tip) -> Self {
        let plain = spec
            .kept_shard(node)
            .map(|shard| Plain { shard, table: Table::plain(shard, spec.settings().shards) });
        let rows = tip.state.rows.clone();
        let mut ledger = Self { tip, share: Table::new(spec.coefficients(node)), plain };
        for table in ledger.tables_mut() {
            table.fit(&rows);
        }
        ledger
    }

    /// The last final round.
    pub fn tip(&self) -> &Tip {
        &self.tip
    }

    /// The node's share of all shards.
    pub fn share(&self) -> &Table {
        &self.share
    }

    /// An account of the shard that this node keeps.
    pub fn account(&self, id: AccountId) -> Option<Account> {
        let plain = self.plain.as_ref().filter(|plain| plain.shard == id.shard)?;
        plain.table.rows().get(id.row as usize).map(Account::from_row)
    }

    /// The share, and then the plain table if there is one.
    pub fn tables(&self) -> impl Iterator<Item = &Table> {
        [&self.share].into_iter().chain(self.plain.as_ref().map(|plain| &plain.table))
    }

    /// As [`tables`](Self::tables), for repair.
    pub fn tables_mut(&mut self) -> impl Iterator<Item = &mut Table> {
        [&mut self.share].into_iter().chain(self.plain.as_mut().map(|plain| &mut plain.table))
    }

    /// Moves to `tip`, whose round made these changes.
    pub fn apply(&mut self, tip: Tip, changes: &Changes) {
        for table in self.tables_mut() {
            table.apply(changes);
        }
        self.tip = tip;
    }
}
