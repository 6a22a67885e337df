use std::io::Read;
use std::net::TcpStream;

use serde_json::{Value, json};
use tempfile::TempDir;
use vers_chain::{
    AccountId, Genesis, GenesisAccount, Receiver, SecretKey, Settings, Shard, SignedTransfer, Spec,
    Transfer,
};
use vers_node::home::{self, Config, Home, key_file};
use vers_node::{Client, Node};

const ACCOUNT: AccountId = AccountId::new(Shard(0), 0);
const BALANCE: u64 = (1 << 53) + 1;

/// A chain of one node.
struct Solo {
    node: Option<Node>,
    url: String,
    spec: Spec,
    key: SecretKey,
    _dir: TempDir,
}

impl Drop for Solo {
    fn drop(&mut self) {
        let node = self.node.take().unwrap();
        node.stopper().stop();
        node.wait().unwrap();
    }
}

impl Solo {
    fn start(configure: impl FnOnce(&mut Config)) -> Self {
        let (dir, key, mut config) =
            (tempfile::tempdir().unwrap(), SecretKey::generate(), Config::default());
        let account = GenesisAccount { shard: Shard(0), owner: key.public(), balance: BALANCE };
        let settings = Settings { idle_ms: 50, step_ms: 1_000, ..Settings::new(1, 1) };
        let genesis = Genesis::new("<b>solo</b>".into(), settings, &[key.public()], vec![account]);
        let (home, spec) = (Home::new(dir.path()), Spec::new(&genesis).unwrap());
        configure(&mut config);
        home::write_json(&dir.path().join("genesis.json"), &genesis).unwrap();
        key_file::write(&home.key_path(), &key, None).unwrap();
        home.init(&spec, &config).unwrap();
        let node = Node::start(&home, &config, false).unwrap();
        Self { url: node.endpoints().url(), node: Some(node), spec, key, _dir: dir }
    }

    fn agent() -> ureq::Agent {
        ureq::Agent::config_builder().proxy(None).http_status_as_error(false).build().into()
    }

    fn get(&self, path: &str) -> (u16, String) {
        let mut response = Self::agent().get(format!("{}{path}", self.url)).call().unwrap();
        (response.status().as_u16(), response.body_mut().read_to_string().unwrap())
    }

    /// The answer, or null if there is none.
    fn post(&self, body: impl ToString) -> Value {
        let text = Self::agent()
            .post(&self.url)
            .send(body.to_string())
            .unwrap()
            .body_mut()
            .read_to_string()
            .unwrap();
        if text.is_empty() { Value::Null } else { serde_json::from_str(&text).unwrap() }
    }

    fn call(&self, method: &str, params: Value) -> Value {
        self.post(json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }))
    }

    fn transfer(&self, nonce: u64, amount: u64) -> SignedTransfer {
        Transfer { from: ACCOUNT, nonce, to: Receiver::Account(ACCOUNT), amount, fee: 0 }
            .sign(&self.key, self.spec.id())
    }

    fn subscribe(&self) -> impl FnMut() -> Value + use<> {
        let (mut socket, _) = tungstenite::connect(self.url.replace("http", "ws")).unwrap();
        socket.send(r#"{"jsonrpc":"2.0","id":"s","method":"vers_subscribe"}"#.into()).unwrap();
        let mut next =
            move || serde_json::from_slice::<Value>(&socket.read().unwrap().into_data()).unwrap();
        assert_eq!(next(), json!({ "jsonrpc": "2.0", "id": "s", "result": 1 }));
        move || next()["params"]["result"].take()
    }
}

