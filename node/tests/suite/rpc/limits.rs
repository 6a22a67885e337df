//! Whom the port refuses or drops, and what it still serves meanwhile.

use super::*;

#[test]
fn a_transfer_past_its_senders_part_of_the_mempool_is_refused() {
    let solo = Solo::start(|config| config.mempool_capacity = 8);
    let admissions =
        Client::new(&solo.url).submit_batch(&[solo.transfer(5, 1), solo.transfer(6, 1)]).unwrap();
    assert_eq!(json!(admissions[0].refusal), Value::Null);
    assert_eq!(json!(admissions[1].refusal), "pool-full");
}

/// A batch of this many costly calls.
fn heavy_batch(calls: usize) -> Value {
    let call = json!({ "jsonrpc": "2.0", "id": 1, "method": "vers_blocks", "params": [1] });
    json!(vec![call; calls])
}

#[test]
fn a_batch_of_too_many_calls_is_refused() {
    let solo = Solo::start(|_| ());
    assert_eq!(solo.post(heavy_batch(101))["error"]["code"], -32005);
}

#[test]
fn a_body_of_too_many_bytes_is_refused() {
    let solo = Solo::start(|_| ());
    assert_eq!(solo.post(" ".repeat((4 << 20) + 1))["error"]["code"], -32005);
    assert_eq!(solo.get("/metrics").0, 200);
}

#[test]
fn calls_past_the_rate_limit_are_refused_while_metrics_are_still_served() {
    let solo = Solo::start(|config| config.rpc.requests_per_second = 20);
    let answers = solo.post(heavy_batch(100));
    let answers = answers.as_array().unwrap();
    assert!(answers.iter().any(|answer| answer["error"]["code"] == -32005));
    assert_eq!(solo.get("/metrics").0, 200);
}

#[test]
fn a_client_waits_for_a_node_that_is_busy_for_a_moment() {
    let solo = Solo::start(|config| config.rpc.requests_per_second = 100);
    let client = Client::new(&solo.url);
    while client.status().unwrap().round < Round(1) {
        std::thread::sleep(Duration::from_millis(20));
    }
    // Each call takes half of a second's allowance.
    for _ in 0..5 {
        assert_eq!(client.blocks(Round(1)).unwrap().len(), 1);
    }
}

