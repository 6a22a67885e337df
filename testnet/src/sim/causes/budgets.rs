//! An honest node stays within its budgets at every peer, so no honest peer ever drops its messages.

use vers_node::Replica;

use super::Lapse;
use crate::sim::Simulation;

impl Simulation {
    /// Checks whose messages an honest node has dropped since it started.
    pub(super) fn check_budgets(&self, replica: &Replica) -> Option<Lapse> {
        let is_honest = |peer| !self.scenario.is_faulty(peer) && !self.impersonated.contains(&peer);
        let (peer, count) = replica.unpaid_messages().find(|&(peer, _)| is_honest(peer))?;
        Some(Lapse {
            expected: "that every honest peer stays within its budgets".into(),
            found: format!("{count} messages of node {peer} were dropped"),
        })
    }
}
