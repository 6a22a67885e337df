//! Work on the database for which no round waits: writing snapshots of the tables, and coding the rounds that have
//! left the window.
//!
//! Coding is a job. A snapshot is not, since the database has one writer and a job would need a copy of the tables.
//! It is written in small parts between the node's other work instead.

use std::time::Duration;

use vers_chain::store::StoreError;
use vers_consensus::Time;

use crate::context::{Context, Timer};
use crate::job::{Task, Urgency};
use crate::storage::Coded;

/// The time between two parts of a snapshot. With parts of 256 KiB, that is 13 MB a second.
const PART_PAUSE: Duration = Duration::from_millis(20);

#[derive(Default)]
pub(crate) struct Upkeep {
    next_part: Time,
    coding: Option<Task<Coded>>,
}

impl Upkeep {
    pub(crate) fn tend(&mut self, context: &mut Context) -> Result<(), StoreError> {
        if context.chain.is_writing_snapshot()
            && context.timers.alarm(Timer::Snapshot).repeats(&mut self.next_part, PART_PAUSE)
        {
            context.chain.write_snapshot_part()?;
        }

        if let Some(coded) = self.coding.as_mut().and_then(Task::take) {
            self.coding = None;
            context.chain.archive.store_coded(&coded)?;
        }
        if self.coding.is_none()
            && let Some(uncoded) = context.chain.archive.next_uncoded()?
        {
            self.coding = Some(context.start_job(Urgency::Background, move || uncoded.code()));
        }
        Ok(())
    }
}
