//! Looking into a node: its status for operators, and the hidden methods that the simulator's checks read.

use std::time::Duration;

use vers_chain::store::Reads;
use vers_chain::{Hash, NodeIndex};
use vers_client::api::{Status, UtcTime};
use vers_consensus::Message::GetBlock;
use vers_consensus::{FinalRound, MessageKind};

use super::Replica;
use crate::members;
use crate::wire::Message;

impl Replica {
    /// How the node is doing.
    pub fn status(&self) -> Status {
        let Self { context, keeper, rounds, .. } = self;
        let archive = &context.chain.archive;
        let state = context.condition().state(rounds.is_stalled(context));
        let mut status = Status::new(context.spec(), context.me(), context.tip(), state);
        status.attempt = rounds.engine().attempt();
        status.lag = context.lag();
        status.fork = context.fork;
        status.checked_signatures = context.checked_signatures;
        status.repair = self.recovery.repair.progress();
        status.mempool = keeper.mempool.len();
        status.index_bytes = keeper.indexer.bytes();
        status.unindexed_rounds = keeper.indexer.owed_rounds();
        status.table_bytes =
            self.ledger().tables().map(|table| size_of_val(table.rows()) as u64).sum();
        status.history_bytes = archive.history_bytes();
        status.history_block_bytes = archive.history_block_bytes();
        status.stored_bytes = archive.stored_bytes();
        status.missed_rounds = archive.missed_rounds();
        status.unsealed_rounds = archive.unsealed_rounds();
        status.history_progress = self.history.progress();
        // A node that has stopped at a fork no longer listens to its peers.
        if context.condition().may_take_part() {
            members::complete(&mut status, context);
        }
        status
    }

    /// How many signatures of transfers it has checked since it started.
    #[doc(hidden)]
    pub fn checked_signatures(&self) -> u64 {
        self.context.checked_signatures
    }

    /// The time of the last final round.
    #[doc(hidden)]
    pub fn latest_time(&self) -> Option<UtcTime> {
        self.context.chain.archive.latest_time()
    }

    /// The last final round, unless the node has jumped to it.
    #[doc(hidden)]
    pub fn last_round(&self) -> Option<FinalRound> {
        self.context.chain.archive.whole(self.context.tip().round).ok().flatten()
    }

    /// The sender and the size of each message that waits in the node.
    #[doc(hidden)]
    pub fn held_messages(&self) -> impl Iterator<Item = (NodeIndex, usize)> {
        self.context
            .peers
            .held_letters()
            .chain(self.keeper.intake.held())
            .chain(self.recovery.catch_up.held())
    }

    /// The attempt of the round in progress, and the signer, the size and the kind of each block and
    /// proposed outcome that the node holds for that round.
    #[doc(hidden)]
    pub fn held_in_round(&self) -> (u32, impl Iterator<Item = (NodeIndex, usize, MessageKind)>) {
        (self.rounds.engine().attempt(), self.rounds.engine().held())
    }

    /// How much the node has read from its database.
    #[doc(hidden)]
    pub fn reads(&self) -> Reads {
        self.context.chain.archive.store().reads()
    }

    /// The peers whose messages the node has dropped because their budgets were empty, each with the number of those.
    #[doc(hidden)]
    pub fn unpaid_messages(&self) -> impl Iterator<Item = (NodeIndex, u64)> {
        self.context.peers.unpaid_messages()
    }

    /// The node's step, as far as it has stretched that.
    #[doc(hidden)]
    pub fn step(&self) -> Duration {
        self.rounds.timing(&self.context).step
    }

    /// Whether the node has found an outcome valid in the round in progress, or has just finalized it.
    #[doc(hidden)]
    pub fn has_found_valid(&self, outcome: Hash) -> bool {
        self.rounds.engine().finding(&outcome) == Some(true) || self.context.tip().hash == outcome
    }

    /// Whether the node holds the block, view, proposal or round that a request asks for.
    #[doc(hidden)]
    pub fn can_answer(&self, request: &Message) -> bool {
        let tip = self.context.tip().round;
        let whole = |round| self.context.chain.archive.whole(round).ok().flatten();
        match *request {
            Message::GetRounds(round) => whole(round).is_some(),
            Message::Consensus(GetBlock(round, hash)) if round <= tip => whole(round)
                .is_some_and(|whole| whole.outcome().accepted().any(|block| block == hash)),
            Message::Consensus(ref request) => self.rounds.engine().answer(request).is_some(),
            _ => false,
        }
    }
}
