//! Searching for the discrepancy attack that costs a network the most time or traffic.
//!
//! The faulty nodes choose which node gets which version of their blocks, how late each version is, and how late their other
//! messages are. The search is a hill climb with random restarts, so what it finds is a lower bound on the worst case.

mod plan;

use std::collections::BTreeSet;
use std::path::Path;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use serde::Serialize;
use toml::{Table, Value};
use vers_chain::NodeIndex;
use vers_consensus::Timing;

use self::plan::{Plan, Space};
use super::Kind;
use crate::progress::tell;
use crate::report::listed;
use crate::{Error, Report, Scenario, Watcher, parallel, unwatched};

/// How many plans are tried before the search moves to the best so far. It is fixed, so that the result does not depend on the
/// number of cores.
const GENERATION: u32 = 8;

/// What the attack is to cost.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Cost {
    /// The milliseconds that the scenario's rounds take together.
    #[default]
    Time,
    /// The bytes that reach all nodes in those rounds.
    Traffic,
}

impl Cost {
    fn of(self, report: &Report) -> u64 {
        let rounds = report.rounds.iter();
        match self {
            Self::Time => rounds.filter_map(|round| round.duration_ms).sum(),
            Self::Traffic => rounds.map(|round| round.traffic.bytes).sum(),
        }
    }

    /// The unit that it is counted in.
    pub fn unit(self) -> &'static str {
        match self {
            Self::Time => "ms",
            Self::Traffic => "bytes",
        }
    }
}

/// What to search for.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Search {
    /// The faulty nodes. If there are none, they are the scenario's own, and the leaders that it has equivocate.
    pub nodes: Vec<NodeIndex>,
    /// What is to be as high as possible.
    pub cost: Cost,
    /// The most versions of one block.
    pub versions: u16,
    /// How many attacks to simulate.
    pub tries: u32,
}

impl Default for Search {
    fn default() -> Self {
        Self { nodes: Vec::new(), cost: Cost::Time, versions: 3, tries: 200 }
    }
}

/// The costliest attack that a search has found.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct WorstCase {
    /// The faulty nodes.
    pub nodes: Vec<NodeIndex>,
    /// Whether those and the scenario's own faulty nodes are no more than the chain tolerates. Otherwise it promises nothing.
    pub within_tolerance: bool,
    /// What the three costs measure.
    pub cost: Cost,
    /// The cost with no discrepancy attack.
    pub unattacked: u64,
    /// The cost of an even split with nothing late.
    pub even_split: u64,
    /// The cost of the attack.
    pub worst: u64,
    /// How the attack broke an invariant or stalled the chain, if it did. That counts for more than any cost.
    pub failure: Option<String>,
    /// A scenario file that repeats the attack.
    #[serde(skip)]
    pub text: String,
}

/// A plan that has been simulated.
struct Tried {
    plan: Plan,
    text: String,
    cost: u64,
    failure: Option<String>,
}

impl Tried {
    fn rank(&self) -> (bool, u64) {
        (self.failure.is_some(), self.cost)
    }
}

/// The nodes that a scenario has misbehave.
fn culprits(scenario: &Scenario) -> Result<Vec<NodeIndex>, Error> {
    let nodes = (0..scenario.blueprint.nodes).map(NodeIndex);
    let mut culprits: BTreeSet<_> = nodes.filter(|&node| scenario.is_faulty(node)).collect();
    for round in scenario.simulate(&mut unwatched)?.rounds {
        for kind in scenario.attacks_in(round.round) {
            let Kind::Discrepancy(attack) = kind else { continue };
            let leaders =
                round.verdicts.iter().filter(|shard| attack.shards.contains(&shard.shard));
            culprits.extend(
                leaders.map(|shard| shard.leader).filter(|&leader| attack.is_made_by(leader)),
            );
        }
    }
    Ok(culprits.into_iter().collect())
}

