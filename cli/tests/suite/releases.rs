//! What a release offered to scripts must still be offered: its commands, flags, environment
//! variables, JSON keys, RPC methods and metrics. Anything may be added.
//!
//! Each line of a file in `data/first-release/` or `data/second-release/` is one such thing, as in
//! `vers status: .accounts[] is a number`. A key is listed as null only if it was never anything
//! else in the recorded run. One run is checked against the lists of both releases.
//!
//! The files were recorded from a release build of each release, by the tests that check them:
//!
//! ```sh
//! RECORD_RELEASE=3bc3404 SECOND_RELEASE=/path/to/that/vers cargo test --workspace --test suite -- \
//!     releases:: a_replay_reads the_benchmark
//! ```
//!
//! Never record them from a later build. A failure here means that somebody's script breaks.

use std::collections::BTreeSet;
use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use vers_chain::{AccountId, Hash, Receiver, Shard, Transfer};
use vers_node::Client;
use vers_node::api::State;
use vers_node::home::Home;
use vers_testnet::{Testnet, account_key};

use crate::manual::subcommands;
use crate::support::{Shell, alone, eventually, http, until};

pub(crate) struct Release {
    commit: &'static str,
    /// The folder of its lists.
    folder: &'static str,
    /// The environment variable that names its binary.
    variable: &'static str,
}

pub(crate) const FIRST: Release =
    Release { commit: "c77ff65", folder: "first-release", variable: "FIRST_RELEASE" };
pub(crate) const SECOND: Release =
    Release { commit: "3bc3404", folder: "second-release", variable: "SECOND_RELEASE" };
const RELEASES: [Release; 2] = [FIRST, SECOND];

impl Release {
    #[track_caller]
    pub(crate) fn binary(&self) -> PathBuf {
        let Self { commit, variable, .. } = self;
        let path = std::env::var_os(variable);
        path.unwrap_or_else(|| panic!("set {variable}=$(scripts/build-release.sh {commit})")).into()
    }

    fn is_being_recorded(&self) -> bool {
        std::env::var_os("RECORD_RELEASE").is_some_and(|commit| commit == self.commit)
    }
}

/// The released binary, if the data is being recorded from it. Every [`Shell`] then runs that one.
pub(crate) fn binary_to_record() -> Option<PathBuf> {
    RELEASES.iter().find(|release| release.is_being_recorded()).map(Release::binary)
}

/// Checks the keys of a result that another test has at hand, which saves running it twice.
#[track_caller]
pub(crate) fn check_keys(file: &str, command: &str, result: &Value) {
    let mut offered = Offered::default();
    offered.add_keys(command, result);
    offered.check(file);
}

/// What the binary offers, as lines of a data file.
#[derive(Default)]
struct Offered(BTreeSet<String>);

impl Offered {
    fn add(&mut self, source: &str, item: &str) {
        self.0.insert(format!("{source}: {item}"));
    }

    /// Adds the flags and the variables of a command and of all those under it.
    fn add_help(&mut self, shell: &Shell, words: &str) {
        let command = format!("vers{words}");
        let help = shell.text(&format!("{words} --help"));
        for line in help.lines() {
            // A flag's line begins with `  -h, --help` or `      --json`. Descriptions are indented
            // further, and may mention flags of other commands.
            if line.starts_with("  -") || line.starts_with("      --") {
                for flag in line.split_whitespace().take_while(|word| word.starts_with('-')) {
                    self.add(&command, flag.trim_end_matches(','));
                }
            }
        }
        for word in help.split(|c: char| !c.is_alphanumeric() && c != '_') {
            if word.starts_with("VERS_") || word == "RUST_LOG" {
                self.add(&command, word);
            }
        }
        for name in subcommands(&help) {
            self.add_help(shell, &format!("{words} {name}"));
        }
    }

    /// Runs a command with `--json`, adds the keys of its result, and returns that.
    #[track_caller]
    fn run(&mut self, shell: &Shell, command: &str, arguments: &str) -> Value {
        let result = shell.json(&format!("{command} {arguments}"));
        self.add_keys(&format!("vers {command}"), &result);
        result
    }

    /// Calls an RPC method, and adds the keys of its answer.
    fn call(&mut self, rpc: SocketAddr, method: &str, params: Value) {
        let answer = http_json(rpc, "POST /", &request(method, params));
        self.add_keys(method, &answer);
    }

