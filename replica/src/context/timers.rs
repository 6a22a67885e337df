//! Every reason for which a node wakes up when no input comes, in one table.
//!
//! A timer stays set until it rings or its owner stops it. Neither an input nor another subsystem clears it,
//! so code that returns early cannot lose a wake-up. A timer that rings when there is nothing to do costs
//! only one turn.

use std::collections::BTreeMap;

use vers_consensus::{Alarm, Time};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Timer {
    /// Any subsystem has more work to do at once.
    NextTurn,
    /// `upkeep`: write the next part of a snapshot.
    Snapshot,
    /// `upkeep`: seal the next span.
    Sealing,
    /// `members`: ask a quiet peer whether it is there, or find that it does not answer.
    Members,
    /// `shares`: ask again for shares that have not come.
    Shares,
    /// `spread`: ask a leader for the missing pieces of its block.
    Pieces,
    /// `round`: the consensus engine's next deadline.
    Engine,
    /// `round`: check a block's signatures without waiting any longer for the intake.
    Signatures,
    /// `round`: start the round early for a peer that has called.
    Call,
    /// `round`: ask the peers that may have missed the last round's end for their tips.
    Stragglers,
    /// `recovery`: state this node's tip, or ask for the peers' tips.
    Tips,
    /// `recovery`: ask for missed rounds.
    MissedRounds,
    /// `recovery`: ask for later epochs.
    Epochs,
    /// `history`: ask the next question, once the pace allows it.
    History,
    /// `history`: ask other peers for outcomes.
    HistoryOutcomes,
    /// `history`: ask other peers for times.
    HistoryTimes,
    /// `history`: ask other peers for shares.
    HistoryShares,
    /// `clients`: answer a read that has waited long enough for the round under way.
    Deferred,
    /// `clients`: begin a read of a round that has waited for the clients' budget, or give it up.
    RoundReads,
    /// `clients`: end a search of the latest rounds.
    Recent,
    /// `clients`: offer transfers to their keepers again.
    Submissions,
    /// `clients`: ask again for the signed shares of an account.
    Proofs,
    /// `clients`: ask again for the attestations of an outcome.
    Attestations,
    /// `clients`: ask keepers again for hints.
    Lookups,
    /// `clients`: stop waiting for the peers' word on their health.
    Readiness,
}

pub(crate) struct Timers {
    now: Time,
    alarms: BTreeMap<Timer, Alarm>,
}

impl Timers {
    pub(super) fn new(now: Time) -> Self {
        Self { now, alarms: BTreeMap::new() }
    }

    pub(crate) fn now(&self) -> Time {
        self.now
    }

    /// Moves to the time of an input, and asks for a turn in which to act on it.
    pub(crate) fn note_input(&mut self, now: Time) {
        self.now = now;
        self.wake_at_once();
    }

    /// Moves to the time of a turn. Every subsystem runs in it, so the timers that have rung are done with.
    pub(crate) fn begin_turn(&mut self, now: Time) {
        self.now = now;
        self.alarms.retain(|_, alarm| alarm.next().is_some_and(|time| time > now));
    }

    /// Has the node take another turn without waiting.
    pub(crate) fn wake_at_once(&mut self) {
        let now = self.now;
        self.alarm(Timer::NextTurn).set(now);
    }

    /// A timer's alarm. Setting it can only make it ring sooner.
    pub(crate) fn alarm(&mut self, timer: Timer) -> &mut Alarm {
        let alarm = self.alarms.entry(timer).or_insert(Alarm::new(self.now));
        // An alarm carries its own reading of the clock, which may be from an earlier turn.
        if let Some(time) = std::mem::replace(alarm, Alarm::new(self.now)).next() {
            alarm.set(time);
        }
        alarm
    }

    /// Whether a timer has yet to ring.
    pub(crate) fn is_set(&self, timer: Timer) -> bool {
        self.alarms.get(&timer).is_some_and(|alarm| alarm.next().is_some())
    }

    pub(crate) fn stop(&mut self, timer: Timer) {
        self.alarms.remove(&timer);
    }

    /// When the next timer rings.
    pub(crate) fn next(&self) -> Option<Time> {
        self.alarms.values().filter_map(Alarm::next).min().map(|time| time.max(self.now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timer_outlasts_inputs_and_turns_until_it_rings_or_is_stopped() {
        let second = |seconds| Time::from_secs(seconds);
        let mut timers = Timers::new(second(0));
        timers.alarm(Timer::Pieces).set(second(5));
        timers.alarm(Timer::Call).set(second(3));
        timers.note_input(second(1));
        assert_eq!(timers.next(), Some(second(1)));
        timers.begin_turn(second(1));
        assert_eq!(timers.next(), Some(second(3)));
        timers.stop(Timer::Call);
        assert_eq!(timers.next(), Some(second(5)));
        timers.begin_turn(second(5));
        assert_eq!(timers.next(), None);
    }
}
