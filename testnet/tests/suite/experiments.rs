//! Sweeps, and the search for the worst case.

use vers_chain::NodeIndex;
use vers_testnet::sweep::{self, Measure, Sweep};
use vers_testnet::worst_case::{self, Cost, Search};
use vers_testnet::{Error, Scenario, unwatched};

const ONE_ATTACK: &str = r#"
rounds = 1
network = { nodes = 7, shards = 3, liars = 0 }
load = { transfers_per_round = 2 }
attack = [{ kind = "discrepancy", shards = [0] }]
"#;

fn scenario(text: &str) -> Scenario {
    Scenario::parse(text, "test".as_ref()).unwrap()
}

fn sweep_of(text: &str, axes: &[&str]) -> Result<Sweep, Error> {
    let axes: Vec<_> = axes.iter().map(|axis| axis.parse().unwrap()).collect();
    sweep::run(&scenario(text), &axes, 1, &mut unwatched)
}

#[test]
fn on_the_chain_tags_alone_decode_exactly_from_the_papers_threshold_on() {
    for (shards, beta, versions) in [("[0]", 1, 2_u32), ("[0]", 1, 3), ("[0,1]", 2, 2)] {
        let threshold = versions.pow(beta) * 2 * (3 - 1) + 1;
        let axes = [
            format!("network.nodes=5-{}", threshold + 2),
            format!("attack.0.shards={shards}"),
            format!("attack.0.versions={versions}"),
        ];
        let results = sweep_of(ONE_ATTACK, &axes.each_ref().map(String::as_str)).unwrap();
        for (nodes, row) in (5..).zip(&results.rows) {
            let found = ["tags_only_decoded", "polyshard_decoded", "vers_decoded", "passed"]
                .map(|name| row.get(name).unwrap());
            let tags_alone = f64::from(u8::from(nodes >= threshold));
            assert_eq!(
                found,
                [tags_alone, 0.0, 1.0, 1.0],
                "{nodes} nodes, β = {beta}, v = {versions}"
            );
        }
    }
}

