//! Checking a file's `[[amend]]` tables, each against the network that those before it leave.

use toml::Spanned;
use vers_chain::{Change, Round, Terms};

use super::{Checked, Checker, FEES};
use crate::scenario::{Script, file};

const CHANGES: &str = "`add_node`, `remove_node`, `replace_node`, `move_node`, `add_shard`, or terms such as `min_fee`";

impl Checker<'_> {
    pub(super) fn amendment(
        &self,
        amend: Spanned<file::Amend>,
        script: &mut Script,
    ) -> Checked<()> {
        let place = amend.span();
        let mut keys = amend.into_inner();
        let missing =
            |change: &str, key: &str| self.error(&place, format!("`{change}` needs `{key}`"));
        let earliest = script.changes().last().map_or(1, |before| before.round.0 as u32);
        let round = self.within("round", keys.round.clone(), earliest..=self.rounds.0 as u32)?;

        let key = script.next_key().public();
        let mut changes = Vec::new();
        if keys.add_node {
            changes
                .push(Change::AddNode { key, keeps: keys.keeps.take().map(Spanned::into_inner) });
        }
        changes.extend(keys.remove_node.map(|node| Change::RemoveNode { node }));
        changes.extend(keys.replace_node.map(|node| Change::ReplaceNode { node, key }));
        if let Some(node) = keys.move_node {
            let keeps = keys.keeps.take().ok_or_else(|| missing("move_node", "keeps"))?;
            changes.push(Change::MoveNode { node, keeps: keeps.into_inner() });
        }
        if keys.add_shard {
            let keepers = keys.keepers.take();
            let keepers = keepers.ok_or_else(|| missing("add_shard", "keepers = [...]"))?;
            changes.push(Change::AddShard { keepers: keepers.into_inner() });
        }
        changes.extend(self.terms(&keys)?.map(Change::Terms));

        if changes.len() > 1 {
            let problem = "an amendment makes one change; give each an [[amend]] of its own";
            return Err(self.error(&place, problem));
        }
        let Some(change) = changes.pop() else {
            return Err(self.error(&place, format!("this changes nothing; add {CHANGES}")));
        };
        if let Some(keeps) = keys.keeps {
            return Err(self.error(&keeps.span(), "`keeps` goes with `add_node` or `move_node`"));
        }
        if let Some(keepers) = keys.keepers {
            return Err(self.error(&keepers.span(), "`keepers` goes with `add_shard`"));
        }
        script.push(Round(round.into()), change).map_err(|error| self.error(&place, error))
    }

    fn terms(&self, keys: &file::Amend) -> Checked<Option<Terms>> {
        let mut terms = Terms::default();
        terms.liars = keys.liars;
        terms.jail_rounds = keys.jail_rounds;
        terms.max_block_bytes = keys.max_block_bytes;
        terms.idle_ms = keys.idle_ms;
        terms.step_ms = keys.step_ms;
        terms.min_fee = self.number("min_fee", keys.min_fee.clone(), FEES)?;
        terms.opening_fee = self.number("opening_fee", keys.opening_fee.clone(), FEES)?;
        Ok(Some(terms).filter(|terms| *terms != Terms::default()))
    }
}
