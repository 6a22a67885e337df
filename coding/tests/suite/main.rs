//! The library, through its public interface.

#![cfg(test)]

mod decoder;
mod lab;
mod laws;
mod params;
mod scaled;

use proptest::test_runner::{Config, RngSeed};

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() }
}