#[test]
fn a_combination_that_is_no_network_is_a_row_that_says_why_and_a_misspelt_key_is_an_error() {
    let results = sweep_of(ONE_ATTACK, &["network.nodes=4,5"]).unwrap();
    assert!(results.rows[0].error.as_ref().unwrap().contains('5'), "{:?}", results.rows[0]);
    assert_eq!([0, 1].map(|row| results.rows[row].get("passed")), [None, Some(1.0)]);

    for (axes, cause) in [
        (&["network.node=5,6"][..], "did you mean `nodes`"),
        (&["attack.1.versions=2"], "a number below 1"),
        (&["rule.0.delay_ms=2"], "no rule.0"),
        (&["rounds=1", "rounds=2"], "varied twice"),
        (&["rounds=1-1000", "seed=1-1000"], "choose fewer"),
    ] {
        let error = sweep_of(ONE_ATTACK, axes).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn full_replication_checks_every_signature_at_every_node_under_the_same_attack() {
    let axes = [
        "network.check_all_signatures=false,true",
        "network.nodes=12",
        "network.liars=3",
        "load.transfers_per_round=40",
    ];
    let results = sweep_of(ONE_ATTACK, &axes).unwrap();
    let [coded, replicated] =
        [0, 1].map(|row| results.rows[row].get("signatures_per_node").unwrap());
    assert!(replicated >= results.rows[1].get("transfers").unwrap(), "{replicated}");
    assert!(coded > 0.0 && coded < 0.6 * replicated, "{coded} of {replicated}");
}

#[test]
fn a_share_shrinks_with_the_shards_while_the_accounts_stay() {
    let text = "rounds = 1\nnetwork = { nodes = 7, accounts = 600 }";
    let results = sweep_of(text, &["network.shards=2,3"]).unwrap();
    // Each node has a share and a plain table, with rows of seven field elements.
    let tables = [0, 1].map(|row| results.rows[row].get("table_bytes_per_node").unwrap());
    assert_eq!(tables, [300.0, 200.0].map(|rows| 2.0 * rows * 56.0));
}

#[test]
fn a_users_text_stays_text_in_a_sweeps_csv_and_plot() {
    let results =
        sweep_of("rounds = 1\nnetwork = { nodes = 1, shards = 1 }", &[r#"name="=1+1","<b>, c""#])
            .unwrap();
    let csv = results.to_csv();
    assert!(csv.contains("\n'=1+1,1,") && csv.contains("\n\"<b>, c\",1,"), "{csv}");
    let svg = results.to_svg(Measure::ALL);
    assert!(svg.contains("&lt;b&gt;") && !svg.contains("<b>") && !svg.contains("NaN"));
}

#[test]
fn the_worst_case_costs_more_than_an_even_split_and_its_file_repeats_it() {
    let scenario = scenario(&ONE_ATTACK.replace("shards = 3, liars = 0", "shards = 2, liars = 2"));
    for cost in [Cost::Time, Cost::Traffic] {
        let mut search = Search::default();
        (search.cost, search.tries) = (cost, 40);
        let found = worst_case::run(&scenario, &search, &mut unwatched).unwrap();
        assert_eq!((&found.nodes[..], &found.failure), (&[NodeIndex(0)][..], &None));
        assert!(found.worst > found.even_split.max(found.unattacked), "{found:?}");

        let round = &self::scenario(&found.text).simulate(&mut unwatched).unwrap().rounds[0];
        let repeated =
            if cost == Cost::Time { round.duration_ms.unwrap() } else { round.traffic.bytes };
        assert_eq!(repeated, found.worst);
    }
}

#[test]
fn the_searchs_even_split_is_that_of_a_scenario_when_two_shards_cheat() {
    let text = ONE_ATTACK.replace("nodes = 7", "nodes = 12").replace("[0]", "[0, 1]");
    let mut search = Search::default();
    (search.versions, search.tries) = (2, 1);
    let found = worst_case::run(&scenario(&text), &search, &mut unwatched).unwrap();
    let groups =
        |text: &str| scenario(text).simulate(&mut unwatched).unwrap().rounds.remove(0).groups;
    assert_eq!([groups(&found.text), groups(&text)], [[3; 4]; 2]);
}

#[test]
fn a_search_says_when_its_faulty_nodes_are_more_than_the_chain_tolerates() {
    let scenario = scenario(&ONE_ATTACK.replace("shards = 3, liars = 0", "shards = 2, liars = 1"));
    let is_tolerated = |nodes: u16| {
        let mut search = Search::default();
        (search.nodes, search.tries) = ((0..nodes).map(NodeIndex).collect(), 1);
        let found = worst_case::run(&scenario, &search, &mut unwatched).unwrap();
        serde_json::json!(found)["within_tolerance"].take()
    };
    assert_eq!([is_tolerated(1), is_tolerated(2)], [true, false]);
}

/// Three rounds with late prevotes from one node, and a discrepancy in the second.
fn sweep_with_late_votes(is_faulty: bool) -> Sweep {
    let text = r#"rounds = 3
        network = { nodes = 7, shards = 2 }
        load = { transfers_per_round = 2 }
        attack = [{ kind = "discrepancy", shards = [0], rounds = [2] }]
        rule = [{ action = "delay", kind = "prevote", from = 6, delay_ms = 1, faulty = false }]"#;
    sweep_of(text, &[&format!("rule.0.faulty={is_faulty}")]).unwrap()
}

#[test]
fn a_rule_makes_a_round_count_as_attacked_only_if_it_is_a_nodes_doing() {
    let decoded = |is_faulty| sweep_with_late_votes(is_faulty).rows[0].get("polyshard_decoded");
    assert_eq!([decoded(false), decoded(true)], [Some(0.0), Some(2.0 / 3.0)]);
}

#[test]
fn a_sweeps_csv_has_every_digit_of_a_mean() {
    let csv = sweep_with_late_votes(true).to_csv();
    assert!(csv.contains(",0.6666666666666666,"), "{csv}");
}
