//! What `vers testnet replay` says of a file whose meaning is in doubt.

use serde_json::json;

use crate::support::{Shell, alone};

const REPLAY: &str = "testnet replay rows.csv --nodes 1 --shards 1";

#[test]
fn a_status_of_0_without_an_error_code_is_a_success_in_an_export_of_internal_transfers() {
    let _alone = alone();
    let shell = Shell::new();
    shell.write(
        "rows.csv",
        "Txhash,From,TxTo,Value_IN(ETH),Value_OUT(ETH),Status,ErrCode,Type\n\
         0x1,a,b,1.5,0,0,,call,\n0x2,c,b,0.5,0,0,,call,\n0x3,a,b,9,0,1,Reverted,call,\n",
    );
    let replayed = shell.json(&format!("{REPLAY} --decimals 1"));
    assert_eq!(replayed["net"], json!({ "a": "-15", "b": "20", "c": "-5" }));
    assert_eq!(replayed["skipped_by_cause"]["failed"], 1);
}

#[test]
fn a_file_with_nothing_left_is_an_error_that_names_the_doubt() {
    let shell = Shell::new();
    shell.write("rows.csv", "from,to,value,status\na,b,1,0\n");
    shell.refuses(
        2,
        REPLAY,
        "nothing is left to replay, since every row is skipped: 1 that failed",
    );
    shell.refuses(2, REPLAY, "a status of 0 is taken for a failure");
}

#[test]
fn several_tokens_get_a_warning_and_one_can_be_chosen() {
    let _alone = alone();
    let shell = Shell::new();
    shell.write("rows.csv", "from,to,value,TokenSymbol\na,b,1,DAI\na,b,20,USDC\n");
    assert!(shell.exits(0, REPLAY).1.contains("several tokens"));
    assert_eq!(shell.json(&format!("{REPLAY} --token usdc"))["net"]["b"], "20");
}

#[test]
fn an_unclear_value_column_is_settled_by_a_flag_and_not_by_editing_the_file() {
    let shell = Shell::new();
    for header in ["from,to,value,amount", "from,to,quantity,x"] {
        shell.write("rows.csv", format!("{header}\na,b,1,2\n"));
        let (_, said) = shell.exits(2, REPLAY);
        assert!(said.contains("--value-column") && !said.contains("rename"), "{said}");
    }
}
