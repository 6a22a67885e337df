//! Whether rounds keep their pace under readers, floods and a large state. Each case runs 5 node processes in 2
//! shards, with the default limits, unless it says otherwise.
//!
//! ```sh
//! scripts/confined.sh cargo bench --bench rounds_first
//! ```
//!
//! Words after `--` choose cases by name. `VERS=path` measures another binary, and `BASELINE=path` runs each case on a
//! second one too. It needs Linux, two cores, 16 GiB of memory and as much disk.

#![allow(missing_docs, clippy::unwrap_used, clippy::expect_used)]

mod cores;
mod fees;
#[path = "../../tests/suite/hosts/mod.rs"]
mod hosts;
mod network;
mod readers;
mod state;

use std::path::Path;

type Case = fn(&Path) -> String;

const CASES: [(&str, Case); 9] = [
    ("readers", readers::of_an_old_round),
    ("receipt", readers::of_an_old_receipt),
    ("slow-readers", readers::that_are_slow),
    ("fee", fees::under_overload),
    ("state", state::rounds),
    ("restart", state::restart),
    ("ten-million", state::ten_million),
    ("cores", cores::one_and_two),
    ("processor", cores::time_per_transfer),
];

fn main() {
    hosts::run_cases(&CASES);
}
