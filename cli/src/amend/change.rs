//! The flags that name a change.

use clap::ArgGroup;
use vers_chain::{Change, NodeIndex, PublicKey, Shard, Terms};

use crate::exit::Usage;
use crate::genesis::node_key;
use crate::send::amount;

const OF_NODES: [&str; 5] = ["add_node", "remove_node", "replace_node", "move_node", "add_shard"];

#[derive(clap::Args)]
#[command(next_help_heading = "The change")]
#[command(group = ArgGroup::new("of_nodes").args(OF_NODES).conflicts_with("TermsFlags"))]
#[command(group = ArgGroup::new("joins").args(["add_node", "replace_node"]))]
#[command(group = ArgGroup::new("places").args(["add_node", "move_node"]))]
pub(crate) struct ChangeFlags {
    /// Add a node with --key, under the next index
    #[arg(long)]
    add_node: bool,
    /// Remove this node. Its index is never used again
    #[arg(long, value_name = "N")]
    remove_node: Option<u16>,
    /// Give this node's index, share and shard to --key
    #[arg(long, value_name = "N")]
    replace_node: Option<u16>,
    /// Have this node keep the shard of --keeps
    #[arg(long, value_name = "N", requires = "keeps")]
    move_node: Option<u16>,
    /// Add an empty shard, which --keepers keep
    #[arg(long, requires = "keepers")]
    add_shard: bool,
    /// The new node's public key
    #[arg(long, value_name = "KEY", value_parser = node_key, requires = "joins")]
    key: Option<PublicKey>,
    /// The shard that the new or the moved node keeps [default for a new node: none]
    #[arg(long, value_name = "SHARD", requires = "places")]
    keeps: Option<u16>,
    /// The nodes that keep the new shard, in place of their present ones
    #[arg(long, value_name = "N,N,...", value_delimiter = ',')]
    keepers: Option<Vec<u16>>,
    #[command(flatten)]
    terms: TermsFlags,
}

#[derive(clap::Args)]
struct TermsFlags {
    /// Set how many nodes may lie or be down
    #[arg(long, value_name = "A")]
    liars: Option<u16>,
    /// Set for how many rounds a proven equivocator is skipped as leader
    #[arg(long, value_name = "ROUNDS")]
    jail_rounds: Option<u32>,
    /// Set the most bytes in a block
    #[arg(long, value_name = "BYTES")]
    max_block_bytes: Option<u32>,
    /// Set how long a leader with no transfers waits
    #[arg(long, value_name = "MS")]
    idle_ms: Option<u32>,
    /// Set the time for one message to arrive, of which every timeout is a multiple
    #[arg(long, value_name = "MS")]
    step_ms: Option<u32>,
    /// Set the least fee of any transfer
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = amount)]
    min_fee: Option<u64>,
    /// Set what a transfer that opens an account pays on top of that
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = amount)]
    opening_fee: Option<u64>,
}

impl ChangeFlags {
    /// The change. A node that joins has the key of `default_key`, unless the flags name one.
    pub(crate) fn change(
        self,
        default_key: impl FnOnce() -> anyhow::Result<PublicKey>,
    ) -> anyhow::Result<Change> {
        if self.keepers.is_some() && !self.add_shard {
            return Err(Usage("--keepers goes with --add-shard".into()).into());
        }
        let key = || self.key.map_or_else(default_key, Ok);
        let keeps = self.keeps.map(Shard);
        Ok(if self.add_node {
            Change::AddNode { key: key()?, keeps }
        } else if let Some(node) = self.remove_node.map(NodeIndex) {
            Change::RemoveNode { node }
        } else if let Some(node) = self.replace_node.map(NodeIndex) {
            Change::ReplaceNode { node, key: key()? }
        } else if let Some((node, keeps)) = self.move_node.map(NodeIndex).zip(keeps) {
            Change::MoveNode { node, keeps }
        } else if let Some(keepers) = &self.keepers {
            Change::AddShard { keepers: keepers.iter().copied().map(NodeIndex).collect() }
        } else {
            Change::Terms(self.terms.terms()?)
        })
    }
}

impl TermsFlags {
    fn terms(&self) -> Result<Terms, Usage> {
        let mut terms = Terms::default();
        terms.liars = self.liars;
        terms.jail_rounds = self.jail_rounds;
        terms.max_block_bytes = self.max_block_bytes;
        terms.idle_ms = self.idle_ms;
        terms.step_ms = self.step_ms;
        terms.min_fee = self.min_fee;
        terms.opening_fee = self.opening_fee;
        if terms == Terms::default() {
            let problem = "name a change: --add-node, --remove-node, --replace-node, --move-node, \
                           --add-shard, or terms such as --min-fee";
            return Err(Usage(problem.into()));
        }
        Ok(terms)
    }
}
