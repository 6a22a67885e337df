//! One node's state.

use std::convert::Infallible;

use crate::{Account, AccountId, Changes, GenesisAccount, NodeIndex, Shard, Spec, Table, Tip};

/// A node's tip, its share, and the plain table of the shard that it keeps.
#[derive(Debug, Clone)]
pub struct Ledger {
    tip: Tip,
    share: Table,
    plain: Option<Plain>,
    /// The epoch whose code the tables are in.
    epoch: u32,
    /// The number of pages that may remain in the store from a plain table that the node no longer
    /// keeps. The next checkpoint deletes them.
    pub(crate) dropped_pages: u32,
    /// Whether a complete plain table has taken that one's place. The stored checkpoint is then still sound, and
    /// needs the old pages until the next one is stored.
    pub(crate) replaces_sound_pages: bool,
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
        let Ok(ledger) = Self::from_accounts(spec, node, |add| {
            accounts.iter().for_each(add);
            Ok::<(), Infallible>(())
        });
        ledger
    }

    /// The same from accounts that `read` hands over one at a time, in their order.
    #[doc(hidden)]
    pub fn from_accounts<E>(
        spec: &Spec,
        node: NodeIndex,
        read: impl FnOnce(&mut dyn FnMut(&GenesisAccount)) -> Result<(), E>,
    ) -> Result<Self, E> {
        let mut ledger = Self::blank(spec, node, spec.genesis_tip());
        let mut next_rows = vec![0; spec.shards().len()];
        read(&mut |&GenesisAccount { shard, owner, balance }| {
            let Some(row) = next_rows.get_mut(shard.index()) else { return };
            let account = Account { owner, balance, nonce: 0 };
            for table in ledger.tables_mut() {
                table.add_account(AccountId::new(shard, *row), &account);
            }
            *row += 1;
        })?;
        Ok(ledger)
    }

    /// A state at `tip` whose tables are all zeros, to be loaded or repaired.
    pub fn blank(spec: &Spec, node: NodeIndex, tip: Tip) -> Self {
        let share = Table::new(Vec::new());
        let mut ledger = Self {
            tip,
            share,
            plain: None,
            epoch: 0,
            dropped_pages: 0,
            replaces_sound_pages: false,
        };
        ledger.enter(spec, node);
        ledger
    }

    /// Moves the tables to the epoch that follows the tip. If that has one more shard, the share is
    /// multiplied by one number.
    ///
    /// Returns whether the tables are still complete. They are not if the node must now keep
    /// another shard that has accounts, because that plain table is all zeros until it is repaired.
    pub fn enter(&mut self, spec: &Spec, node: NodeIndex) -> bool {
        self.epoch = spec.epoch();
        self.share.recode(spec.coefficients(node), spec.growth(node));
        self.share.fit(&self.tip.state.rows);

        let keeps = spec.kept_shard(node);
        if let Some(dropped) = self.plain.take_if(|plain| Some(plain.shard) != keeps) {
            self.dropped_pages = self.dropped_pages.max(dropped.table.pages());
        }
        let Some(shard) = keeps.filter(|_| self.plain.is_none()) else { return true };
        let mut table = Table::plain(shard, spec.settings().shards);
        table.fit(&self.tip.state.rows);
        let is_whole = table.rows().is_empty();
        self.replaces_sound_pages = is_whole && self.dropped_pages > 0;
        self.plain = Some(Plain { shard, table });
        is_whole
    }

    /// The number of the epoch whose code the tables are in.
    pub fn epoch(&self) -> u32 {
        self.epoch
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
            table.apply_round(tip.round, changes);
        }
        self.tip = tip;
    }

    /// Ends the replay of the rounds after a checkpoint, and tells whether that reached the round of every page.
    #[doc(hidden)]
    pub fn end_replay(&mut self) -> bool {
        let tip = self.tip.round;
        let reached: Vec<bool> = self.tables_mut().map(|table| table.end_replay(tip)).collect();
        !reached.contains(&false)
    }
}
