//! A scenario's own expectations, set against what its rounds showed.

use std::fmt::Debug;

use vers_chain::{Round, Shard};

use crate::Scenario;
use crate::report::{
    Check, ExpectationReport, Failure, Mode, RoundPath, RoundReport, listed, word,
};
use crate::scenario::Expectation;

/// One thing that was expected and what was found instead, both in words.
struct Difference {
    expected: String,
    found: String,
}

pub(super) fn check(scenario: &Scenario, rounds: &[RoundReport], mode: Mode) -> Vec<Failure> {
    let stall = rounds.last().filter(|last| last.path == RoundPath::Stalled).map(|last| last.round);
    let stalls_in =
        |expectation: &Expectation| stall.is_some_and(|round| expectation.rounds.contains(round));
    let mut failures = Vec::new();

    for expectation in &scenario.expectations {
        let mut fail = |round, Difference { expected, found }| {
            failures.push(Failure {
                check: Check::Expectation,
                round,
                line: Some(expectation.line),
                expected,
                found,
            });
        };
        let mut numbers =
            (1..=scenario.rounds.0).map(Round).filter(|&round| expectation.rounds.contains(round));
        if expectation.stalled == Some(true) && !stalls_in(expectation) {
            let found =
                stall.map_or("no stall".into(), |round| format!("a stall in round {round}"));
            let first = numbers.clone().next().unwrap_or_default();
            fail(first, Difference { expected: "a stall".into(), found });
        }
        for report in numbers.clone().filter_map(|round| rounds.get(round.0 as usize - 1)) {
            for difference in differences(expectation, report) {
                fail(report.round, difference);
            }
            // On processes, a round's time depends on the machine.
            if let Some(most) = expectation.max_duration_ms.filter(|_| mode == Mode::Sim)
                && report.duration_ms.is_none_or(|ms| ms > most.into())
            {
                let found = report.duration_ms.map_or("a stall".into(), |ms| format!("{ms} ms"));
                fail(report.round, Difference { expected: format!("at most {most} ms"), found });
            }
        }
        if expectation.stalled != Some(true)
            && let Some(round) = numbers.find(|round| round.0 > rounds.len() as u64)
        {
            let expected = "this round to be reached".into();
            fail(round, Difference { expected, found: "the run had stalled".into() });
        }
    }

    let is_expected = scenario
        .expectations
        .iter()
        .any(|expectation| expectation.stalled == Some(true) && stalls_in(expectation));
    if let Some(round) = stall.filter(|_| !is_expected) {
        failures.push(Failure::new(Check::Progress, round, "a final round", "a stall"));
    }
    failures
}

/// Every expectation in words, and whether it was met.
pub(super) fn list(scenario: &Scenario, failures: &[Failure]) -> Vec<ExpectationReport> {
    let report = |expected: &Expectation| ExpectationReport {
        line: expected.line,
        text: in_words(expected),
        // Inline tables may share a line, and then they stand or fall together.
        met: failures.iter().all(|failure| failure.line != Some(expected.line)),
        is_of_stall: expected.stalled == Some(true),
    };
    scenario.expectations.iter().map(report).collect()
}

fn in_words(expected: &Expectation) -> String {
    let shards =
        expected.shards.as_ref().map_or("every shard".into(), |shards| listed("shard", shards));
    let rejection = expected.reason.map(|reason| format!("rejected ({reason})"));
    let parts = [
        rejection
            .or(expected.verdict.map(|verdict| verdict.to_string()))
            .map(|verdict| format!("{shards} {verdict}")),
        expected.stalled.map(|stalls| if stalls { "a stall" } else { "no stall" }.into()),
        expected.epoch.map(|epoch| format!("epoch {epoch}")),
        expected.path.map(|path| format!("the path {}", word(&path))),
        expected.groups.as_ref().map(|groups| format!("tag groups of {groups:?}")),
        expected.liars.as_ref().map(|liars| format!("{} named for lying", listed("node", liars))),
        expected.polyshard.map(|grade| format!("PolyShard {grade}")),
        expected.tags_only.map(|grade| format!("tags only {grade}")),
        expected.max_duration_ms.map(|most| format!("at most {most} ms in the simulator")),
    ];
    format!("{}: {}", expected.rounds, parts.into_iter().flatten().collect::<Vec<_>>().join("; "))
}

/// The ways in which a round differs from an expectation.
fn differences(expected: &Expectation, found: &RoundReport) -> Vec<Difference> {
    fn differ<T: PartialEq>(
        name: &str,
        expected: &Option<T>,
        found: &T,
        show: fn(&T) -> String,
    ) -> Option<Difference> {
        let expected = expected.as_ref().filter(|expected| *expected != found)?;
        Some(Difference { expected: format!("{name} {}", show(expected)), found: show(found) })
    }
    fn list<T: Debug>(items: impl Iterator<Item = T>) -> String {
        format!("{:?}", items.collect::<Vec<_>>())
    }
    let [polyshard, tags_only] = found.baselines.grades();
    let of_round = [
        differ("epoch", &expected.epoch, &found.epoch, u32::to_string),
        differ("path", &expected.path, &found.path, word),
        differ("groups", &expected.groups, &found.groups, |groups| list(groups.iter())),
        differ("liars", &expected.liars, &found.liars, |liars| {
            list(liars.iter().map(|node| node.0))
        }),
        differ("polyshard", &expected.polyshard, &polyshard, word),
        differ("tags_only", &expected.tags_only, &tags_only, word),
    ];
    let mut differences: Vec<_> = of_round.into_iter().flatten().collect();
    let all = || (0..found.network.shards as u16).map(Shard).collect();
    let shards = expected.shards.clone().unwrap_or_else(all);
    for shard in shards.iter().filter(|_| expected.verdict.is_some() || expected.reason.is_some()) {
        let verdict = found.verdicts.get(shard.index());
        let is_met = verdict.is_some_and(|found| {
            expected.verdict.is_none_or(|kind| kind == found.verdict)
                && expected.reason.is_none_or(|reason| Some(reason) == found.reason)
        });
        let wanted = expected
            .reason
            .map_or_else(|| word(&expected.verdict), |reason| format!("rejected ({reason})"));
        let found = verdict.map_or("no verdict".into(), ToString::to_string);
        if !is_met {
            differences.push(Difference { expected: format!("shard {shard} {wanted}"), found });
        }
    }
    differences
}
