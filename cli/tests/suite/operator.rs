use rustix::process::Signal;
use serde_json::Value;
use vers_node::home::Home;

use crate::support::{Shell, alone, eventually, until};

#[test]
fn operators_assemble_a_network_and_find_each_other_through_one_address() {
    let (_alone, shell) = (alone(), Shell::new());
    let keys: Vec<_> =
        (0..5).map(|node| shell.text(&format!("key new {node}.key")).trim().to_owned()).collect();
    let alice = shell.text("key new alice.key");
    assert_eq!(shell.text("key show alice.key"), alice);
    shell.write(
        "accounts.csv",
        format!("Shard;Owner;Balance\r\n0;{0};9007199254740993\r\n1;{0};0\r\n", alice.trim()),
    );
    let genesis = format!(
        "genesis --node {} --shards 2 --accounts accounts.csv --idle-ms 100",
        keys.join(" --node ")
    );
    assert_eq!(shell.json(&genesis)["liars"], 1);
    shell.refuses(2, &genesis, "never overwritten");
    shell.refuses(2, "key new alice.key", "never overwritten");
    shell.refuses(
        2,
        "node init --home stranger --genesis genesis.json --key alice.key",
        "genesis lists no node with the key",
    );

    let mut bootstrap = None;
    let start = |node| {
        assert_eq!(
            shell
                .json(&format!("node init --home n{node} --genesis genesis.json --key {node}.key"))
                ["node"],
            node
        );
        let mut command = shell.command("node run --log-format json");
        command
            .env("VERS_HOME", format!("n{node}"))
            .envs(bootstrap.clone().map(|address| ("VERS_BOOTSTRAP", address)));
        let process = shell.spawn(&mut command, &format!("{node}.log"));
        let endpoints = eventually(|| Home::new(shell.path().join(format!("n{node}"))).endpoints());
        assert!(endpoints.p2p.ip().is_loopback() && endpoints.rpc.ip().is_loopback());
        bootstrap.get_or_insert(endpoints.p2p.to_string());
        process
    };
    let mut nodes: Vec<_> = (0..5).map(start).collect();
    shell.refuses(2, "node init --home n0 --genesis genesis.json", "is a node's folder already");
    until(|| {
        (0..5)
            .all(|node| shell.json(&format!("peers --home n{node}")).as_array().unwrap().len() == 4)
    });

    let status = shell.command("status").env("VERS_HOME", "n2").output().unwrap().stdout;
    assert!(String::from_utf8(status).unwrap().contains("4 connected, and rounds need 3"));

    assert_eq!(nodes.remove(0).end(Signal::TERM), Some(0));
    shell.text("send --from 0.0 --to 1.0 --amount 9007199254740993 --key alice.key --home n3");
    assert_eq!(shell.json("account 1.0 --home n3")["balance"], "9007199254740993");

    let (log, key): (_, Value) =
        (shell.read("0.log"), serde_json::from_str(&shell.read("0.key")).unwrap());
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(
        [&lines[0], &lines[lines.len() - 1]].map(|line| &line["fields"]["message"]),
        ["started", "stopped"]
    );
    assert!(!log.contains(key["secret"].as_str().unwrap()));
}

#[test]
fn bad_accounts_and_impossible_networks_make_no_genesis() {
    let shell = Shell::new();
    let key = shell.text("key new a.key").trim().to_owned();
    for (rows, flags, cause) in [
        (
            format!("0,{key},5\n1,{key},5"),
            "--shards 1",
            "accounts.csv, line 3: column \"shard\" holds \"1\": the shards are 0 to 0",
        ),
        ("0,abcd,5".into(), "--shards 1", "expected a public key"),
        (format!("0,{key},9223372036854775808"), "--shards 1", "the supply must be below 2^63"),
        (format!("0,{key},5"), "--shards 2", "too few for 2 shards"),
    ] {
        shell.write("accounts.csv", format!("shard,owner,balance\n{rows}"));
        shell.refuses(2, &format!("genesis --node {key} --accounts accounts.csv {flags}"), cause);
    }
    assert!(!shell.path().join("genesis.json").exists());
    shell.refuses(2, "testnet up --nodes 4 --shards 3", "too few for 3 shards");
    assert!(!shell.path().join("vers-testnet").exists());
}
