use std::fs;

use num_bigint::BigUint;
use tempfile::NamedTempFile;
use vers_testnet::replay::{Columns, Transfers};
use vers_testnet::{Scenario, unwatched};

fn saved(bytes: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    file
}

#[test]
fn a_scenario_runs_the_same_however_it_was_saved() {
    let text = "name = \"zoë\"\nrounds = 1\n\
                [[attack]]\nkind = \"invalid-block\"\nshards = [0]\nfault = \"double-spend\"\n\
                [[expect]]\nshard = 0\nreason = \"malformed\"\n";
    let run = |bytes: &[u8]| {
        Scenario::find(saved(bytes).path()).unwrap().simulate(&mut unwatched).unwrap()
    };
    let plain = run(text.as_bytes());
    assert!(plain.passed);
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16: Vec<_> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let respelled =
        text.replace("invalid-block", "Invalid_Block").replace("double-spend", "DOUBLE SPEND");
    for (case, bytes) in [
        ("a byte order mark and CRLF", windows.as_bytes()),
        ("UTF-16", &utf16),
        ("names in other spellings", respelled.as_bytes()),
    ] {
        assert_eq!(run(bytes), plain, "{case}");
    }
}

#[test]
fn an_impossible_scenario_is_refused_with_its_line_and_cause() {
    for (case, body, expected) in [
        (
            "too few nodes",
            "[network]\nnodes = 6\nshards = 4",
            "line 2: 6 nodes are too few for 4 shards",
        ),
        ("a number in quotes", "[network]\nnodes = \"7\"", "expected a whole number up to 65535"),
        ("an amendment with no change", "[[amend]]\nround = 1", "line 2: this changes nothing"),
        (
            "two changes in one",
            "[[amend]]\nround = 1\nadd_node = true\nliars = 1",
            "an amendment makes one change",
        ),
        ("a move to nowhere", "[[amend]]\nround = 1\nmove_node = 1", "`move_node` needs `keeps`"),
        (
            "a key of another change",
            "[[amend]]\nround = 1\nliars = 1\nkeeps = 0",
            "line 5: `keeps` goes with",
        ),
        (
            "amendments out of order",
            "[[amend]]\nround = 2\nliars = 1\n[[amend]]\nround = 1\nliars = 2",
            "line 6: round is 1, expected 2 to 3",
        ),
        (
            "a node that was removed before",
            "[[amend]]\nround = 1\nremove_node = 4\n[[amend]]\nround = 2\nreplace_node = 4",
            "line 5: there is no node 4",
        ),
        (
            "a shard too many",
            "[[amend]]\nround = 1\nadd_shard = true\nkeepers = [4]",
            "too few for 4 shards",
        ),
        (
            "one attack in single brackets",
            "[attack]\nkind = \"lie\"",
            "line 2: there may be several of these, so write [[attack]]",
        ),
        ("a key like no other", "[network]\nbanana = 6", "unknown key `banana`, expected one of"),
        (
            "a shard twice over",
            "[[attack]]\nkind = \"withhold\"\nshard = 0\nshards = [1]",
            "give `shard` or `shards`, not both",
        ),
        ("too many liars", "[network]\nliars = 4", "which need 13"),
        ("no shards", "[network]\nshards = 0", "the number of shards is 0"),
        (
            "a misspelled key",
            "[network]\nnode = 6",
            "line 3: unknown key `node`; did you mean `nodes`?",
        ),
        (
            "a loss above 1",
            "[links]\nloss = 10",
            "line 3: loss, a fraction, is 10, expected 0 to 1",
        ),
        ("a loss that is not a number", "[links]\nloss = nan", "expected 0 to 1"),
        ("a misspelled kind", "[[attack]]\nkind = \"discrepency\"", "did you mean `discrepancy`?"),
        ("curly quotes", "[[attack]]\nkind = “lie”", "use plain quotes"),
        (
            "a missing key",
            "[[attack]]\nkind = \"lie\"",
            "line 2: an attack of kind `lie` needs `nodes = [...]`",
        ),
        (
            "a node that does not exist",
            "[[attack]]\nkind = \"lie\"\nnodes = [12]",
            "line 4: there is no node 12: the nodes are 0 to 11",
        ),
        (
            "a misspelled value",
            "[[attack]]\nkind = \"lie\"\nnodes = [1]\nhow = \"nois\"",
            "line 5: unknown value `nois`; did you mean `noise`?",
        ),
        (
            "a key of another kind",
            "[[attack]]\nkind = \"twins\"\nnodes = [1]\nversions = 2",
            "line 5: an attack of kind `twins` has no key `versions`",
        ),
        (
            "rounds past the end",
            "[[attack]]\nkind = \"twins\"\nnodes = [1]\nrounds = \"2-9\"",
            "line 5: rounds has 9, but the scenario's rounds are 1 to 3",
        ),
        (
            "a falling range",
            "[[attack]]\nkind = \"twins\"\nnodes = [1]\nrounds = \"3-2\"",
            "a rising range",
        ),
        (
            "a shard that does not exist",
            "[[attack]]\nkind = \"discrepancy\"\nshards = [3]",
            "there is no shard 3",
        ),
        (
            "more versions than nodes",
            "[[attack]]\nkind = \"discrepancy\"\nshards = [0]\nversions = 13",
            "expected 1 to 12",
        ),
        (
            "fewer lists than versions",
            "[[attack]]\nkind = \"discrepancy\"\nshards = [0]\nversions = 3\nsplit = [[0], [1]]",
            "split has 2 lists",
        ),
        (
            "a node in two groups",
            "[[attack]]\nkind = \"partition\"\ngroups = [[0, 1], [1]]\nduration_ms = 5",
            "node 1 is listed twice",
        ),
        ("an empty expectation", "[[expect]]\nshard = 1", "this expects nothing"),
        (
            "a reason without a rejection",
            "[[expect]]\nverdict = \"absent\"\nreason = \"malformed\"",
            "only `rejected` has a reason",
        ),
        ("a newer format", "version = 4\nnovelty = true", "format version 4"),
    ] {
        let file = saved(format!("rounds = 3\n{body}"));
        let error = Scenario::find(file.path()).expect_err(case).to_string();
        assert!(error.contains(expected), "{case}: {error}");
    }
}