    /// The same for a call that must succeed. It gives the result.
    #[track_caller]
    fn ask(&mut self, rpc: SocketAddr, method: &str, params: Value) -> Value {
        let mut answer = http_json(rpc, "POST /", &request(method, params));
        assert!(answer.get("result").is_some(), "{method}: {answer}");
        self.add_keys(method, &answer);
        answer["result"].take()
    }

    fn add_keys(&mut self, source: &str, value: &Value) {
        self.add_keys_under(source, "", value);
    }

    fn add_keys_under(&mut self, source: &str, path: &str, value: &Value) {
        let kind = match value {
            Value::Null => "null",
            Value::Bool(_) => "a boolean",
            Value::Number(_) => "a number",
            Value::String(_) => "a string",
            Value::Array(_) => "an array",
            Value::Object(_) => "an object",
        };
        let name = if path.is_empty() { "." } else { path };
        self.add(source, &format!("{name} is {kind}"));
        if let Value::Array(items) = value {
            for item in items {
                self.add_keys_under(source, &format!("{name}[]"), item);
            }
        }
        if let Value::Object(fields) = value {
            for (key, field) in fields {
                self.add_keys_under(source, &format!("{path}.{key}"), field);
            }
        }
    }

    /// Adds the name of each sample, and of each of its labels.
    fn add_metrics(&mut self, text: &str) {
        for line in text.lines().filter(|line| line.starts_with("vers_")) {
            let (sample, _value) = line.rsplit_once(' ').unwrap();
            let (name, labels) = sample.split_once('{').unwrap_or((sample, ""));
            self.add("/metrics", name);
            for (label, _value) in labels.split(',').filter_map(|label| label.split_once('=')) {
                self.add("/metrics", &format!("{name} has the label {label}"));
            }
        }
    }

    /// Fails with every line of either release's data file that is no longer offered.
    #[track_caller]
    fn check(&self, file: &str) {
        for release in &RELEASES {
            self.check_against(release, file);
        }
    }

    #[track_caller]
    fn check_against(&self, release: &Release, file: &str) {
        let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data");
        let path = data.join(release.folder).join(file);
        if release.is_being_recorded() {
            fs::write(&path, self.to_text()).unwrap();
        }
        let released = fs::read_to_string(&path).unwrap();
        assert!(!released.is_empty(), "{file} is empty");
        let missing: Vec<_> = released.lines().filter(|line| !self.0.contains(*line)).collect();
        assert!(
            missing.is_empty(),
            "release {} offered these, and this build does not:\n{}",
            release.commit,
            missing.join("\n")
        );
    }

    /// The text of a data file. Whether a key that has a type is also null somewhere may depend on
    /// timing, so that is left out.
    fn to_text(&self) -> String {
        let mut text = String::new();
        for line in &self.0 {
            if let Some(key) = line.strip_suffix(" is null") {
                let with_a_type = format!("{key} is a");
                if self.0.iter().any(|other| other.starts_with(&with_a_type)) {
                    continue;
                }
            }
            text += &format!("{line}\n");
        }
        text
    }
}

pub(crate) fn request(method: &str, params: Value) -> String {
    json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }).to_string()
}

fn http_json(address: SocketAddr, request: &str, body: &str) -> Value {
    let answer = http(address, request, body);
    let (_headers, body) = answer.split_once("\r\n\r\n").unwrap();
    serde_json::from_str(body).unwrap()
}

#[test]
fn every_command_flag_and_variable_is_still_offered() {
    let mut offered = Offered::default();
    offered.add_help(&Shell::new(), "");
    offered.check("flags.txt");
}

#[test]
fn the_commands_that_set_up_a_node_still_print_every_key() {
    let shell = Shell::new();
    let mut offered = Offered::default();
    let key = offered.run(&shell, "key new", "a.key");
    let key = key["public"].as_str().unwrap();
    offered.run(&shell, "key show", "a.key");
    shell.write("accounts.csv", format!("shard,owner,balance\n0,{key},5"));
    offered.run(&shell, "genesis", &format!("--node {key} --shards 1 --accounts accounts.csv"));
    offered.run(&shell, "node init", "--home node --genesis genesis.json --key a.key");
    offered.check("setup.txt");
}

