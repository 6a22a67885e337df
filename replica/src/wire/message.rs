//! The list of messages, and the table of how each one is treated.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use strum::{EnumIter, IntoEnumIterator};
use vers_chain::{Amendment, Hash, Header, Round, Shard, Signature, Signed, SignedTransfer, Spec};
use vers_client::api::{MAX_ACCOUNTS, Refusal};
use vers_client::{EpochProof, SignedShare};
use vers_coding::Element;
use vers_consensus::{self as consensus, FinalRound, Justification};

use super::hint::{Hint, Lookup};
use super::piece::{Piece, Root};
use super::span::{BulkShare, OutcomeRun};

/// A version of the wire format. Each has all the messages of those before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Version {
    One = 1,
    Two = 2,
    Three = 3,
}

impl Version {
    /// The version that this node speaks with a peer which reads up to version `number`.
    pub(crate) fn shared_with(number: u8) -> Self {
        match number {
            ..=1 => Self::One,
            2 => Self::Two,
            3.. => Self::Three,
        }
    }
}

/// The version of the wire format that every node speaks. It is part of every protocol's name.
pub const WIRE_VERSION: u8 = Version::One as u8;
/// The version with all the messages here. A node tells its peers that it reads them by offering
/// a protocol of this version.
pub const LATEST_WIRE_VERSION: u8 = Version::Three as u8;

/// The most transfers in one `Submit`: about 25 ms of signature checks.
pub(crate) const MAX_SUBMIT: usize = 1_024;
/// The most rows in one `Share`.
pub(crate) const MAX_SHARE_ROWS: u32 = MAX_ACCOUNTS;
/// The most rounds in one `Rounds`.
pub(crate) const MAX_ROUNDS: usize = 64;
/// A message of this size holds up no other, whatever it is.
const SMALL_BYTES: usize = 1_024;

/// What a node can be asked for its share of.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum ShareOf {
    /// Some rows of the state. [`Message::GetShare`] asks for them in the code of epoch 0.
    Rows {
        /// The final round as of which they are wanted.
        round: Round,
        /// The first row.
        first: u32,
        /// How many.
        count: u32,
    },
    /// A final round's outcome and accepted blocks, with the signatures that the node got for
    /// their headers. [`Message::GetHistory`] asks for shares that do not depend on those.
    History(Round),
}

impl ShareOf {
    fn round(&self) -> Round {
        let (Self::Rows { round, .. } | Self::History(round)) = *self;
        round
    }
}

/// What a node says of itself before an amendment.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Health {
    /// The epoch of its round in progress.
    pub epoch: u32,
    /// Whether it is some rounds behind its peers, or signs nothing for now.
    pub is_idle: bool,
    /// Whether it is rebuilding its tables.
    pub is_repairing: bool,
    /// How many old rounds it has no share of.
    pub missed_rounds: u64,
}

