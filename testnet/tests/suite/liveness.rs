//! Scripted attempts to halt the chain, to veto a change or to keep a leader from its turn. The built-in
//! scenarios have more. None of them depends on its seed, so each runs under several.

use std::path::Path;

use vers_testnet::{Report, Scenario, unwatched};

#[track_caller]
fn assert_passes(text: &str) -> Vec<Report> {
    let scenario = Scenario::parse(text, Path::new("test")).unwrap();
    let run = |seed| {
        let report = scenario.clone().with_seed(seed).simulate(&mut unwatched).unwrap();
        assert!(report.passed, "{report}");
        report
    };
    (1..=2).map(run).collect()
}

#[test]
fn a_leader_that_faulty_nodes_left_a_round_behind_is_not_taken_to_be_down() {
    // Node 6 sends nothing in round 2, whose blocks it gets only after the others have begun round 3.
    assert_passes(
        r#"rounds = 3
        load = { transfers_per_round = 4 }
        rule = [
            { action = "drop", kind = "block", from = 3, to = 6, rounds = 2, faulty = true },
            { action = "hold", kind = ["block", "rounds"], to = 6, until_ms = 1800, rounds = 2 },
            { action = "drop", kind = "request", from = 6, rounds = 2 },
        ]
        expect = [{ rounds = 3, verdict = "accepted", max_duration_ms = 1500 }]"#,
    );
}

#[test]
fn a_joiner_on_a_full_link_fetches_its_history_without_falling_behind_for_good() {
    assert_passes(
        r#"rounds = 9
        network = { nodes = 15, shards = 2, liars = 4, window = 1 }
        load = { transfers_per_round = 70 }
        links = { mbit = 1, delay_ms = 0, jitter_ms = 0, duplication = 0.2 }
        amend = [{ round = 3, add_shard = true, keepers = [12, 13] }, { round = 6, add_node = true, keeps = 1 }]"#,
    );
}

/// Seven nodes whose first attempt fails in every round, and an amendment from round 2 on.
const SPOILED: &str = r#"rounds = 4
    network = { nodes = 7, shards = 1 }
    amend = [{ round = 2, jail_rounds = 3 }]
    [[rule]]
    action = "drop"
    kind = "proposal"
    from = "proposer"
"#;

#[test]
fn an_amendment_passes_although_every_first_attempt_fails() {
    assert_passes(&format!("{SPOILED}[[expect]]\nrounds = 3\nepoch = 1"));
}

#[test]
fn faulty_nodes_that_pose_as_speakers_of_wire_version_1_veto_nothing() {
    assert_passes(&format!(
        r#"{SPOILED}
        [[attack]]
        kind = "lie"
        nodes = [5, 6]
        how = "false-vouch"
        [links]
        version_1 = [5, 6]
        [[expect]]
        rounds = 3
        epoch = 1"#
    ));
}

#[test]
fn rounds_go_on_without_an_amendment_while_a_quorum_needs_speakers_of_wire_version_1() {
    assert_passes(&format!(
        "{SPOILED}[links]\nversion_1 = [0, 5, 6]\n[[expect]]\nrounds = 2\nreason = \"malformed\""
    ));
}

#[test]
fn a_block_with_a_sender_that_pays_nothing_stays_out_of_the_chain() {
    assert_passes(
        r#"rounds = 3
        network = { nodes = 7, shards = 2, min_fee = 1000 }
        load = { transfers_per_round = 2 }
        attack = [{ kind = "invalid-block", shards = [0], fault = "padding", rounds = "1-2" }]
        expect = [
            { rounds = "1-2", shard = 0, verdict = "absent", max_duration_ms = 400 },
            { rounds = 3, verdict = "accepted" },
        ]"#,
    );
}

#[test]
fn a_rule_ends_at_its_event_and_a_report_lists_it() {
    let reports = assert_passes(
        r#"rounds = 2
        network = { nodes = 4, shards = 1, idle_ms = 0 }
        links = { jitter_ms = 0 }
        [[rule]]
        action = "hold"
        kind = "prevote"
        until = { event = "proposal", node = "proposer", delay_ms = 400 }
        rounds = 1"#,
    );
    let [held, free] = &reports[0].rounds[..] else { panic!("two rounds") };
    let delay = held.duration_ms.unwrap() - free.duration_ms.unwrap();
    assert!((385..=400).contains(&delay), "round 1 took {delay} ms longer");
    assert_eq!(
        held.attacks,
        ["hold prevote messages until 400ms after the proposal of the proposer"]
    );
    assert_eq!(free.attacks, [""; 0]);
}

#[test]
fn a_bad_rule_is_refused_with_its_line_and_its_cause() {
    for (keys, cause) in [
        ("action = \"delay\"", "needs `delay_ms`"),
        ("action = \"hold\"", "needs `until` or `until_ms`"),
        ("action = \"drop\", delay_ms = 5", "use `until_ms`"),
        ("action = \"drop\", kind = \"blok\"", "block"),
        ("action = \"drop\", to = []", "to is empty"),
        ("action = \"drop\", from = [12]", "there is no node 12"),
        ("action = \"drop\", to = \"proposor\"", "proposer"),
        ("action = \"drop\", from = \"leader\", faulty = true", "by their indices"),
        ("action = \"drop\", until = { event = \"start\", node = 1 }", "another's start"),
        ("action = \"drop\", until = { event = \"report\", node = 99 }", "there is no node 99"),
    ] {
        let text = format!("rounds = 1\nrule = [{{ {keys} }}]");
        let error = Scenario::parse(&text, Path::new("test")).unwrap_err().to_string();
        assert!(error.contains(cause) && error.contains('2'), "{keys}: {error}");
    }
}

#[test]
fn a_proposer_that_alone_has_a_malformed_block_does_not_make_all_others_fetch_it() {
    assert_passes(
        r#"rounds = 1
        network = { nodes = 7, shards = 1 }
        attack = [{ kind = "invalid-block", shards = [0], fault = "malformed" }]
        rule = [{ action = "drop", kind = "block", from = 0, except = "proposer", faulty = true }]
        expect = [{ verdict = "absent" }]"#,
    );
}
