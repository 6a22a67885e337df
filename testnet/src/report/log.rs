//! A run's messages and events in the order of time, for the timeline and the trace.

use std::io::{self, Write};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use vers_chain::{Hash, Header, NodeIndex, Round, Shard, Signable, Spec, codec};
use vers_consensus as consensus;
use vers_node::{Message, MessageKind};

use super::{Report, word};
use crate::scenario::Topic;

/// What a line of the log tells of.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Happening {
    /// The node's process has started.
    Start,
    Send,
    /// A message has reached the node, and no rule holds it back any longer.
    Receive,
    /// A message has reached the node, and a rule has dropped it.
    Drop,
    /// The round is final at the node.
    Final,
    /// An outage of the node begins.
    Stop,
}

impl Happening {
    /// Whether a timeline has a mark for sending or receiving this message.
    pub(crate) fn shows_on_timeline(self, message: &Message) -> bool {
        use consensus::Message::{
            Block, Brief, GetBlock, GetProposal, GetView, Proposal, Report, Vote,
        };
        match (self, message) {
            (Self::Send | Self::Receive, Message::Consensus(Block(_))) => true,
            (Self::Send, Message::Consensus(message)) => matches!(
                message,
                Report(_)
                    | Proposal(..)
                    | Brief(..)
                    | Vote(_)
                    | GetView(..)
                    | GetBlock(..)
                    | GetProposal(..)
            ),
            (Self::Send, Message::GetPieces(..) | Message::GetRounds(_)) => true,
            // One piece stands for its block.
            (Self::Receive, Message::Spread(_) | Message::Announce(_)) => true,
            _ => false,
        }
    }
}

/// What there is to say of a message, short of all its contents.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MessageSummary {
    /// Its kind as a scenario's rules name it, such as `block`, `prevote` or `request`.
    pub kind: String,
    /// Its name on the wire, such as `Piece` or `GetView`.
    pub name: String,
    /// The size of its encoding.
    pub bytes: usize,
    /// The node that signed it, if one did.
    pub signer: Option<NodeIndex>,
    /// The shard of a block, of a piece or of evidence.
    pub shard: Option<Shard>,
    /// The attempt of a proposal or a vote.
    pub attempt: Option<u32>,
    /// How many reports its signer had made in the round before this report.
    pub sequence: Option<u16>,
    /// A block's hash, a report's tag, the outcome of a proposal or a vote, or what a request asks for.
    pub hash: Option<Hash>,
}

impl MessageSummary {
    pub(crate) fn of(message: &Message, spec: &Spec) -> Self {
        let name = match message.kind() {
            MessageKind::Consensus(kind) => format!("{kind:?}"),
            kind => format!("{kind:?}"),
        };
        let plain = Self {
            kind: word(&Topic::of(message)),
            name,
            bytes: codec::size(message),
            signer: None,
            shard: None,
            attempt: None,
            sequence: None,
            hash: None,
        };
        match message {
            Message::Consensus(message) => plain.in_round(message, spec),
            Message::Piece(piece) | Message::Spread(piece) => plain.of_block(&piece.header, spec),
            Message::Announce(announcement) => plain.of_block(&announcement.0, spec),
            _ => plain,
        }
    }

    fn of_block(self, header: &Header, spec: &Spec) -> Self {
        Self {
            signer: Some(header.leader),
            shard: Some(header.shard),
            hash: Some(header.digest(spec)),
            ..self
        }
    }

    fn in_round(self, message: &consensus::Message, spec: &Spec) -> Self {
        use consensus::Message::{
            Block, Brief, Evidence, GetBlock, GetProposal, GetView, Proposal, Report, Vote,
        };
        match message {
            Block(block) => self.of_block(&block.header, spec),
            Report(report) => Self {
                signer: Some(report.node),
                sequence: Some(report.sequence),
                hash: Some(report.tag.0),
                ..self
            },
            Proposal(signed, _) | Brief(signed, _) => Self {
                signer: Some(signed.node),
                attempt: Some(signed.attempt),
                hash: Some(signed.outcome),
                ..self
            },
            Vote(vote) => Self {
                signer: Some(vote.node),
                attempt: Some(vote.attempt),
                hash: vote.outcome,
                ..self
            },
            Evidence(evidence) => Self {
                signer: Some(evidence.first.leader),
                shard: Some(evidence.first.shard),
                ..self
            },
            GetView(_, tag) => Self { hash: Some(tag.0), ..self },
            GetBlock(_, hash) | GetProposal(_, hash) => Self { hash: Some(*hash), ..self },
            _ => self,
        }
    }
}

/// Something that a node did or saw.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub(crate) what: Happening,
    pub(crate) round: Round,
    /// The other end of a message. One that goes to all nodes has none.
    pub(crate) peer: Option<NodeIndex>,
    pub(crate) message: Option<MessageSummary>,
}

/// An entry with its place in the run.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Line {
    pub(crate) time: Duration,
    pub(crate) node: NodeIndex,
    pub(crate) entry: Entry,
}

impl Line {
    fn to_json(&self) -> Value {
        let Entry { what, round, peer, message } = &self.entry;
        let time_ms = self.time.as_micros() as f64 / 1e3;
        let mut line =
            json!({ "time_ms": time_ms, "node": self.node, "round": round, "event": what });
        if let Value::Object(details) = json!(message) {
            let (from, to) = if *what == Happening::Send {
                (Some(self.node), *peer)
            } else {
                (*peer, Some(self.node))
            };
            line["from"] = json!(from);
            line["to"] = json!(to);
            for (key, value) in details.into_iter().filter(|(_, value)| !value.is_null()) {
                line[key] = value;
            }
        }
        line
    }
}

impl Report {
    /// Writes each message and event as a line of JSON, in the order of time. Unless the scenario was
    /// [traced](crate::Scenario::traced), there are only those that a timeline shows.
    pub fn write_trace(&self, mut out: impl Write) -> io::Result<()> {
        for line in &self.log {
            writeln!(out, "{}", line.to_json())?;
        }
        out.flush()
    }
}
