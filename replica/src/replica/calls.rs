//! Whether to heed a peer that calls for the round to get going.
//!
//! Nobody can check a call. So a peer whose calls keep leading to rounds without transfers is heeded
//! later and later, until that is no sooner than the idle time.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use vers_chain::{NodeIndex, Round};
use vers_consensus::Time;

use super::context::Context;

/// One call in vain is forgotten in this many rounds.
const FORGIVEN_AFTER: u64 = 16;
/// The wait stops growing here, far past any idle time.
const MAX_DOUBLINGS: u32 = 22;

#[derive(Default)]
pub(super) struct Calls {
    /// For each peer, its calls in vain since the last round with transfers.
    in_vain: BTreeMap<NodeIndex, u32>,
    /// Those that have called in this round.
    callers: BTreeSet<NodeIndex>,
    /// How long after the round's start the most trusted of them is heeded.
    wait: Option<Duration>,
}

impl Calls {
    pub(super) fn receive(&mut self, context: &Context, from: NodeIndex) {
        // A keeper calls in vain once for each keeper ahead of it that is down.
        let spec = context.spec();
        let free = spec.kept_shard(from).map_or(1, |shard| spec.keepers(shard).len() as u32);
        let in_vain = self.in_vain.get(&from).copied().unwrap_or(0);
        let wait = match in_vain.checked_sub(free) {
            None => Duration::ZERO,
            Some(over) => context.timing.step * (1 << over.min(MAX_DOUBLINGS)),
        };
        self.callers.insert(from);
        self.wait = Some(self.wait.map_or(wait, |other| other.min(wait)));
    }

    /// Whether a call is to be heeded by now, in the round that began at `started`.
    pub(super) fn is_due_or_set(&self, context: &mut Context, started: Time) -> bool {
        self.wait.is_some_and(|wait| context.alarm.is_due_or_set(started + wait))
    }

    pub(super) fn round_ended(&mut self, round: Round, had_transfers: bool) {
        self.wait = None;
        for caller in std::mem::take(&mut self.callers) {
            *self.in_vain.entry(caller).or_default() += 1;
        }
        if had_transfers {
            self.in_vain.clear();
        } else if round.0.is_multiple_of(FORGIVEN_AFTER) {
            for count in self.in_vain.values_mut() {
                *count = count.saturating_sub(1);
            }
        }
    }
}
