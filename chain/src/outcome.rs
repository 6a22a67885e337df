//! What the network decides in a round, and the public state that follows.

use serde::{Deserialize, Serialize};

use crate::{Change, Changes, Evidence, Hash, JailTerm, PublicState, Round, Spec, Tip, Verdict};

/// The decision of one round.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outcome {
    /// The round.
    pub round: Round,
    /// The hash of the previous outcome, or the chain id.
    pub parent: Hash,
    /// One verdict per shard.
    pub verdicts: Vec<Verdict>,
    /// Equivocations that were not punished before, one per leader, in the order of the leaders.
    pub evidence: Vec<Evidence>,
    /// The public state after the round, so that a node under repair can trust it.
    pub state: PublicState,
    /// The hash of the proof. The proof itself is dropped once the round leaves the window.
    pub proof: Hash,
}

impl Outcome {
    /// The hash that nodes vote on.
    pub fn hash(&self) -> Hash {
        Hash::of("vers 1 outcome", self)
    }

    /// The hashes of the accepted blocks, in the order of their shards.
    pub fn accepted(&self) -> impl Iterator<Item = Hash> {
        self.verdicts.iter().filter_map(|verdict| match verdict {
            Verdict::Accepted(hash) => Some(*hash),
            _ => None,
        })
    }

    /// The chain's tip once this outcome is final.
    pub fn tip(&self) -> Tip {
        Tip { round: self.round, hash: self.hash(), state: self.state.clone() }
    }
}

/// How an outcome changes the public state.
impl PublicState {
    /// Whether the evidence is still unpunished: its offence is later than any for which its leader
    /// was jailed.
    pub fn is_new(&self, evidence: &Evidence) -> bool {
        let header = &evidence.first;
        self.jail.iter().all(|term| term.node != header.leader || term.offence < header.round)
    }

    /// The state after `round` made these changes and brought this evidence.
    pub fn after(
        &self,
        round: Round,
        changes: &Changes,
        evidence: &[Evidence],
        spec: &Spec,
    ) -> Self {
        let mut jail = self.jail.clone();
        for Evidence { first, .. } in evidence {
            jail.retain(|term| term.node != first.leader);
            let until = round.plus(spec.settings().jail_rounds.into());
            jail.push(JailTerm { node: first.leader, offence: first.round, until });
        }
        jail.sort_by_key(|term| term.node);
        Self {
            rows: changes.rows().to_vec(),
            burned: self.burned.saturating_add(changes.fees()),
            jail,
        }
    }

    /// This state after its round has also accepted an amendment. A node that leaves loses its jail
    /// term, so that a new key at its index does not inherit it.
    pub fn amended(mut self, change: &Change) -> Self {
        self.jail.retain(|term| Some(term.node) != change.leaver());
        if matches!(change, Change::AddShard { .. }) {
            self.rows.push(0);
        }
        self
    }
}
