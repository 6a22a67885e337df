//! Scenarios in the simulator, and the files that people write for this crate.

#![cfg(test)]

mod files;
mod liveness;
mod scenarios;
