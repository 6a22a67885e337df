//! A node that votes for an outcome may become locked on it. If the power then fails, the chain can go
//! on only if the node can prove that outcome to its peers again, from its disk alone.

use std::collections::BTreeMap;

use vers_chain::store::{self, Key};
use vers_chain::{Hash, Header, Outcome, Reason, Round, Signable, Signed, Verdict};
use vers_consensus::{Record, Vote};
use vers_node::{Epochs, signing_log};

use super::Lapse;
use crate::sim::disk::MemoryDisk;

/// What the synced part of a signing log holds.
#[derive(Default)]
pub(super) struct LogIndex {
    /// How often the log had been rewritten when it was last read, and how far it was read.
    rewrites: u64,
    read_bytes: usize,
    verdicts: BTreeMap<Hash, Vec<Verdict>>,
    /// Not their hashes, which depend on an epoch that the node may not know yet.
    headers: BTreeMap<Round, Vec<Signed<Header>>>,
}

/// The block that a voter must see in order to confirm a verdict. The proof is enough for the others.
fn needed_block(verdict: &Verdict) -> Option<Hash> {
    match *verdict {
        Verdict::Accepted(hash)
        | Verdict::Rejected(hash, Reason::Malformed | Reason::BadSignature) => Some(hash),
        _ => None,
    }
}

impl LogIndex {
    fn read_on(&mut self, disk: &MemoryDisk) {
        let contents = disk.contents();
        if contents.log_rewrites != self.rewrites {
            *self = Self { rewrites: contents.log_rewrites, ..Self::default() };
        }
        let log = contents.synced_log();
        for (round, record) in signing_log::records_from(log, self.read_bytes) {
            match record {
                Record::Block(block) => self.headers.entry(round).or_default().push(block.header),
                Record::Candidate(candidate) => {
                    let outcome = &candidate.outcome;
                    self.verdicts.insert(outcome.hash(), outcome.verdicts.clone());
                }
                _ => {}
            }
        }
        self.read_bytes = log.len();
    }

    pub(super) fn check(
        &mut self,
        vote: &Vote,
        disk: &MemoryDisk,
        epochs: &Epochs,
    ) -> Option<Lapse> {
        let outcome = vote.outcome?;
        self.read_on(disk);
        let headers = self.headers.get(&vote.round).into_iter().flatten();
        let blocks: Vec<_> = headers.map(|header| header.digest(epochs.at(vote.round))).collect();
        let lacking = match self.verdicts.get(&outcome) {
            None => "that outcome".to_owned(),
            Some(verdicts) => {
                let is_lacking =
                    |verdict| needed_block(verdict).is_some_and(|hash| !blocks.contains(&hash));
                format!("the block of shard {}", verdicts.iter().position(is_lacking)?)
            }
        };
        // A vote may end its round, whose records then move from the log to the database.
        let stored = store::read::<Outcome>(&disk.after_power_cut(), Key::Outcome(vote.round));
        if matches!(stored, Ok(Some(_))) {
            return None;
        }
        Some(Lapse {
            expected: "a node to vote only for an outcome that its disk proves".into(),
            found: format!("a vote by node {}, whose synced log lacks {lacking}", vote.node),
        })
    }
}
