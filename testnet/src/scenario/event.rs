//! The moments in a round that a scenario can time a rule or an outage to, and the nodes that it can
//! name by their part in that round.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use vers_chain::NodeIndex;

use crate::report::word;

/// Something that a node does in a round. All but `Start` are messages that it signs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Moment {
    Start,
    Block,
    Report,
    Proposal,
    Prevote,
    Precommit,
}

/// A node's part in a round.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Part {
    /// The proposer of the first attempt.
    Proposer,
    /// The leader of any shard.
    Leader,
    /// The leader of any shard in the round after.
    NextLeader,
    /// The node that the latest epoch has admitted.
    Joiner,
}

/// A node, named by its index or by its part.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Party {
    Node(NodeIndex),
    Part(Part),
}

/// A point in time, which each round has anew.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Event {
    pub(crate) moment: Moment,
    /// Whose moment it is. Without it, that of the node which waits for the event.
    pub(crate) of: Option<Party>,
    /// How long after the moment.
    pub(crate) delay: Duration,
}

impl Event {
    pub(crate) const START: Self = Self { moment: Moment::Start, of: None, delay: Duration::ZERO };
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Node(node) => write!(f, "node {node}"),
            Self::Part(part) => write!(f, "the {}", word(part).replace('-', " ")),
        }
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.delay.is_zero() {
            write!(f, "{:?} after ", self.delay)?;
        }
        write!(f, "the {}", word(&self.moment))?;
        self.of.map_or(Ok(()), |party| write!(f, " of {party}"))
    }
}
