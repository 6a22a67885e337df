//! The rounds that an attack or an expectation is about.

use std::fmt;
use std::ops::RangeInclusive;

use serde::de::{Error, SeqAccess, Unexpected, Visitor};
use serde::{Deserialize, Deserializer};
use vers_chain::Round;

/// Stands for the scenario's last round until that is known.
const OPEN: u64 = u64::MAX;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Rounds {
    ranges: Vec<RangeInclusive<u64>>,
    /// After how many rounds they come again.
    period: Option<u64>,
}

impl Rounds {
    fn new(ranges: Vec<RangeInclusive<u64>>) -> Self {
        Self { ranges, period: None }
    }

    pub(super) fn all() -> Self {
        Self::new(vec![1..=OPEN])
    }

    /// Closes open ranges at `last`, or says what is wrong with the rounds.
    pub(super) fn up_to(mut self, last: Round) -> Result<Self, String> {
        if self.ranges.is_empty() {
            return Err("rounds is empty; leave it out to mean all".into());
        }
        for range in &mut self.ranges {
            *range = *range.start()..=if *range.end() == OPEN { last.0 } else { *range.end() };
            if let Some(round) =
                [range.start(), range.end()].into_iter().find(|round| !(1..=last.0).contains(round))
            {
                return Err(format!(
                    "rounds has {round}, but the scenario's rounds are 1 to {last}"
                ));
            }
        }
        Ok(self)
    }

    pub(super) fn repeat_every(&mut self, rounds: Round) {
        self.period = Some(rounds.0);
    }

    /// How many rounds came before the repetition that `round` is in.
    fn offset(&self, round: Round) -> u64 {
        self.period.map_or(0, |period| round.0.saturating_sub(1) / period * period)
    }

    pub(crate) fn contains(&self, round: Round) -> bool {
        self.ranges.iter().any(|range| range.contains(&(round.0 - self.offset(round))))
    }

    /// From the first of the rounds to the last, if `round` lies there.
    pub(crate) fn span_at(&self, round: Round) -> Option<RangeInclusive<Round>> {
        let first = self.ranges.iter().map(|range| Round(*range.start())).min()?;
        let last = self.ranges.iter().map(|range| Round(*range.end())).max()?;
        Some(first.plus(self.offset(round))..=last.plus(self.offset(round)))
            .filter(|span| span.contains(&round))
    }
}

impl fmt::Display for Rounds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let in_words = |range: &RangeInclusive<u64>| match range.clone().into_inner() {
            (first, last) if first == last => first.to_string(),
            (first, last) => format!("{first} to {last}"),
        };
        let is_one = matches!(&self.ranges[..], [range] if range.start() == range.end());
        let ranges: Vec<_> = self.ranges.iter().map(in_words).collect();
        write!(f, "round{} {}", if is_one { "" } else { "s" }, ranges.join(", "))
    }
}

/// Reads `all`, or a list such as `1, 3-5, 8-`.
fn parse(text: &str) -> Option<Rounds> {
    if text.trim().eq_ignore_ascii_case("all") {
        return Some(Rounds::all());
    }
    let range = |part: &str| {
        let (first, last) = part.split_once(['-', '–']).unwrap_or((part, part));
        let last = if last.trim().is_empty() { OPEN } else { last.trim().parse().ok()? };
        Some(first.trim().parse().ok()?..=last).filter(|range| !range.is_empty())
    };
    text.split(',').map(range).collect::<Option<_>>().map(Rounds::new)
}

impl<'de> Deserialize<'de> for Rounds {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(RoundsVisitor)
    }
}

struct RoundsVisitor;

impl<'de> Visitor<'de> for RoundsVisitor {
    type Value = Rounds;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a round, a list of rounds such as [2, 3], or a rising range such as \"2-5\"")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Rounds, E> {
        parse(text).ok_or_else(|| E::invalid_value(Unexpected::Str(text), &self))
    }

    fn visit_i64<E: Error>(self, round: i64) -> Result<Rounds, E> {
        let round =
            u32::try_from(round).map_err(|_| E::invalid_value(Unexpected::Signed(round), &self))?;
        Ok(Rounds::new(vec![round.into()..=round.into()]))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Rounds, A::Error> {
        let mut ranges = Vec::new();
        while let Some(round) = list.next_element::<u32>()? {
            ranges.push(round.into()..=round.into());
        }
        Ok(Rounds::new(ranges))
    }
}
