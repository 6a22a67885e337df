//! When each round became final, in milliseconds since 1970, with 0 for a round that has no time.
//!
//! A node notes its own clock, and asks its peers about the rounds that it did not see end. Nobody signs or agrees on
//! these times. All that a node ensures is that they never decrease from one round to the next.
//!
//! Each span has one record, which holds the steps from each time to the next, since those compress well.

use std::ops::RangeInclusive;

use vers_chain::Round;
use vers_chain::store::{Batch, Key, StoreError};
use vers_client::api::UtcTime;

use super::Archive;
use super::span_record::{pack, read_packed};
use crate::wire::span::{SPAN_ROUNDS, each_round, span_of};

/// Among too few peers to ask, the runs would pile up. Past this many, a round that came from a peer keeps its own time.
const MAX_UNTIMED_RUNS: usize = 64;

type SpanTimes = [u64; SPAN_ROUNDS as usize];

fn place_of(round: Round) -> usize {
    (round.0.saturating_sub(1) % SPAN_ROUNDS) as usize
}

impl Archive {
    fn span_times(&self, span: u64) -> Result<SpanTimes, StoreError> {
        let steps: Vec<u64> = read_packed(&self.store, Key::Times(span))?.unwrap_or_default();
        let mut times = [0; _];
        let mut latest = 0_u64;
        for (time, step) in times.iter_mut().zip(steps) {
            latest = latest.wrapping_add(step);
            *time = latest;
        }
        Ok(times)
    }

    /// The time of each of some rounds.
    pub(crate) fn times(&self, rounds: &RangeInclusive<Round>) -> Result<Vec<u64>, StoreError> {
        let mut times = Vec::new();
        for span in span_of(*rounds.start())..=span_of(*rounds.end()) {
            times.extend(self.span_times(span)?);
        }
        times.drain(..place_of(*rounds.start()).min(times.len()));
        times.truncate(each_round(rounds).count());
        Ok(times)
    }

    pub(crate) fn time(&self, round: Round) -> Result<Option<UtcTime>, StoreError> {
        Ok(UtcTime::from_millis(self.span_times(span_of(round))?[place_of(round)]))
    }

    /// The time of the latest round that has one.
    pub(crate) fn latest_time(&self) -> Option<UtcTime> {
        UtcTime::from_millis(self.latest_time)
    }

    /// The latest time among a round and the span's worth before it, or 0.
    pub(super) fn time_up_to(&self, round: Round) -> Result<u64, StoreError> {
        let rounds = round.minus(SPAN_ROUNDS).next()..=round;
        Ok(self.times(&rounds)?.into_iter().max().unwrap_or(0))
    }

    /// Sets the times of the rounds from `first` on.
    fn put_times(
        &mut self,
        first: Round,
        times: &[u64],
        batch: &mut Batch,
    ) -> Result<(), StoreError> {
        let (mut round, mut rest) = (first, times);
        while !rest.is_empty() {
            let held = self.span_times(span_of(round))?;
            let place = place_of(round);
            let count = rest.len().min(held.len() - place);
            let mut changed = held;
            changed[place..][..count].copy_from_slice(&rest[..count]);
            if changed != held {
                let before = [0].iter().chain(&changed);
                let steps =
                    changed.iter().zip(before).map(|(time, before)| time.wrapping_sub(*before));
                batch.put(Key::Times(span_of(round)), &pack(&steps.collect::<Vec<_>>()));
            }
            (round, rest) = (round.plus(count as u64), &rest[count..]);
        }
        self.latest_time = times.iter().copied().fold(self.latest_time, u64::max);
        Ok(())
    }

    /// Notes the time of the round that has just become final. A clock that was set back does not take it along.
    pub(super) fn put_own_time(
        &mut self,
        round: Round,
        clock: u64,
        batch: &mut Batch,
    ) -> Result<(), StoreError> {
        self.put_times(round, &[clock.max(self.latest_time)], batch)
    }

    /// Notes that the last final round came from a peer, so that its time is only an upper bound.
    pub(crate) fn doubt_last_time(&mut self) {
        let (tip, untimed) = (self.extent.tip, &mut self.arrears.untimed);
        if untimed.iter().count() < MAX_UNTIMED_RUNS || untimed.contains(tip.minus(1)) {
            untimed.insert(tip..=tip);
        }
    }

    /// The latest run of rounds whose times are to be asked for.
    pub(crate) fn last_untimed(&self) -> Option<RangeInclusive<Round>> {
        self.arrears.untimed.iter().next_back()
    }

    /// Stores the peers' `times` of some rounds. A round for which they have none keeps its own. Each time is moved as
    /// far as it takes to lie between those of the rounds around it, and not after `clock`.
    pub(crate) fn store_times(
        &mut self,
        rounds: RangeInclusive<Round>,
        times: &[u64],
        clock: Option<u64>,
    ) -> Result<(), StoreError> {
        let (first, last) = (*rounds.start(), *rounds.end());
        let run = self.arrears.untimed.last_run_before(last.next());
        let earliest = self.time_up_to(run.map_or(first, |run| *run.start()).minus(1))?;
        let later = self.times(&(last.next()..=last.plus(SPAN_ROUNDS)))?;
        let next = later.into_iter().find(|&time| time > 0);
        let mut latest =
            next.or(clock.map(|clock| clock.max(self.latest_time))).unwrap_or(u64::MAX);

        let mut merged = self.times(&rounds)?;
        for (time, &theirs) in merged.iter_mut().zip(times).rev() {
            let known = if theirs > 0 { theirs } else { *time };
            if known > 0 {
                latest = latest.min(known.max(earliest));
                *time = latest;
            }
        }
        let mut batch = Batch::default();
        self.put_times(first, &merged, &mut batch)?;
        self.arrears.untimed.remove(rounds);
        self.write(batch)
    }
}
