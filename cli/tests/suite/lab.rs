use serde_json::{Value, json};

use crate::support::Shell;

#[test]
fn every_decoder_vector_passes() {
    let shell = Shell::new();
    let cases: Vec<Value> = serde_json::from_str(include_str!("../data/decode.json")).unwrap();
    assert!(cases.len() > 20);
    for case in cases {
        shell.write("case.json", case["input"].to_string());
        let values = shell.json("lab decode case.json")["values"].take();
        let name = &case["name"];
        assert_eq!(values.as_array().unwrap().len(), case["input"]["owners"], "{name}");
        for (owner, expected) in case["expect"].as_object().unwrap() {
            assert_eq!(&values[owner.parse::<usize>().unwrap()], expected, "{name}, owner {owner}");
        }
    }
}

#[test]
fn an_unsound_decode_file_is_refused_with_its_cause() {
    let shell = Shell::new();
    for (name, worker, result, cause) in [
        ("repeated-worker", 0, json!(["1"]), "reports[1]: worker 0 is repeated"),
        ("extra-lane", 1, json!(["1", "2"]), "has 2 lanes, expected 1"),
        ("outside-the-field", 1, json!(["18446744069414584321"]), "must be below p"),
        ("unquoted-number", 1, json!([1]), "expected a string"),
    ] {
        let reports = json!([
            { "worker": 0, "tag": "", "result": ["1"] },
            { "worker": worker, "tag": "", "result": result },
        ]);
        let input = json!({ "owners": 1, "degree": 1, "liars": 0, "reports": reports });
        shell.write(&format!("{name}.json"), input.to_string());
        shell.refuses(2, &format!("lab decode {name}.json"), cause);
    }
}

#[test]
fn a_decode_file_of_too_many_reports_is_refused() {
    let shell = Shell::new();
    let reports = vec![json!({ "worker": 0, "tag": "", "result": ["1"] }); 10_001];
    let input = json!({ "owners": 1, "degree": 1, "liars": 0, "reports": reports });
    shell.write("many.json", input.to_string());
    shell.refuses(2, "lab decode many.json", "expected at most 10000");
}

#[test]
fn the_papers_example_is_reproduced() {
    let shell = Shell::new();
    let expected =
        json!({ "monomials": 13, "rows": 20, "rank": 12, "non_effective_permutations": 4 });
    assert_eq!(shell.json("lab matrices --shards 3 --beta 2 --versions 2 --degree 2"), expected);
}

#[test]
fn matrices_that_are_too_large_are_refused() {
    let shell = Shell::new();
    shell.refuses(2, "lab matrices --shards 40 --beta 30 --versions 9 --degree 3", "too large");
}

#[test]
fn a_sweep_measures_the_formula_in_every_form() {
    let shell = Shell::new();
    let sweep = "lab sweep --shards 3-4 --beta 1 --liars 1 --trials 4";
    assert_eq!(
        shell.text(&format!("{sweep} --format csv")),
        "shards,degree,beta,versions,liars,formula,measured\n3,2,1,2,1,11,11\n4,2,1,2,1,15,15\n"
    );
    assert_eq!(shell.json(sweep)["points"][1]["measured"], 15);
    assert_eq!(shell.text(&format!("{sweep} --format svg")).matches("<circle").count(), 3);
}

#[test]
fn a_plan_gives_the_thresholds_with_and_without_convergence() {
    let plan = Shell::new().json("plan --nodes 16 --shards 3 --beta 1 --versions 2 --liars 2");
    assert_eq!(plan["threshold"], 13);
    assert_eq!(plan["max_liars"], 3);
    assert_eq!(plan["feasible"], true);
    assert_eq!(plan["nodes_with_convergence"], 9);
}

#[test]
fn any_two_of_nodes_shards_and_liars_give_the_third() {
    let shell = Shell::new();
    assert_eq!(shell.json("plan --nodes 100 --liars 10")["shards"], 40);
    assert_eq!(shell.json("plan --shards 40 --liars 10")["nodes"], 99);
}

#[test]
fn an_infeasible_plan_says_what_to_change() {
    let shell = Shell::new();
    let (advice, _) = shell.exits(1, "plan --nodes 12 --shards 5 --liars 3");
    assert!(
        advice
            .contains("Raise the nodes to 15, or lower the shards to 3, or lower the liars to 1."),
        "{advice}"
    );
}

#[test]
fn a_huge_threshold_is_an_exact_json_number() {
    let shell = Shell::new();
    let (huge, _) = shell.exits(1, "plan --nodes 12 --shards 51 --beta 50 --versions 10 --json");
    assert!(huge.contains(&format!("\"threshold\": 1{}1,", "0".repeat(51))), "{huge}");
}

#[test]
fn a_plan_with_more_adversaries_than_shards_is_refused() {
    let shell = Shell::new();
    shell.refuses(2, "plan --nodes 12 --shards 3 --beta 4", "among 3 owners");
}

#[test]
fn what_lab_encode_writes_decodes_past_a_liar_which_is_named() {
    let shell = Shell::new();
    shell.write(
        "inputs.json",
        json!({ "inputs": [[2, "3"], [5, 7]], "workers": 6, "degree": 2, "liars": 1 }).to_string(),
    );
    let mut encoded = shell.json("lab encode inputs.json");
    encoded["reports"][4]["result"][1] = json!("1");
    shell.write("reports.json", encoded.to_string());
    let expected = json!({ "values": [["4", "9"], ["25", "49"]], "liars": [4], "floor": 1, "margins": [2, 2] });
    assert_eq!(shell.json("lab decode reports.json"), expected);

    for (inputs, cause) in [
        (json!([[1], [2, 3]]), "owner 1 has 2 elements"),
        (json!([[1.5]]), "inputs[0]"),
        (json!([]), "0 owners"),
    ] {
        shell.write("bad.json", json!({ "inputs": inputs, "workers": 3 }).to_string());
        shell.refuses(2, "lab encode bad.json", cause);
    }
}
