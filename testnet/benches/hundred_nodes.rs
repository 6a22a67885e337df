//! 100 nodes in 16 shards, 10 rounds under attack, in the simulator. One run is long enough.

#![allow(missing_docs, clippy::unwrap_used)]

use std::path::Path;
use std::time::Instant;

use vers_testnet::{Scenario, unwatched};

const SCENARIO: &str = r#"
rounds = 10
network = { nodes = 100, shards = 16, jail_rounds = 0 }
load = { transfers_per_round = 20 }
attack = [
    { kind = "discrepancy", shards = [0, 1], versions = 2 },
    { kind = "invalid-block", shards = [2], fault = "overspend" },
    { kind = "lie", nodes = [90, 91, 92, 93, 94, 95, 96, 97, 98, 99], how = "noise" },
]
expect = [
    { shards = [0, 1], verdict = "equivocated", path = "converged" },
    { shard = 2, reason = "wrong-balance" },
    { shards = [3, 15], verdict = "accepted" },
]
"#;

fn main() {
    let started = Instant::now();
    let report = Scenario::parse(SCENARIO, Path::new("hundred nodes"))
        .unwrap()
        .simulate(&mut unwatched)
        .unwrap();
    assert!(report.passed, "{report}");
    println!("100 nodes, 16 shards, 10 rounds under attack: {:.1?}", started.elapsed());
}