fn replay(text: &str, scale: u32) -> Result<Transfers, String> {
    Transfers::read(saved(text).path(), &Columns::default(), &BigUint::from(scale))
        .map_err(|error| error.to_string())
}

#[test]
fn hex_addresses_ignore_case_and_names_do_not() {
    let same = |a: &str, b: &str| {
        replay(&format!("from,to,value\n{a},x,1"), 1).unwrap()
            == replay(&format!("sender,receiver,amount\n{b},x,1"), 1).unwrap()
    };
    assert!(same("0XAB", "0xab"), "hex with a prefix");
    assert!(same("ABCDEF0123456789", "abcdef0123456789"), "long hex without a prefix");
    assert!(!same("Abe", "abe"), "a short name made of hex digits");
}

#[test]
fn a_total_past_the_supply_is_refused_with_the_scale_that_fits() {
    let text = "from,to,value\na,b,500000000000000000000\nb,a,500000000000000000000";
    assert!(replay(text, 100).unwrap_err().ends_with("use --scale 1000"));
    assert!(replay(text, 1_000).is_ok());
}

#[test]
fn one_round_shard_or_node_needs_no_list_and_the_page_names_the_leaders() {
    let run = |round: &str, shard: &str, node: &str| {
        let text = format!(
            r#"rounds = 2
            attack = [{{ kind = "withhold", {shard}, rounds = {round} }}, {{ kind = "lie", {node} }}]
            expect = [{{ rounds = {round}, shard = 1, verdict = "absent" }}]"#
        );
        Scenario::parse(&text, std::path::Path::new("test"))
            .unwrap()
            .simulate(&mut unwatched)
            .unwrap()
    };
    let report = run("2", "shard = 1", "node = 7");
    assert_eq!(report, run("[2]", "shards = [1]", "nodes = [7]"));
    assert!(report.passed && report.to_html().contains("absent</span> led by node 4"));
}

