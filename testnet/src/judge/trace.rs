//! What a run leaves for the judge: each node's own account of what it did.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vers_chain::{Block, Hash, Ledger, NodeIndex, Outcome, Round, Row, Signable, Signed, Spec};
use vers_consensus::{self as consensus, Mark, Path, Report, VoteKind};

use crate::scenario::Outage;

/// Observations in the order in which each node made them.
pub(crate) type Trace = Vec<(NodeIndex, Observation)>;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Observation {
    /// The honest node inside signed a statement with this digest.
    Signed(Round, Slot, Hash),
    /// The honest node inside made this report on this view.
    Reported(Arc<Signed<Report>>, Vec<Mark>),
    /// A block under the node's key left it, whoever made it.
    SentBlock(Block),
    /// So did a report.
    SentReport(Arc<Signed<Report>>),
    /// The node finalized a round. It shows its tables if it trusts them.
    Final { outcome: Outcome, path: Path, transfers: Vec<u32>, tables: Option<Tables> },
    /// It named these liars.
    Named(Round, Vec<NodeIndex>),
    /// Its share was damaged before this round.
    Corrupted(Round),
    /// Its outage, which covers rounds up to this one, begins now.
    OutageBegan(Outage, Round),
}

/// A place in a round where an honest node signs at most one statement.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Slot {
    Block,
    Report(u16),
    Proposal(u32),
    Vote(u32, VoteKind),
}

impl Slot {
    /// The slot and the digest of a message that a node publishes, if that node signed it.
    pub(crate) fn of(message: &consensus::Message, spec: &Spec) -> Option<(Self, Hash)> {
        use consensus::Message;
        Some(match message {
            Message::Block(block) => (Self::Block, block.hash(spec)),
            Message::Report(report) => (Self::Report(report.sequence), report.digest(spec)),
            Message::Proposal(proposal, _) => {
                (Self::Proposal(proposal.attempt), proposal.digest(spec))
            }
            Message::Vote(vote) => (Self::Vote(vote.attempt, vote.kind), vote.digest(spec)),
            _ => return None,
        })
    }
}

/// A node's tables, in short.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Tables {
    pub(crate) share: Hash,
    /// The digest of its plain table, and the sum of the balances there.
    pub(crate) plain: Option<(Hash, u128)>,
}

impl Tables {
    pub(crate) fn of(ledger: &Ledger) -> Self {
        let balance = |row| u128::from(vers_chain::Account::from_row(row).balance);
        let plain = ledger
            .tables()
            .nth(1)
            .map(|table| (digest(table.rows()), table.rows().iter().map(balance).sum()));
        Self { share: digest(ledger.share().rows()), plain }
    }
}

pub(crate) fn digest(rows: &[Row]) -> Hash {
    Hash::of("vers 1 table digest", rows)
}
