use rustix::process::Signal;
use serde_json::Value;
use vers_node::home::Home;

use crate::support::{Shell, alone, eventually, until};

/// Makes the keys `0.key` to `4.key` and `alice.key`, and an account of Alice's in each of two
/// shards. Returns the command that assembles their genesis.
fn prepare_genesis(shell: &Shell) -> String {
    let mut genesis = "genesis --shards 2 --accounts accounts.csv --idle-ms 100".to_owned();
    for node in 0..5 {
        let key = shell.text(&format!("key new {node}.key"));
        genesis += &format!(" --node {}", key.trim());
    }
    let alice = shell.text("key new alice.key");
    shell.write(
        "accounts.csv",
        format!("Shard;Owner;Balance\r\n0;{0};9007199254740993\r\n1;{0};0\r\n", alice.trim()),
    );
    genesis
}

#[test]
fn a_key_is_shown_again_and_never_overwritten() {
    let shell = Shell::new();
    let public = shell.text("key new alice.key");
    shell.refuses(2, "key new alice.key", "never overwritten");
    assert_eq!(shell.text("key show alice.key"), public);
}

#[test]
fn a_genesis_is_never_overwritten() {
    let shell = Shell::new();
    let genesis = prepare_genesis(&shell);
    shell.text(&genesis);
    shell.refuses(2, &genesis, "never overwritten");
}

#[test]
fn a_node_needs_a_key_that_the_genesis_lists() {
    let shell = Shell::new();
    shell.text(&prepare_genesis(&shell));
    shell.refuses(
        2,
        "node init --home stranger --genesis genesis.json --key alice.key",
        "genesis lists no node with the key",
    );
}

#[test]
fn a_nodes_folder_is_made_only_once() {
    let shell = Shell::new();
    shell.text(&prepare_genesis(&shell));
    shell.text("node init --home n0 --genesis genesis.json --key 0.key");
    shell.refuses(
        2,
        "node init --home n0 --genesis genesis.json --key 1.key",
        "is a node's folder already",
    );
}

#[test]
fn operators_assemble_a_network_and_find_each_other_through_one_address() {
    let _alone = alone();
    let shell = Shell::new();
    assert_eq!(shell.json(&prepare_genesis(&shell))["liars"], 1);

    let mut bootstrap: Option<String> = None;
    let mut nodes = Vec::new();
    for node in 0..5 {
        let home = format!("n{node}");
        let init = format!("node init --home {home} --genesis genesis.json --key {node}.key");
        assert_eq!(shell.json(&init)["node"], node);
        let mut command = shell.command("node run --log-format json");
        command.env("VERS_HOME", &home);
        if let Some(address) = &bootstrap {
            command.env("VERS_BOOTSTRAP", address);
        }
        nodes.push(shell.spawn(&mut command, &format!("{node}.log")));
        let endpoints = eventually(|| Home::new(shell.path().join(&home)).endpoints());
        assert!(endpoints.p2p.ip().is_loopback());
        assert!(endpoints.rpc.ip().is_loopback());
        if node == 0 {
            bootstrap = Some(endpoints.p2p.to_string());
        }
    }
    let peers = |node| shell.json(&format!("peers --home n{node}")).as_array().unwrap().len();
    until(|| (0..5).all(|node| peers(node) == 4));

    let status = shell.command("status").env("VERS_HOME", "n2").output().unwrap().stdout;
    assert!(String::from_utf8(status).unwrap().contains("4 connected, and rounds need 3"));

    // The network goes on without the node through which it was found.
    assert_eq!(nodes.remove(0).end(Signal::TERM), Some(0));
    shell.text("send --from 0.0 --to 1.0 --amount 9007199254740993 --key alice.key --home n3");
    assert_eq!(shell.json("account 1.0 --home n3")["balance"], "9007199254740993");
    assert_log_is_whole_json_without_the_secret(&shell.read("0.log"), &shell.read("0.key"));
}

fn assert_log_is_whole_json_without_the_secret(log: &str, key_file: &str) {
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(lines.first().unwrap()["fields"]["message"], "started");
    assert_eq!(lines.last().unwrap()["fields"]["message"], "stopped");
    let key: Value = serde_json::from_str(key_file).unwrap();
    assert!(!log.contains(key["secret"].as_str().unwrap()), "the log holds the node's secret");
}

