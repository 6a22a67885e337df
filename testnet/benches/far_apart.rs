//! 100 nodes in 16 shards, 50 ms apart on links of 100 Mbit/s, with 1 MB of blocks in each round.
//! It prints how long the rounds take by the simulator's clock, so every run gives the same.

#![allow(missing_docs, clippy::unwrap_used)]

use std::path::Path;

use vers_testnet::{Scenario, unwatched};

const NETWORK: &str = "
rounds = 4
network = { nodes = 100, shards = 16, step_ms = 100 }
load = { transfers_per_round = 625 }
links = { mbit = 100, delay_ms = 50, jitter_ms = 0 }
";

fn main() {
    let cases: [(&str, Vec<u16>); 4] = [
        ("all up", Vec::new()),
        ("every third node down", (1..100).step_by(3).collect()),
        ("the last 33 down", (67..100).collect()),
        // All leaders of round 4 are up.
        ("the first 33 proposers of round 4 down", (4..37).collect()),
    ];
    for (case, down) in cases {
        let mut text = NETWORK.to_owned();
        if !down.is_empty() {
            text += &format!("attack = [{{ kind = \"crash\", nodes = {down:?} }}]");
        }
        let scenario = Scenario::parse(&text, Path::new(case)).unwrap();
        let report = scenario.simulate(&mut unwatched).unwrap();
        assert!(report.passed, "{report}");
        let durations: Vec<_> =
            report.rounds.iter().filter_map(|round| round.duration_ms).collect();
        println!("{case}: {durations:?} ms");
    }
}