#[test]
fn each_broken_request_gets_its_standard_error() {
    let solo = Solo::start(|_| ());
    for (body, id, code) in [
        (r#"{"jsonrpc": "2.0", "method""#, json!(null), -32700),
        ("", json!(null), -32700),
        ("[]", json!(null), -32600),
        ("7", json!(null), -32600),
        (r#"{"jsonrpc": "2.0", "method": 1, "params": "bar"}"#, json!(null), -32600),
        (r#"{"jsonrpc": "1.0", "method": "vers_status", "id": 3}"#, json!(3), -32600),
        (r#"{"jsonrpc": "2.0", "method": "vers_status", "id": [3]}"#, json!(null), -32600),
        (r#"{"jsonrpc": "2.0", "method": "nothing", "id": "a"}"#, json!("a"), -32601),
        (r#"{"jsonrpc": "2.0", "method": "nothing", "id": null}"#, json!(null), -32601),
        (
            r#"{"jsonrpc": "2.0", "method": "vers_account", "params": ["x"], "id": 1.5}"#,
            json!(1.5),
            -32602,
        ),
        (
            r#"{"jsonrpc": "2.0", "method": "vers_account", "params": ["0.0", 1], "id": 1}"#,
            json!(1),
            -32602,
        ),
        (
            r#"{"jsonrpc": "2.0", "method": "vers_account", "params": {"id": "0.9"}, "id": 1}"#,
            json!(1),
            -32001,
        ),
        (
            r#"{"jsonrpc": "2.0", "method": "vers_round", "params": [18446744073709551615], "id": 1}"#,
            json!(1),
            -32001,
        ),
    ] {
        let answer = solo.post(body);
        assert_eq!(
            (&answer["jsonrpc"], &answer["id"], &answer["error"]["code"]),
            (&json!("2.0"), &id, &json!(code)),
            "{body}"
        );
    }
}

#[test]
fn a_notification_is_carried_out_and_not_answered() {
    let solo = Solo::start(|_| ());
    let notify = |nonce| json!({ "jsonrpc": "2.0", "method": "vers_submit", "params": solo.transfer(nonce, 1) });
    assert_eq!(solo.post(notify(5)), Value::Null);
    assert_eq!(
        solo.post(json!([notify(6), { "jsonrpc": "2.0", "method": "nothing" }])),
        Value::Null
    );

    let answers =
        solo.post(json!([notify(7), 1, { "jsonrpc": "2.0", "method": "vers_status", "id": 9 }]));
    assert_eq!(answers.as_array().unwrap().len(), 2);
    assert_eq!(
        (&answers[0]["error"]["code"], &answers[1]["id"], &answers[1]["result"]["mempool"]),
        (&json!(-32600), &json!(9), &json!(3))
    );
}

#[test]
fn a_subscriber_sees_every_round_and_amounts_stay_exact() {
    let solo = Solo::start(|_| ());
    let mut next_round = solo.subscribe();
    let mut round = next_round();
    let hash = solo.call("vers_submit", json!(solo.transfer(0, BALANCE)))["result"].take();
    while round["verdicts"][0]["transfers"] == 0 {
        let previous = std::mem::replace(&mut round, next_round());
        assert_eq!(round["parent"], previous["hash"]);
    }
    let found = solo.call("vers_transfer", json!([hash]))["result"].take();
    assert_eq!(
        (&found["round"], &found["transfer"]["amount"]),
        (&round["round"], &json!("9007199254740993"))
    );

    let refused = solo.call("vers_submit", json!(solo.transfer(0, 1)))["error"].take();
    assert_eq!(
        (&refused["code"], &refused["data"]),
        (&json!(-32003), &json!({ "nonce-used": { "next": "1" } }))
    );
}

#[test]
fn the_port_serves_health_metrics_and_a_page_with_no_outside_assets() {
    let solo = Solo::start(|_| ());
    let mut next_round = solo.subscribe();
    next_round();
    assert_eq!(solo.get("/health").0, 200);
    let metrics = solo.get("/metrics").1;
    for name in [
        "round",
        "lag_rounds",
        "peers",
        "tag_groups",
        "rounds_total{path=",
        "verdicts_total{",
        "liars_total",
        "step_seconds_sum{",
        "mempool_transfers",
        "stored_bytes",
    ] {
        assert!(metrics.contains(&format!("\nvers_{name}")), "{name} in {metrics}");
    }
    for path in ["/", "/dashboard.js", "/dashboard.css"] {
        let (status, text) = solo.get(path);
        assert!(status == 200 && !text.contains("://"), "{path}");
    }
}

#[test]
fn past_each_limit_comes_a_refusal() {
    let solo =
        Solo::start(|config| (config.mempool_capacity, config.rpc.requests_per_second) = (8, 20));
    let admissions =
        Client::new(&solo.url).submit_batch(&[solo.transfer(5, 1), solo.transfer(6, 1)]).unwrap();
    assert_eq!(json!([admissions[0].refusal, admissions[1].refusal]), json!([null, "pool-full"]));

    let heavy = json!({ "jsonrpc": "2.0", "id": 1, "method": "vers_blocks", "params": [1] });
    assert_eq!(solo.post(json!(vec![&heavy; 101]))["error"]["code"], -32005);
    assert_eq!(solo.post(" ".repeat((4 << 20) + 1))["error"]["code"], -32005);
    assert!(
        solo.post(json!(vec![&heavy; 100]))
            .as_array()
            .unwrap()
            .iter()
            .any(|answer| answer["error"]["code"] == -32005)
    );
    assert_eq!(solo.get("/metrics").0, 200);
}

#[test]
fn a_connection_past_the_limit_is_told_so() {
    let solo = Solo::start(|config| config.rpc.max_connections = 2);
    let mut connections =
        [(); 3].map(|()| TcpStream::connect(solo.node.as_ref().unwrap().endpoints().rpc).unwrap());
    let mut answer = String::new();
    connections[2].read_to_string(&mut answer).unwrap();
    assert!(answer.starts_with("HTTP/1.1 503"), "{answer}");
}
