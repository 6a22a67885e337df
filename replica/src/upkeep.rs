//! Work on the database for which no round waits: writing snapshots of the tables, coding the rounds that have
//! left the window, and sealing those in spans.
//!
//! Coding is a job. A snapshot is not, since the database has one writer and a job would need a copy of the tables.
//! It is written in small parts between the node's other work instead. Sealing goes one span at a time likewise.

use std::time::Duration;

use vers_chain::store::StoreError;
use vers_consensus::Time;

use crate::context::{Context, Timer};
use crate::job::{Task, Urgency};
use crate::storage::Coded;
use crate::wire::Version;

/// The time between two parts of a snapshot. With parts of 256 KiB, that is 13 MB a second.
const PART_PAUSE: Duration = Duration::from_millis(20);

/// The time between the sealing of two spans, which paces the migration of an older database: at most 3,200 rounds a
/// second.
const SEALING_PAUSE: Duration = Duration::from_millis(20);
/// The same while the chain carries transfers. Sealing a span takes some milliseconds, which those would wait for.
const BUSY_SEALING_PAUSE: Duration = Duration::from_millis(200);

#[derive(Default)]
pub(crate) struct Upkeep {
    next_part: Time,
    next_sealing: Time,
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
        self.seal(context)
    }

    fn seal(&mut self, context: &mut Context) -> Result<(), StoreError> {
        // A node of wire version 1 cannot follow an amendment, so none is a member after one.
        if !context.chain.archive.may_seal()
            && (context.roster.epoch() > 0 || context.peers.have_all_spoken(Version::Two))
        {
            context.chain.archive.allow_sealing();
        }
        if let Some(span) = context.chain.archive.span_to_seal()
            && context.timers.alarm(Timer::Sealing).is_due_or_set(self.next_sealing)
        {
            context.chain.archive.seal(span)?;
            let counts = context.chain.archive.transfer_counts(context.tip().round)?;
            let is_busy = counts.is_some_and(|counts| counts.iter().any(|&count| count > 0));
            let pause = if is_busy { BUSY_SEALING_PAUSE } else { SEALING_PAUSE };
            self.next_sealing = context.now() + pause;
            context.timers.alarm(Timer::Sealing).set(self.next_sealing);
        }
        Ok(())
    }
}
