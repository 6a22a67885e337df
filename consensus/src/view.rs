//! Views, and their tags.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vers_chain::{Evidence, Hash, Header, Round, Signable, Signed, Spec};

/// What a node has for one shard.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Entry {
    /// No block.
    Absent,
    /// The block with this header.
    Block(Arc<Signed<Header>>),
    /// Two headers.
    Equivocated(Arc<Evidence>),
}

/// An entry without its signatures: all that the verification function's input depends on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mark {
    /// No block.
    Absent,
    /// The block with this hash.
    Block(Hash),
    /// Two headers, whichever they are.
    Equivocated,
}

/// One entry per shard.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct View(pub Vec<Entry>);

impl View {
    /// The marks of the entries.
    pub fn marks(&self, spec: &Spec) -> Vec<Mark> {
        let mark = |entry: &Entry| match entry {
            Entry::Absent => Mark::Absent,
            Entry::Block(header) => Mark::Block(header.digest(spec)),
            Entry::Equivocated(_) => Mark::Equivocated,
        };
        self.0.iter().map(mark).collect()
    }
}

/// The hash of a view's marks. Nodes with one tag computed on the same inputs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Tag(pub Hash);

impl Tag {
    /// The tag of these marks in one round of one epoch.
    pub fn of(marks: &[Mark], round: Round, spec: &Spec) -> Self {
        Self(Hash::of("vers 1 tag", &(spec.epoch_hash(), round, marks)))
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
