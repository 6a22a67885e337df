//! A message in an attacker's hands.

use std::sync::Arc;

use vers_chain::{Hash, NodeIndex, Round, Shard, Signed, Spec, codec};
use vers_coding::Element;
use vers_consensus::{self as consensus, Report, Seat, Tag, Vote};
use vers_node::Message;

use super::Forbidden;
use crate::report::{MessageSummary, word};
use crate::scenario::Topic;

/// A message between nodes, and where it came from.
#[derive(Clone)]
pub struct Letter {
    message: Message,
    sender: NodeIndex,
    round: Round,
    spec: Arc<Spec>,
}

/// A new value for one field of a message.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Alteration {
    /// A report's result, or the elements of a share.
    Values(Vec<Element>),
    /// A report's tag.
    Tag(Hash),
    /// The shards whose signatures a report vouches for.
    Vouches(Vec<Shard>),
    /// The outcome that a vote is for, if any.
    Outcome(Option<Hash>),
}

impl Alteration {
    fn field(&self) -> &'static str {
        match self {
            Self::Values(_) => "values",
            Self::Tag(_) => "tag",
            Self::Vouches(_) => "vouches",
            Self::Outcome(_) => "outcome",
        }
    }
}

impl Letter {
    pub(crate) fn new(message: Message, sender: NodeIndex, round: Round, spec: Arc<Spec>) -> Self {
        Self { message, sender, round, spec }
    }

    /// The message itself.
    pub fn message(&self) -> &Message {
        &self.message
    }

    /// The node that sent it, which may have passed on another's.
    pub fn sender(&self) -> NodeIndex {
        self.sender
    }

    /// The round that it is about, or else the one in which it was seen.
    pub fn round(&self) -> Round {
        self.round
    }

    /// What a trace would say of it.
    pub fn summary(&self) -> MessageSummary {
        MessageSummary::of(&self.message, &self.spec)
    }

    /// A report's result, or the elements of a share.
    pub fn values(&self) -> Option<&[Element]> {
        match &self.message {
            Message::Consensus(consensus::Message::Report(report)) => Some(&report.result),
            Message::Share(.., share) | Message::Rows(.., share) | Message::History(.., share) => {
                Some(share)
            }
            _ => None,
        }
    }

    /// Its encoding on the wire.
    pub fn encode(&self) -> Vec<u8> {
        codec::encode(&self.message)
    }

    pub(super) fn altered(&self, alteration: Alteration, seat: &Seat) -> Result<Self, Forbidden> {
        use consensus::Message as InRound;
        let may_sign = |signer| {
            if signer == seat.node {
                Ok(())
            } else {
                Err(Forbidden::OthersSignature { node: seat.node, signer })
            }
        };
        let no_such_field = Forbidden::NoSuchField {
            kind: word(&Topic::of(&self.message)),
            field: alteration.field(),
        };
        let mut message = self.message.clone();
        match (&mut message, alteration) {
            (Message::Consensus(InRound::Report(signed)), alteration) => {
                may_sign(signed.node)?;
                let mut report: Report = signed.value.clone();
                match alteration {
                    Alteration::Values(values) => {
                        let length = Forbidden::Length {
                            found: values.len(),
                            expected: report.result.len(),
                        };
                        report.result = values.try_into().map_err(|_| length)?;
                    }
                    Alteration::Tag(tag) => report.tag = Tag(tag),
                    Alteration::Vouches(shards) => report.vouches = shards,
                    Alteration::Outcome(_) => return Err(no_such_field),
                }
                *signed = Arc::new(Signed::new(report, &seat.key, &self.spec));
            }
            (Message::Consensus(InRound::Vote(signed)), Alteration::Outcome(outcome)) => {
                may_sign(signed.node)?;
                *signed = Signed::new(Vote { outcome, ..signed.value }, &seat.key, &self.spec);
            }
            (
                Message::Share(.., share) | Message::Rows(.., share) | Message::History(.., share),
                Alteration::Values(values),
            ) => *share = values,
            _ => return Err(no_such_field),
        }
        Ok(Self { message, ..self.clone() })
    }
}
