//! Scenarios: a network, its load, the attacks on it, and what should come of them.

mod attack;
mod builtin;
mod check;
mod event;
pub mod explore;
mod file;
mod rounds;
mod rule;
mod script;
pub mod sweep;
pub mod worst_case;

use std::path::Path;
use std::time::Duration;

use vers_chain::{NodeIndex, Reason, Round, Shard};
use vers_node::api::VerdictKind;
use vers_node::home::text;

pub use self::attack::Fault;
pub(crate) use self::attack::{
    Attack, Equivocation, EvenSplit, Forgery, Kind, Lie, Outage, ScheduledOutage, Split, Stop, Via,
};
pub(crate) use self::event::{Event, Moment, Part, Party};
pub(crate) use self::rounds::Rounds;
pub(crate) use self::rule::{Action, Rule, Topic};
pub(crate) use self::script::Script;
use crate::report::{Grade, RoundPath};
use crate::{Blueprint, Error};

/// A scenario's network has these rows in each shard after the funded ones, which stay free for
/// people to send from.
pub(crate) mod rows {
    use std::ops::Range;

    /// The accounts that send and receive the scripted load.
    pub(crate) const LOAD: Range<u32> = crate::FUNDED_ACCOUNTS..crate::FUNDED_ACCOUNTS + 10;
    /// The account whose payments set the versions of a block apart.
    pub(crate) const ACCOMPLICE: u32 = LOAD.end;
    /// The account that an invalid block spends from.
    pub(crate) const CHEAT: u32 = ACCOMPLICE + 1;
    pub(crate) const COUNT: u32 = CHEAT + 1;
    /// In shard 0 of a scenario that adds shards: the account that opens those rows in each.
    pub(crate) const FUNDER: u32 = COUNT;
}

/// The simulator's network.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Links {
    pub(crate) delay: Duration,
    pub(crate) jitter: Duration,
    pub(crate) loss: f64,
    pub(crate) duplication: f64,
    pub(crate) clock_skew: Duration,
    /// The longest that one of a node's jobs takes.
    pub(crate) job_time: Duration,
    /// Each node's rate up and down, in bytes a second, if it has a limit.
    pub(crate) rate: Option<f64>,
}

impl Links {
    /// Whether every message that arrives does so within half a step, and jobs are quicker still.
    pub(crate) fn are_quick(&self, step: Duration) -> bool {
        self.delay + self.jitter <= step / 2 && self.rate.is_none() && self.job_time <= step / 8
    }
}

/// What should be found in some rounds. Whatever is `None` may be anything.
#[derive(Debug, Clone)]
pub(crate) struct Expectation {
    pub(crate) line: usize,
    pub(crate) rounds: Rounds,
    /// Without them, all that the round has.
    pub(crate) shards: Option<Vec<Shard>>,
    pub(crate) epoch: Option<u32>,
    pub(crate) verdict: Option<VerdictKind>,
    pub(crate) reason: Option<Reason>,
    pub(crate) path: Option<RoundPath>,
    pub(crate) groups: Option<Vec<usize>>,
    pub(crate) liars: Option<Vec<NodeIndex>>,
    pub(crate) polyshard: Option<Grade>,
    pub(crate) tags_only: Option<Grade>,
    /// Whether the run stalls in one of these rounds.
    pub(crate) stalled: Option<bool>,
    pub(crate) max_duration_ms: Option<u32>,
}

/// A scenario that has been checked, so that it can run.
#[derive(Debug, Clone)]
pub struct Scenario {
    text: String,
    pub(crate) name: String,
    pub(crate) rounds: Round,
    pub(crate) seed: u64,
    pub(crate) blueprint: Blueprint,
    pub(crate) transfers_per_round: u32,
    pub(crate) has_clients: bool,
    pub(crate) links: Option<Links>,
    /// The nodes that the simulator has speak only version 1 of the wire.
    pub(crate) version_1: Vec<NodeIndex>,
    pub(crate) attacks: Vec<Attack>,
    pub(crate) rules: Vec<Rule>,
    pub(crate) script: Script,
    pub(crate) expectations: Vec<Expectation>,
    /// Whether its report is to have every message.
    pub(crate) is_traced: bool,
}

impl Scenario {
    /// The latest format version of scenario files. A file that states none has this one.
    pub const VERSION: u32 = 3;

    /// Checks the text of a scenario file. Errors name `file`.
    pub fn parse(text: &str, file: &Path) -> Result<Self, Error> {
        Ok(check::scenario(text, file)?)
    }

    /// The built-in scenario of this name, or else the one in the file at this path.
    pub fn find(name_or_file: impl AsRef<Path>) -> Result<Self, Error> {
        let path = name_or_file.as_ref();
        let name = path.to_string_lossy();
        if let Some((_, text)) =
            builtin::ALL.iter().find(|(known, _)| name.eq_ignore_ascii_case(known))
        {
            return Self::parse(text, path);
        }
        if !path.exists() && name != "-" && !name.contains(['/', '.']) {
            let nearest = text::nearest(&name, builtin::ALL.iter().map(|(name, _)| *name))
                .unwrap_or_default();
            return Err(Error::UnknownScenario { name: name.into_owned(), nearest });
        }
        Self::parse(&text::read(path, 1 << 20)?, path)
    }

