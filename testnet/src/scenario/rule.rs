//! A scenario's rules, which drop, delay or hold chosen messages. `adversary::rules` applies them.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use vers_chain::NodeIndex;
use vers_consensus::{self as consensus, VoteKind};
use vers_node::{Message, ShareOf};

use super::{Event, Party, Rounds};
use crate::report::word;

#[derive(Debug, Clone)]
pub(crate) struct Rule {
    pub(crate) action: Action,
    pub(crate) rounds: Rounds,
    /// The kinds of message that it applies to. If it is empty, all.
    pub(crate) topics: Vec<Topic>,
    /// The senders and the receivers that it applies to. If one is empty, all.
    pub(crate) from: Vec<Party>,
    pub(crate) to: Vec<Party>,
    /// The receivers that it spares.
    pub(crate) except: Vec<Party>,
    /// In each round, it ends at the first of these.
    pub(crate) until: Vec<Event>,
    /// Whether the senders do this on purpose, and so count against the tolerance. Otherwise it is
    /// the network's doing.
    pub(crate) is_faulty: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Action {
    Drop,
    Delay(Duration),
    Hold,
}

/// The kinds of message, as a scenario names them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Topic {
    Block,
    Report,
    View,
    Evidence,
    Proposal,
    Prevote,
    Precommit,
    Justification,
    Call,
    Status,
    Rounds,
    Share,
    History,
    Transfers,
    Hint,
    Amendment,
    Epochs,
    Request,
}

impl Topic {
    pub(crate) fn of(message: &Message) -> Self {
        match message {
            Message::Consensus(message) => Self::in_round(message),
            Message::Piece(_) | Message::Spread(_) | Message::Announce(_) => Self::Block,
            Message::Status(_) | Message::Health(..) | Message::Holdings(..) => Self::Status,
            Message::Rounds(_) | Message::Tip(..) => Self::Rounds,
            Message::History(..)
            | Message::Share(_, ShareOf::History(_), _)
            | Message::Outcomes(..)
            | Message::Times(..)
            | Message::Shares(..) => Self::History,
            Message::Share(..)
            | Message::Rows(..)
            | Message::SignedShare(..)
            | Message::Attestation(..) => Self::Share,
            Message::Submit { .. } | Message::Replace(..) | Message::Admissions(..) => {
                Self::Transfers
            }
            Message::Hint(..) => Self::Hint,
            Message::Amend(_) => Self::Amendment,
            Message::Epochs(_) => Self::Epochs,
            _ => Self::Request,
        }
    }

    fn in_round(message: &consensus::Message) -> Self {
        use consensus::Message;
        match message {
            Message::Block(_) => Self::Block,
            Message::Report(_) => Self::Report,
            Message::View(..) => Self::View,
            Message::Evidence(_) => Self::Evidence,
            Message::Proposal(..) | Message::Brief(..) => Self::Proposal,
            Message::Vote(vote) if vote.kind == VoteKind::Prevote => Self::Prevote,
            Message::Vote(_) => Self::Precommit,
            Message::Justification(..) => Self::Justification,
            Message::Call(_) => Self::Call,
            _ => Self::Request,
        }
    }
}

impl Rule {
    pub(crate) fn makes_faulty(&self, node: NodeIndex) -> bool {
        self.is_faulty && self.from.contains(&Party::Node(node))
    }

    /// The longest that it can keep a round waiting by its own times.
    pub(crate) fn longest_wait(&self) -> Duration {
        let until = self.until.iter().map(|event| event.delay).max().unwrap_or_default();
        match self.action {
            Action::Delay(delay) => until.max(delay),
            Action::Drop | Action::Hold => until,
        }
    }
}

fn joined(items: impl IntoIterator<Item = impl ToString>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.action {
            Action::Drop => write!(f, "drop")?,
            Action::Delay(delay) => write!(f, "delay by {delay:?}")?,
            Action::Hold => write!(f, "hold")?,
        }
        if self.topics.is_empty() {
            write!(f, " all messages")?;
        } else {
            write!(f, " {} messages", joined(self.topics.iter().map(word), ", "))?;
        }
        for (lead, parties) in
            [("from", &self.from), ("to", &self.to), ("but not to", &self.except)]
        {
            if !parties.is_empty() {
                write!(f, " {lead} {}", joined(parties, ", "))?;
            }
        }
        if !self.until.is_empty() {
            write!(f, " until {}", joined(&self.until, " or "))?;
        }
        Ok(())
    }
}
