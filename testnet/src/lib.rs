//! Local Vers networks, and the means to attack and to measure them.
//!
//! - A [`Testnet`] is a folder of nodes, and a [`Fleet`] runs one process for each.
//! - A [`Scenario`] scripts attacks. It runs on a fleet or in a deterministic simulator, and either
//!   way ends in a [`Report`] that was checked against a plain, uncoded ledger.
//! - [`sweep`] simulates a scenario for many parameters, [`worst_case`] searches for its costliest attack, and
//!   [`explore`] makes up scenarios. An [`attacker`] is a program that steers faulty nodes.
//! - [`load`], [`replay`] and [`bench`](mod@bench) send traffic.
//!
//! There is no second copy of the protocol here. The simulator drives [`vers_node::Replica`], and an
//! adversary wraps one and rewrites what it sends.
//!
//! ```
//! use vers_testnet::{Scenario, unwatched};
//!
//! let report = Scenario::find("discrepancy")?.simulate(&mut unwatched)?;
//! assert!(report.passed);
//! assert_eq!(report.rounds[1].groups, [6, 6]);
//! # Ok::<(), vers_testnet::Error>(())
//! ```

mod adversary;
pub mod attacker;
mod blueprint;
mod error;
mod judge;
mod launcher;
mod parallel;
mod plot;
mod progress;
pub mod report;
mod scenario;
mod scheduler;
mod sim;
mod traffic;

pub use blueprint::{Blueprint, FUNDED_ACCOUNTS, FUNDS, account_key};
pub use error::Error;
pub use launcher::{
    Exit, Fleet, Follower, Launch, MirrorProcess, MirrorStatus, NodeStatus, Role, Testnet, Usage,
};
pub use progress::{Progress, Watcher, unwatched};
pub use report::Report;
pub use scenario::{Scenario, explore, sweep, worst_case};
pub use traffic::{bench, load, replay};
