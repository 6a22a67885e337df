//! The runner's part in a scenario: stopping and starting nodes, and knowing when the run is over.
//! The simulator and the launcher both carry out what is scheduled here.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use vers_chain::{NodeIndex, Round};
use vers_consensus::{Time, Timing};

use crate::Scenario;
use crate::judge::trace::Observation;
use crate::scenario::{Kind, Outage, ScheduledOutage, Stop};

/// How many rounds past its end a run waits for a faulty node. The judge asks nothing of one, and a node
/// that garbles its own requests may never catch up.
const ROUNDS_FOR_FAULTY: u64 = 8;

/// What the runner has to do to a node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum NodeAction {
    /// Kill the node if it still runs, and start it again.
    Restart {
        node: NodeIndex,
        /// Its outages up to this round are behind it.
        since: Round,
        /// How it stopped, which decides what its disk has lost.
        stop: Stop,
    },
    /// Let a paused node go on.
    Resume(NodeIndex),
    /// Start the node that this epoch admits, in place of any other that has its index.
    Join { node: NodeIndex, epoch: u32, since: Round },
}

/// A node that is in an outage.
struct Away {
    outage: Outage,
    began: Time,
}

/// A kill that is still to come.
struct Kill {
    at: Time,
    /// The nodes among which its victim is drawn.
    candidates: Vec<NodeIndex>,
}

/// Decides when nodes are killed, restarted and resumed, and when the run is over.
pub(crate) struct FaultScheduler {
    scenario: Arc<Scenario>,
    /// That of the slowest epoch.
    timing: Timing,
    rng: ChaCha8Rng,
    /// The last round that any node has finalized.
    tip: Round,
    /// When the run last came closer to its end.
    progressed: Time,
    /// For each node, the last round that it finalized with tables that it trusts.
    last_sound_round: Vec<Round>,
    /// The honest nodes that have yet to show their shares of all rounds.
    owe_history: BTreeSet<NodeIndex>,
    /// For each node, the last round of its latest outage.
    outage_end: Vec<Round>,
    away: BTreeMap<NodeIndex, Away>,
    /// For each node, the latest epoch that it has entered.
    entered: Vec<u32>,
    /// The latest epoch whose joiner, if it has one, was started.
    staffed: u32,
    kills: Vec<Kill>,
    restarts: u32,
}

