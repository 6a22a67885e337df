//! The RPC port of a chain of one node.

mod answers;
mod limits;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use serde_json::{Value, json};
use tempfile::TempDir;
use vers_chain::{
    AccountId, Fees, Genesis, GenesisAccount, Receiver, Round, SecretKey, Settings, Shard,
    SignedTransfer, Spec, Transfer,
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
        Self::with_idle_ms(50, configure)
    }

    fn with_idle_ms(idle_ms: u32, configure: impl FnOnce(&mut Config)) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let key = SecretKey::generate();
        let account = GenesisAccount { shard: Shard(0), owner: key.public(), balance: BALANCE };
        let settings = Settings { idle_ms, step_ms: 1_000, ..Settings::new(1, 1) };
        let genesis = Genesis::new("<b>solo</b>".into(), settings, &[key.public()], vec![account]);
        let home = Home::new(dir.path());
        let spec = Spec::with_fees(&genesis, Fees::NONE).unwrap();
        let mut config = Config::default();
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
