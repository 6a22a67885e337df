//! Traffic for a testnet of real processes: a steady load, a replayed file and the benchmark. All
//! three submit their transfers through one load generator.

pub mod bench;
mod generator;
pub mod load;
pub mod replay;
