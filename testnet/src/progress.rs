//! Telling a caller how far a long job has come, and letting it stop the job.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use crate::Error;

/// How often a condition is looked at while it is awaited.
pub(crate) const POLL: Duration = Duration::from_millis(20);

/// How far one stage of a job has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What is being done.
    pub stage: &'static str,
    /// How much of it is done.
    pub done: u64,
    /// How much there is.
    pub total: u64,
}

/// Called often while a job runs. If it breaks, the job cleans up and ends in
/// [`Error::Interrupted`].
pub type Watcher<'a> = dyn FnMut(Progress) -> ControlFlow<()> + 'a;

/// The [`Watcher`] that lets every job run.
pub fn unwatched(_: Progress) -> ControlFlow<()> {
    ControlFlow::Continue(())
}

pub(crate) fn tell(
    watcher: &mut Watcher,
    stage: &'static str,
    done: u64,
    total: u64,
) -> Result<(), Error> {
    match watcher(Progress { stage, done: done.min(total), total }) {
        ControlFlow::Continue(()) => Ok(()),
        ControlFlow::Break(()) => Err(Error::Interrupted),
    }
}

/// Polls until there is a value.
pub(crate) fn wait_for<T>(
    what: &'static str,
    limit: Duration,
    mut poll: impl FnMut() -> Result<Option<T>, Error>,
) -> Result<T, Error> {
    let started = Instant::now();
    loop {
        match poll()? {
            Some(value) => return Ok(value),
            None if started.elapsed() > limit => {
                return Err(Error::Timeout { what, seconds: limit.as_secs() });
            }
            None => std::thread::sleep(POLL),
        }
    }
}
