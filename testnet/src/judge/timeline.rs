//! The epochs of a run, from the amendments that its rounds accepted.

use std::collections::BTreeMap;

use vers_chain::{Round, Spec};

use super::trace::{Observation, Trace};

/// Never empty.
pub(super) struct Timeline(Vec<Spec>);

impl Timeline {
    /// It ends before an amendment that should not have been accepted, which `verdicts` then finds.
    pub(super) fn of(genesis: Spec, trace: &Trace) -> Self {
        let mut outcomes = BTreeMap::new();
        let mut blocks = Vec::new();
        for (_, observation) in trace {
            match observation {
                Observation::Final { outcome, .. } => {
                    outcomes.entry(outcome.round).or_insert(outcome);
                }
                Observation::SentBlock(block) if block.is_amending() => blocks.push(block),
                _ => {}
            }
        }
        let mut timeline = Self(vec![genesis]);
        for outcome in outcomes.into_values() {
            let spec = timeline.last();
            let accepted =
                blocks.iter().find(|block| outcome.accepted().any(|hash| hash == block.hash(spec)));
            let next =
                accepted.and_then(|block| spec.amended(&block.amendment().ok()?, outcome).ok());
            timeline.0.extend(next);
        }
        timeline
    }

    pub(super) fn at(&self, round: Round) -> &Spec {
        self.0.iter().rfind(|spec| spec.first_round() <= round).unwrap_or(&self.0[0])
    }

    pub(super) fn last(&self) -> &Spec {
        &self.0[self.0.len() - 1]
    }
}
