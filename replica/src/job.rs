//! Heavy work that the driver may run on other threads, so that it never holds up a round.
//!
//! A subsystem starts a job and keeps its [`Task`]. The driver runs the [`Job`], and then gives the replica
//! [`Input::JobDone`](crate::Input::JobDone), in whose turn the subsystem takes the result. A job owns all that it
//! reads and changes nothing, so it may run at any time, in any order and on any thread.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

type Work = Box<dyn FnOnce() + Send>;

fn lock<T>(slot: &Mutex<T>) -> MutexGuard<'_, T> {
    slot.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Whether the round in progress waits for a job.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Urgency {
    Round,
    Background,
}

/// Work for a driver that has asked for it by [`Machine::hand_out_jobs`](crate::Machine::hand_out_jobs).
#[derive(Clone)]
pub struct Job {
    urgency: Urgency,
    /// It is shared because outputs can be cloned. The first clone that is run takes it.
    work: Arc<Mutex<Option<Work>>>,
}

impl Job {
    pub(crate) fn new<T: Send + 'static>(
        urgency: Urgency,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> (Self, Task<T>) {
        let task = Task(Arc::default());
        let slot = Arc::downgrade(&task.0);
        let work: Work = Box::new(move || {
            if let Some(slot) = slot.upgrade() {
                let result = work();
                *lock(&slot) = Some(result);
            }
        });
        (Self { urgency, work: Arc::new(Mutex::new(Some(work))) }, task)
    }

    /// Whether the round in progress waits for it. Such a job should run before all others.
    pub fn is_for_round(&self) -> bool {
        self.urgency == Urgency::Round
    }

    /// Does the work. The replica must then be given [`Input::JobDone`](crate::Input::JobDone).
    pub fn run(self) {
        let work = lock(&self.work).take();
        if let Some(work) = work {
            work();
        }
    }
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job").field("urgency", &self.urgency).finish_non_exhaustive()
    }
}

/// The result of a job, once that has run. Dropping it cancels a job that has not begun.
pub(crate) struct Task<T>(Arc<Mutex<Option<T>>>);

impl<T> Task<T> {
    /// The result, the first time that it is asked for after the job has run.
    pub(crate) fn take(&mut self) -> Option<T> {
        lock(&self.0).take()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_runs_once_and_not_at_all_if_its_task_is_dropped() {
        let (job, mut task) = Job::new(Urgency::Round, || 7);
        assert_eq!(task.take(), None);
        job.clone().run();
        assert_eq!(task.take(), Some(7));
        job.run();
        assert_eq!(task.take(), None);

        let (job, task) = Job::new(Urgency::Round, || unreachable!("it was cancelled"));
        drop::<Task<()>>(task);
        job.run();
    }
}
