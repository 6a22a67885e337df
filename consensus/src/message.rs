//! What goes into an engine, and what comes out.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vers_chain::{Block, Evidence, Hash, NodeIndex, Round, Signed};

use crate::{Candidate, Justification, Proposal, Report, ReportSet, Step, Tag, View, Vote};

/// A message between the nodes of one round.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Message {
    /// A block: from its leader, or in answer to `GetBlock`.
    Block(Block),
    /// A report.
    Report(Arc<Signed<Report>>),
    /// Evidence, of this round or an earlier one.
    Evidence(Arc<Evidence>),
    /// Asks a reporter for the view behind its tag.
    GetView(Round, Tag),
    /// The answer to `GetView`.
    View(Round, View),
    /// Asks for the block with this hash.
    GetBlock(Round, Hash),
    /// A proposal, with the outcome that it names.
    Proposal(Signed<Proposal>, Arc<Candidate>),
    /// A vote.
    Vote(Signed<Vote>),
    /// Several votes.
    Justification(Round, Justification),
    /// Says that the sender waits for the round to get going. Since version 2 of the wire.
    Call(Round),
    /// A proposal that only names the reports behind its outcome. A voter works the outcome out
    /// from those. Since version 2.
    Brief(Signed<Proposal>, ReportSet),
    /// Asks a proposer for its `Proposal` of the outcome with this hash. Since version 2.
    GetProposal(Round, Hash),
}

/// The kinds of [`Message`], for the test adversary that must handle each. The enum is exhaustive
/// so that adding a kind breaks that adversary's build, and is therefore not part of the stable
/// API.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MessageKind {
    Block,
    Report,
    Evidence,
    GetView,
    View,
    GetBlock,
    Proposal,
    Vote,
    Justification,
    Call,
    Brief,
    GetProposal,
}

impl MessageKind {
    pub const ALL: [Self; 12] = [
        Self::Block,
        Self::Report,
        Self::Evidence,
        Self::GetView,
        Self::View,
        Self::GetBlock,
        Self::Proposal,
        Self::Vote,
        Self::Justification,
        Self::Call,
        Self::Brief,
        Self::GetProposal,
    ];
}

impl Message {
    #[doc(hidden)]
    pub fn kind(&self) -> MessageKind {
        match self {
            Self::Block(..) => MessageKind::Block,
            Self::Report(..) => MessageKind::Report,
            Self::Evidence(..) => MessageKind::Evidence,
            Self::GetView(..) => MessageKind::GetView,
            Self::View(..) => MessageKind::View,
            Self::GetBlock(..) => MessageKind::GetBlock,
            Self::Proposal(..) => MessageKind::Proposal,
            Self::Vote(..) => MessageKind::Vote,
            Self::Justification(..) => MessageKind::Justification,
            Self::Call(..) => MessageKind::Call,
            Self::Brief(..) => MessageKind::Brief,
            Self::GetProposal(..) => MessageKind::GetProposal,
        }
    }

    /// The round that the message is about.
    pub fn round(&self) -> Round {
        match self {
            Self::Block(block) => block.header.round,
            Self::Report(report) => report.round,
            Self::Evidence(evidence) => evidence.first.round,
            Self::Proposal(proposal, _) | Self::Brief(proposal, _) => proposal.round,
            Self::Vote(vote) => vote.round,
            Self::GetView(round, _)
            | Self::View(round, _)
            | Self::GetBlock(round, _)
            | Self::Call(round)
            | Self::GetProposal(round, _)
            | Self::Justification(round, _) => *round,
        }
    }
}

/// The result of checking a message from a peer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Judgement {
    /// Valid, and worth passing on. A node can sign only a bounded number of these per attempt.
    ///
    /// For a proposal, this covers the signature and the hashes. Its outcome is checked later, when
    /// the blocks that it names have arrived, and a driver should wait for that before it relays.
    Relay,
    /// Not worth passing on, and no sign of a fault: a request, an answer, or a message that is
    /// stale or over a limit.
    Ignore,
    /// No honest node would send or pass on such a message.
    Invalid,
}

/// An entry of the signing log.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Record {
    /// A block that this node signed, reported on or is about to vote for.
    Block(Block),
    /// A report that it signed, with its view.
    Report(Arc<Signed<Report>>, View),
    /// An outcome that it found valid.
    Candidate(Arc<Candidate>),
    /// A proposal that it made or received.
    Proposal(Signed<Proposal>),
    /// Its finding on an outcome that was proposed in an attempt.
    Finding {
        /// The attempt.
        attempt: u32,
        /// The proposal's [`valid_attempt`](Proposal::valid_attempt).
        valid_attempt: Option<u32>,
        /// The outcome's hash.
        outcome: Hash,
        /// Whether the outcome is valid.
        valid: bool,
    },
    /// A vote that it cast or received.
    Vote(Signed<Vote>),
    /// A quorum's prevotes that it received.
    Polka(Vec<Signed<Vote>>),
    /// A step of an attempt that timed out.
    Timeout(u32, Step),
}

/// What an engine asks of its driver, in order.
#[derive(Debug, Clone)]
pub enum Action {
    /// Append this to the signing log.
    Log(Record),
    /// Make the log durable before any later action.
    Sync,
    /// Deliver this to every node, this one included.
    Broadcast(Message),
    /// Deliver this to one node.
    Send(NodeIndex, Message),
}
