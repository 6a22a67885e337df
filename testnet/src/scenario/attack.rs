//! The attacks that a scenario can script. `adversary` and `scheduler` carry them out.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use vers_chain::{NodeIndex, Round, Shard};

use super::{Event, Rounds};
use crate::report::{listed, word};

#[derive(Debug, Clone)]
pub(crate) struct Attack {
    pub(crate) rounds: Rounds,
    pub(crate) kind: Kind,
}

#[derive(Debug, Clone)]
pub(crate) enum Kind {
    Discrepancy(Equivocation),
    InvalidBlock {
        shards: Vec<Shard>,
        fault: Fault,
    },
    /// Without `to`, everybody gets the block.
    Withhold {
        shards: Vec<Shard>,
        to: Option<Vec<NodeIndex>>,
        delay: Duration,
    },
    Lie {
        nodes: Vec<NodeIndex>,
        how: Lie,
    },
    /// Without `how`, each forgery in turn.
    BadProposal {
        nodes: Vec<NodeIndex>,
        how: Option<Forgery>,
    },
    Twins {
        nodes: Vec<NodeIndex>,
    },
    Garble {
        nodes: Vec<NodeIndex>,
    },
    /// An [`Attacker`](crate::attacker::Attacker) decides what these nodes send. No file can ask for this.
    Steered {
        nodes: Vec<NodeIndex>,
    },
    CorruptShare {
        nodes: Vec<NodeIndex>,
    },
    Outage {
        nodes: Vec<NodeIndex>,
        outage: Outage,
    },
    Kill {
        nodes: Vec<NodeIndex>,
        count: u32,
    },
    Partition {
        groups: Vec<Vec<NodeIndex>>,
        duration: Duration,
    },
}

/// How the leaders of some shards deal several versions of their blocks.
#[derive(Debug, Clone)]
pub(crate) struct Equivocation {
    pub(crate) shards: Vec<Shard>,
    /// The only leaders that do it. If it is empty, all do.
    pub(crate) leaders: Vec<NodeIndex>,
    pub(crate) versions: usize,
    pub(crate) split: Split,
    pub(crate) via: Via,
    /// How late each version is sent. If it is empty, none is late.
    pub(crate) delays: Vec<Duration>,
}

impl Equivocation {
    pub(crate) fn is_made_by(&self, leader: NodeIndex) -> bool {
        self.leaders.is_empty() || self.leaders.contains(&leader)
    }
}

/// Which node gets which version.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Split {
    Even,
    Random,
    Listed(Vec<Vec<NodeIndex>>),
}

/// The versions that one node gets from the shards that split evenly, one shard after another.
///
/// Even splits collude. A node's index is read as a number with one digit per shard, which deals
/// all vectors in turn. The first digit is added to the others, so that every shard has several
/// versions out even when there are more vectors than nodes.
pub(crate) struct EvenSplit {
    digits: usize,
    first: Option<usize>,
}

impl EvenSplit {
    pub(crate) fn to(node: NodeIndex) -> Self {
        Self { digits: node.index(), first: None }
    }

