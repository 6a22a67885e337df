//! A report as text, round by round.

use std::fmt;

use super::{Mode, Network, Report, RoundPath, RoundReport, listed, word};

/// After this many, failures are only counted: one bug tends to fail every later round.
const SHOWN_FAILURES: usize = 20;

impl Report {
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

    fn write(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let took = self.duration_ms.map(|ms| format!(", {ms} ms")).unwrap_or_default();
        writeln!(f, "\nround {}{took}", self.round)?;
        for attack in &self.attacks {
            writeln!(f, "  attack     {attack}")?;
        }
        writeln!(f, "  groups     {:?}", self.groups)?;
        writeln!(f, "  path       {}: {}", word(&self.path), self.story())?;
        writeln!(
            f,
            "  baselines  PolyShard {}, tags only {}",
            word(&self.baselines.polyshard),
            word(&self.baselines.tags_only)
        )?;
        if !self.liars.is_empty() {
            writeln!(f, "  liars      {}", listed("node", &self.liars))?;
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
        Ok(())
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Network { degree, threshold, .. } = self.network;
        writeln!(f, "{}: {}", self.name.replace(char::is_control, " "), self.setting())?;
        writeln!(
            f,
            "A tag group counts with its reports beyond {degree}, \
             and {threshold} that agree prove the verdicts alone."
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
        for failure in self.failures.iter().take(SHOWN_FAILURES) {
            writeln!(f, "  {failure}")?;
        }
        if self.failures.len() > SHOWN_FAILURES {
            writeln!(f, "  and {} more, which --json lists", self.failures.len() - SHOWN_FAILURES)?;
        }
        write!(f, "{}", if self.passed { "passed" } else { "FAILED" })
    }
}
