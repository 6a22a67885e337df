//! Starting a round early when a peer asks.
//!
//! With no transfers anywhere, leaders wait for the idle time. A keeper whose transfers are held up by a
//! missing leader *calls* every node, so that the round starts at once. Nobody can check a call. So if a
//! peer's calls keep leading to empty rounds, the node waits twice as long each time before it obeys that
//! peer, until obeying is no sooner than the idle time.

use std::time::Duration;

use vers_chain::{NodeIndex, Round};
use vers_consensus::Time;

use crate::context::{Context, Timer};

/// One call in vain is forgotten in this many rounds.
const FORGIVEN_AFTER: u64 = 16;
/// The wait stops growing here, far past any idle time.
const MAX_DOUBLINGS: u32 = 22;

#[derive(Default)]
pub(super) struct Calls {
    /// How long after the round's start the node obeys the most trusted of its callers.
    wait: Option<Duration>,
}

impl Calls {
    pub(super) fn receive(&mut self, context: &mut Context, from: NodeIndex) {
        // An honest keeper calls in vain once for each keeper ahead of it that is down.
        let spec = context.spec();
        let free = spec.kept_shard(from).map_or(1, |shard| spec.keepers(shard).len() as u32);
        let Some(caller) = context.peers.get_mut(from).map(|peer| &mut peer.as_caller) else {
            return;
        };
        caller.has_called = true;
        let wait = match caller.in_vain.checked_sub(free) {
            None => Duration::ZERO,
            Some(over) => context.timing.step * (1 << over.min(MAX_DOUBLINGS)),
        };
        self.wait = Some(self.wait.map_or(wait, |other| other.min(wait)));
    }

    /// Whether a call is to be obeyed by now, in the round that began at `started`.
    pub(super) fn is_due_or_set(&self, context: &mut Context, started: Time) -> bool {
        context.timers.stop(Timer::Call);
        self.wait
            .is_some_and(|wait| context.timers.alarm(Timer::Call).is_due_or_set(started + wait))
    }

    pub(super) fn round_ended(&mut self, context: &mut Context, round: Round, had_transfers: bool) {
        self.wait = None;
        for (_, peer) in context.peers.iter_mut() {
            let caller = &mut peer.as_caller;
            caller.in_vain += u32::from(std::mem::take(&mut caller.has_called));
            if had_transfers {
                caller.in_vain = 0;
            } else if round.0.is_multiple_of(FORGIVEN_AFTER) {
                caller.in_vain = caller.in_vain.saturating_sub(1);
            }
        }
    }
}
