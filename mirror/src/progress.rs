//! What the follower tells the server.

use std::sync::Arc;
use std::time::{Duration, Instant};

use vers_chain::{NodeIndex, Round, Spec, Tip};
use vers_client::api::{State, Status};
use vers_client::{CertifiedOutcome, Epochs};

/// A mirror's `node` in its status. No member can have this index.
const NO_NODE: NodeIndex = NodeIndex(u16::MAX);
/// A mirror that keeps up is this far behind at most.
pub(crate) const USUAL_LAG: u64 = 16;

#[derive(Clone)]
pub(crate) struct Progress {
    /// The last round in the database.
    pub(crate) tip: Tip,
    /// The epochs that it has audited. They are told before the database shows their rounds.
    pub(crate) epochs: Epochs,
    /// The latest certificate of a round in the database.
    pub(crate) certified: Option<Arc<CertifiedOutcome>>,
    /// The latest round that is known to be final.
    pub(crate) goal: Round,
    /// When an upstream last gave something new and true.
    pub(crate) advanced: Option<Instant>,
    /// The upstream that is being followed, by its place among them.
    pub(crate) upstream: usize,
    /// For each upstream, what went wrong when it was last followed.
    pub(crate) problems: Vec<Option<String>>,
    pub(crate) faults: u64,
    pub(crate) checked_signatures: u64,
}

/// For how long a healthy chain of this epoch may show no new round.
pub(crate) fn patience(spec: &Spec) -> Duration {
    let settings = spec.settings();
    Duration::from_millis(
        5_000 + 2 * u64::from(settings.idle_ms) + 20 * u64::from(settings.step_ms),
    )
}

impl Progress {
    fn lag(&self) -> u64 {
        self.goal.minus(self.tip.round.0).0
    }

    pub(crate) fn state(&self) -> State {
        match self.advanced {
            Some(at) if at.elapsed() < patience(self.epochs.latest()) => {
                if self.lag() > USUAL_LAG {
                    State::Behind
                } else {
                    State::Running
                }
            }
            _ => State::Stalled,
        }
    }

    pub(crate) fn status(&self) -> Status {
        let mut status =
            Status::new(self.epochs.at(self.tip.round.next()), NO_NODE, &self.tip, self.state());
        status.lag = self.lag();
        status.peer_problems = self.problems.iter().flatten().cloned().collect();
        status.checked_signatures = self.checked_signatures;
        status
    }
}
