//! What the first release offered to scripts must still be offered: its commands, flags,
//! environment variables, JSON keys and metrics. Anything may be added.
//!
//! Each line of a file in `data/first-release/` is one such thing, as in
//! `vers status: .accounts[] is a number`. A key is listed as null only if it was never anything
//! else in the recorded run.
//!
//! The files were recorded from a release build of commit c77ff65, by the tests that check them:
//!
//! ```sh
//! RECORD_FIRST_RELEASE=/path/to/that/vers cargo test --workspace --test suite -- \
//!     first_release:: a_replay_reads the_benchmark
//! ```
//!
//! Never record them from a later build. A failure here means that somebody's script breaks.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs;
use std::net::SocketAddr;
use std::path::Path;

use serde_json::{Value, json};
use vers_chain::{AccountId, Hash, Receiver, Shard, Transfer};
use vers_node::home::Home;
use vers_testnet::account_key;

use crate::manual::subcommands;
use crate::support::{Shell, alone, http, until};

/// The released binary, if the data is being recorded from it. Every [`Shell`] then runs that one.
pub(crate) fn binary_to_record() -> Option<OsString> {
    std::env::var_os("RECORD_FIRST_RELEASE")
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

    /// Fails with every line of the data file that is no longer offered.
    #[track_caller]
    fn check(&self, file: &str) {
        let path =
            Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/first-release").join(file);
        if binary_to_record().is_some() {
            fs::write(&path, self.to_text()).unwrap();
        }
        let released = fs::read_to_string(&path).unwrap();
        assert!(!released.is_empty(), "{file} is empty");
        let missing: Vec<_> = released.lines().filter(|line| !self.0.contains(*line)).collect();
        assert!(
            missing.is_empty(),
            "the first release offered these, and this build does not:\n{}",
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

fn request(method: &str, params: Value) -> String {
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