fn space(scenario: &Scenario, search: &Search) -> Result<Space, Error> {
    scenario.check_nodes(&search.nodes)?;
    let named: BTreeSet<_> = search.nodes.iter().copied().collect();
    let faulty = if named.is_empty() { culprits(scenario)? } else { named.into_iter().collect() };
    if faulty.is_empty() {
        return Err(Error::Experiment(
            "this scenario has no faulty node; name some with --nodes".into(),
        ));
    }
    let members =
        scenario.script.network(0).members.iter().filter(|member| faulty.contains(&member.node));
    let timing = Timing::new(&scenario.blueprint.settings);
    Ok(Space {
        leaders: members.filter_map(|member| Some((member.node, member.keeps?))).collect(),
        faulty,
        nodes: scenario.blueprint.nodes.into(),
        versions: search.versions.clamp(1, scenario.blueprint.nodes).into(),
        max_delay_ms: (timing.deadline() + 2 * timing.step).as_millis().min(3_600_000) as u32,
    })
}

/// The scenario's file without its discrepancy attacks, and without its expectations, which were about those.
fn unattacked(scenario: &Scenario) -> Result<Table, Error> {
    let mut file = scenario.to_table()?;
    file.remove("expect");
    if let Some(Value::Array(tables)) = file.get_mut("attack") {
        let mut kinds = scenario.attacks.iter().map(|attack| &attack.kind);
        tables.retain(|_| !matches!(kinds.next(), Some(Kind::Discrepancy(_))));
    }
    Ok(file)
}

fn simulate(file: &Table) -> Result<(String, Report), Error> {
    let text = toml::to_string(file).map_err(|error| Error::Experiment(error.to_string()))?;
    let report = Scenario::parse(&text, Path::new("worst case"))?.simulate(&mut unwatched)?;
    Ok((text, report))
}

fn try_plan(plan: Plan, file: &Table, space: &Space, cost: Cost) -> Result<Tried, Error> {
    let mut file = file.clone();
    for (key, tables) in [("attack", space.attacks(&plan)), ("rule", space.rules(&plan))] {
        if let Value::Array(list) = file.entry(key).or_insert(Value::Array(Vec::new())) {
            list.extend(tables);
        }
    }
    file.retain(|_, value| value.as_array().is_none_or(|list| !list.is_empty()));
    let (text, report) = simulate(&file)?;
    Ok(Tried {
        plan,
        text,
        cost: cost.of(&report),
        failure: report.failures.first().map(ToString::to_string),
    })
}

/// Runs a search on all cores. The same scenario and seed give the same result.
pub fn run(
    scenario: &Scenario,
    search: &Search,
    watcher: &mut Watcher,
) -> Result<WorstCase, Error> {
    let (space, file, cost) = (space(scenario, search)?, unattacked(scenario)?, search.cost);
    let mut rng = ChaCha8Rng::seed_from_u64(scenario.seed);
    let mut best = try_plan(space.even(), &file, &space, cost)?;
    let even_split = best.cost;
    let mut done = 1;
    while done < search.tries {
        // A quarter of the plans start afresh, and at first all do.
        let is_fresh = |place| place % 4 == 0 || done < search.tries / 5;
        let plan = |place| {
            if is_fresh(place) { space.random(&mut rng) } else { space.near(&best.plan, &mut rng) }
        };
        let plans: Vec<_> =
            (0..GENERATION.min(search.tries - done)).map(plan).enumerate().collect();
        let mut results = Vec::new();
        let work = |(place, plan)| (place, try_plan(plan, &file, &space, cost));
        parallel::for_each(plans.into_iter(), work, |(place, tried)| {
            results.push((place, tried?));
            done += 1;
            tell(watcher, "attacks", done.into(), search.tries.into())
        })?;
        results.sort_by_key(|&(place, _)| place);
        for (_, tried) in results {
            if tried.rank() > best.rank() {
                best = tried;
            }
        }
    }

    let heading = format!(
        "The costliest of {done} attacks by {}: {} {}",
        listed("node", &space.faulty),
        best.cost,
        cost.unit()
    );
    Ok(WorstCase {
        unattacked: cost.of(&simulate(&file)?.1),
        text: format!("# {heading} in the simulator.\n{}", best.text),
        within_tolerance: scenario.tolerates(&space.faulty),
        nodes: space.faulty,
        cost,
        even_split,
        worst: best.cost,
        failure: best.failure,
    })
}