/// A message between nodes. A variant is encoded by its place, so a new one goes last.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Message {
    /// A message of one round.
    Consensus(vers_consensus::Message),
    /// Asks for `Status`.
    GetStatus,
    /// The sender's last final round.
    Status(Round),
    /// Asks for the final rounds from this one on.
    GetRounds(Round),
    /// The answer to `GetRounds`.
    Rounds(Vec<FinalRound>),
    /// The answer to `GetRounds` for a round that has left the window: the sender's last final
    /// round, without its blocks.
    Tip(Round, Box<FinalRound>),
    /// Offers transfers to a keeper of their shard.
    Submit {
        /// Names the offer.
        id: u64,
        /// The sender's last final round. The keeper judges them no earlier than that.
        round: Round,
        /// The transfers.
        transfers: Vec<SignedTransfer>,
    },
    /// The answer to `Submit`: for each transfer, why it was refused if it was.
    Admissions(u64, Vec<Option<Refusal>>),
    /// Asks for a share, under an id.
    GetShare(u64, ShareOf),
    /// The answer to `GetShare`.
    Share(u64, ShareOf, Vec<Element>),
    /// Asks, under an id, for a share of a final round with its headers' signatures zeroed. A node
    /// that has no such share answers as it would to `GetShare`.
    GetHistory(u64, Round),
    /// The answer to `GetHistory`.
    History(u64, Round, Vec<Element>),
    /// A piece of a block, for the receiver alone.
    Piece(Arc<Piece>),
    /// A piece that its leader wants the receiver to pass on to all others.
    Spread(Arc<Piece>),
    /// Asks a leader for enough of the pieces under this root to go with those that are held, which
    /// are given by their places.
    GetPieces(Round, Hash, Vec<u16>),
    /// Tells a peer that holds no piece of a block what to expect, and to ask for.
    Announce(Arc<(Signed<Header>, Signed<Root>)>),
    /// Asks for the epochs after this one.
    GetEpochs(u32),
    /// The answer to `GetEpochs`, if there are any.
    Epochs(EpochProof),
    /// An approved amendment, for the receiver to propose when it leads.
    Amend(Arc<Amendment>),
    /// Asks for `Health`, under an id.
    GetHealth(u64),
    /// The answer to `GetHealth`.
    Health(u64, Health),
    /// As `GetShare`, for rows in the code of the epoch with this hash.
    GetRows(u64, Hash, ShareOf),
    /// The answer to `GetRows`.
    Rows(u64, Hash, ShareOf, Vec<Element>),
    /// Asks for a signed share of one row. It gives an id, the hash of the epoch whose code is wanted, the
    /// final round as of which it is wanted, and the row.
    GetSignedShare(u64, Hash, Round, u32),
    /// The answer to `GetSignedShare`.
    SignedShare(u64, SignedShare),
    /// Asks a keeper for a hint. It gives an id, and the sender's last final round, which the keeper must
    /// have finalized before it answers.
    GetHint(u64, Round, Lookup),
    /// The answer to `GetHint`.
    Hint(u64, Hint),
    /// As `Submit`, for one transfer that may take the place of a cheaper one.
    Replace(u64, Round, Box<SignedTransfer>),
    /// Asks, under an id, for the outcomes from the first of these rounds to the last.
    GetOutcomes(u64, Round, Round),
    /// The answer to `GetOutcomes`: as many spans as the sender has and can fit, from that of the last round back.
    Outcomes(u64, Vec<OutcomeRun>),
    /// Asks, under an id, when the rounds from the first of these to the last became final.
    GetTimes(u64, Round, Round),
    /// The answer to `GetTimes`: milliseconds since 1970 for each round, or 0 where the sender has no time.
    Times(u64, Vec<u64>),
    /// Asks, under an id, for a share of each of these final rounds.
    GetShares(u64, Vec<Round>),
    /// The answer to `GetShares`, for as many of the first rounds as fit.
    Shares(u64, Vec<BulkShare>),
    /// The answer to `GetHealth` from a node that lacks history, with the first and the last round of each run of
    /// rounds that it has no share of.
    Holdings(u64, Health, Vec<(Round, Round)>),
    /// Asks for a member's signed word that a round's outcome is final. It gives an id, the hash of the epoch in which
    /// the member is to sign, and the round.
    GetAttestation(u64, Hash, Round),
    /// The answer to `GetAttestation`.
    Attestation(u64, Signature),
}

/// The queues in which messages wait for a link. No message waits for one of a later queue.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Priority {
    /// Votes, reports, requests and all else that is small.
    Urgent,
    /// Blocks and their pieces, which a round waits for.
    Blocks,
    /// Transfers, shares and old rounds.
    Background,
}

/// Which of its sender's budgets pays for a message, and for the work of answering it. Each is separate, so that
/// no kind of traffic can get another dropped.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Traffic {
    /// Blocks, reports, proposals and votes.
    Consensus,
    /// Asking for what a round lacks and for missed rounds, and those rounds.
    CatchUp,
    /// Asking on behalf of clients, repair and the index.
    Queries,
    /// The answers to the receiver's own queries.
    Answers,
}

/// The kinds of [`Message`]. It is exhaustive, so that the `garble` adversary does not compile until it can
/// forge a new one, and so it is no part of the stable API.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq, Eq, EnumIter)]
pub enum MessageKind {
    #[strum(disabled)]
    Consensus(vers_consensus::MessageKind),
    GetStatus,
    Status,
    GetRounds,
    Rounds,
    Tip,
    Submit,
    Admissions,
    GetShare,
    Share,
    GetHistory,
    History,
    Piece,
    Spread,
    GetPieces,
    Announce,
    GetEpochs,
    Epochs,
    Amend,
    GetHealth,
    Health,
    GetRows,
    Rows,
    GetSignedShare,
    SignedShare,
    GetHint,
    Hint,
    Replace,
    GetOutcomes,
    Outcomes,
    GetTimes,
    Times,
    GetShares,
    Shares,
    Holdings,
    GetAttestation,
    Attestation,
}

impl MessageKind {
    pub fn all() -> impl Iterator<Item = Self> {
        consensus::MessageKind::ALL.map(Self::Consensus).into_iter().chain(Self::iter())
    }
}