#[test]
fn plan_and_lab_still_print_every_key() {
    let shell = Shell::new();
    let mut offered = Offered::default();
    offered.run(&shell, "plan", "--nodes 16 --shards 3 --liars 2");
    let reports = json!([{ "worker": 0, "tag": "", "result": ["1"] }]);
    let input = json!({ "owners": 1, "degree": 1, "liars": 0, "reports": reports });
    shell.write("reports.json", input.to_string());
    offered.run(&shell, "lab decode", "reports.json");
    offered.run(&shell, "lab sweep", "--shards 3 --beta 1 --liars 1 --trials 1");
    offered.run(&shell, "lab matrices", "--shards 3 --beta 2 --versions 2 --degree 2 --full");
    offered.check("lab.txt");
}

/// A small network whose attacks fill in the keys that an honest run leaves empty or null.
const ATTACKED: &str = r#"
network = { nodes = 5, shards = 2, step_ms = 1000, idle_ms = 200, jail_rounds = 1000 }
attack = [
    { kind = "discrepancy", shards = [0], rounds = [2] },
    { kind = "invalid-block", shards = [1], fault = "overspend", rounds = [3] },
]
"#;

#[test]
fn the_scenario_commands_still_print_every_key() {
    let shell = Shell::new();
    let mut offered = Offered::default();
    offered.run(&shell, "scenario list", "");
    offered.run(&shell, "scenario show", "liars");
    offered.run(&shell, "scenario explore", "--count 1");
    offered.run(&shell, "scenario run", "liars --sim");

    let unmet = r#"expect = [{ shard = 1, verdict = "absent" }]"#;
    shell.write("failing.toml", format!("rounds = 4{ATTACKED}{unmet}"));
    let (report, _) = shell.exits(1, "scenario run failing.toml --sim --json");
    offered.add_keys("vers scenario run", &serde_json::from_str(&report).unwrap());
    offered.check("scenario.txt");
}

#[test]
fn a_scenario_with_amendments_still_prints_every_key() {
    let mut offered = Offered::default();
    offered.run(&Shell::new(), "scenario run", "new-shards --sim");
    offered.check_against(&SECOND, "amended-scenario.txt");
}

/// The rounds of [`ATTACKED`] that hold its attacks and their evidence.
const ATTACKED_ROUNDS: [u64; 3] = [2, 3, 4];

#[test]
fn a_testnet_still_gives_every_key_and_metric() {
    let _alone = alone();
    let shell = Shell::new();
    let mut offered = Offered::default();
    shell.write("attacked.toml", format!("rounds = 1000{ATTACKED}"));
    offered.run(&shell, "testnet up", "--scenario attacked.toml --detach");

    // Node 0 answers every question. A peer's ping and the node's latest repair start as null.
    let rpc = Home::new(shell.path().join("vers-testnet/node-0")).endpoints().unwrap().rpc;
    until(|| shell.json("status")["round"].as_u64() > Some(5));
    until(|| shell.json("peers").as_array().unwrap().iter().any(|peer| peer["ping_us"].is_u64()));
    offered.run(&shell, "node repair", "--home vers-testnet/node-0");

    let new_owner = shell.text("key new new.key");
    for receiver in ["1.1", new_owner.trim()] {
        let sent = offered.run(&shell, "send", &format!("--from 0.0 --to {receiver} --amount 5"));
        offered.run(&shell, "tx", sent["hash"].as_str().unwrap());
        offered.run(&shell, "round --transfers", &sent["round"].to_string());
        offered.call(rpc, "vers_transfer", json!([sent["hash"]]));
        offered.call(rpc, "vers_blocks", json!([sent["round"]]));
    }
    for round in ATTACKED_ROUNDS {
        offered.run(&shell, "round", &round.to_string());
        offered.run(&shell, "round --transfers", &round.to_string());
        offered.call(rpc, "vers_round", json!([round]));
    }
    let status = offered.run(&shell, "status", "");
    offered.run(&shell, "peers", "");
    offered.run(&shell, "evidence", "");
    offered.run(&shell, "account", "1.1");
    for method in ["vers_status", "vers_peers", "vers_evidence", "vers_repair"] {
        offered.call(rpc, method, json!([]));
    }
    offered.call(rpc, "vers_account", json!({ "id": "1.1" }));
    offered.call(rpc, "vers_accounts", json!({ "first": "1.0", "count": 2 }));
    add_submissions(&mut offered, rpc, &status["chain"].as_str().unwrap().parse().unwrap());
    add_subscription(&mut offered, rpc);
    offered.add_keys("/health", &http_json(rpc, "GET /health", ""));
    offered.add_metrics(&http(rpc, "GET /metrics", ""));

    offered.run(&shell, "testnet status", "");
    offered.run(&shell, "testnet load", "--rate 60 --seconds 1");
    offered.run(&shell, "testnet down", "");
    offered.run(&shell, "testnet up --rounds", "3");
    offered.run(&shell, "testnet reset", "");
    offered.check("testnet.txt");
}

