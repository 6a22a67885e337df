//! What the port answers.

use super::*;

#[test]
fn each_broken_request_gets_its_standard_error() {
    let solo = Solo::start(|_| ());
    for (name, body, id, code) in [
        ("cut short", r#"{"jsonrpc": "2.0", "method""#, json!(null), -32700),
        ("an empty body", "", json!(null), -32700),
        ("an empty batch", "[]", json!(null), -32600),
        ("not an object", "7", json!(null), -32600),
        (
            "a number as the method",
            r#"{"jsonrpc": "2.0", "method": 1, "params": "bar"}"#,
            json!(null),
            -32600,
        ),
        (
            "an old version",
            r#"{"jsonrpc": "1.0", "method": "vers_status", "id": 3}"#,
            json!(3),
            -32600,
        ),
        (
            "a list as the id",
            r#"{"jsonrpc": "2.0", "method": "vers_status", "id": [3]}"#,
            json!(null),
            -32600,
        ),
        (
            "an unknown method",
            r#"{"jsonrpc": "2.0", "method": "nothing", "id": "a"}"#,
            json!("a"),
            -32601,
        ),
        (
            "an unknown method with a null id",
            r#"{"jsonrpc": "2.0", "method": "nothing", "id": null}"#,
            json!(null),
            -32601,
        ),
        (
            "a malformed parameter",
            r#"{"jsonrpc": "2.0", "method": "vers_account", "params": ["x"], "id": 1.5}"#,
            json!(1.5),
            -32602,
        ),
        (
            "too many parameters",
            r#"{"jsonrpc": "2.0", "method": "vers_account", "params": ["0.0", 1], "id": 1}"#,
            json!(1),
            -32602,
        ),
        (
            "an unknown account",
            r#"{"jsonrpc": "2.0", "method": "vers_account", "params": {"id": "0.9"}, "id": 1}"#,
            json!(1),
            -32001,
        ),
        (
            "the largest round",
            r#"{"jsonrpc": "2.0", "method": "vers_round",
                "params": [18446744073709551615], "id": 1}"#,
            json!(1),
            -32001,
        ),
    ] {
        let answer = solo.post(body);
        assert_eq!(answer["jsonrpc"], "2.0", "{name}");
        assert_eq!(answer["id"], id, "{name}");
        assert_eq!(answer["error"]["code"], code, "{name}");
    }
}

#[test]
fn a_notification_is_carried_out_and_not_answered() {
    let solo = Solo::start(|_| ());
    let notify = |nonce| {
        let transfer = solo.transfer(nonce, 1);
        json!({ "jsonrpc": "2.0", "method": "vers_submit", "params": transfer })
    };
    assert_eq!(solo.post(notify(5)), Value::Null);
    assert_eq!(
        solo.post(json!([notify(6), { "jsonrpc": "2.0", "method": "nothing" }])),
        Value::Null
    );

    let answers =
        solo.post(json!([notify(7), 1, { "jsonrpc": "2.0", "method": "vers_status", "id": 9 }]));
    assert_eq!(answers.as_array().unwrap().len(), 2);
    assert_eq!(answers[0]["error"]["code"], -32600);
    assert_eq!(answers[1]["id"], 9);
    assert_eq!(answers[1]["result"]["mempool"], 3);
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
    assert_eq!(found["round"], round["round"]);
    assert_eq!(found["transfer"]["amount"], "9007199254740993");
}

#[test]
fn a_refused_transfer_is_an_error_whose_data_is_the_refusal() {
    let solo = Solo::start(|_| ());
    let mut next_round = solo.subscribe();
    next_round();
    Client::new(&solo.url).submit(&solo.transfer(0, BALANCE)).unwrap();
    while next_round()["verdicts"][0]["transfers"] == 0 {}

    let refused = solo.call("vers_submit", json!(solo.transfer(0, 1)))["error"].take();
    assert_eq!(refused["code"], -32003);
    assert_eq!(refused["data"], json!({ "nonce-used": { "next": "1" } }));
}

#[test]
fn a_node_that_finalizes_rounds_is_healthy() {
    let solo = Solo::start(|_| ());
    let mut next_round = solo.subscribe();
    next_round();
    assert_eq!(solo.get("/health").0, 200);
}

#[test]
fn the_port_serves_metrics() {
    let solo = Solo::start(|_| ());
    let mut next_round = solo.subscribe();
    next_round();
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
}

#[test]
fn the_dashboard_has_no_outside_assets() {
    let solo = Solo::start(|_| ());
    for path in ["/", "/dashboard.js", "/dashboard.css"] {
        let (status, text) = solo.get(path);
        assert_eq!(status, 200, "{path}");
        assert!(!text.contains("://"), "{path}");
    }
}

#[test]
fn a_labelled_counter_is_there_before_its_first_step() {
    let metrics = Solo::start(|_| ()).get("/metrics").1;
    for counter in [
        r#"verdicts_total{shard="0",verdict="equivocated"}"#,
        r#"rounds_total{path="converged"}"#,
        r#"conflicts_total{node="0"}"#,
    ] {
        assert!(metrics.contains(&format!("\nvers_{counter} 0\n")), "{counter} in {metrics}");
    }
}

#[test]
fn a_websocket_gets_a_large_answer_whole_although_it_comes_in_fragments() {
    let solo = Solo::start(|_| ());
    let (mut socket, _) = tungstenite::connect(solo.url.replace("http", "ws")).unwrap();
    // An id comes back in its answer. Its characters of three bytes fall across the fragments' ends.
    let id = "€".repeat(100_000);
    socket
        .send(json!({ "jsonrpc": "2.0", "id": id, "method": "vers_status" }).to_string().into())
        .unwrap();
    let answer: Value = serde_json::from_str(socket.read().unwrap().to_text().unwrap()).unwrap();
    assert_eq!((&answer["id"], &answer["result"]["nodes"]), (&json!(id), &json!(1)));
}

#[test]
fn a_blocks_transfers_have_their_hashes_and_receivers_except_for_a_client_that_would_refuse_them() {
    let solo = Solo::start(|_| ());
    let mut next_round = solo.subscribe();
    let hash = solo.call("vers_submit", json!(solo.transfer(0, 1)))["result"].take();
    let is_busy = |round: &Value| round["verdicts"][0]["transfers"] == 1;
    let round = std::iter::repeat_with(&mut next_round).find(is_busy).unwrap()["round"].take();

    let transfer = |params| solo.call("vers_blocks", params)["result"][0]["transfers"][0].take();
    let by_name = transfer(json!({ "round": round }));
    assert_eq!((&by_name["hash"], &by_name["receiver"]), (&hash, &json!("0.0")));
    // This is how the Rust client of the releases before 0.1.2 asks.
    assert_eq!(transfer(json!([round])), json!(solo.transfer(0, 1).transfer));
}
