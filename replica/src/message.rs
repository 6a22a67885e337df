//! Everything that nodes send to each other. No message has a reply channel: an answer is a
//! message of its own.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vers_chain::{Amendment, Hash, Header, Round, Shard, Signed, SignedTransfer, Spec};
use vers_coding::Element;
use vers_consensus::{self as consensus, FinalRound};

use crate::api::Refusal;
use crate::{EpochProof, Hint, Lookup, Piece, Root, SignedShare};
use vers_client::max_message_bytes;

/// The version of the wire format that every node speaks. It is part of every protocol's name.
pub const WIRE_VERSION: u8 = 1;
/// The version with all the messages here. A node tells its peers that it reads them by offering
/// a protocol of this version.
pub const LATEST_WIRE_VERSION: u8 = 2;

/// The most transfers in one `Submit`: about 25 ms of signature checks.
pub(crate) const MAX_SUBMIT: usize = 1_024;
/// The most rows in one `Share`.
pub(crate) const MAX_SHARE_ROWS: u32 = 4_096;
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

/// A message between nodes.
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
    /// that has no such share answers as it would to `GetShare`. Since version 2.
    GetHistory(u64, Round),
    /// The answer to `GetHistory`. Since version 2.
    History(u64, Round, Vec<Element>),
    /// A piece of a block, for the receiver alone. Since version 2.
    Piece(Arc<Piece>),
    /// A piece that its leader wants the receiver to pass on to all others. Since version 2.
    Spread(Arc<Piece>),
    /// Asks a leader for enough of the pieces under this root to go with those that are held, which
    /// are given by their places. Since version 2.
    GetPieces(Round, Hash, Vec<u16>),
    /// Tells a peer that holds no piece of a block what to expect, and to ask for. Since version 2.
    Announce(Arc<(Signed<Header>, Signed<Root>)>),
    /// Asks for the epochs after this one. Since version 2.
    GetEpochs(u32),
    /// The answer to `GetEpochs`, if there are any. Since version 2.
    Epochs(EpochProof),
    /// An approved amendment, for the receiver to propose when it leads. Since version 2.
    Amend(Arc<Amendment>),
    /// Asks for `Health`, under an id. Since version 2.
    GetHealth(u64),
    /// The answer to `GetHealth`. Since version 2.
    Health(u64, Health),
    /// As `GetShare`, for rows in the code of the epoch with this hash. Since version 2.
    GetRows(u64, Hash, ShareOf),
    /// The answer to `GetRows`. Since version 2.
    Rows(u64, Hash, ShareOf, Vec<Element>),
    /// Asks, under an id, for a signed share in the code of the epoch with this hash, after this round, of
    /// this row. Since version 2.
    GetSignedShare(u64, Hash, Round, u32),
    /// The answer to `GetSignedShare`. Since version 2.
    SignedShare(u64, SignedShare),
    /// Asks a keeper, under an id, and no earlier than after the sender's last final round. Since
    /// version 2.
    GetHint(u64, Round, Lookup),
    /// The answer to `GetHint`. Since version 2.
    Hint(u64, Hint),
    /// As `Submit`, for one transfer that may take the place of a cheaper one. Since version 2.
    Replace(u64, Round, Box<SignedTransfer>),
}

/// The queues in which messages wait for a link. None waits for one of a later lane.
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

/// What becomes of a message for a peer that may know only version 1, and would punish another.
#[doc(hidden)]
pub enum ForVersion1<T> {
    Same,
    Instead(T),
    Nothing,
}

/// The kinds of [`Message`]. As [`vers_consensus::MessageKind`], it is no part of the stable API.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MessageKind {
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
}

impl MessageKind {
    pub fn all() -> impl Iterator<Item = Self> {
        let others = [
            Self::GetStatus,
            Self::Status,
            Self::GetRounds,
            Self::Rounds,
            Self::Tip,
            Self::Submit,
            Self::Admissions,
            Self::GetShare,
            Self::Share,
            Self::GetHistory,
            Self::History,
            Self::Piece,
            Self::Spread,
            Self::GetPieces,
            Self::Announce,
            Self::GetEpochs,
            Self::Epochs,
            Self::Amend,
            Self::GetHealth,
            Self::Health,
            Self::GetRows,
            Self::Rows,
            Self::GetSignedShare,
            Self::SignedShare,
            Self::GetHint,
            Self::Hint,
            Self::Replace,
        ];
        vers_consensus::MessageKind::ALL.map(Self::Consensus).into_iter().chain(others)
    }
}

impl Message {
    /// The most bytes in a message of this epoch. One that is longer than
    /// [that of any](crate::Epochs::max_message_bytes) is neither sent nor read.
    pub fn max_bytes(spec: &Spec) -> usize {
        max_message_bytes(spec)
    }

