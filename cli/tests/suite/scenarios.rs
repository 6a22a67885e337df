use serde_json::{Value, json};

use crate::support::{Shell, alone, eventually};

/// A built-in scenario with long timeouts, which a busy machine will not run into. Nothing waits
/// for them unless the scenario has a node fail.
fn run_patiently(shell: &Shell, name: &str) -> Value {
    let text = shell.text(&format!("scenario show {name}"));
    let text = if text.contains("[network]") { text } else { text + "\n[network]\n" };
    shell.write(
        "patient.toml",
        text.replace("[network]\n", "[network]\nstep_ms = 1000\nidle_ms = 100\n"),
    );
    shell.json("scenario run patient.toml")
}

#[test]
fn the_discrepancy_attack_costs_only_its_own_shard_a_round() {
    let _alone = alone();
    let shell = Shell::new();
    let report = run_patiently(&shell, "discrepancy");
    assert_eq!(report["passed"], true);
    assert_eq!(report["mode"], "processes");
    assert_eq!(report["seed"], 1);
    assert_eq!(
        report["invariants"],
        json!({
            "agreement": true,
            "verdicts": true,
            "state": true,
            "supply": true,
            "blame": true,
            "progress": true,
            "history": true,
            "answers": true,
            "causes": true,
        })
    );
    let round = &report["rounds"][1];
    assert_eq!(round["round"], 2);
    assert_eq!(round["path"], "first-view");
    assert_eq!(round["groups"], json!([6, 6]));
    assert_eq!(round["liars"], json!([]));
    assert_eq!(round["baselines"], json!({ "polyshard": "failed", "tags_only": "decoded" }));
    assert_eq!(
        round["verdicts"][0],
        json!({ "shard": 0, "verdict": "equivocated", "reason": null, "transfers": 0, "leader": 3 })
    );
    assert_eq!(
        std::fs::read_dir(shell.path()).unwrap().count(),
        1,
        "the run left its folder behind"
    );
}

#[test]
fn the_main_scenarios_pass_on_processes() {
    let _alone = alone();
    let shell = Shell::new();
    for name in [
        "version-per-node",
        "invalid-blocks",
        "corrupt-shard",
        "twins",
        "damaged-share",
        "blackout",
    ] {
        assert_eq!(run_patiently(&shell, name)["failures"], json!([]), "{name}");
    }
}

#[test]
fn every_other_kind_of_attack_runs_on_processes() {
    let _alone = alone();
    let shell = Shell::new();
    shell.write(
        "mixed.toml",
        r#"rounds = 7
        network = { nodes = 7, shards = 2, step_ms = 100, idle_ms = 100 }
        load = { transfers_per_round = 5 }
        attack = [
            { kind = "withhold", shards = [1], rounds = [1] },
            { kind = "bad-proposal", nodes = [2] },
            { kind = "partition", groups = [[0, 1, 2]], rounds = [3], duration_ms = 1500 },
            { kind = "pause", nodes = [6], rounds = "4-5" },
            { kind = "wipe", nodes = [1], rounds = [6] },
        ]
        expect = [{ rounds = [1], shard = 1, verdict = "absent" }]"#,
    );
    assert_eq!(shell.json("scenario run mixed.toml")["restarts"], 1);
}

#[test]
fn rules_and_power_cuts_run_on_processes() {
    let _alone = alone();
    let shell = Shell::new();
    shell.write(
        "rules.toml",
        r#"rounds = 3
        network = { nodes = 4, shards = 1, step_ms = 250, idle_ms = 100 }
        rule = [{ action = "drop", kind = "block", from = 0, rounds = 1, faulty = true }]
        [[attack]]
        kind = "power-cut"
        nodes = [1, 2]
        at = { event = "report", node = 3 }
        duration_ms = 100
        rounds = "2-3"
        [[expect]]
        rounds = 1
        verdict = "absent""#,
    );
    assert_eq!(shell.json("scenario run rules.toml")["restarts"], 2);
}

