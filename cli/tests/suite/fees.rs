//! A chain that asks for fees, from the command line.

use serde_json::{Value, json};

use crate::support::{Shell, alone, until};

/// Writes a genesis of one node with these flags, and gives the chain id and the file.
fn genesis(shell: &Shell, out: &str, flags: &str) -> (Value, Value) {
    let key = shell.text("key show node.key").trim().to_owned();
    shell.write("accounts.csv", format!("shard,owner,balance\n0,{key},9\n"));
    let words = format!("genesis --node {key} --shards 1 --accounts accounts.csv --out {out}");
    let chain = shell.json(&format!("{words} {flags}"))["chain"].take();
    (chain, serde_json::from_str(&shell.read(out)).unwrap())
}

#[test]
fn only_a_genesis_with_fees_has_version_2_and_a_node_keeps_them() {
    let shell = Shell::new();
    shell.text("key new node.key");
    let (free_chain, free) = genesis(&shell, "free.json", "--min-fee 0");
    assert_eq!((&free["version"], free.get("fees")), (&json!(1), None));
    let (chain, mut file) = genesis(&shell, "fees.json", "--min-fee 2 --opening-fee 30");
    assert_eq!(file["version"], 2);
    assert_eq!(file["fees"], json!({ "min_fee": "2", "opening_fee": "30" }));
    assert_ne!(chain, free_chain);

    let init = "node init --key node.key --genesis";
    assert_eq!(shell.json(&format!("{init} fees.json --home a"))["chain"], chain);
    assert_eq!(shell.read("a/genesis.json"), shell.read("fees.json"));
    for (version, cause) in [(1, "`fees` need \"version\": 2"), (3, "upgrade vers")] {
        file["version"] = version.into();
        shell.write("edited.json", file.to_string());
        shell.refuses(2, &format!("{init} edited.json --home b"), cause);
    }
}

#[test]
fn send_and_load_pay_what_the_chain_asks() {
    let _alone = alone();
    let shell = Shell::new();
    shell.text("testnet up --detach --nodes 3 --shards 2 --min-fee 700 --opening-fee 30");
    let status = shell.json("status");
    assert_eq!([&status["min_fee"], &status["opening_fee"]], ["700", "30"]);

    let pay = "send --from 0.0 --amount 5 --to";
    let key = shell.text("key new alice.key");
    assert_eq!(shell.json(&format!("{pay} 1.0"))["transfer"]["fee"], "700");
    assert!(shell.text(&format!("{pay} {key}")).contains("for a fee of 730"));
    shell.refuses(1, &format!("{pay} 1.0 --fee 699"), "less than the 700");

    // Each of the load's 16 senders pays more in fees than its stake.
    let committed =
        shell.json("testnet load --rate 800 --seconds 1")["committed"].as_u64().unwrap();
    let burned = (700 + 730 + 16 * 730 + committed * 700).to_string();
    until(|| shell.json("status")["burned"] == burned);
    shell.text("testnet down");
    shell.refuses(2, "testnet up --min-fee 1", "--min-fee is 1, but");
}

#[test]
fn a_replay_pays_its_chains_fee() {
    let _alone = alone();
    let shell = Shell::new();
    shell.write("rows.csv", "from,to,value\na,b,10\na,b,5\nb,a,1\n");
    let replayed = shell.json("testnet replay rows.csv --nodes 3 --shards 2 --min-fee 3");
    assert_eq!(replayed["net"], json!({ "a": "-20", "b": "11" }));
}