fn export(text: &str, decimals: Option<u8>, scale: u64) -> Result<Transfers, String> {
    let mut columns = Columns::default();
    columns.decimals = decimals;
    Transfers::read(saved(text.as_bytes()).path(), &columns, &scale.into())
        .map_err(|error| error.to_string())
}

#[test]
fn rows_that_moved_nothing_are_skipped_and_counted_by_cause() {
    let text = "from_address,to_address,value,status,receipt_status,error\n\
                a,b,1,1,1,\n,b,2,1,1,\nNULL,b,2,1,1,\na,<nil>,3,1,1,\na,,3,1,1,\na,null,3,1,1,\na,b,,1,1,\n\
                a,b,4,0,1,\na,b,4,1,0,\na,b,4,,,Out of gas\na,,4,0,0,Reverted\na,b,0,1,1,\nb,a,5,,NULL,NULL";
    let skipped = serde_json::json!(export(text, None, 1).unwrap().skipped());
    assert_eq!(
        skipped,
        serde_json::json!({ "no_sender": 2, "no_receiver": 3, "no_value": 1, "failed": 4, "zero": 1 })
    );
}

#[test]
fn a_value_is_read_in_each_form_that_exports_have() {
    let plain = |amount: u64| export(&format!("from,to,value\na,b,{amount}"), None, 1);
    let one = |value: &str, decimals, scale| {
        export(&format!("from,to,value\na,b,\"{value}\""), decimals, scale)
    };
    for (value, decimals, scale, amount) in [
        ("2.25", Some(2), 1, 225),
        ("2,25", Some(18), 1_000_000_000, 2_250_000_000),
        ("0.05 ETH", Some(3), 1, 50),
        ("1,234.5 ETH", Some(1), 1, 12_345),
        ("7", Some(2), 1, 700),
        ("1.5E+18", None, 1_000_000_000, 1_500_000_000),
        ("1.23457E+18", None, 10_000_000_000_000, 123_457),
        ("1.234567e6", None, 1, 1_234_567),
        ("5e-05", Some(6), 1, 50),
        ("0xde0b6b3a7640000", None, 1, 1_000_000_000_000_000_000),
    ] {
        assert_eq!(one(value, decimals, scale), plain(amount), "{value}");
    }
    for (value, decimals, scale, cause) in [
        ("2.25", None, 1, "give the coin's --decimals"),
        ("3 Gwei", Some(18), 1, "without that word"),
        ("5 ETH", None, 1, "--decimals"),
        ("2.25", Some(1), 1, "more than the 1 decimals"),
        ("1.23457E+18", None, 1_000_000_000, "use --scale 10000000000000"),
        ("1.5E+18", None, 1, "may have rounded it"),
        ("1e9999", None, 1, "at most 200 digits"),
        ("-1e3", None, 1, "not negative"),
    ] {
        let error = one(value, decimals, scale).unwrap_err();
        assert!(error.contains(cause), "{value}: {error}");
    }
    assert!(
        export("from,to,value\na,b,1 ETH\na,b,1 DAI", Some(2), 1)
            .unwrap_err()
            .contains("an earlier value is in ETH")
    );

    let etherscan = "Txhash,From,To,Value_IN(ETH),Value_OUT(ETH),Status,ErrCode\n0x1,a,b,0.5,0,,,\n0x2,b,a,0,0.25,,,\n";
    assert_eq!(export(etherscan, Some(2), 1), export("from,to,value\na,b,50\nb,a,25", None, 1));
    let failed = format!("{etherscan}0x3,a,b,1,0,Error(0),Out of gas,");
    assert_eq!(export(&failed, Some(2), 1).unwrap().skipped().failed, 1);
    assert!(
        export(&format!("{etherscan}0x3,a,b,1,2,,"), Some(2), 1)
            .unwrap_err()
            .contains("another value")
    );
}
