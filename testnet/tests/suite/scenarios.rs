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
        assert_eq!(report.name, name);
        assert!(scenario.summary().is_some(), "{name} has no summary");
        assert!(scenario.text().contains("[[expect]]"), "{name} expects nothing");
    }
}

#[test]
fn explored_scenarios_break_no_invariant_and_never_stall() {
    assert_eq!(explore::run(1..49, &mut unwatched).unwrap(), []);
}

#[test]
fn a_node_far_behind_on_a_slow_link_does_not_fill_it_with_the_same_rounds() {
    let report = simulate(
        r#"rounds = 52
        network = { nodes = 12, shards = 2, liars = 2 }
        load = { transfers_per_round = 110 }
        links = { mbit = 1, delay_ms = 5, jitter_ms = 200 }
        attack = [{ kind = "crash", nodes = [2], rounds = "2-50" }]"#,
    );
    assert!(report.passed, "{report}");
}

#[test]
fn a_seed_decides_every_byte() {
    let run = |seed| {
        let report = simulate(&format!(
            r#"rounds = 4
            seed = {seed}
            load = {{ transfers_per_round = 3 }}
            links = {{ jitter_ms = 400, loss = 0.1, duplication = 0.2, clock_skew_ms = 30000 }}
            attack = [
                {{ kind = "discrepancy", shards = [1], versions = 3, split = "random" }},
                {{ kind = "kill", nodes = [0, 4] }},
            ]"#
        ));
        assert!(report.passed, "{report}");
        report
    };
    let rounds = |report: &Report| serde_json::to_string(&report.rounds).unwrap();
    let first = run(1);
    let again = run(1);
    assert_eq!(rounds(&first), rounds(&again));
    assert_eq!(first.to_html(), again.to_html());
    assert_ne!(rounds(&first), rounds(&run(2)), "another seed gives another run");
}

#[test]
fn a_wrong_expectation_shows_beside_what_was_found() {
    let report = simulate(
        r#"rounds = 2
        [[expect]]
        rounds = [2]
        shard = 1
        reason = "wrong-nonce"
        liars = [3]
        [[expect]]
        stalled = true"#,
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

/// Half of the nodes crash in round 2, which therefore stalls.
const STALLING: &str = r#"rounds = 4
network = { nodes = 4, shards = 1 }
attack = [{ kind = "crash", nodes = [2, 3], rounds = "2-3" }]
"#;

#[test]
fn a_stall_ends_the_run_and_fails_it() {
    let report = simulate(STALLING);
    assert_eq!(
        report.rounds.iter().map(|round| round.path).collect::<Vec<_>>(),
        [RoundPath::FirstView, RoundPath::Stalled]
    );
    assert_eq!(
        report.failures.iter().map(|failure| failure.check).collect::<Vec<_>>(),
        [Check::Progress]
    );
}

#[test]
fn an_expected_stall_passes() {
    let report = simulate(&format!("{STALLING}expect = [{{ rounds = [2], stalled = true }}]"));
    assert!(report.passed, "{report}");
}

#[test]
fn colluders_can_make_polyshard_wrong_where_vers_only_stalls() {
    let report = simulate(
        r#"rounds = 1
        network = { nodes = 9, shards = 3, liars = 2 }
        attack = [
            { kind = "lie", nodes = [7, 8], how = "codeword" },
            { kind = "crash", nodes = [4, 5, 6] },
        ]"#,
    );
    let round = &report.rounds[0];
    assert_eq!(round.baselines.polyshard, Baseline::Wrong);
    assert_eq!(round.baselines.tags_only, Baseline::Failed);
    assert_eq!(round.path, RoundPath::Stalled);
}

#[test]
fn a_listed_split_deals_as_listed() {
    let report = simulate(
        r#"rounds = 1
        network = { jail_rounds = 0 }
        attack = [
            { kind = "discrepancy", shards = [2], split = [[0, 1, 2, 3, 4, 5, 6, 7], [8, 9, 10]] },
        ]
        expect = [{ shard = 2, verdict = "equivocated" }]"#,
    );
    assert!(report.passed, "{report}");
    assert_eq!(report.rounds[0].groups[..2], [8, 3]);
}

#[test]
fn gossiped_versions_show_everybody_the_evidence() {
    let report = simulate(
        r#"rounds = 2
        network = { jail_rounds = 0 }
        attack = [{ kind = "discrepancy", shards = [2], via = "gossip" }]
        expect = [{ shard = 2, verdict = "equivocated" }]"#,
    );
    assert!(report.passed, "{report}");
}

/// A scenario whose name holds a tag and a terminal's escape code.
const HOSTILE_NAME: &str = "rounds = 1\nname = \"<script>\\u001b[2J\"";

#[test]
fn a_name_stays_text_in_the_page() {
    let page = simulate(HOSTILE_NAME).to_html();
    assert!(!page.contains("<script"));
    assert!(page.contains("&lt;script&gt;"));
}

#[test]
fn a_name_stays_text_on_a_terminal() {
    assert!(!simulate(HOSTILE_NAME).to_string().contains('\u{1b}'));
}