    /// The version from the next shard, which has so many.
    pub(crate) fn deal(&mut self, versions: usize) -> usize {
        let version = (self.digits + self.first.unwrap_or(0)) % versions;
        self.first.get_or_insert(version);
        self.digits /= versions;
        version
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Via {
    #[default]
    Direct,
    Gossip,
}

/// What is wrong with an invalid block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Fault {
    /// It claims a higher balance than the sender has, and spends that.
    Overspend,
    /// It claims a nonce that is not the sender's next.
    Replay,
    /// It claims another owner for the sender.
    Theft,
    /// It lists a sender twice.
    DoubleSpend,
    /// It claims a balance that equals the true one only modulo the field's prime.
    Wraparound,
    /// A transfer is signed with another key than the owner's.
    BadSignature,
    /// It has a sender of another shard.
    Malformed,
    /// A transfer pays less than the chain's least fee.
    Underpay,
    /// Senders that pay nothing. It breaks no rule.
    Padding,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Lie {
    #[default]
    Noise,
    Codeword,
    OtherTag,
    NewTag,
    FalseVouch,
    Silent,
    /// Its reports and shares are true, but it claims to be far ahead.
    FalseTip,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Forgery {
    ForgeVerdict,
    DropShard,
    ProposeTwice,
    /// Huge proposals for attempts to come, each given to one peer to relay.
    Pad,
}

/// A node's time away.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Outage {
    pub(crate) stop: Stop,
    pub(crate) at: Event,
    /// Without it, the node is away until the attack's last round is final.
    pub(crate) duration: Option<Duration>,
}

/// An outage with its place in the run.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct ScheduledOutage {
    pub(crate) outage: Outage,
    /// The last round that it covers.
    pub(crate) until: Round,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Stop {
    Crash,
    /// A crash that takes the database with it.
    Wipe,
    Pause,
    /// A crash that takes all that was not synced, and that closes no connection.
    PowerCut,
}

impl Attack {
    /// Whether a reader should be told of the attack in this round, which has these leaders.
    pub(crate) fn shows_in(&self, round: Round, leaders: &[NodeIndex]) -> bool {
        let span = self.rounds.span_at(round);
        match &self.kind {
            Kind::Discrepancy(attack) if !attack.leaders.is_empty() => {
                let mut leading =
                    attack.shards.iter().filter_map(|shard| leaders.get(shard.index()));
                self.rounds.contains(round) && leading.any(|&leader| attack.is_made_by(leader))
            }
            Kind::Partition { .. }
            | Kind::Outage { outage: Outage { duration: Some(_), .. }, .. } => {
                span.is_some_and(|span| *span.start() == round)
            }
            Kind::Outage { .. } => span.is_some(),
            _ => self.rounds.contains(round),
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Discrepancy(Equivocation { shards, versions, .. }) => {
                write!(
                    f,
                    "discrepancy: {versions} versions of the block of {}",
                    listed("shard", shards)
                )
            }
            Self::InvalidBlock { shards, fault } => {
                write!(f, "invalid block ({}) in {}", word(fault), listed("shard", shards))
            }
            Self::Withhold { shards, to, delay } => {
                let to = to.as_ref().map_or("everybody".into(), |to| listed("node", to));
                write!(f, "withhold: the block of {} goes to {to}", listed("shard", shards))?;
                if delay.is_zero() { Ok(()) } else { write!(f, ", {delay:?} late") }
            }
            Self::Lie { nodes, how } => {
                write!(f, "lie ({}) by {}", word(how), listed("node", nodes))
            }
            Self::BadProposal { nodes, .. } => {
                write!(f, "bad proposals by {}", listed("node", nodes))
            }
            Self::Twins { nodes } => write!(f, "twins of {}", listed("node", nodes)),
            Self::Garble { nodes } => write!(f, "garbling by {}", listed("node", nodes)),
            Self::Steered { nodes } => write!(f, "an adversary steers {}", listed("node", nodes)),
            Self::CorruptShare { nodes } => write!(f, "corrupt share at {}", listed("node", nodes)),
            Self::Outage { nodes, outage } => {
                write!(f, "{} of {}", word(&outage.stop), listed("node", nodes))?;
                match outage.at {
                    Event::START => Ok(()),
                    at if at.delay.is_zero() => write!(f, " after {at}"),
                    at => write!(f, " {at}"),
                }
            }
            Self::Kill { nodes, count } => {
                write!(f, "{count} × kill and restart among {}", listed("node", nodes))
            }
            Self::Partition { groups, duration } => {
                let groups: Vec<_> = groups.iter().map(|group| listed("node", group)).collect();
                write!(f, "partition for {duration:?}: {}", groups.join(" | "))
            }
        }
    }
}