impl FaultScheduler {
    pub(crate) fn new(scenario: Arc<Scenario>) -> Self {
        let nodes = scenario.script.last().next_node.index();
        let timings =
            scenario.script.networks().iter().map(|network| Timing::new(&network.settings));
        let all = (0..scenario.blueprint.nodes).map(NodeIndex);
        Self {
            owe_history: all.filter(|&node| !scenario.is_faulty(node)).collect(),
            timing: timings
                .max_by_key(|timing| timing.deadline())
                .unwrap_or(Timing::new(&scenario.blueprint.settings)),
            entered: vec![0; nodes],
            staffed: 0,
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

    /// Whether no node is away, about to be killed, or yet to join.
    pub(crate) fn is_quiet(&self) -> bool {
        let awaits_joiner = (self.staffed + 1..=self.epoch())
            .any(|epoch| self.scenario.script.joiner(epoch).is_some());
        self.kills.is_empty() && self.away.is_empty() && !awaits_joiner
    }

    /// The latest epoch that any node has entered.
    fn epoch(&self) -> u32 {
        self.entered.iter().copied().max().unwrap_or(0)
    }

    fn members(&self, epoch: u32) -> impl Iterator<Item = NodeIndex> {
        self.scenario.script.network(epoch).members.iter().map(|member| member.node)
    }

    /// Moves on to the next epoch, and gives the start of its joiner. Until the honest nodes that are up
    /// have entered it, they may need the node that this replaces.
    fn take_join(&mut self) -> Option<NodeAction> {
        debug_assert!(
            self.staffed <= self.epoch(),
            "a joiner starts only once its epoch has begun"
        );
        while self.staffed < self.epoch() {
            let epoch = self.staffed + 1;
            let Some(node) = self.scenario.script.joiner(epoch) else {
                self.staffed = epoch;
                continue;
            };
            let is_awaited = |&other: &NodeIndex| {
                other != node && !self.scenario.is_faulty(other) && !self.is_away(other)
            };
            if self
                .members(epoch)
                .filter(is_awaited)
                .any(|other| self.entered[other.index()] < epoch)
            {
                return None;
            }
            self.staffed = epoch;
            self.away.remove(&node);
            self.entered[node.index()] = epoch;
            self.last_sound_round[node.index()] = Round(0);
            if !self.scenario.is_faulty(node) {
                self.owe_history.insert(node);
            }
            return Some(NodeAction::Join { node, epoch, since: self.outage_end[node.index()] });
        }
        None
    }

    pub(crate) fn observe(&mut self, now: Time, node: NodeIndex, observation: &Observation) {
        match *observation {
            Observation::Final { ref outcome, tables, .. } => {
                if tables.is_some() {
                    self.last_sound_round[node.index()] = outcome.round;
                }
                self.reach(now, outcome.round);
            }
            Observation::Entered(epoch) => {
                // A testnet that goes through its scenario again and again may be amended by hand too.
                if let Some(entered) = self.entered.get_mut(node.index()) {
                    *entered = epoch.max(*entered);
                }
            }
            Observation::HistoryShare { .. } => {
                self.owe_history.remove(&node);
            }
            Observation::OutageBegan(ScheduledOutage { outage, until }) => {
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
        if self.tip < self.scenario.closing_round() {
            self.progressed = now;
        }
        self.tip = round;
        // A round's kills fall in the time that follows its end, since nothing tells when the
        // first round begins.
        for kind in self.scenario.attacks_in(round) {
            if let Kind::Kill { nodes, count } = kind {
                for _ in 0..*count {
                    // A busy round takes a little over one step.
                    let delay = self.rng.random_range(Duration::ZERO..self.timing.step * 5 / 4);
                    self.kills.push(Kill { at: now + delay, candidates: nodes.clone() });
                }
            }
        }
    }

    /// Removes the outages that are over and the kills that are due, and gives their actions.
    pub(crate) fn take_due_actions(&mut self, now: Time) -> Vec<NodeAction> {
        let mut actions = Vec::from_iter(self.take_join());
        for (node, away) in mem::take(&mut self.away) {
            let since = self.outage_end[node.index()];
            let is_over = match away.outage.duration {
                Some(duration) => now >= away.began + duration,
                None => self.tip >= since,
            };
            if !is_over {
                self.away.insert(node, away);
            } else if away.outage.stop == Stop::Pause {
                actions.push(NodeAction::Resume(node));
            } else {
                actions.push(NodeAction::Restart { node, since, stop: away.outage.stop });
                self.restarts += 1;
            }
        }
        for mut kill in mem::take(&mut self.kills) {
            if kill.at > now {
                self.kills.push(kill);
                continue;
            }
            kill.candidates.retain(|&node| {
                !self.is_away(node) && self.members(self.staffed).any(|member| member == node)
            });
            if let Some(&node) = kill.candidates.choose(&mut self.rng) {
                let since = self.outage_end[node.index()];
                actions.push(NodeAction::Restart { node, since, stop: Stop::Crash });
                self.restarts += 1;
            }
        }
        actions
    }

    /// Whether every node has reached the closing round with all its history, or the run has stood
    /// still for `patience` steps more than its attacks can explain.
    pub(crate) fn is_over(&self, now: Time, patience: u32) -> bool {
        let closing = self.scenario.closing_round();
        let has_closed = |node: NodeIndex| {
            let is_there = self.last_sound_round[node.index()] >= closing;
            let is_given_up =
                self.scenario.is_faulty(node) && self.tip >= closing.plus(ROUNDS_FOR_FAULTY);
            !self.owe_history.contains(&node) && (is_there || is_given_up)
        };
        let is_done = self.is_quiet() && self.members(self.epoch()).all(has_closed);
        let allowed = self.timing.deadline() + self.timing.step * patience + self.attack_delay();
        is_done || now > self.progressed + allowed
    }

    /// For how long the attacks may hold up one round: their own delays, and a failed attempt,
    /// each longer than the one before, for every node that will not propose.
    fn attack_delay(&self) -> Duration {
        let mut delays = Duration::ZERO;
        let mut attempts = 0;
        for attack in &self.scenario.attacks {
            match &attack.kind {
                Kind::Withhold { delay, .. } | Kind::Partition { duration: delay, .. } => {
                    delays += *delay
                }
                Kind::Discrepancy(attack) => {
                    delays += attack.delays.iter().copied().max().unwrap_or_default()
                }
                Kind::Outage { nodes, outage } => {
                    delays += outage.duration.unwrap_or_default();
                    attempts += nodes.len() as u32;
                }
                Kind::BadProposal { nodes, .. }
                | Kind::Twins { nodes }
                | Kind::Steered { nodes }
                | Kind::Garble { nodes } => attempts += nodes.len() as u32,
                _ => {}
            }
        }
        for rule in &self.scenario.rules {
            delays += rule.longest_wait();
            if rule.is_faulty {
                attempts += rule.from.len() as u32;
            }
        }
        let attempts = attempts.min(u32::from(self.scenario.blueprint.nodes) / 3);
        let longest = self.timing.stretched(Timing::MAX_STRETCH);
        delays + longest.step * (0..attempts).map(|attempt| 12 + 6 * attempt).sum()
    }
}
