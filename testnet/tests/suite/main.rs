//! Scenarios in the simulator, and the files that people write for this crate.

#![cfg(test)]

mod attackers;
mod experiments;
mod files;
mod liveness;
mod reports;
mod scenarios;
