//! A report as text, round by round.

use std::fmt;

use super::{Mode, Network, Report, RoundPath, RoundReport, listed, word};

/// After this many, failures are only counted: one bug tends to fail every later round.
const SHOWN_FAILURES: usize = 20;

impl Report {
    pub(super) fn result(&self) -> &'static str {
        match self.passed {
            true if self.expectations.iter().any(|expected| expected.is_of_stall) => {
                "passed, with the stall that was expected"
            }
            true => "passed",
            false => "FAILED",
        }
    }

    pub(super) fn setting(&self) -> String {
        let Network { nodes, shards, liars, .. } = self.network;
        let place = match self.mode {
            Mode::Sim => "in the simulator",
            Mode::Processes => "on real processes",
        };
        format!("{nodes} nodes in {shards} shards, tolerance {liars}, {place}, seed {}", self.seed)
    }
}

impl RoundReport {
    /// Why the round went the way it did.
    pub(super) fn story(&self) -> &'static str {
        let largest = self.groups.first().copied().unwrap_or(0);
        match self.path {
            RoundPath::Stalled => "no outcome became final",
            RoundPath::Converged => {
                "first reports were not enough, so nodes fetched views and reported again"
            }
            RoundPath::FirstView if largest >= self.network.threshold => {
                "one group was large enough"
            }
            RoundPath::FirstView => {
                "no group was large enough alone, so they were decoded together"
            }
        }
    }

    /// The nodes that lied and were not named for it, and why not.
    pub(super) fn unnamed_liars(&self) -> Option<String> {
        let unnamed: Vec<_> = self.lied.iter().filter(|node| !self.liars.contains(node)).collect();
        let reason = "only a result that is off the polynomial of a proven group shows a lie. A false tag just takes \
                      its sender out of its group, and looks like another view";
        (!unnamed.is_empty()).then(|| {
            format!("{} lied without being named, since {reason}", listed("node", &unnamed))
        })
    }

    fn write(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let took = self.duration_ms.map(|ms| format!(", {ms} ms")).unwrap_or_default();
        writeln!(f, "\nround {}{took}", self.round)?;
        for attack in &self.attacks {
            writeln!(f, "  attack     {attack}")?;
        }
        writeln!(f, "  groups     {:?}", self.groups)?;
        writeln!(f, "  path       {}: {}", word(&self.path), self.story())?;
        writeln!(f, "  baselines  {}", self.baselines)?;
        if !self.liars.is_empty() {
            writeln!(f, "  liars      {}", listed("node", &self.liars))?;
        }
        if let Some(unnamed) = self.unnamed_liars() {
            writeln!(f, "  unnamed    {unnamed}")?;
        }
        for verdict in &self.verdicts {
            let caught = if self.jailed.contains(&verdict.leader) { ", who is caught" } else { "" };
            writeln!(
                f,
                "  shard {:<4} {verdict:<25} led by node {}{caught}",
                verdict.shard, verdict.leader
            )?;
        }
        if let Some(change) = &self.amendment {
            writeln!(f, "  amendment  {change}; epoch {} follows", self.epoch + 1)?;
        }
        writeln!(f, "  traffic    {}: {}", self.traffic, self.traffic.kinds_in_words())?;
        writeln!(f, "  work       {}", self.traffic.work_in_words())?;
        Ok(())
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Network { degree, threshold, .. } = self.network;
        writeln!(f, "{}: {}", self.name.replace(char::is_control, " "), self.setting())?;
        for paragraph in &self.description {
            writeln!(f, "{}", paragraph.replace(char::is_control, " "))?;
        }
        writeln!(
            f,
            "\n{threshold} reports with the same tag prove the verdicts. Smaller groups are \
             decoded together, and each counts with its size less {degree}."
        )?;
        for round in &self.rounds {
            round.write(f)?;
        }

        let invariants = self
            .invariants
            .named()
            .map(|(name, holds)| format!("{name} {}", if holds { "ok" } else { "BROKEN" }));
        writeln!(f, "\ninvariants: {}", invariants.join(", "))?;
        if self.restarts > 0 {
            writeln!(f, "restarts: {}", self.restarts)?;
        }
        for expectation in &self.expectations {
            let result = if expectation.met { "met" } else { "NOT MET" };
            writeln!(f, "expected in {} ({result})", expectation.text)?;
        }
        for failure in self.failures.iter().take(SHOWN_FAILURES) {
            writeln!(f, "  {failure}")?;
        }
        if self.failures.len() > SHOWN_FAILURES {
            writeln!(f, "  and {} more, which --json lists", self.failures.len() - SHOWN_FAILURES)?;
        }
        f.write_str(self.result())
    }
}
