//! What a run leaves for the judge: each node's own account of what it did.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use vers_chain::{
    Account, AccountId, Block, Hash, Ledger, NodeIndex, Outcome, Round, Row, Signable, Signed,
    Spec, Transfer,
};
use vers_coding::Element;
use vers_consensus::{self as consensus, Mark, Path, Report, VoteKind};

use crate::report::{Entry, Volume};
use crate::scenario::{ScheduledOutage, Topic};

/// Observations in the order in which each node made them.
pub(crate) type Trace = Vec<(NodeIndex, Observation)>;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Observation {
    /// The honest node inside signed a statement with this digest.
    Signed { round: Round, slot: Slot, digest: Hash },
    /// The honest node inside made this report on this view.
    Reported { report: Arc<Signed<Report>>, view: Vec<Mark> },
    /// A block under the node's key left it, whoever made it.
    SentBlock(Block),
    /// Something other than the honest node signed a header under the node's key. It may leave
    /// the node in evidence, without its block.
    Forged { round: Round, header: Hash },
    /// A report left the node, whether it was honest or not.
    SentReport(Arc<Signed<Report>>),
    /// The node finalized a round. It shows its tables if it trusts them.
    Final {
        outcome: Outcome,
        path: Path,
        attempt: u32,
        duration: Duration,
        transfers: Vec<u32>,
        tables: Option<Tables>,
    },
    /// The node named these liars.
    Named { round: Round, liars: Vec<NodeIndex> },
    /// The node's share was damaged before this round.
    Corrupted(Round),
    /// An outage of the node begins now.
    OutageBegan(ScheduledOutage),
    /// The node has stored the proof that this epoch has begun.
    Entered(u32),
    /// The network is not calm now: a node is away, cut off or under repair.
    Disturbed,
    /// A client sent the node a transfer from this account, in this round.
    Submitted { round: Round, from: AccountId },
    /// The node told a client that the accounts from `first` on stood so after this round.
    AnsweredAccounts { round: Round, first: AccountId, accounts: Vec<Account> },
    /// The node told a client that this round accepted these blocks.
    AnsweredBlocks { round: Round, blocks: Vec<BlockAnswer> },
    /// The node spent more on a peer than its budget, or more on all peers than theirs.
    Overspent { round: Round, peer: Option<NodeIndex>, resource: Resource },
    /// The node was handed the scenario's next amendment, approved, in this round.
    Approved(Round),
    /// The node did something that could let faulty nodes halt or slow the chain.
    Lapsed { round: Round, expected: String, found: String },
    /// The node's share of this round, at the end of the run.
    HistoryShare { round: Round, share: Vec<Element> },
    /// The observations that follow were made at this time of the run. Only the runner adds these.
    At(Duration),
    /// A line of the run's log.
    Logged(Entry),
    /// What the node has received and checked for this round since it last told.
    Counted(Round, Tally),
    /// What the node stores after this round.
    Stored(Round, Storage),
}

/// Some of one node's work for a round.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Tally {
    pub(crate) by_topic: BTreeMap<Topic, Volume>,
    pub(crate) signatures: u64,
    pub(crate) node_signatures: u64,
}

/// The sizes of what a node stores, in bytes.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Storage {
    pub(crate) database: u64,
    pub(crate) tables: u64,
    pub(crate) history: u64,
}

/// What a node can spend on a peer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Resource {
    Sent,
    Held,
    /// Checks of nodes' signatures.
    Signatures,
    /// Checks of offered transfers.
    Transfers,
}

/// A block's hash and its transfers.
pub(crate) type BlockAnswer = (Hash, Vec<Transfer>);

impl Observation {
    /// What a node signed in a message that it publishes, if that node signed it.
    pub(crate) fn of_signed(message: &consensus::Message, spec: &Spec) -> Option<Self> {
        use consensus::Message;
        let signed = |slot, digest| Some(Self::Signed { round: message.round(), slot, digest });
        match message {
            Message::Block(block) => signed(Slot::Block, block.hash(spec)),
            Message::Report(report) => signed(Slot::Report(report.sequence), report.digest(spec)),
            Message::Proposal(proposal, _) => {
                signed(Slot::Proposal(proposal.attempt), proposal.digest(spec))
            }
            Message::Vote(vote) => signed(Slot::Vote(vote.attempt, vote.kind), vote.digest(spec)),
            _ => None,
        }
    }
}

/// A place in a round where an honest node signs at most one statement.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Slot {
    Block,
    Report(u16),
    Proposal(u32),
    Vote(u32, VoteKind),
}

/// A summary of a node's tables.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Tables {
    pub(crate) share: Hash,
    /// Its plain table, if it keeps a shard.
    pub(crate) plain: Option<PlainTable>,
}

/// A summary of a keeper's plain table.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct PlainTable {
    pub(crate) digest: Hash,
    pub(crate) total_balance: u128,
}

impl Tables {
    pub(crate) fn of(ledger: &Ledger) -> Self {
        let balance = |row| u128::from(Account::from_row(row).balance);
        let plain = ledger.tables().nth(1).map(|table| PlainTable {
            digest: digest(table.rows()),
            total_balance: table.rows().iter().map(balance).sum(),
        });
        Self { share: digest(ledger.share().rows()), plain }
    }
}

pub(crate) fn digest(rows: &[Row]) -> Hash {
    Hash::of("vers 1 table digest", rows)
}