#[test]
fn a_client_gives_up_on_a_node_that_stays_busy() {
    let solo = Solo::start(|config| config.rpc.requests_per_second = 1);
    let client = Client::new(&solo.url);
    // Whatever the answer, this takes the allowance of 50 seconds.
    let _ = client.blocks(Round(1));
    assert!(client.status().unwrap_err().is_busy());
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

#[test]
fn a_client_that_stops_in_the_middle_of_a_request_is_dropped() {
    let solo = Solo::start(|_| ());
    let starts = ["POST / HTTP/1.1\r\n", "POST / HTTP/1.1\r\nContent-Length: 9\r\n\r\n{"];
    let streams = starts.map(|start| {
        let mut stream = TcpStream::connect(solo.node.as_ref().unwrap().endpoints().rpc).unwrap();
        stream.write_all(start.as_bytes()).unwrap();
        // This only keeps a broken build from hanging.
        stream.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
        stream
    });
    for (mut stream, start) in streams.into_iter().zip(starts) {
        assert!(stream.read_to_end(&mut Vec::new()).is_ok(), "{start:?}");
    }
}

#[test]
fn a_call_for_too_many_transfers_or_accounts_is_refused() {
    let solo = Solo::start(|_| ());
    for (method, params, limit) in [
        ("vers_submitBatch", json!([vec![solo.transfer(0, 1); 8_193]]), "8192"),
        ("vers_accounts", json!([ACCOUNT, 4_097]), "4096"),
    ] {
        let error = solo.call(method, params)["error"].take();
        assert!(error["message"].to_string().contains(limit), "{method}: {error}");
        assert_eq!(error["code"], -32005);
    }
}

/// The head of the answer to a request with these further headers.
fn head(solo: &Solo, request: &str, headers: &str) -> String {
    let address = solo.node.as_ref().unwrap().endpoints().rpc;
    let mut stream = TcpStream::connect(address).unwrap();
    stream
        .write_all(format!("{request} HTTP/1.1\r\nHost: {address}\r\n{headers}\r\n").as_bytes())
        .unwrap();
    let lines = BufReader::new(stream).lines().map_while(Result::ok);
    lines.take_while(|line| !line.is_empty()).collect::<Vec<_>>().join("\n")
}

#[test]
fn a_foreign_page_is_refused_whatever_it_asks_and_an_allowed_one_gets_its_preflight() {
    let solo =
        Solo::start(|config| config.rpc.allowed_origins = vec!["https://wallet.example".into()]);
    let upgrade = "Connection: upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n";
    for (request, more, status) in [
        ("OPTIONS /", "", 204),
        ("POST /", "Content-Length: 0\r\n", 200),
        ("GET /", upgrade, 101),
        ("GET /metrics", "", 200),
    ] {
        for origin in ["https://wallet.example", "http://localhost:9", &solo.url] {
            let answer = head(&solo, request, &format!("{more}Origin: {origin}\r\n"));
            assert!(answer.starts_with(&format!("HTTP/1.1 {status}")), "{request}: {answer}");
            assert!(answer.contains(&format!("access-control-allow-origin: {origin}")), "{answer}");
        }
        let answer = head(&solo, request, &format!("{more}Origin: https://other.example\r\n"));
        assert!(
            answer.starts_with("HTTP/1.1 403") && !answer.contains("access-control"),
            "{answer}"
        );
    }
}

#[test]
fn health_answers_while_every_place_is_taken() {
    let solo = Solo::start(|config| config.rpc.max_connections = 1);
    let mut holder = TcpStream::connect(solo.node.as_ref().unwrap().endpoints().rpc).unwrap();
    holder.write_all(b"POST / HTTP/1.1\r\n").unwrap();
    assert!(head(&solo, "GET /health", "").contains("application/json"));
    assert!(head(&solo, "GET /metrics", "").starts_with("HTTP/1.1 200"));
    assert!(!head(&solo, "GET /", "").starts_with("HTTP/1.1 200"));
}

#[test]
fn a_subscriber_that_stops_reading_is_dropped_and_frees_its_place() {
    let solo = Solo::with_idle_ms(0, |config| config.rpc.max_connections = 1);
    let url = solo.url.replace("http", "ws");
    let connect = || {
        let started = std::time::Instant::now();
        loop {
            if let Ok((socket, _)) = tungstenite::connect(&url) {
                return socket;
            }
            assert!(started.elapsed() < Duration::from_secs(120), "the place is still taken");
            std::thread::sleep(Duration::from_millis(20));
        }
    };
    let mut deaf = connect();
    deaf.send(r#"{"jsonrpc":"2.0","id":1,"method":"vers_subscribe"}"#.into()).unwrap();
    let _next = connect();
    let backlog = std::iter::from_fn(|| deaf.read().ok()).count();
    assert!(backlog < 2_000, "{backlog} rounds waited in the kernel");
}

#[test]
fn slow_readers_share_one_bound_on_memory_and_small_answers_are_still_given() {
    let solo = Solo::start(|config| config.rpc.requests_per_second = 100_000);
    let client = Client::new(&solo.url);
    // They all wait for the first, so that they fill one block.
    let transfers: Vec<_> = (0..10_000).rev().map(|nonce| solo.transfer(nonce, 1)).collect();
    let mut next_round = solo.subscribe();
    for batch in transfers.chunks(5_000) {
        client.submit_batch(batch).unwrap();
    }
    let is_full = |round: &Value| round["verdicts"][0]["transfers"] == 10_000;
    let full = std::iter::repeat_with(&mut next_round).find(is_full).unwrap()["round"].take();

    // Each asks for the full round eight times, and reads only the head of its answer.
    let call = json!({ "jsonrpc": "2.0", "id": 1, "method": "vers_blocks", "params": [full] });
    let body = json!(vec![call; 8]).to_string();
    let slow_reader = |_| {
        let mut stream =
            TcpStream::connect(solo.url.trim_start_matches("http://").trim_end_matches('/'))
                .unwrap();
        write!(
            stream,
            "POST / HTTP/1.1\r\nhost: localhost\r\ncontent-length: {}\r\n\r\n{body}",
            body.len()
        )
        .unwrap();
        stream.read_exact(&mut [0; 12]).unwrap();
        stream
    };
    let readers: Vec<_> = (0..8).map(slow_reader).collect();
    let results = |answer: Value| {
        answer.as_array().unwrap().iter().filter(|one| one["result"].is_array()).count()
    };
    let agent = Solo::agent();
    let batch = || {
        let mut answer = agent.post(&solo.url).send(&body).unwrap();
        results(serde_json::from_reader(BufReader::new(answer.body_mut().as_reader())).unwrap())
    };
    assert!(batch() < 8, "the bound has no room for another");
    client.status().unwrap();

    drop(readers);
    assert!((0..100).any(|_| batch() == 8), "the readers' room is free again");
}

#[test]
fn a_refused_client_gets_its_503_although_its_request_is_large_and_unread() {
    let solo = Solo::start(|config| config.rpc.max_connections = 1);
    let address = solo.node.as_ref().unwrap().endpoints().rpc;
    let mut holder = TcpStream::connect(address).unwrap();
    holder.write_all(b"POST / HTTP/1.1\r\n").unwrap();

    let body = " ".repeat(3 << 20);
    let mut refused = TcpStream::connect(address).unwrap();
    write!(refused, "POST / HTTP/1.1\r\nContent-Length: {}\r\n\r\n{body}", body.len()).unwrap();
    let answer = std::io::read_to_string(refused).unwrap();
    assert!(
        answer.starts_with("HTTP/1.1 503") && answer.contains("access-control-allow-origin: *"),
        "{answer}"
    );
}

#[test]
fn a_websocket_whose_client_has_vanished_frees_its_place() {
    let solo = Solo::start(|config| config.rpc.max_connections = 1);
    let url = solo.url.replace("http", "ws");
    let stream = TcpStream::connect(solo.node.as_ref().unwrap().endpoints().rpc).unwrap();
    let (vanished, _) = tungstenite::client(&url, stream).unwrap();
    // This filter is the one instruction `ret 0`. The kernel then drops every packet for the socket, as a host that has
    // lost its power would.
    let drop_all = [socket2::SockFilter::new(0x06, 0, 0, 0)];
    socket2::SockRef::from(vanished.get_ref()).attach_filter(&drop_all).unwrap();

    let started = std::time::Instant::now();
    while tungstenite::connect(&url).is_err() {
        assert!(started.elapsed() < Duration::from_secs(180), "the place is still taken");
        std::thread::sleep(Duration::from_millis(200));
    }
}

#[test]
fn the_openrpc_document_counts_against_the_rate_limit() {
    let solo = Solo::start(|config| config.rpc.requests_per_second = 20);
    let answers =
        solo.post(json!(vec![json!({ "jsonrpc": "2.0", "id": 1, "method": "rpc.discover" }); 100]));
    assert!(answers.as_array().unwrap().iter().any(|answer| answer["error"]["code"] == -32005));
}
