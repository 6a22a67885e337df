//! One node's state.

use crate::{Account, AccountId, Changes, GenesisAccount, NodeIndex, Shard, Spec, Table, Tip};

/// A node's tip, its share, and the plain table of the shard that it keeps.
#[derive(Debug, Clone)]
pub struct Ledger {
    tip: Tip,
    share: Table,
    plain: Option<(Shard, Table)>,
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
        let plain =
            spec.kept_shard(node).map(|shard| (shard, Table::plain(shard, spec.settings().shards)));
        let rows = tip.state.rows.clone();
        let mut ledger = Self { tip, share: Table::new(spec.coefficients(node)), plain };
        ledger.tables_mut().for_each(|table| table.fit(&rows));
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
        let (_, table) = self.plain.as_ref().filter(|(shard, _)| *shard == id.shard)?;
        table.rows().get(id.row as usize).map(Account::from_row)
    }

    /// The share, and then the plain table if there is one.
    pub fn tables(&self) -> impl Iterator<Item = &Table> {
        [&self.share].into_iter().chain(self.plain.as_ref().map(|(_, table)| table))
    }

    /// As [`tables`](Self::tables), for repair.
    pub fn tables_mut(&mut self) -> impl Iterator<Item = &mut Table> {
        [&mut self.share].into_iter().chain(self.plain.as_mut().map(|(_, table)| table))
    }

    /// Moves to `tip`, whose round made these changes.
    pub fn apply(&mut self, tip: Tip, changes: &Changes) {
        self.tables_mut().for_each(|table| table.apply(changes));
        self.tip = tip;
    }
}