/// Submits a transfer that is taken, and one for each refusal that has keys of its own.
fn add_submissions(offered: &mut Offered, rpc: SocketAddr, chain: &Hash) {
    // This account has sent two transfers, so its next nonce is 2.
    let from = AccountId::new(Shard(0), 0);
    let key = account_key(from);
    let valid = Transfer { from, nonce: 2, to: Receiver::Account(from), amount: 1, fee: 0 };
    let used_nonce = Transfer { nonce: 0, ..valid };
    let too_much = Transfer { nonce: 3, amount: 1 << 60, ..valid };
    let to_nobody = Transfer { to: Receiver::Account(AccountId::new(Shard(0), 99)), ..valid };
    let to_no_shard =
        Transfer { to: Receiver::New { shard: Shard(7), owner: key.public() }, ..valid };
    let transfers = [valid, used_nonce, too_much, to_nobody, to_no_shard];
    let signed = transfers.map(|transfer| transfer.sign(&key, chain));
    for transfer in signed {
        offered.call(rpc, "vers_submit", json!(transfer));
    }
    offered.call(rpc, "vers_submitBatch", json!([signed]));
}

fn add_subscription(offered: &mut Offered, rpc: SocketAddr) {
    let (mut socket, _) = tungstenite::connect(format!("ws://{rpc}")).unwrap();
    let parse = |message: tungstenite::Message| -> Value {
        serde_json::from_slice(&message.into_data()).unwrap()
    };
    socket.send(request("vers_subscribe", json!([])).into()).unwrap();
    let subscribed = parse(socket.read().unwrap());
    offered.add_keys("vers_subscribe", &subscribed);
    offered.add_keys("vers_subscription", &parse(socket.read().unwrap()));

    socket.send(request("vers_unsubscribe", json!([subscribed["result"]])).into()).unwrap();
    // More rounds may come before the answer, which is the only message with an id.
    let mut message = parse(socket.read().unwrap());
    while message.get("id").is_none() {
        message = parse(socket.read().unwrap());
    }
    offered.add_keys("vers_unsubscribe", &message);
}

/// Starts a testnet with fees, and gives the RPC address of node 0.
fn start_with_fees(shell: &Shell, flags: &str) -> SocketAddr {
    shell.text(&format!("testnet up --detach --idle-ms 100 --min-fee 2 --opening-fee 3 {flags}"));
    wait_until_settled(shell);
    Home::new(shell.path().join("vers-testnet/node-0")).endpoints().unwrap().rpc
}

/// Waits until every node is connected to all others, and lacks nothing.
fn wait_until_settled(shell: &Shell) {
    let testnet = Testnet::open(&shell.path().join("vers-testnet")).unwrap();
    for node in testnet.nodes() {
        let client = Client::new(eventually(|| testnet.url(node)));
        until(|| {
            let status = client.status().unwrap();
            status.state == State::Running
                && status.missed_rounds + status.unindexed_rounds == 0
                && client.peers().unwrap().len() + 1 == status.nodes
        });
    }
}

