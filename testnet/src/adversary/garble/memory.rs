//! What a garbling node has seen of the run, and draws its values from.

use std::collections::VecDeque;
use std::sync::Arc;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use vers_chain::{Block, Hash, Round, Signed};
use vers_consensus::{self as consensus, FinalRound, Vote};
use vers_node::{Message, MessageKind, Piece, ShareOf};

/// The latest few distinct values of one sort.
pub(super) struct Latest<T>(VecDeque<T>);

impl<T> Default for Latest<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T: Clone + PartialEq> Latest<T> {
    fn note(&mut self, value: &T, most: usize) {
        if !self.0.contains(value) {
            self.0.push_front(value.clone());
            self.0.truncate(most);
        }
    }

    pub(super) fn draw(&self, rng: &mut ChaCha8Rng) -> Option<T> {
        let count = self.0.len().max(1) as u32;
        self.0.get(rng.random_range(0..count) as usize).cloned()
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &T> {
        self.0.iter()
    }
}

#[derive(Default)]
pub(super) struct Memory {
    /// The latest message of each kind.
    messages: Vec<Message>,
    pub(super) blocks: Latest<Block>,
    /// Those of tags and outcomes.
    pub(super) hashes: Latest<Hash>,
    pub(super) pieces: Latest<Arc<Piece>>,
    pub(super) votes: Latest<Signed<Vote>>,
    /// The rounds that peers lack.
    pub(super) wanted: Latest<Round>,
    /// The peers' requests for shares.
    pub(super) queries: Latest<(u64, ShareOf)>,
    /// Those for signed shares, each with its round and row.
    pub(super) proofs: Latest<(u64, Round, u32)>,
    /// The ids of their offers, each with its number of transfers.
    pub(super) offers: Latest<(u64, usize)>,
    pub(super) finals: Latest<Arc<FinalRound>>,
}

impl Memory {
    pub(super) fn note(&mut self, message: &Message) {
        self.messages.retain(|known| known.kind() != message.kind());
        self.messages.push(message.clone());
        match *message {
            Message::Consensus(consensus::Message::Block(ref block)) => self.blocks.note(block, 4),
            Message::Consensus(consensus::Message::Report(ref report)) => {
                self.hashes.note(&report.tag.0, 4);
            }
            Message::Consensus(consensus::Message::Vote(ref vote)) => {
                self.votes.note(vote, 32);
                self.hashes.note(&vote.outcome.unwrap_or_default(), 4);
            }
            Message::Piece(ref piece) | Message::Spread(ref piece) => self.pieces.note(piece, 4),
            Message::Status(tip) => self.wanted.note(&tip.next(), 3),
            Message::GetRounds(round) => self.wanted.note(&round, 3),
            Message::GetShare(id, item) | Message::GetRows(id, _, item) => {
                self.queries.note(&(id, item), 3)
            }
            Message::GetSignedShare(id, _, round, row) => self.proofs.note(&(id, round, row), 3),
            Message::GetHistory(id, round) => self.queries.note(&(id, ShareOf::History(round)), 3),
            Message::Submit { id, ref transfers, .. } => {
                self.offers.note(&(id, transfers.len()), 3)
            }
            _ => {}
        }
    }

    pub(super) fn note_final(&mut self, round: &Arc<FinalRound>) {
        self.finals.note(round, 8);
    }

    pub(super) fn latest(&self, kind: MessageKind) -> Option<Message> {
        self.messages.iter().find(|message| message.kind() == kind).cloned()
    }
}