/// How a message is treated on its way: one row of the table in [`Message::handling`].
pub(crate) struct Handling {
    kind: MessageKind,
    /// The first wire version that has it. A peer of an older one would punish its sender.
    pub(crate) since: Version,
    pub(crate) traffic: Traffic,
    /// The earliest round in which its receiver can act on it.
    due: Round,
    /// Its queue, if it is large.
    priority: Priority,
    /// How many signatures of nodes it takes to check it. Its sender's budget pays for those.
    pub(crate) signatures: usize,
}

impl Handling {
    /// An urgent message that is acted on at once, and costs as much as one signature.
    fn new(kind: MessageKind, since: Version, traffic: Traffic) -> Self {
        Self { kind, since, traffic, due: Round(0), priority: Priority::Urgent, signatures: 1 }
    }

    fn due_in(self, due: Round) -> Self {
        Self { due, ..self }
    }

    fn due_after(self, round: Round) -> Self {
        self.due_in(round.next())
    }

    fn priority(self, priority: Priority) -> Self {
        Self { priority, ..self }
    }

    fn signatures(self, signatures: usize) -> Self {
        Self { signatures, ..self }
    }
}

impl Message {
    pub(crate) fn handling(&self) -> Handling {
        use MessageKind as Kind;
        use Priority::{Background, Blocks};
        use Traffic::{Answers, CatchUp, Consensus, Queries};
        let v1 = |kind, traffic| Handling::new(kind, Version::One, traffic);
        let v2 = |kind, traffic| Handling::new(kind, Version::Two, traffic);
        let v3 = |kind, traffic| Handling::new(kind, Version::Three, traffic);
        let of_piece = |kind, piece: &Piece| {
            v2(kind, Consensus).due_in(piece.header.round).priority(Blocks).signatures(2)
        };
        match self {
            Self::Consensus(message) => handling_in_round(message),
            Self::GetStatus => v1(Kind::GetStatus, CatchUp),
            Self::Status(_) => v1(Kind::Status, CatchUp),
            Self::GetRounds(first) => v1(Kind::GetRounds, CatchUp).due_after(*first),
            Self::Rounds(rounds) => {
                v1(Kind::Rounds, CatchUp).priority(Background).signatures(signatures_in(rounds))
            }
            Self::Tip(_, tip) => {
                v1(Kind::Tip, CatchUp).priority(Background).signatures(signatures_in([&**tip]))
            }
            Self::Submit { round, .. } => {
                v1(Kind::Submit, Queries).due_after(*round).priority(Background)
            }
            Self::Admissions(..) => v1(Kind::Admissions, Answers),
            Self::GetShare(_, item) => v1(Kind::GetShare, Queries).due_after(item.round()),
            Self::Share(..) => v1(Kind::Share, Answers).priority(Background),
            Self::GetHistory(_, round) => v2(Kind::GetHistory, Queries).due_after(*round),
            Self::History(..) => v2(Kind::History, Answers).priority(Background),
            Self::Piece(piece) => of_piece(Kind::Piece, piece),
            Self::Spread(piece) => of_piece(Kind::Spread, piece),
            Self::GetPieces(round, ..) => v2(Kind::GetPieces, CatchUp).due_in(*round),
            Self::Announce(announced) => {
                v2(Kind::Announce, Consensus).due_in(announced.0.round).signatures(2)
            }
            Self::GetEpochs(_) => v2(Kind::GetEpochs, CatchUp),
            // Each round has an amendment too, with about as many signatures as its certificate.
            Self::Epochs(proof) => v2(Kind::Epochs, CatchUp)
                .priority(Background)
                .signatures(2 * signatures_in(&proof.rounds)),
            Self::Amend(amendment) => {
                v2(Kind::Amend, Consensus).signatures(amendment.approvals.len())
            }
            Self::GetHealth(_) => v2(Kind::GetHealth, Queries),
            Self::Health(..) => v2(Kind::Health, Answers),
            Self::GetRows(_, _, ShareOf::Rows { round, .. }) => {
                v2(Kind::GetRows, Queries).due_after(*round)
            }
            Self::GetRows(_, _, ShareOf::History(_)) => v2(Kind::GetRows, Queries),
            Self::Rows(..) => v2(Kind::Rows, Answers).priority(Background),
            Self::GetSignedShare(_, _, round, _) => {
                v2(Kind::GetSignedShare, Queries).due_after(*round)
            }
            Self::SignedShare(..) => v2(Kind::SignedShare, Answers),
            Self::GetHint(_, round, _) => v2(Kind::GetHint, Queries).due_after(*round),
            Self::Hint(..) => v2(Kind::Hint, Answers).priority(Background),
            Self::Replace(_, round, _) => v2(Kind::Replace, Queries).due_after(*round),
            Self::GetOutcomes(_, _, last) => v3(Kind::GetOutcomes, Queries).due_after(*last),
            Self::Outcomes(..) => v3(Kind::Outcomes, Answers).priority(Background),
            Self::GetTimes(_, _, last) => v3(Kind::GetTimes, Queries).due_after(*last),
            Self::Times(..) => v3(Kind::Times, Answers).priority(Background),
            Self::GetShares(_, rounds) => v3(Kind::GetShares, Queries)
                .due_after(rounds.iter().copied().max().unwrap_or_default()),
            Self::Shares(..) => v3(Kind::Shares, Answers).priority(Background),
            Self::Holdings(..) => v3(Kind::Holdings, Answers),
            Self::GetAttestation(_, _, round) => {
                v3(Kind::GetAttestation, Queries).due_after(*round)
            }
            Self::Attestation(..) => v3(Kind::Attestation, Answers),
        }
    }

