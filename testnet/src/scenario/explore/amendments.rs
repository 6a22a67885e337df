//! Drawing amendments that keep the rules of genesis, and the faulty nodes within the tolerance.

use rand::RngExt;
use vers_chain::{Change, NodeIndex, Round, Shard, Terms};

use super::Dice;
use crate::Blueprint;
use crate::scenario::Script;

/// How many changes are drawn for each that is wanted. Many break a rule.
const TRIES: usize = 8;

impl Dice {
    /// Up to four amendments, and trouble for the nodes and shards that they leave. The run gets
    /// more rounds for them.
    pub(super) fn amendments(&mut self, liars: u16, faulty: u16) -> Vec<String> {
        let mut blueprint = Blueprint::new(self.nodes, self.shards);
        blueprint.settings.liars = liars;
        let Ok(mut script) = blueprint.network().map(Script::new) else { return Vec::new() };
        let wanted = self.pick([1, 2, 3, 4]);
        let mut round = self.rng.random_range(1..=self.rounds);
        let mut tables = Vec::new();
        for _ in 0..TRIES * wanted {
            let (change, keys) = self.change(&script, faulty);
            if tables.len() < wanted && script.push(Round(round.into()), change).is_ok() {
                tables.push(format!("[[amend]]\nround = {round}\n{keys}\n"));
                round += self.pick([1, 1, 2]);
                self.rounds = (self.rounds + 1).max(round + 1);
            }
        }
        self.nodes = script.last().next_node.0;
        self.shards = script.last().settings.shards;
        if self.rng.random_bool(0.5) {
            tables.push(self.leader_attack());
        }
        if self.rng.random_bool(0.3) {
            tables.push(self.transient_fault());
        }
        tables
    }

    /// A change to the script's last network, and its keys in a file.
    fn change(&mut self, script: &Script, faulty: u16) -> (Change, String) {
        let network = script.last();
        let key = script.next_key().public();
        let node = NodeIndex(self.rng.random_range(0..network.next_node.0));
        let keeps = Shard(self.rng.random_range(0..network.settings.shards));
        match self.rng.random_range(0..12) {
            0 => (Change::AddNode { key, keeps: None }, "add_node = true".into()),
            1 => (
                Change::AddNode { key, keeps: Some(keeps) },
                format!("add_node = true\nkeeps = {keeps}"),
            ),
            // A node alone could only be replaced by one with nobody to rebuild from.
            2 | 3 if network.members.len() > 2 => {
                (Change::RemoveNode { node }, format!("remove_node = {node}"))
            }
            4 => (Change::ReplaceNode { node, key }, format!("replace_node = {node}")),
            5 => (Change::MoveNode { node, keeps }, format!("move_node = {node}\nkeeps = {keeps}")),
            6 | 7 => self.terms(network.settings.liars, faulty),
            _ => {
                let mut keepers = self.some(network.next_node.0);
                keepers.drain(..keepers.len().saturating_sub(2));
                let keys = format!("add_shard = true\nkeepers = {keepers:?}");
                (Change::AddShard { keepers: keepers.into_iter().map(NodeIndex).collect() }, keys)
            }
        }
    }

    fn terms(&mut self, liars: u16, faulty: u16) -> (Change, String) {
        let mut terms = Terms::default();
        let keys = match self.rng.random_range(0..6) {
            0 | 1 => {
                format!("liars = {}", terms.liars.insert(self.rng.random_range(faulty..=liars + 1)))
            }
            2 => format!("jail_rounds = {}", terms.jail_rounds.insert(self.pick([1, 5]))),
            3 => format!(
                "max_block_bytes = {}",
                terms.max_block_bytes.insert(self.pick([1_024, 2 << 20]))
            ),
            4 => format!("step_ms = {}", terms.step_ms.insert(self.pick([200, 400]))),
            _ => format!("min_fee = {}", terms.min_fee.insert(self.pick([1, 7]))),
        };
        (Change::Terms(terms), keys)
    }
}
