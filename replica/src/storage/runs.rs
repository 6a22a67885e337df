//! A set of rounds that mostly come in long runs.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use vers_chain::Round;

/// The first and the last round of each run, in order.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Runs(Vec<(Round, Round)>);

impl Runs {
    /// Whether the runs are in order and end by this round, as those of a sound record do.
    pub(crate) fn end_by(&self, end: Round) -> bool {
        self.0.iter().flat_map(|&(first, last)| [first, last]).chain([end]).is_sorted()
    }

    pub(crate) fn iter(&self) -> impl DoubleEndedIterator<Item = RangeInclusive<Round>> {
        self.0.iter().map(|&(first, last)| first..=last)
    }

    /// How many rounds there are.
    pub(crate) fn count(&self) -> u64 {
        self.0.iter().map(|(first, last)| (last.0 - first.0).saturating_add(1)).sum()
    }

    pub(crate) fn first(&self) -> Option<Round> {
        self.0.first().map(|&(first, _)| first)
    }

    pub(crate) fn contains(&self, round: Round) -> bool {
        self.last_run_before(round.next()).is_some_and(|run| *run.end() == round)
    }

    /// The latest run among the rounds before `end`.
    pub(crate) fn last_run_before(&self, end: Round) -> Option<RangeInclusive<Round>> {
        let earlier = self.0.partition_point(|&(first, _)| first < end);
        let &(first, last) = self.0[..earlier].last()?;
        Some(first..=last.min(end.minus(1)))
    }

    pub(crate) fn insert(&mut self, rounds: RangeInclusive<Round>) {
        if rounds.is_empty() {
            return;
        }
        let (mut first, mut last) = rounds.into_inner();
        let from = self.0.partition_point(|&(_, end)| end.next() < first);
        let to = self.0.partition_point(|&(start, _)| start <= last.next());
        for &(start, end) in &self.0[from..to] {
            first = first.min(start);
            last = last.max(end);
        }
        self.0.splice(from..to, [(first, last)]);
    }

    /// Tells whether any of the rounds was there.
    pub(crate) fn remove(&mut self, rounds: RangeInclusive<Round>) -> bool {
        let (first, last) = rounds.into_inner();
        let from = self.0.partition_point(|&(_, end)| end < first);
        let to = self.0.partition_point(|&(start, _)| start <= last);
        if first > last || from >= to {
            return false;
        }
        let (start, end) = (self.0[from].0, self.0[to - 1].1);
        let before = (start < first).then(|| (start, first.minus(1)));
        let after = (last < end).then(|| (last.next(), end));
        self.0.splice(from..to, before.into_iter().chain(after));
        true
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn runs_hold_the_same_rounds_as_a_plain_set_in_as_few_runs_as_can_be() {
        let mut rng = StdRng::seed_from_u64(1);
        let (mut runs, mut set) = (Runs::default(), BTreeSet::new());
        for _ in 0..2_000 {
            let first = rng.random_range(1..60);
            let last = first + rng.random_range(0..8) - 1;
            if rng.random() {
                runs.insert(Round(first)..=Round(last));
                set.extend(first..=last);
            } else {
                let had_any =
                    set.extract_if(.., |round| (first..=last).contains(round)).count() > 0;
                assert_eq!(runs.remove(Round(first)..=Round(last)), had_any);
            }
            assert!((0..70).all(|round| runs.contains(Round(round)) == set.contains(&round)));
            assert_eq!(runs.count(), set.len() as u64);
            let starts = set.iter().filter(|&round| !set.contains(&(round - 1)));
            assert_eq!(runs.iter().count(), starts.count());
        }
    }
}
