//! What a sweep measures of each combination.

use std::str::FromStr;

use vers_node::home::text;

use crate::Report;
use crate::report::{Baseline, RoundPath, RoundReport};

/// A column of a sweep. Each is a mean, over a combination's runs or over their rounds.
#[derive(Debug, Clone, Copy)]
pub struct Measure {
    name: &'static str,
    /// The values that one run adds to the mean.
    of: fn(&Report) -> Vec<f64>,
}

fn one_if(holds: bool) -> f64 {
    f64::from(u8::from(holds))
}

/// A value for each attacked round in which some shard gave every node the same block.
fn in_attacked_rounds(report: &Report, decodes: impl Fn(&RoundReport) -> bool) -> Vec<f64> {
    let attacked = report.rounds.iter().filter(|round| round.is_attacked && round.baselines.apply);
    attacked.map(|round| one_if(decodes(round))).collect()
}

fn in_final_rounds(report: &Report, value: impl Fn(&RoundReport) -> f64) -> Vec<f64> {
    report.rounds.iter().filter(|round| round.path != RoundPath::Stalled).map(value).collect()
}

fn per_node(report: &Report, total: impl Fn(&RoundReport) -> u64) -> Vec<f64> {
    in_final_rounds(report, |round| total(round) as f64 / round.nodes.len() as f64)
}

fn at_the_end(report: &Report, value: impl Fn(&RoundReport) -> u64) -> Vec<f64> {
    in_final_rounds(report, |round| value(round) as f64).pop().into_iter().collect()
}

impl Measure {
    /// Every measure, in the order of the columns.
    pub const ALL: &[Self] = &[
        Self { name: "passed", of: |report| vec![one_if(report.passed)] },
        Self {
            name: "polyshard_decoded",
            of: |report| {
                in_attacked_rounds(report, |round| round.baselines.polyshard == Baseline::Decoded)
            },
        },
        Self {
            name: "tags_only_decoded",
            of: |report| {
                in_attacked_rounds(report, |round| round.baselines.tags_only == Baseline::Decoded)
            },
        },
        Self {
            name: "vers_decoded",
            of: |report| {
                in_attacked_rounds(report, |round| {
                    round.path != RoundPath::Stalled && report.invariants.verdicts
                })
            },
        },
        Self {
            name: "latency_ms",
            of: |report| in_final_rounds(report, |round| round.duration_ms.unwrap_or(0) as f64),
        },
        Self { name: "bytes_per_node", of: |report| per_node(report, |round| round.traffic.bytes) },
        Self {
            name: "messages_per_node",
            of: |report| per_node(report, |round| round.traffic.messages),
        },
        Self {
            name: "signatures_per_node",
            of: |report| per_node(report, |round| round.traffic.signatures),
        },
        Self {
            name: "node_signatures_per_node",
            of: |report| per_node(report, |round| round.traffic.node_signatures.unwrap_or(0)),
        },
        Self {
            name: "transfers",
            of: |report| {
                in_final_rounds(report, |round| {
                    round.verdicts.iter().map(|shard| f64::from(shard.transfers)).sum()
                })
            },
        },
        Self {
            name: "table_bytes_per_node",
            of: |report| at_the_end(report, |round| round.traffic.table_bytes_per_node),
        },
        Self {
            name: "history_bytes_per_node",
            of: |report| at_the_end(report, |round| round.traffic.history_bytes_per_node),
        },
        Self {
            name: "stored_bytes_per_node",
            of: |report| at_the_end(report, |round| round.traffic.stored_bytes_per_node),
        },
    ];

    /// The name of its column.
    pub fn name(&self) -> &'static str {
        self.name
    }

    pub(super) fn of(&self, report: &Report) -> Vec<f64> {
        (self.of)(report)
    }
}

impl FromStr for Measure {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let names = || Self::ALL.iter().map(Self::name);
        Self::ALL.iter().copied().find(|measure| measure.name == name).ok_or_else(|| {
            match text::nearest(name, names()) {
                Some(nearest) => format!("did you mean {nearest}?"),
                None => format!("expected one of {}", names().collect::<Vec<_>>().join(", ")),
            }
        })
    }
}
