//! The runner's part in a scenario: stopping and starting nodes, and knowing when the run is over.
//! The simulator and the launcher both carry out what is scheduled here.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use vers_chain::{NodeIndex, Round};
use vers_consensus::{Time, Timing};

use crate::Scenario;
use crate::judge::trace::Observation;
use crate::scenario::{Kind, Outage, Stop};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum NodeAction {
    /// Kill the node if it still runs, and start it again.
    Restart {
        node: NodeIndex,
        /// Its outages up to this round are behind it.
        since: Round,
        /// Whether its database is deleted first.
        wipe: bool,
    },
    /// Let a paused node go on.
    Resume(NodeIndex),
}

/// A node that is in an outage.
struct Away {
    outage: Outage,
    began: Time,
}

pub(crate) struct FaultScheduler {
    scenario: Arc<Scenario>,
    timing: Timing,
    rng: ChaCha8Rng,
    /// The last round that any node has finalized.
    tip: Round,
    /// When the run last came closer to its end.
    progressed: Time,
    /// For each node, the last round that it finalized with tables that it trusts.
    last_sound_round: Vec<Round>,
    /// For each node, the last round of its latest outage.
    outage_end: Vec<Round>,
    away: BTreeMap<NodeIndex, Away>,
    /// Each coming kill, with the nodes that it may hit.
    kills: Vec<(Time, Vec<NodeIndex>)>,
    restarts: u32,
}

impl FaultScheduler {
    pub(crate) fn new(scenario: Arc<Scenario>) -> Self {
        let nodes = usize::from(scenario.blueprint.nodes);
        Self {
            timing: Timing::new(&scenario.blueprint.settings),
            rng: ChaCha8Rng::seed_from_u64(scenario.seed),
            scenario,
            tip: Round(0),
            progressed: Time::ZERO,
            last_sound_round: vec![Round(0); nodes],
            outage_end: vec![Round(0); nodes],
            away: BTreeMap::new(),
            kills: Vec::new(),
            restarts: 0,
        }
    }

    pub(crate) fn tip(&self) -> Round {
        self.tip
    }

    /// How often a node was killed and started again.
    pub(crate) fn restarts(&self) -> u32 {
        self.restarts
    }

    pub(crate) fn is_away(&self, node: NodeIndex) -> bool {
        self.away.contains_key(&node)
    }

    pub(crate) fn observe(&mut self, now: Time, node: NodeIndex, observation: &Observation) {
        match *observation {
            Observation::Final { ref outcome, tables, .. } => {
                if tables.is_some() {
                    self.last_sound_round[node.index()] = outcome.round;
                }
                self.reach(now, outcome.round);
            }
            Observation::OutageBegan(outage, until) => {
                self.outage_end[node.index()] = until;
                self.away.insert(node, Away { outage, began: now });
            }
            _ => {}
        }
    }

    /// Notes that `round` is final.
    pub(crate) fn reach(&mut self, now: Time, round: Round) {
        if round <= self.tip {
            return;
        }
        if self.tip < closing_round(&self.scenario) {
            self.progressed = now;
        }
        self.tip = round;
        // A round's kills fall in the time that follows its end, since nothing tells when the
        // first round begins.
        for kind in self.scenario.attacks_in(round) {
            if let Kind::Kill { nodes, count } = kind {
                // A busy round takes a little over one step.
                let moments = (0..*count)
                    .map(|_| now + self.rng.random_range(Duration::ZERO..self.timing.step * 5 / 4));
                self.kills.extend(moments.map(|moment| (moment, nodes.clone())));
            }
        }
    }

    /// What has to be done by now.
    pub(crate) fn take_due_actions(&mut self, now: Time) -> Vec<NodeAction> {
        let mut actions = Vec::new();
        self.away.retain(|&node, Away { outage, began }| {
            let since = self.outage_end[node.index()];
            let is_over =
                outage.duration.map_or(self.tip >= since, |duration| now >= *began + duration);
            actions.extend(is_over.then_some(match outage.stop {
                Stop::Pause => NodeAction::Resume(node),
                stop => NodeAction::Restart { node, since, wipe: stop == Stop::Wipe },
            }));
            !is_over
        });
        for (_, mut nodes) in self.kills.extract_if(.., |(moment, _)| *moment <= now) {
            nodes.retain(|node| !self.away.contains_key(node));
            let victim = nodes.choose(&mut self.rng);
            actions.extend(victim.map(|&node| NodeAction::Restart {
                node,
                since: self.outage_end[node.index()],
                wipe: false,
            }));
        }
        self.restarts +=
            actions.iter().filter(|action| matches!(action, NodeAction::Restart { .. })).count()
                as u32;
        actions
    }

    /// Whether every node has seen the run out, or the run has stood still for `patience` steps
    /// more than its attacks can explain.
    pub(crate) fn is_over(&self, now: Time, patience: u32) -> bool {
        let closing = closing_round(&self.scenario);
        let is_done = self.kills.is_empty()
            && self.away.is_empty()
            && self.last_sound_round.iter().all(|&round| round >= closing);
        is_done
            || now
                > self.progressed
                    + self.timing.deadline()
                    + self.timing.step * patience
                    + self.explained()
    }

    /// For how long the attacks may hold up one round: their own delays, and a failed attempt,
    /// each longer than the one before, for every node that will not propose.
    fn explained(&self) -> Duration {
        let (mut delays, mut attempts) = (Duration::ZERO, 0);
        for attack in &self.scenario.attacks {
            match &attack.kind {
                Kind::Withhold { delay, .. } | Kind::Partition { duration: delay, .. } => {
                    delays += *delay
                }
                Kind::Outage { nodes, outage } => {
                    delays += outage.duration.unwrap_or_default();
                    attempts += nodes.len() as u32;
                }
                Kind::BadProposal { nodes, .. } | Kind::Twins { nodes } => {
                    attempts += nodes.len() as u32
                }
                _ => {}
            }
        }
        let attempts = attempts.min(u32::from(self.scenario.blueprint.nodes) / 3);
        delays + self.timing.step * (0..attempts).map(|attempt| 12 + 6 * attempt).sum()
    }
}

/// The round that every node must finalize for a run to end. The one after the scenario's last
/// settles who lied in that, and a damaged share takes up to two more to be noticed.
pub(crate) fn closing_round(scenario: &Scenario) -> Round {
    let corrupts =
        scenario.attacks.iter().any(|attack| matches!(attack.kind, Kind::CorruptShare { .. }));
    scenario.rounds.plus(if corrupts { 3 } else { 1 })
}