#[test]
fn the_wallet_commands_and_methods_still_give_every_key() {
    let _alone = alone();
    let shell = Shell::new();
    let mut offered = Offered::default();
    let rpc = start_with_fees(&shell, "--nodes 3 --shards 2");

    let sent = offered.run(&shell, "send", "--from 0.0 --to 1.1 --amount 5");
    let (hash, round) = (&sent["hash"], &sent["round"]);
    until(|| shell.json("status")["round"].as_u64() >= round.as_u64());
    offered.ask(rpc, "vers_receipt", json!({ "hash": hash }));
    offered.ask(rpc, "vers_transfer", json!({ "hash": hash, "round": round }));
    offered.ask(rpc, "vers_transfer", json!({ "hash": hash, "recent": true }));
    offered.ask(rpc, "vers_receipt", json!([Hash::default()]));

    let from = AccountId::new(Shard(0), 1);
    let key = account_key(from);
    offered.run(&shell, "accounts", &format!("--owner {}", key.public()));
    offered.ask(rpc, "vers_accountsOf", json!({ "owner": key.public(), "first": "0.0" }));
    offered.run(&shell, "account --verify", "vers-testnet/genesis.json 1.1");
    offered.ask(rpc, "vers_accountProof", json!({ "id": "1.1" }));

    // This one waits behind a gap for good.
    let chain: Hash = shell.json("status")["chain"].as_str().unwrap().parse().unwrap();
    let waiting = Transfer { from, nonce: 1, to: Receiver::Account(from), amount: 1, fee: 2 };
    let with_fee = |fee| json!(Transfer { fee, ..waiting }.sign(&key, &chain));
    offered.call(rpc, "vers_submit", with_fee(1));
    offered.ask(rpc, "vers_submit", with_fee(2));
    let hash = offered.ask(rpc, "vers_replace", with_fee(4));
    offered.call(rpc, "vers_replace", with_fee(3));
    offered.ask(rpc, "vers_receipt", json!([hash]));
    offered.ask(rpc, "vers_pending", json!({ "id": from }));
    offered.run(&shell, "pending", "0.1");
    let (receipt, _) = shell.exits(1, &format!("tx {} --json", hash.as_str().unwrap()));
    offered.add_keys("vers tx", &serde_json::from_str(&receipt).unwrap());
    let (_, error) = shell.exits(1, "account 0.99 --json");
    offered.add_keys("an error", &serde_json::from_str(&error).unwrap());

    offered.run(&shell, "testnet stop", "2");
    offered.run(&shell, "testnet start", "2");
    offered.run(&shell, "testnet logs", "0");
    offered.check_against(&SECOND, "wallet.txt");
}

#[test]
fn the_commands_and_methods_of_amendments_still_give_every_key() {
    let _alone = alone();
    let shell = Shell::new();
    let mut offered = Offered::default();
    let rpc = start_with_fees(&shell, "--nodes 4 --shards 1 --liars 0");

    let terms = "--liars 0 --jail-rounds 5 --max-block-bytes 99999 --idle-ms 90 --step-ms 110 \
                 --min-fee 1 --opening-fee 1";
    for (file, by_rpc) in [("a.json", false), ("b.json", true)] {
        let change = if by_rpc { "--min-fee 5" } else { terms };
        offered.run(&shell, "amend new", &format!("--out {file} {change}"));
        for node in 0..3 {
            let home = format!("vers-testnet/node-{node}");
            offered.run(&shell, "amend sign", &format!("{file} --yes --home {home}"));
        }
        offered.run(&shell, "amend show", file);
        if by_rpc {
            let draft: Value = serde_json::from_str(&shell.read(file)).unwrap();
            offered.ask(
                rpc,
                "vers_amend",
                json!({ "amendment": draft["amendment"], "force": true }),
            );
            until(|| shell.json("status")["epoch"] == 2);
        } else {
            offered.run(&shell, "amend submit", file);
        }
        wait_until_settled(&shell);
    }
    for change in [
        "--add-node --keeps 0",
        "--replace-node 1",
        "--add-shard --keepers 4",
        "--move-node 3 --keeps 1",
        "--remove-node 2",
    ] {
        offered.run(&shell, "testnet amend", change);
        wait_until_settled(&shell);
    }
    offered.run(&shell, "epochs", "");
    offered.ask(rpc, "vers_epochs", json!([]));
    offered.ask(rpc, "vers_network", json!([]));
    offered.ask(rpc, "vers_epochProof", json!({ "after": 0 }));

    shell.text("key new new.key");
    let join = "--home new --genesis vers-testnet/genesis.json --key new.key";
    offered.run(&shell, "node init --join", join);
    offered.check_against(&SECOND, "amendments.txt");
}
