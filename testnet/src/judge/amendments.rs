//! The invariant `progress`, as far as it is about amendments: a faulty minority can put an approved
//! one off by its own turns, and no longer.

use std::collections::BTreeSet;

use vers_chain::{NodeIndex, Shard, Spec, Tip};

use super::facts::Facts;
use crate::report::{Check, Failure};

/// How many fair rounds an amendment may take where messages arrive within half a step, and where
/// nodes must first adapt to slower links.
const ROUNDS_ON_QUICK_LINKS: u32 = 3;
const ROUNDS_ON_SLOW_LINKS: u32 = 30;

/// Counts the *fair* rounds that an amendment has waited: those without an outage, in which both
/// the leader whose turn it is to propose it and the first proposer are honest.
pub(super) struct Wait {
    limit: u32,
    /// The nodes that have held the present epoch's amendment since an earlier round.
    holders: BTreeSet<NodeIndex>,
    fair_rounds: u32,
}

/// The shard that may propose an amendment in the round after `tip`, as the protocol's page says.
pub(super) fn proposing_shard(tip: &Tip, spec: &Spec) -> Shard {
    let [low, high, ..] = tip.hash.0;
    Shard(u16::from_le_bytes([low, high]) % spec.settings().shards)
}

impl Wait {
    pub(super) fn new(has_quick_links: bool) -> Self {
        let limit = if has_quick_links { ROUNDS_ON_QUICK_LINKS } else { ROUNDS_ON_SLOW_LINKS };
        Self { limit, holders: BTreeSet::new(), fair_rounds: 0 }
    }

    /// Starts afresh, since the amendment has passed.
    pub(super) fn end(&mut self) {
        self.holders.clear();
        self.fair_rounds = 0;
    }

    /// Takes a round that accepted no amendment, and that had this leader if it was fair.
    pub(super) fn check(
        &mut self,
        tip: &Tip,
        fair_leader: Option<NodeIndex>,
        facts: &Facts,
    ) -> Option<Failure> {
        let counts = fair_leader.is_some_and(|leader| self.holders.contains(&leader));
        self.holders.extend(&facts.approved);
        self.fair_rounds += u32::from(counts);
        if !counts || self.fair_rounds != self.limit {
            return None;
        }
        let expected = format!("an approved amendment to pass within {} fair rounds", self.limit);
        Some(Failure::new(Check::Progress, tip.round.next(), expected, "it still waits"))
    }
}