    /// The most bytes in a message of this epoch. One that is longer than
    /// [that of any](vers_client::Epochs::max_message_bytes) is neither sent nor read.
    pub fn max_bytes(spec: &Spec) -> usize {
        vers_client::max_message_bytes(spec)
    }

    #[doc(hidden)]
    pub fn kind(&self) -> MessageKind {
        self.handling().kind
    }

    /// The first wire version that has it.
    #[doc(hidden)]
    pub fn since(&self) -> u8 {
        self.handling().since as u8
    }

    /// Whether it is a query or an answer, for which no round waits.
    #[doc(hidden)]
    pub fn is_for_clients(&self) -> bool {
        matches!(self.handling().traffic, Traffic::Queries | Traffic::Answers)
    }

    /// The earliest round in which a node can act on the message. It is held until then.
    pub fn due(&self) -> Round {
        self.handling().due
    }

    /// The queue for this message, which is `bytes` long. A small one goes ahead of all others, unless it
    /// is a piece, since pieces must take turns by shard.
    #[doc(hidden)]
    pub fn priority(&self, bytes: usize) -> Priority {
        if bytes <= SMALL_BYTES && self.piece_of().is_none() {
            return Priority::Urgent;
        }
        self.handling().priority
    }

    #[doc(hidden)]
    #[deprecated(since = "0.1.2", note = "use `priority`")]
    pub fn lane(&self, bytes: usize) -> Priority {
        self.priority(bytes)
    }

    /// The round and the shard of a piece. Shards take turns at a link, so that no leader can keep
    /// another's pieces waiting.
    #[doc(hidden)]
    pub fn piece_of(&self) -> Option<(Round, Shard)> {
        let (Self::Piece(piece) | Self::Spread(piece)) = self else { return None };
        Some((piece.header.round, piece.header.shard))
    }
}

/// The table's rows for the messages of a round.
fn handling_in_round(message: &consensus::Message) -> Handling {
    use Justification::{Ended, Polka, Reached};
    use consensus::MessageKind as Kind;

    let (since, priority) = match message.kind() {
        Kind::Block => (Version::One, Priority::Blocks),
        Kind::Report
        | Kind::Evidence
        | Kind::GetView
        | Kind::View
        | Kind::GetBlock
        | Kind::Proposal
        | Kind::Vote
        | Kind::Justification => (Version::One, Priority::Urgent),
        Kind::Call | Kind::Brief | Kind::GetProposal => (Version::Two, Priority::Urgent),
    };
    // The signatures in a proposed outcome are free. They are checked once however often it comes, and
    // honest peers pass it on unchecked, so a proposer could otherwise spend their budgets with it.
    let signatures = match message {
        consensus::Message::Evidence(_) => 2,
        consensus::Message::View(_, view) => 2 * view.0.len(),
        consensus::Message::Justification(_, Polka(votes) | Reached(votes) | Ended(votes)) => {
            votes.len()
        }
        _ => 1,
    };
    let is_request = matches!(message.kind(), Kind::GetView | Kind::GetBlock | Kind::GetProposal);
    let traffic = if is_request { Traffic::CatchUp } else { Traffic::Consensus };
    let kind = MessageKind::Consensus(message.kind());
    Handling { kind, since, traffic, due: message.round(), priority, signatures }
}

fn signatures_in<'a>(rounds: impl IntoIterator<Item = &'a FinalRound>) -> usize {
    rounds.into_iter().map(|round| round.certificate.signatures.len() + round.blocks.len()).sum()
}
