//! What the simulator's checks read of a node. None of it is part of the stable API.

use std::time::Duration;

use vers_chain::{Hash, NodeIndex};
use vers_consensus::Message::GetBlock;
use vers_consensus::MessageKind;

use super::Replica;
use crate::Message;

impl Replica {
    /// The sender and the size of each message that waits in the node.
    #[doc(hidden)]
    pub fn held_messages(&self) -> impl Iterator<Item = (NodeIndex, usize)> {
        self.inbox.held().chain(self.intake.held()).chain(self.catch_up.held())
    }

    /// The attempt of the round in progress, and the signer, the size and the kind of each block and
    /// proposed outcome that the node holds for that round.
    #[doc(hidden)]
    pub fn held_in_round(&self) -> (u32, impl Iterator<Item = (NodeIndex, usize, MessageKind)>) {
        (self.rounds.engine().attempt(), self.rounds.engine().held())
    }

    /// The node's step, as far as it has stretched that.
    #[doc(hidden)]
    pub fn step(&self) -> Duration {
        self.pace.timing(&self.context).step
    }

    /// Whether the node has found an outcome valid in the round in progress, or has just finalized it.
    #[doc(hidden)]
    pub fn has_found_valid(&self, outcome: Hash) -> bool {
        self.rounds.engine().finding(&outcome) == Some(true) || self.chain.tip().hash == outcome
    }

    /// Whether the node holds the block, view, proposal or round that a request asks for.
    #[doc(hidden)]
    pub fn can_answer(&self, request: &Message) -> bool {
        let tip = self.chain.tip().round;
        let whole = |round| self.chain.archive.whole(round).ok().flatten();
        match *request {
            Message::GetRounds(round) => whole(round).is_some(),
            Message::Consensus(GetBlock(round, hash)) if round <= tip => whole(round)
                .is_some_and(|whole| whole.outcome().accepted().any(|block| block == hash)),
            Message::Consensus(ref request) => self.rounds.engine().answer(request).is_some(),
            _ => false,
        }
    }
}