#[test]
fn amendments_run_on_processes() {
    let _alone = alone();
    let shell = Shell::new();
    assert_eq!(run_patiently(&shell, "new-shards")["failures"], json!([]));
    shell.write(
        "nodes.toml",
        r#"rounds = 12
        network = { nodes = 5, shards = 1, window = 4, step_ms = 500, idle_ms = 100 }
        load = { transfers_per_round = 5 }
        amend = [{ round = 2, remove_node = 4 }, { round = 3, replace_node = 0 }]
        attack = [{ kind = "kill", nodes = [1, 2], rounds = [1] }]
        expect = [{ rounds = [12], epoch = 2 }]"#,
    );
    assert_eq!(shell.json("scenario run nodes.toml")["failures"], json!([]));
}

#[test]
fn a_scenario_that_needs_its_launcher_cannot_be_detached() {
    Shell::new().refuses(2, "testnet up --scenario blackout --detach", "leave out --detach");
}

#[test]
fn a_testnet_stays_under_attack_and_takes_transfers() {
    let _alone = alone();
    let shell = Shell::new();
    shell.text("testnet up --scenario discrepancy --detach");
    shell.text("send --from 0.0 --to 2.1 --amount 100");
    assert_eq!(shell.json("account 2.1")["balance"], "1000000100");
    let again = eventually(|| {
        shell
            .json("evidence")
            .as_array()
            .unwrap()
            .iter()
            .find(|term| term["offence"].as_u64() > Some(3))
            .cloned()
    });
    assert_eq!(again["evidence"]["shard"], 0);
}

#[test]
fn a_resumed_testnet_carries_the_load_of_its_new_scenario() {
    let _alone = alone();
    let shell = Shell::new();
    for rate in [50, 10, 30] {
        let network = "network = { nodes = 4, shards = 1, step_ms = 1000, idle_ms = 300 }";
        shell.write("s.toml", format!("rounds = 1\n{network}\nload.transfers_per_round = {rate}"));
        // The first rounds may have blocks that were signed under the old load. Each keeper makes up for those when it next
        // leads, so the load is steady only once all four have led.
        let rounds = shell.json("testnet up --scenario s.toml --rounds 8")["rounds"].take();
        assert_eq!(rounds[7]["verdicts"][0]["transfers"], rate, "at a load of {rate}: {rounds}");
    }
}

#[test]
fn a_failed_expectation_exits_with_1_and_is_in_both_reports() {
    let shell = Shell::new();
    shell.write("wrong.toml", "rounds = 1\n[[expect]]\nshard = 2\nverdict = \"absent\"");
    let (text, _) = shell.exits(1, "scenario run wrong.toml --sim --html page.html");
    assert!(text.contains("expected shard 2 absent, found accepted"), "{text}");
    assert!(shell.read("page.html").contains("expected shard 2 absent"));
}

#[test]
fn a_bad_scenario_file_exits_with_2_and_names_its_line() {
    let shell = Shell::new();
    shell.write("bad.toml", "rounds = 1\n[network]\nnodes = 2");
    shell.refuses(2, "scenario run bad.toml", "bad.toml, line 2: 2 nodes are too few");
}

#[test]
fn a_misspelt_scenario_gets_the_nearest_name() {
    let shell = Shell::new();
    shell.refuses(2, "scenario run discrepency", "did you mean `discrepancy`?");
}

#[test]
fn two_runs_of_one_seed_print_the_same_bytes() {
    let shell = Shell::new();
    let run = || shell.text("scenario run twins --sim --seed 7 --json");
    assert_eq!(run(), run());
}

#[test]
fn exploring_reports_how_many_scenarios_passed() {
    let shell = Shell::new();
    assert_eq!(
        shell.json("scenario explore --count 2"),
        json!({ "passed": true, "explored": 2, "seed": 1, "failures": [] })
    );
}

#[test]
fn the_built_in_scenarios_are_listed() {
    let shell = Shell::new();
    assert_eq!(shell.json("scenario list")[1]["name"], "discrepancy");
}