#[test]
fn bad_accounts_and_impossible_networks_make_no_genesis() {
    let shell = Shell::new();
    let key = shell.text("key new a.key").trim().to_owned();
    for (name, rows, shards, cause) in [
        (
            "unknown-shard",
            format!("0,{key},5\n1,{key},5"),
            1,
            "unknown-shard.csv, line 3: column \"shard\" holds \"1\": the shards are 0 to 0",
        ),
        ("short-key", "0,abcd,5".into(), 1, "expected a public key"),
        ("zero-key", format!("0,{},5", "0".repeat(64)), 1, "anybody could sign for it"),
        ("huge-supply", format!("0,{key},9223372036854775808"), 1, "the supply must be below 2^63"),
        ("too-few-nodes", format!("0,{key},5"), 2, "too few for 2 shards"),
    ] {
        shell.write(&format!("{name}.csv"), format!("shard,owner,balance\n{rows}"));
        let genesis = format!("genesis --node {key} --accounts {name}.csv --shards {shards}");
        shell.refuses(2, &genesis, cause);
        assert!(!shell.path().join("genesis.json").exists(), "{name}");
    }
}

#[test]
fn a_key_without_a_secret_is_neither_a_node_nor_a_payee() {
    let shell = Shell::new();
    let zeros = "0".repeat(64);
    let genesis = format!("genesis --node {zeros} --accounts none.csv --shards 1");
    shell.refuses(2, &genesis, "this key has no secret");
    shell.refuses(2, &format!("send --from 0.0 --to {zeros} --amount 1"), "this key has no secret");
}

#[test]
fn an_impossible_testnet_leaves_no_folder() {
    let shell = Shell::new();
    shell.refuses(2, "testnet up --nodes 4 --shards 3", "too few for 3 shards");
    assert!(!shell.path().join("vers-testnet").exists());
}

#[test]
fn a_file_over_its_limit_is_refused() {
    let shell = Shell::new();
    shell.text("key new own.key");
    std::fs::create_dir(shell.path().join("node")).unwrap();
    for (file, mib, words) in [
        ("big.key", 1, "key show big.key"),
        ("node/config.toml", 1, "node run --home node"),
        ("big.toml", 1, "scenario run big.toml --sim"),
        ("big.json", 64, "lab decode big.json"),
        ("big.json", 4_096, "node init --home new --key own.key --genesis big.json"),
        ("big.csv", 4_096, "testnet replay big.csv"),
    ] {
        // The file is sparse, and takes no room.
        let sparse = std::fs::File::create(shell.path().join(file)).unwrap();
        sparse.set_len((mib << 20) + 1).unwrap();
        shell.refuses(2, words, &format!("larger than the limit of {mib} MiB"));
    }
}

#[test]
fn a_csv_file_that_is_bad_from_its_second_line_is_refused_there_in_little_memory() {
    let shell = Shell::new();
    let key = shell.json("key new own.key")["public"].as_str().unwrap().to_owned();
    let genesis = format!("genesis --node {key} --shards 1 --accounts big.csv");
    for (header, row, words) in [
        ("shard,owner,balance\n", "0,x,1\n", genesis.as_str()),
        ("from,to,value\n", "a,b,c\n", "testnet replay big.csv"),
    ] {
        shell.write("big.csv", header.to_owned() + &row.repeat(10_000_000));
        let mut capped = shell.command_of(std::path::Path::new("sh"), "-c");
        capped
            .arg(format!("ulimit -d 50000 && exec \"$0\" {words}"))
            .arg(env!("CARGO_BIN_EXE_vers"));
        let output = capped.output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{message}");
        assert!(message.contains("big.csv, line 2"), "{message}");
    }
}

#[test]
fn a_plan_says_when_no_genesis_can_be_that_large() {
    let shell = Shell::new();
    for (size, fits) in [
        ("--nodes 1024 --shards 256", true),
        ("--nodes 1025 --shards 2", false),
        ("--shards 257", false),
    ] {
        assert_eq!(shell.json(&format!("plan {size}"))["fits_genesis"], fits, "{size}");
        assert_eq!(
            shell.text(&format!("plan {size}")).contains("No chain can be this large"),
            !fits
        );
    }
}
