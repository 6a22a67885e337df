//! Sweeps, traces and traffic, from the command line.

use serde_json::Value;

use crate::support::{Shell, alone};

#[test]
fn a_sweep_gives_a_table_json_csv_and_a_plot() {
    let shell = Shell::new();
    let sweep =
        "scenario sweep discrepancy --vary network.nodes=4,12 attack.0.versions=2,3 --seeds 2";
    let rows = shell.json(&format!("{sweep} --csv rows.csv --svg plot.svg"))["rows"].take();
    assert_eq!((&rows[2]["network.nodes"], &rows[2]["attack.0.versions"]), (&12.into(), &2.into()));
    assert_eq!([2, 3].map(|row| rows[row]["tags_only_decoded"].as_f64()), [Some(1.0), Some(0.0)]);
    assert!(rows[0]["error"].is_string() && rows[0]["passed"].is_null());
    assert!(rows[3]["failure"].as_str().unwrap().contains("expected groups [6, 6]"));
    assert_eq!(shell.read("rows.csv").lines().count(), 5);
    assert_eq!(shell.read("plot.svg").matches("<polyline").count(), 6 * 2);
    assert!(
        shell
            .text(&format!("{sweep} --columns passed"))
            .starts_with("network.nodes  attack.0.versions  passed  note\n")
    );

    shell.refuses(2, "scenario sweep discrepancy --vary network.node=7", "did you mean `nodes`");
    shell.refuses(2, "scenario sweep discrepancy --vary network.nodes=9-7", "rising");
    shell.write("mine.toml", "rounds = 1");
    shell.refuses(2, "scenario sweep mine.toml --csv mine.toml", "choose another file");
    assert_eq!(shell.read("mine.toml"), "rounds = 1");
}

#[test]
fn the_worst_case_is_written_as_a_scenario_that_runs() {
    let shell = Shell::new();
    let found = shell.json("scenario worst discrepancy --cost traffic --tries 9");
    let report = shell.json("scenario run --sim worst.toml");
    let bytes = report["rounds"]
        .as_array()
        .unwrap()
        .iter()
        .map(|round| round["traffic"]["bytes"].as_u64().unwrap());
    assert_eq!(bytes.sum::<u64>(), found["worst"]);
    shell.refuses(2, "scenario worst honest", "--nodes");
    shell.refuses(2, "scenario worst honest --nodes 12", "no node 12");
}

/// Rounds differ a little, since each chain has its own ids and real nodes have their own timing. So the kinds that every
/// round has are compared within a tenth, and the total within a quarter.
#[test]
fn the_simulators_traffic_is_that_of_real_processes() {
    let _alone = alone();
    let shell = Shell::new();
    let scenario = r#"rounds = 6
        network = { nodes = 7, shards = 2, jail_rounds = 0, step_ms = 500 }
        load = { transfers_per_round = 30 }
        attack = [{ kind = "discrepancy", shards = [0], rounds = [3] }]"#;
    shell.write("load.toml", scenario);
    let [simulated, real] = ["--sim", "--trace trace.jsonl"]
        .map(|mode| shell.json(&format!("scenario run load.toml {mode}")));
    let total = |report: &Value, path: &str| -> f64 {
        let rounds = report["rounds"].as_array().unwrap().iter();
        rounds
            .map(|round| round["traffic"].pointer(path).and_then(Value::as_f64).unwrap_or(0.0))
            .sum()
    };
    let kinds = ["block", "report", "prevote", "precommit"]
        .map(|kind| (format!("/by_kind/{kind}/bytes"), 0.1));
    let sums = [
        ("/signatures", 0.1),
        ("/table_bytes_per_node", 0.1),
        ("/bytes", 0.25),
        ("/messages", 0.25),
    ];
    for (path, tolerance) in
        kinds.into_iter().chain(sums.map(|(path, tolerance)| (path.to_owned(), tolerance)))
    {
        let (simulated, real) = (total(&simulated, &path), total(&real, &path));
        println!("{path}: {simulated} simulated, {real} real");
        assert!(
            real > 0.0 && (simulated / real - 1.0).abs() <= tolerance,
            "{path}: {simulated} simulated, {real} real"
        );
    }

    let lines: Vec<Value> =
        shell.read("trace.jsonl").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.is_sorted_by_key(|line| line["time_ms"].as_f64()));
    let received = lines.iter().filter(|line| line["event"] == "receive" && line["round"] == 3);
    assert_eq!(received.count(), real["rounds"][2]["traffic"]["messages"]);
}
