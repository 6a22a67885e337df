use std::path::Path;

use vers_testnet::report::{Baseline, Check, RoundPath};
use vers_testnet::{Report, Scenario, explore, unwatched};

fn simulate(text: &str) -> Report {
    Scenario::parse(text, Path::new("test")).unwrap().simulate(&mut unwatched).unwrap()
}

#[test]
fn every_built_in_scenario_passes() {
    for name in Scenario::built_in() {
        let scenario = Scenario::find(name).unwrap();
        let report = scenario.simulate(&mut unwatched).unwrap();
        assert!(report.passed, "{report}");
        assert!(
            report.name == name
                && scenario.summary().is_some()
                && scenario.text().contains("[[expect]]")
        );
    }
}

#[test]
fn explored_scenarios_break_no_invariant_and_never_stall() {
    assert_eq!(explore::run(1..49, &mut unwatched).unwrap(), []);
}

#[test]
fn a_seed_decides_every_byte() {
    let run = |seed| {
        let report = simulate(&format!(
            r#"rounds = 4
            seed = {seed}
            load = {{ transfers_per_round = 3 }}
            links = {{ jitter_ms = 400, loss = 0.1, duplication = 0.2, clock_skew_ms = 30000 }}
            attack = [{{ kind = "discrepancy", shards = [1], versions = 3, split = "random" }}, {{ kind = "kill", nodes = [0, 4] }}]"#
        ));
        assert!(report.passed, "{report}");
        (serde_json::to_string(&report.rounds).unwrap(), report.to_html())
    };
    assert_eq!(run(1), run(1));
    assert_ne!(run(1).0, run(2).0);
}

#[test]
fn a_wrong_expectation_shows_beside_what_was_found() {
    let report = simulate(
        "rounds = 2\n[[expect]]\nrounds = [2]\nshard = 1\nreason = \"wrong-nonce\"\nliars = [3]\n[[expect]]\nstalled = true",
    );
    let failures: Vec<_> = report.failures.iter().map(ToString::to_string).collect();
    assert!(!report.passed);
    assert_eq!(
        failures,
        [
            "round 2: expected liars [3], found [] (line 2)",
            "round 2: expected shard 1 rejected (wrong-nonce), found accepted (0) (line 2)",
            "round 1: expected a stall, found no stall (line 7)",
        ]
    );
}

#[test]
fn a_stall_ends_the_run_and_fails_it_unless_it_is_expected() {
    let text = "rounds = 4\nnetwork = { nodes = 4, shards = 1 }\nattack = [{ kind = \"crash\", nodes = [2, 3], rounds = \"2-3\" }]\n";
    let report = simulate(text);
    assert_eq!(
        report.rounds.iter().map(|round| round.path).collect::<Vec<_>>(),
        [RoundPath::FirstView, RoundPath::Stalled]
    );
    assert_eq!(
        report.failures.iter().map(|failure| failure.check).collect::<Vec<_>>(),
        [Check::Progress]
    );
    assert!(simulate(&format!("{text}expect = [{{ rounds = [2], stalled = true }}]")).passed);
}

#[test]
fn colluders_can_make_polyshard_wrong_where_vers_only_stalls() {
    let report = simulate(
        r#"rounds = 1
        network = { nodes = 9, shards = 3, liars = 2 }
        attack = [{ kind = "lie", nodes = [7, 8], how = "codeword" }, { kind = "crash", nodes = [4, 5, 6] }]"#,
    );
    assert_eq!(
        (
            report.rounds[0].baselines.polyshard,
            report.rounds[0].baselines.tags_only,
            report.rounds[0].path
        ),
        (Baseline::Wrong, Baseline::Failed, RoundPath::Stalled)
    );
}

#[test]
fn a_listed_split_deals_as_listed_and_gossip_shows_everybody_the_evidence() {
    let report = simulate(
        r#"rounds = 2
        network = { jail_rounds = 0 }
        attack = [
            { kind = "discrepancy", shards = [2], split = [[0, 1, 2, 3, 4, 5, 6, 7], [8, 9, 10]], rounds = [1] },
            { kind = "discrepancy", shards = [2], via = "gossip", rounds = [2] },
        ]
        expect = [{ shard = 2, verdict = "equivocated" }]"#,
    );
    assert!(report.passed, "{report}");
    assert_eq!(report.rounds[0].groups[..2], [8, 3]);
}

#[test]
fn a_name_stays_text_in_the_page_and_on_a_terminal() {
    let report = simulate("rounds = 1\nname = \"<script>\\u001b[2J\"");
    assert!(!report.to_html().contains("<script") && report.to_html().contains("&lt;script&gt;"));
    assert!(!report.to_string().contains('\u{1b}'));
}
