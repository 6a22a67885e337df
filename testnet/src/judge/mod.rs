//! The judge: from what the nodes of a run did, to a report. It is the same in both modes.

mod amendments;
mod baselines;
mod expectations;
mod facts;
mod invariants;
mod plain;
mod progress;
mod service;
mod timeline;
pub(crate) mod trace;
mod traffic;

use std::collections::BTreeMap;

use vers_chain::{Genesis, NodeIndex, Round, Spec, Tip};
use vers_consensus::{Mark, Path, Tag};
use vers_node::api::VerdictKind;

use self::facts::Facts;
use self::invariants::Auditor;
use self::progress::Progress;
use self::timeline::Timeline;
use self::trace::Trace;
use crate::report::{
    Baselines, Check, Group, Held, Invariants, Mode, Network, RoundPath, RoundReport, ShardReport,
};
use crate::{Error, Report, Scenario};

pub(crate) fn report(
    scenario: &Scenario,
    genesis: &Genesis,
    mode: Mode,
    trace: &Trace,
    restarts: u32,
) -> Result<Report, Error> {
    let timeline = Timeline::of(Spec::with_fees(genesis, scenario.blueprint.fees)?, trace);
    let first = timeline.at(Round(0));
    let all = Facts::by_round(trace, scenario, &timeline);
    let nothing = Facts::default();
    let mut auditor = Auditor::new(genesis, &scenario.script, &timeline, &all);
    let mut rounds = Vec::new();
    let mut progress = Progress::new(trace, scenario, &timeline, mode);
    let mut tip = first.genesis_tip();
    let mut failures =
        service::answers(tip.round, all.get(&tip.round).unwrap_or(&nothing), &auditor.plain);
    loop {
        let round = tip.round.next();
        let facts = all.get(&round).unwrap_or(&nothing);
        if round <= scenario.rounds {
            let baselines = baselines::baselines(facts, &auditor.plain, timeline.at(round));
            rounds.push(describe(&tip, facts, &timeline, baselines, scenario, mode));
        }
        auditor.check(round, facts);
        failures.extend(progress.check(&tip, facts));
        failures.extend(service::answers(round, facts, &auditor.plain));
        let Some(ending) = facts.endings.first() else { break };
        tip = ending.outcome.tip();
    }
    if tip.round >= scenario.rounds {
        auditor.close(scenario);
    }
    // Nodes show their shares as they reach the end.
    if auditor.all_reached_the_end {
        for (&round, facts) in all.range(Round(1)..=scenario.rounds) {
            failures.extend(service::history(round, facts, scenario, &timeline));
        }
    }

    failures.splice(0..0, auditor.failures);
    failures.extend(all.values().flat_map(|facts| facts.lapses.iter().cloned()));
    failures.extend(expectations::check(scenario, &rounds, mode));
    let expectations = expectations::list(scenario, &failures);
    let holds = |check| failures.iter().all(|failure| failure.check != check);

    Ok(Report {
        passed: failures.is_empty(),
        mode,
        seed: scenario.seed,
        name: scenario.name.clone(),
        network: Network::of(first),
        rounds,
        invariants: Invariants {
            agreement: holds(Check::Agreement),
            verdicts: holds(Check::Verdicts),
            state: holds(Check::State),
            supply: holds(Check::Supply),
            blame: holds(Check::Blame),
            progress: holds(Check::Progress),
            history: holds(Check::History),
            answers: holds(Check::Answers),
            causes: holds(Check::Causes),
        },
        restarts,
        failures,
        description: scenario.description(),
        expectations,
        log: traffic::log(trace),
    })
}

fn describe(
    tip: &Tip,
    facts: &Facts,
    timeline: &Timeline,
    baselines: Baselines,
    scenario: &Scenario,
    mode: Mode,
) -> RoundReport {
    let round = tip.round.next();
    let spec = timeline.at(round);
    let leaders: Vec<_> = spec.shards().filter_map(|shard| spec.leader(shard, tip)).collect();
    let scripted = scenario.script.changes().get(spec.epoch() as usize);
    let amendment = scripted.filter(|_| timeline.at(round.next()).epoch() > spec.epoch());
    let ending = facts.endings.first();
    let verdicts = ending
        .iter()
        .flat_map(|ending| (0..).zip(&ending.outcome.verdicts).zip(ending.transfers).zip(&leaders));
    let verdicts = verdicts.map(|(((shard, verdict), &transfers), &leader)| {
        let (verdict, reason) = VerdictKind::of(verdict);
        ShardReport { shard: vers_chain::Shard(shard), verdict, reason, transfers, leader }
    });
    let tags = groups(facts);
    let attacks = scenario.attacks.iter().filter(|attack| attack.shows_in(round, &leaders));
    let rules = scenario.rules.iter().filter(|rule| rule.rounds.contains(round));
    let is_attacked = attacks.clone().next().is_some() || rules.clone().any(|rule| rule.is_faulty);
    RoundReport {
        round,
        is_attacked,
        path: ending.map_or(RoundPath::Stalled, |ending| match ending.path {
            Path::FirstView => RoundPath::FirstView,
            Path::Converged => RoundPath::Converged,
        }),
        duration_ms: facts.duration().map(|duration| duration.as_millis() as u64),
        groups: tags.iter().map(|group| group.nodes.len()).collect(),
        liars: facts.named.iter().copied().collect(),
        baselines,
        verdicts: verdicts.collect(),
        jailed: ending
            .iter()
            .flat_map(|ending| &ending.outcome.evidence)
            .map(|evidence| evidence.first.leader)
            .collect(),
        attacks: attacks
            .map(|attack| attack.kind.to_string())
            .chain(rules.map(ToString::to_string))
            .collect(),
        tags,
        epoch: spec.epoch(),
        amendment: amendment.map(|scripted| scripted.change.to_string()),
        network: Network::of(spec),
        nodes: spec.nodes().collect(),
        traffic: traffic::of_round(facts, mode),
        versions: facts.blocks.iter().map(|(hash, block)| (block.header.shard, *hash)).collect(),
        lied: facts.lied.iter().copied().collect(),
    }
}

/// The groups among first reports, largest first.
fn groups(facts: &Facts) -> Vec<Group> {
    let mut by_tag: BTreeMap<Tag, Vec<NodeIndex>> = BTreeMap::new();
    for (&node, report) in &facts.first_reports {
        by_tag.entry(report.tag).or_default().push(node);
    }
    let held = |mark: &Mark| match mark {
        Mark::Absent => Held::Absent,
        Mark::Equivocated => Held::Evidence,
        Mark::Block(hash) => {
            let shard = facts.block(hash).map(|block| block.header.shard);
            let versions =
                facts.blocks.iter().filter(|(_, block)| Some(block.header.shard) == shard);
            Held::Version(versions.take_while(|(other, _)| other != hash).count())
        }
    };
    let group = |(tag, nodes)| Group {
        nodes,
        view: facts.views.get(&tag).map(|marks| marks.iter().map(held).collect()),
    };
    let mut groups: Vec<_> = by_tag.into_iter().map(group).collect();
    groups
        .sort_by_key(|group| (std::cmp::Reverse(group.nodes.len()), group.nodes.first().copied()));
    groups
}
