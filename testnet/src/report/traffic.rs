//! What a round cost the nodes.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

/// The messages that reached all nodes in one round, the signatures that they checked, and what they store after it.
///
/// A message counts in the round that it is about, or else in the one that its receiver was in. Its size is that of its
/// encoding, before compression and without the transport's headers.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Traffic {
    /// The messages, each counted once for every node that it reached.
    pub messages: u64,
    /// Their bytes.
    pub bytes: u64,
    /// The same for each kind of message, as a scenario's rules name them.
    pub by_kind: BTreeMap<String, Volume>,
    /// The checks of transfers' signatures.
    pub signatures: u64,
    /// The checks of nodes' signatures, such as those of votes. Only the simulator counts these.
    pub node_signatures: Option<u64>,
    /// The size of a node's database, as the mean over the nodes that finalized the round.
    pub stored_bytes_per_node: u64,
    /// The same for its share and its plain table.
    pub table_bytes_per_node: u64,
    /// The same for its shares of the rounds before its window.
    pub history_bytes_per_node: u64,
}

/// Some messages.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Volume {
    /// How many there are.
    pub messages: u64,
    /// Their bytes.
    pub bytes: u64,
}

/// A number of bytes, in a unit that suits it.
pub(super) fn size(bytes: u64) -> String {
    match bytes {
        0..1_000 => format!("{bytes} B"),
        1_000..1_000_000 => format!("{:.1} kB", bytes as f64 / 1e3),
        _ => format!("{:.1} MB", bytes as f64 / 1e6),
    }
}

impl Traffic {
    /// Each kind with its bytes, the largest first.
    pub(super) fn kinds_in_words(&self) -> String {
        let mut kinds: Vec<_> = self.by_kind.iter().collect();
        kinds.sort_by_key(|(_, volume)| std::cmp::Reverse(volume.bytes));
        let kinds =
            kinds.into_iter().map(|(kind, volume)| format!("{kind} {}", size(volume.bytes)));
        kinds.collect::<Vec<_>>().join(", ")
    }

    pub(super) fn work_in_words(&self) -> String {
        let stored = size(self.stored_bytes_per_node);
        format!(
            "{} checks of transfers' signatures in all, and {stored} stored on each node",
            self.signatures
        )
    }
}

impl fmt::Display for Traffic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} in {} messages", size(self.bytes), self.messages)
    }
}
