//! A subscriber gets every round, whatever happens to its node.

use rustix::process::Signal;
use serde_json::{Value, json};
use vers_chain::NodeIndex;

use crate::support::{Net, signal};

/// The rounds that a node sends to a subscriber with these parameters.
fn subscribe(net: &Net, node: u16, params: Value) -> impl Iterator<Item = Value> + use<> {
    let (mut socket, _) =
        tungstenite::connect(net.client(node).url().replace("http", "ws")).unwrap();
    let call = json!({ "jsonrpc": "2.0", "id": 1, "method": "vers_subscribe", "params": params });
    socket.send(call.to_string().into()).unwrap();
    let texts =
        std::iter::repeat_with(move || socket.read().unwrap()).filter(|message| message.is_text());
    texts.skip(1).map(|text| {
        serde_json::from_slice::<Value>(&text.into_data()).unwrap()["params"]["result"].take()
    })
}

/// Reads rounds until `last`, each of which must follow the one before.
#[track_caller]
fn assert_unbroken(rounds: &mut impl Iterator<Item = Value>, mut before: Value, last: u64) {
    while before["round"].as_u64().unwrap() < last {
        let next = rounds.next().unwrap();
        assert_eq!(
            next["parent"], before["hash"],
            "round {} came after {}",
            next["round"], before["round"]
        );
        before = next;
    }
}

#[test]
fn a_subscriber_misses_no_round_when_its_node_is_paused_for_longer_than_the_window() {
    let net = Net::start(4, 1, |blueprint| {
        blueprint.config.window = 4;
        blueprint.settings.idle_ms = 10;
    });
    let mut rounds = subscribe(&net, 3, json!([]));
    let first = rounds.next().unwrap();
    let paused = net.testnet.home(NodeIndex(3)).pid().unwrap();
    signal(paused, Signal::STOP);
    let goal = net.client(0).status().unwrap().round.plus(100);
    crate::support::until(|| net.client(0).status().unwrap().round > goal);
    signal(paused, Signal::CONT);
    assert_unbroken(&mut rounds, first, goal.0 + 10);

    let mut resumed = subscribe(&net, 1, json!({ "from": 2 }));
    let second = resumed.next().unwrap();
    assert_eq!(second["round"], 2);
    assert_unbroken(&mut resumed, second, goal.0 + 20);
}
