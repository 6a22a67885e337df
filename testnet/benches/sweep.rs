//! A sweep of 1,000 runs of the scenario `discrepancy`, on all cores.

#![allow(missing_docs, clippy::unwrap_used)]

use std::time::Instant;

use vers_testnet::{Scenario, sweep, unwatched};

fn main() {
    let (scenario, started) = (Scenario::find("discrepancy").unwrap(), Instant::now());
    let results = sweep::run(&scenario, &[], 1_000, &mut unwatched).unwrap();
    assert_eq!(results.rows[0].get("passed"), Some(1.0), "{:?}", results.rows[0].failure);
    println!("1,000 runs of discrepancy: {:.1?}", started.elapsed());
}
