//! A round's traffic, and the run's log, from what each node has recorded.

use std::time::Duration;

use super::facts::Facts;
use super::trace::{Observation, Trace};
use crate::report::{Line, Mode, Traffic, word};

pub(super) fn of_round(facts: &Facts, mode: Mode) -> Traffic {
    let mut traffic = Traffic::default();
    for (topic, volume) in facts.tallies.iter().flat_map(|tally| &tally.by_topic) {
        let of_kind = traffic.by_kind.entry(word(topic)).or_default();
        of_kind.messages += volume.messages;
        of_kind.bytes += volume.bytes;
        traffic.messages += volume.messages;
        traffic.bytes += volume.bytes;
    }
    traffic.signatures = facts.tallies.iter().map(|tally| tally.signatures).sum();
    traffic.node_signatures =
        (mode == Mode::Sim).then(|| facts.tallies.iter().map(|tally| tally.node_signatures).sum());

    let nodes = facts.storage.len().max(1) as u64;
    let storage = || facts.storage.values();
    traffic.stored_bytes_per_node = storage().map(|storage| storage.database).sum::<u64>() / nodes;
    traffic.table_bytes_per_node = storage().map(|storage| storage.tables).sum::<u64>() / nodes;
    traffic.history_bytes_per_node = storage().map(|storage| storage.history).sum::<u64>() / nodes;
    traffic
}

/// All that the nodes logged, in the order of time.
pub(super) fn log(trace: &Trace) -> Vec<Line> {
    let mut time = Duration::ZERO;
    let mut lines = Vec::new();
    for (node, observation) in trace {
        match observation {
            Observation::At(now) => time = *now,
            Observation::Logged(entry) => {
                lines.push(Line { time, node: *node, entry: entry.clone() })
            }
            _ => {}
        }
    }
    // Real processes are read by a thread each, so their lines may be a little out of order.
    lines.sort_by_key(|line| line.time);
    lines
}
