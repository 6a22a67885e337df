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
    let text = "name = \"zoë\"\nrounds = 1\n[[attack]]\nkind = \"invalid-block\"\nshards = [0]\nfault = \"double-spend\"\n[[expect]]\nshard = 0\nreason = \"malformed\"\n";
    let run = |bytes: &[u8]| {
        Scenario::find(saved(bytes).path()).unwrap().simulate(&mut unwatched).unwrap()
    };
    let plain = run(text.as_bytes());
    assert!(plain.passed);
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    assert_eq!(run(windows.as_bytes()), plain);
    assert_eq!(run(&windows.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()), plain);
    assert_eq!(
        run(text
            .replace("invalid-block", "Invalid_Block")
            .replace("double-spend", "DOUBLE SPEND")
            .as_bytes()),
        plain
    );
}

#[test]
fn an_impossible_scenario_is_refused_with_its_line_and_cause() {
    for (body, expected) in [
        ("[network]\nnodes = 6\nshards = 4", "line 2: 6 nodes are too few for 4 shards"),
        ("[network]\nnodes = \"7\"", "expected a whole number up to 65535"),
        ("[network]\nliars = 4", "which need 13"),
        ("[network]\nshards = 0", "the number of shards is 0"),
        ("[network]\nnode = 6", "line 3: unknown key `node`; did you mean `nodes`?"),
        ("[links]\nloss = 10", "line 3: loss, a fraction, is 10, expected 0 to 1"),
        ("[links]\nloss = nan", "expected 0 to 1"),
        ("[[attack]]\nkind = \"discrepency\"", "did you mean `discrepancy`?"),
        ("[[attack]]\nkind = “lie”", "use plain quotes"),
        ("[[attack]]\nkind = \"lie\"", "line 2: an attack of kind `lie` needs `nodes = [...]`"),
        (
            "[[attack]]\nkind = \"lie\"\nnodes = [12]",
            "line 4: there is no node 12: the nodes are 0 to 11",
        ),
        (
            "[[attack]]\nkind = \"lie\"\nnodes = [1]\nhow = \"nois\"",
            "line 5: unknown value `nois`; did you mean `noise`?",
        ),
        (
            "[[attack]]\nkind = \"twins\"\nnodes = [1]\nversions = 2",
            "line 5: an attack of kind `twins` has no key `versions`",
        ),
        (
            "[[attack]]\nkind = \"twins\"\nnodes = [1]\nrounds = \"2-9\"",
            "line 5: rounds has 9, but the scenario's rounds are 1 to 3",
        ),
        ("[[attack]]\nkind = \"twins\"\nnodes = [1]\nrounds = \"3-2\"", "a rising range"),
        ("[[attack]]\nkind = \"discrepancy\"\nshards = [3]", "there is no shard 3"),
        ("[[attack]]\nkind = \"discrepancy\"\nshards = [0]\nversions = 13", "expected 1 to 12"),
        (
            "[[attack]]\nkind = \"discrepancy\"\nshards = [0]\nversions = 3\nsplit = [[0], [1]]",
            "split has 2 lists",
        ),
        (
            "[[attack]]\nkind = \"partition\"\ngroups = [[0, 1], [1]]\nduration_ms = 5",
            "node 1 is listed twice",
        ),
        ("[[expect]]\nshard = 1", "this expects nothing"),
        (
            "[[expect]]\nverdict = \"absent\"\nreason = \"malformed\"",
            "only `rejected` has a reason",
        ),
        ("version = 2\nnovelty = true", "format version 2"),
    ] {
        let error =
            Scenario::find(saved(format!("rounds = 3\n{body}")).path()).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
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
    assert!(same("0XAB", "0xab") && same("ABCDEF0123456789", "abcdef0123456789"));
    assert!(!same("Abe", "abe"));
}

#[test]
fn a_total_past_the_supply_is_refused_with_the_scale_that_fits() {
    let text = "from,to,value\na,b,500000000000000000000\nb,a,500000000000000000000";
    assert!(replay(text, 100).unwrap_err().ends_with("use --scale 1000"));
    assert!(replay(text, 1_000).is_ok());
}