    #[doc(hidden)]
    pub fn kind(&self) -> MessageKind {
        match self {
            Self::Consensus(message) => MessageKind::Consensus(message.kind()),
            Self::GetStatus => MessageKind::GetStatus,
            Self::Status(..) => MessageKind::Status,
            Self::GetRounds(..) => MessageKind::GetRounds,
            Self::Rounds(..) => MessageKind::Rounds,
            Self::Tip(..) => MessageKind::Tip,
            Self::Submit { .. } => MessageKind::Submit,
            Self::Admissions(..) => MessageKind::Admissions,
            Self::GetShare(..) => MessageKind::GetShare,
            Self::Share(..) => MessageKind::Share,
            Self::GetHistory(..) => MessageKind::GetHistory,
            Self::History(..) => MessageKind::History,
            Self::Piece(..) => MessageKind::Piece,
            Self::Spread(..) => MessageKind::Spread,
            Self::GetPieces(..) => MessageKind::GetPieces,
            Self::Announce(..) => MessageKind::Announce,
            Self::GetEpochs(..) => MessageKind::GetEpochs,
            Self::Epochs(..) => MessageKind::Epochs,
            Self::Amend(..) => MessageKind::Amend,
            Self::GetHealth(..) => MessageKind::GetHealth,
            Self::Health(..) => MessageKind::Health,
            Self::GetRows(..) => MessageKind::GetRows,
            Self::Rows(..) => MessageKind::Rows,
            Self::GetSignedShare(..) => MessageKind::GetSignedShare,
            Self::SignedShare(..) => MessageKind::SignedShare,
            Self::GetHint(..) => MessageKind::GetHint,
            Self::Hint(..) => MessageKind::Hint,
            Self::Replace(..) => MessageKind::Replace,
        }
    }

    /// The earliest round in which a node can act on the message. It is held until then.
    pub fn due(&self) -> Round {
        match self {
            Self::Consensus(message) => message.round(),
            Self::Piece(piece) | Self::Spread(piece) => piece.header.round,
            Self::GetPieces(round, ..) => *round,
            Self::Announce(announcement) => announcement.0.round,
            Self::GetRounds(round)
            | Self::GetHistory(_, round)
            | Self::GetSignedShare(_, _, round, _)
            | Self::GetHint(_, round, _)
            | Self::Replace(_, round, _)
            | Self::Submit { round, .. }
            | Self::GetRows(_, _, ShareOf::Rows { round, .. })
            | Self::GetShare(_, ShareOf::Rows { round, .. } | ShareOf::History(round)) => {
                round.next()
            }
            _ => Round(0),
        }
    }

    /// The lane of this message, which is `bytes` long.
    #[doc(hidden)]
    pub fn priority(&self, bytes: usize) -> Priority {
        match self {
            Self::Piece(_) | Self::Spread(_) => Priority::Blocks,
            _ if bytes <= SMALL_BYTES => Priority::Urgent,
            Self::Consensus(consensus::Message::Block(_)) => Priority::Blocks,
            Self::Rounds(_)
            | Self::Tip(..)
            | Self::Submit { .. }
            | Self::Share(..)
            | Self::Rows(..)
            | Self::Epochs(_)
            | Self::Hint(..)
            | Self::History(..) => Priority::Background,
            _ => Priority::Urgent,
        }
    }

    /// The round and the shard of a piece. Shards take turns at a link, so that no leader can keep
    /// another's pieces waiting.
    #[doc(hidden)]
    pub fn piece_of(&self) -> Option<(Round, Shard)> {
        let (Self::Piece(piece) | Self::Spread(piece)) = self else { return None };
        Some((piece.header.round, piece.header.shard))
    }

    /// What a peer that speaks only version 1 is sent in this message's place, if anything.
    #[doc(hidden)]
    pub fn in_version_1(self) -> Option<Self> {
        match self.for_version_1() {
            ForVersion1::Same => Some(self),
            ForVersion1::Instead(other) => Some(other),
            ForVersion1::Nothing => None,
        }
    }

    #[doc(hidden)]
    pub fn for_version_1(&self) -> ForVersion1<Self> {
        use consensus::Message::{Brief, Call, GetProposal};
        match self {
            Self::GetHistory(id, round) => {
                ForVersion1::Instead(Self::GetShare(*id, ShareOf::History(*round)))
            }
            Self::Admissions(id, refusals) => {
                let nearest = |refusal| match refusal {
                    Refusal::UnsafeKey => Refusal::BadSignature,
                    Refusal::FeeTooLow { .. } => Refusal::PoolFull,
                    other => other,
                };
                let refusals = refusals.iter().map(|refusal| refusal.map(nearest));
                ForVersion1::Instead(Self::Admissions(*id, refusals.collect()))
            }
            Self::Consensus(Call(_) | Brief(..) | GetProposal(..))
            | Self::History(..)
            | Self::Piece(_)
            | Self::Spread(_)
            | Self::Announce(_)
            | Self::GetPieces(..)
            | Self::GetEpochs(_)
            | Self::Epochs(_)
            | Self::Amend(_)
            | Self::GetHealth(_)
            | Self::Health(..)
            | Self::GetRows(..)
            | Self::Rows(..)
            | Self::GetSignedShare(..)
            | Self::SignedShare(..)
            | Self::GetHint(..)
            | Self::Hint(..)
            | Self::Replace(..) => ForVersion1::Nothing,
            _ => ForVersion1::Same,
        }
    }
}