    /// The names of the built-in scenarios, from the simplest on.
    pub fn built_in() -> impl Iterator<Item = &'static str> {
        builtin::ALL.iter().map(|(name, _)| *name)
    }

    /// The file's text.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The comment on the file's first line.
    pub fn summary(&self) -> Option<&str> {
        Some(self.text.lines().next()?.strip_prefix('#')?.trim())
    }

    /// The paragraphs of the comment at the top of the file.
    pub fn description(&self) -> Vec<String> {
        let comment = self.text.lines().map_while(|line| Some(line.strip_prefix('#')?.trim()));
        let lines: Vec<_> = comment.collect();
        let paragraphs = lines.split(|line| line.is_empty()).filter(|lines| !lines.is_empty());
        paragraphs.map(|lines| lines.join(" ")).collect()
    }

    /// The network that it runs on.
    pub fn blueprint(&self) -> &Blueprint {
        &self.blueprint
    }

    /// Whether it has a `[links]` table, which only the simulator follows.
    pub fn has_links(&self) -> bool {
        self.links.is_some()
    }

    /// The same scenario with another seed.
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The same scenario, whose report keeps every message for [`Report::write_trace`](crate::Report::write_trace).
    pub fn traced(self) -> Self {
        Self { is_traced: true, ..self }
    }

    /// The same scenario, with these nodes in an attacker's hands.
    pub(crate) fn with_steered(mut self, nodes: Vec<NodeIndex>) -> Result<Self, Error> {
        self.check_nodes(&nodes)?;
        self.attacks.push(Attack { rounds: Rounds::all(), kind: Kind::Steered { nodes } });
        Ok(self)
    }

    fn check_nodes(&self, nodes: &[NodeIndex]) -> Result<(), Error> {
        let count = self.script.last().next_node;
        match nodes.iter().find(|&&node| node >= count) {
            Some(&node) => Err(Error::NotInScenario { node, count: count.0 }),
            None => Ok(()),
        }
    }

    /// The same scenario, starting over after its last round for as long as the chain runs.
    pub(crate) fn repeating(mut self) -> Self {
        for attack in &mut self.attacks {
            attack.rounds.repeat_every(self.rounds);
        }
        for rule in &mut self.rules {
            rule.rounds.repeat_every(self.rounds);
        }
        self
    }

    pub(crate) fn attacks_in(&self, round: Round) -> impl Iterator<Item = &Kind> {
        self.attacks
            .iter()
            .filter(move |attack| attack.rounds.contains(round))
            .map(|attack| &attack.kind)
    }

    /// Whether the node is ever anything but an honest worker and voter.
    pub(crate) fn is_faulty(&self, node: NodeIndex) -> bool {
        let attacks = self.attacks.iter().any(|attack| match &attack.kind {
            Kind::Lie { nodes, .. }
            | Kind::BadProposal { nodes, .. }
            | Kind::Twins { nodes }
            | Kind::Steered { nodes }
            | Kind::Garble { nodes } => nodes.contains(&node),
            _ => false,
        });
        attacks || self.rules.iter().any(|rule| rule.makes_faulty(node))
    }

    /// Whether the node is in the hands of an attacker.
    pub(crate) fn is_steered(&self, node: NodeIndex) -> bool {
        let mut kinds = self.attacks.iter().map(|attack| &attack.kind);
        kinds.any(|kind| matches!(kind, Kind::Steered { nodes } if nodes.contains(&node)))
    }

    /// Whether no more nodes are faulty in any epoch than it tolerates.
    pub(crate) fn is_within_tolerance(&self) -> bool {
        self.tolerates(&[])
    }

    /// Whether that would still hold if these nodes were faulty too.
    pub(crate) fn tolerates(&self, more: &[NodeIndex]) -> bool {
        self.script.networks().iter().all(|network| {
            let nodes = network.members.iter().map(|member| member.node);
            let faulty = nodes.filter(|&node| self.is_faulty(node) || more.contains(&node));
            faulty.count() <= network.settings.liars.into()
        })
    }

    /// The outage that covers this node in this round.
    pub(crate) fn outage(&self, node: NodeIndex, round: Round) -> Option<ScheduledOutage> {
        self.attacks.iter().find_map(|attack| match &attack.kind {
            Kind::Outage { nodes, outage } if nodes.contains(&node) => {
                let until = *attack.rounds.span_at(round)?.end();
                Some(ScheduledOutage { outage: *outage, until })
            }
            _ => None,
        })
    }

    /// The round that every node must finalize for a run to end. It takes one more round to settle
    /// who lied in the scenario's last, and up to two more than that to notice a damaged share.
    pub(crate) fn closing_round(&self) -> Round {
        let corrupts =
            self.attacks.iter().any(|attack| matches!(attack.kind, Kind::CorruptShare { .. }));
        self.rounds.plus(if corrupts { 3 } else { 1 })
    }

    /// Whether anything in it may be timed to a message.
    pub(crate) fn awaits_events(&self) -> bool {
        !self.rules.is_empty()
            || self.attacks.iter().any(|attack| matches!(attack.kind, Kind::Outage { .. }))
    }

    /// Whether a runner has to stop or start nodes.
    pub(crate) fn stops_nodes(&self) -> bool {
        let stops =
            |attack: &Attack| matches!(attack.kind, Kind::Outage { .. } | Kind::Kill { .. });
        self.attacks.iter().any(stops)
            || self.script.changes().iter().any(|scripted| scripted.change.joiner().is_some())
    }
}
