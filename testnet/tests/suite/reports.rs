//! What a report says beside its verdicts: baselines, times, traffic and the trace.

use serde_json::{Value, json};
use vers_testnet::{Report, Scenario, unwatched};

fn simulate(text: &str) -> Report {
    Scenario::parse(text, "test".as_ref()).unwrap().traced().simulate(&mut unwatched).unwrap()
}

fn built_in(name: &str) -> Report {
    simulate(Scenario::find(name).unwrap().text())
}

fn trace(report: &Report) -> Vec<Value> {
    let mut text = Vec::new();
    report.write_trace(&mut text).unwrap();
    String::from_utf8(text)
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[test]
fn when_every_shard_cheats_the_baselines_do_not_apply() {
    let report = simulate(
        r#"rounds = 1
        network = { nodes = 7, shards = 2 }
        attack = [{ kind = "discrepancy", shards = [0, 1], versions = 3 }]
        expect = [{ polyshard = "not-applicable", tags_only = "not-applicable" }]"#,
    );
    assert!(report.passed, "{report}");
    let expected = json!({ "polyshard": "not-applicable", "tags_only": "not-applicable" });
    assert_eq!(json!(report.rounds[0].baselines), expected);
    for text in [report.to_string(), report.to_html()] {
        assert!(text.contains("do not apply") && !text.contains("PolyShard decoded"), "{text}");
    }
}

#[test]
fn a_round_includes_the_time_for_which_its_nodes_were_down() {
    let durations: Vec<_> =
        built_in("blackout").rounds.iter().map(|round| round.duration_ms.unwrap()).collect();
    assert!((1_000..2_000).contains(&durations[1]) && durations[3] < 1_000, "{durations:?}");
}

#[test]
fn a_report_gives_the_description_the_expectations_and_why_liars_were_not_named() {
    let report = built_in("liars");
    for text in [report.to_string(), report.to_html()] {
        assert!(text.contains("As many liars as the network tolerates"));
        assert!(text.contains("rounds 1 to 2: nodes 7, 8, 9 named for lying"));
        assert!(text.contains("nodes 7, 8, 9 lied without being named"));
    }
    assert!(
        report.expectations.len() == 3 && report.expectations.iter().all(|expected| expected.met)
    );
    assert!(built_in("too-many-liars").to_html().contains("with the stall that was expected"));
    assert!(!simulate("rounds = 1\nexpect = [{ verdict = \"absent\" }]").expectations[0].met);
}

#[test]
fn the_trace_is_in_order_and_adds_up_to_each_rounds_traffic() {
    let report = built_in("discrepancy");
    let lines = trace(&report);
    assert!(lines.is_sorted_by_key(|line| line["time_ms"].as_f64()));
    for round in &report.rounds {
        let received = || {
            lines.iter().filter(|line| line["event"] == "receive" && line["round"] == round.round.0)
        };
        assert_eq!(received().count() as u64, round.traffic.messages);
        for (kind, volume) in &round.traffic.by_kind {
            let sizes = received()
                .filter(|line| line["kind"] == **kind)
                .map(|line| line["bytes"].as_u64().unwrap());
            assert_eq!(sizes.sum::<u64>(), volume.bytes, "{kind}");
        }
    }
    // In a calm round, each of 12 nodes sends the others one report, and each of 3 leaders one block.
    let calm = &report.rounds[0].traffic.by_kind;
    assert_eq!((calm["report"].messages, calm["block"].messages), (12 * 11, 3 * 11));
    assert!(!calm.contains_key("view") && report.rounds[1].traffic.by_kind.contains_key("view"));
}

#[test]
fn a_message_is_received_only_once_the_rules_have_let_it_through() {
    let report = simulate(
        r#"rounds = 1
        network = { nodes = 7, shards = 2 }
        rule = [
            { action = "delay", kind = "block", from = 0, to = 5, delay_ms = 100 },
            { action = "drop", kind = "block", from = 0, to = 6 },
        ]"#,
    );
    let lines = trace(&report);
    let first = |node: u16| {
        let is_it =
            |line: &&Value| line["kind"] == "block" && line["from"] == 0 && line["node"] == node;
        let line = lines.iter().find(is_it).unwrap();
        (line["event"].as_str().unwrap(), line["time_ms"].as_f64().unwrap())
    };
    let (prompt, late, dropped) = (first(4), first(5), first(6));
    assert_eq!([prompt.0, late.0, dropped.0], ["receive", "receive", "drop"]);
    assert!(late.1 >= prompt.1 + 90.0, "{late:?} after {prompt:?}");
}

#[test]
fn the_timeline_shows_each_nodes_blocks_reports_fetches_and_votes() {
    let page = built_in("discrepancy").to_html();
    let attacked = page.split("<section>").nth(2).unwrap();
    for node in 0..12 {
        for deed in [
            "sends its report number 1",
            "prevotes for an outcome",
            "precommits to",
            "the round is final",
        ] {
            assert_eq!(
                attacked.matches(&format!("node {node} {deed}")).count(),
                1,
                "node {node} {deed}"
            );
        }
    }
    assert!(
        attacked.contains("receives version B of the block of shard 0")
            && attacked.contains("asks with GetView")
    );
}

#[test]
fn only_the_named_leaders_equivocate_and_each_version_is_as_late_as_listed() {
    let report = simulate(
        r#"rounds = 2
        attack = [{ kind = "discrepancy", shard = 0, node = 3, delays_ms = [0, 300] }]"#,
    );
    assert_eq!(report.rounds.iter().map(|round| round.attacks.len()).collect::<Vec<_>>(), [0, 1]);
    let lines = trace(&report);
    let sent = lines
        .iter()
        .filter(|line| line["event"] == "send" && line["kind"] == "block" && line["node"] == 3);
    let times: Vec<_> = sent.map(|line| line["time_ms"].as_f64().unwrap()).collect();
    assert!(times.contains(&(times[0] + 300.0)), "{times:?}");
}
