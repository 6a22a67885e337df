//! What a node's process has used, as Linux tells it.

use std::time::Duration;
use std::{fs, io};

use vers_chain::NodeIndex;

use super::Testnet;
use crate::Error;

/// The resources of one process.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// The processor time of all its threads, in user and in kernel mode.
    pub cpu: Duration,
    /// Its resident memory.
    pub memory_bytes: u64,
}

impl Testnet {
    /// What a running node has used. This needs Linux's `/proc`.
    pub fn usage(&self, node: NodeIndex) -> Result<Usage, Error> {
        let pid = self
            .home(node)
            .pid()
            .ok_or(Error::NodeStopped { node, cause: "it is not running".into() })?;
        let read = || {
            let stat = fs::read_to_string(format!("/proc/{pid}/stat"))?;
            // proc(5) counts fields from 1, and the second may hold spaces.
            let fields: Vec<_> =
                stat.rsplit(')').next().unwrap_or_default().split_whitespace().collect();
            let field = |number: usize| {
                fields
                    .get(number - 3)
                    .and_then(|text| text.parse::<u64>().ok())
                    .ok_or(io::ErrorKind::InvalidData)
            };
            let ticks = field(14)? + field(15)?;
            io::Result::Ok(Usage {
                cpu: Duration::from_secs_f64(
                    ticks as f64 / rustix::param::clock_ticks_per_second() as f64,
                ),
                memory_bytes: field(24)? * rustix::param::page_size() as u64,
            })
        };
        read().map_err(Error::io("read a node's processor time from /proc, which only Linux has"))
    }
}
