//! The text of `vers status`.

use std::fmt::Display;
use std::time::Duration;

use indicatif::HumanDuration;
use vers_chain::{Spec, verification};
use vers_node::api::{HistoryProgress, Status};

use crate::output::{bytes, count, list, or_dash, row, table};

/// Sealing lags the window by a span, so only more unsealed rounds than this are worth a line.
const UNSEALED_ROUNDS: u64 = 1_024;

pub(crate) fn text(status: &Status, peers: usize) -> String {
    if let Some(upstream) = &status.upstream {
        return mirror_text(status, upstream);
    }
    let Status { node, nodes, shards, liars, state, lag, .. } = status;
    let keeps = status.keeps.map_or("no shard".into(), |shard| format!("shard {shard}"));
    let needed = nodes_needed(status) - 1;
    let mut rows = vec![
        row!["chain", format!("{} ({})", status.name, status.chain)],
        row![
            "network",
            format!("{}, {}, tolerance {liars}", count(nodes, "node"), count(shards, "shard"))
        ],
        row!["peers", format!("{peers} connected, and rounds need {needed}")],
        row!["node", format!("{node}, keeping {keeps}")],
        row![
            "state",
            if *lag > 1 && status.fork.is_none() {
                format!("{state}, {lag} rounds behind its peers")
            } else {
                state.to_string()
            }
        ],
        row!["version", status.version.as_deref().unwrap_or("an older release")],
        row!["round", status.round],
        row!["epoch", status.epoch],
        row!["accounts", by_shard(&status.accounts)],
        row![
            "share",
            format!(
                "{:.0}% of the whole state, since it is as long as the largest shard",
                100.0 * status.share_ratio()
            )
        ],
        row!["mempool", status.mempool],
        row!["fees", crate::fees::in_words(status.fees())],
        row!["burned", status.burned],
        row!["jailed", list(&status.jailed)],
        row![
            "storage",
            format!(
                "{} of tables, {} on disk",
                bytes(status.table_bytes),
                bytes(status.stored_bytes)
            )
        ],
    ];
    rows.extend(member_rows(status));
    if let Some(fork) = status.fork {
        rows.push(row!["fork", fork]);
    }
    for problem in &status.peer_problems {
        rows.push(row!["problem", problem.replace(char::is_control, " ")]);
    }
    if let Some(repair) = status.repair {
        rows.push(row![
            "repair",
            format!("{} of {} rows checked, {} mended", repair.checked, repair.rows, repair.mended)
        ]);
    }
    if status.unindexed_rounds > 0 {
        rows.push(row!["index", format!("{} rounds to add", status.unindexed_rounds)]);
    }
    if status.missed_rounds > 0 {
        rows.push(row!["history", format!("{} missed rounds to fetch", status.missed_rounds)]);
    }
    if let Some(progress) = status.history_progress {
        rows.push(row!["progress", progress_text(progress)]);
    }
    if status.unsealed_rounds > UNSEALED_ROUNDS {
        rows.push(row!["sealing", format!("{} old rounds to seal", status.unsealed_rounds)]);
    }
    table(rows)
}

/// How many nodes a round needs, this one included: a quorum, and enough reports to decode.
fn nodes_needed(status: &Status) -> usize {
    let to_decode = verification::params(status.shards, status.liars).group_threshold() as usize;
    Spec::quorum_among(status.nodes).max(to_decode)
}

fn by_shard(counts: &[impl Display]) -> String {
    list(counts.iter().enumerate().map(|(shard, count)| format!("{count} in shard {shard}")))
}

fn mirror_text(status: &Status, upstream: &str) -> String {
    let mut rows = vec![
        row!["chain", format!("{} ({})", status.name, status.chain)],
        row!["mirror of", upstream],
        row!["state", status.state],
        row!["version", or_dash(status.version.as_ref())],
        row![
            "round",
            format!("{}, which is {} behind the last that is known", status.round, status.lag)
        ],
        row!["epoch", status.epoch],
        row!["accounts", by_shard(&status.accounts)],
        row!["fees", crate::fees::in_words(status.fees())],
        row!["storage", format!("{} on disk", bytes(status.stored_bytes))],
    ];
    rows.extend(status.peer_problems.iter().map(|problem| row!["problem", problem]));
    table(rows)
}

/// Who is down and what that leaves. An older release does not tell, and nor does a node that has stopped at a fork.
fn member_rows(status: &Status) -> Vec<[String; 2]> {
    if status.live_keepers.is_empty() {
        return Vec::new();
    }
    let up = status.nodes.saturating_sub(status.down_nodes.len());
    let outlook = match nodes_needed(status).saturating_sub(up) {
        0 => format!("{} more may fail", status.spare_nodes),
        missing => format!("{missing} must return before rounds go on"),
    };
    let mut rows = vec![
        row!["down", format!("{}; {outlook}", list(&status.down_nodes))],
        row!["keepers up", by_shard(&status.live_keepers)],
    ];
    for (shard, _) in status.live_keepers.iter().enumerate().filter(|(_, keepers)| **keepers == 0) {
        rows.push(row![
            "problem",
            format!(
                "shard {shard} is frozen: none of its keepers is up, so its accounts cannot pay"
            )
        ]);
    }
    rows
}

fn progress_text(progress: HistoryProgress) -> String {
    let HistoryProgress { done, rounds, rounds_per_second, seconds_left, .. } = progress;
    let left = match seconds_left {
        Some(seconds) => format!("about {} left", HumanDuration(Duration::from_secs(seconds))),
        None => "none has come lately".into(),
    };
    let percent = 100.0 * done as f64 / rounds.max(1) as f64;
    format!("{:.0}% of {rounds} rounds, at {rounds_per_second} a second; {left}", percent.floor())
}
