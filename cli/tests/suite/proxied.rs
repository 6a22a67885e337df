//! A node behind a proxy: its HTTP statuses are named, and the secrets in its URL are not.

use std::io::Write;
use std::net::TcpListener;
use std::thread;

use crate::proxy::read_body;
use crate::support::{Net, Shell, closed_port, until};

const EVIDENCE: &str = r#"200 OK

{"jsonrpc":"2.0","id":1,"result":[]}"#;

/// What `vers evidence` ends with and says, when its requests get these answers in turn and then the last one again.
fn ask(answers: &[&str]) -> (Option<i32>, String, usize) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let words = format!(
        "evidence --rpc http://alice:hunter2@{}/hunter2?token=hunter2",
        listener.local_addr().unwrap()
    );
    let shell = Shell::new();
    let mut command = shell.spawn(&mut shell.command(&words), "said");
    let mut requests = 0;
    while !command.has_ended() {
        let Ok((mut stream, _)) = listener.accept() else {
            thread::sleep(std::time::Duration::from_millis(5));
            continue;
        };
        read_body(&stream);
        let answer = answers[requests.min(answers.len() - 1)];
        let (head, body) =
            answer.split_once("\n\n").unwrap_or((answer, "<html>a proxy's page</html>"));
        let _ = write!(
            stream,
            "HTTP/1.1 {}\r\nconnection: close\r\n\r\n{body}",
            head.replace('\n', "\r\n")
        );
        requests += 1;
    }
    let said = shell.read("said");
    assert!(!said.contains("hunter2") && !said.contains("alice"), "{said}");
    (command.exit_code(), said, requests)
}

#[test]
fn a_status_that_stays_is_named_and_not_tried_again() {
    for (answer, cause) in [
        (
            "308 Permanent Redirect\nlocation: https://node.example/hunter2",
            "status 308, a redirect to https://node.example/…",
        ),
        ("401 Unauthorized", "status 401 (Unauthorized)"),
        ("403 Forbidden", "status 403 (Forbidden)"),
        ("404 Not Found", "status 404 (Not Found)"),
        ("413 Content Too Large", "status 413 (Content Too Large)"),
    ] {
        let (code, said, requests) = ask(&[answer]);
        assert!(said.contains(cause), "{said}");
        assert_eq!((code, requests), (Some(1), 1), "{answer}");
    }
}

#[test]
fn a_status_that_may_pass_is_tried_again_and_named_if_it_stays() {
    for (answer, cause) in [
        ("429 Too Many Requests", "status 429"),
        ("502 Bad Gateway", "status 502"),
        ("503 Service Unavailable", "a proxy has no node to pass the call to"),
        ("504 Gateway Timeout", "status 504"),
    ] {
        assert_eq!(ask(&[answer, EVIDENCE]).0, Some(0), "{answer}");
        let (code, said, _) = ask(&[answer]);
        assert!(code == Some(1) && said.contains(cause), "{said}");
    }
    assert!(
        ask(&["503 Service Unavailable\n\ntoo many connections\n"])
            .1
            .contains("the node has too many connections")
    );
}

#[test]
fn no_error_shows_the_secrets_in_a_url() {
    let (_socket, closed) = closed_port();
    let url = format!("http://alice:hunter2@{closed}/hunter2?token=hunter2");
    let shell = Shell::new();
    for words in [
        format!("status --rpc {url}"),
        format!("status --json --rpc {url}"),
        format!("send --from 0.0 --to 0.1 --amount 1 --rpc {url}"),
        format!("status {url}"),
        format!("status --rpc {}", url.replace("http", "ftp")),
        format!("status --rpc http://alice:hunter2@{closed}/^hunter2<>"),
    ] {
        let output = shell.command(&words).output().unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert!(
            !output.status.success() && !said.is_empty() && !said.contains("hunter2"),
            "{words}: {said}"
        );
    }
}

#[test]
fn a_comma_in_an_upstreams_password_does_not_split_its_url() {
    let (_socket, closed) = closed_port();
    let net = Net::start(1, 1, |_| ());
    let upstreams = format!("http://alice:hunter2,x@{closed},{}", net.client(0).url());
    let words = format!("mirror --home mirror --genesis net/genesis.json --upstream {upstreams}");
    let _mirror = net.shell.spawn(&mut net.shell.command(&words), "said");
    until(|| net.shell.read("said").contains(&closed.to_string()));
    let said = net.shell.read("said");
    assert!(!said.contains("hunter2"), "{said}");
}

#[test]
fn a_huge_error_from_a_node_is_neither_parsed_nor_repeated() {
    let shell = Shell::new();
    for length in [10_000, 1_000_000] {
        let proxy = crate::proxy::Proxy::start(([127, 0, 0, 1], 0).into(), move |call| {
            let mut answer = call.error(-32603);
            answer["error"]["message"] = "x".repeat(length).into();
            Some(answer)
        });
        let (_, said) = shell.exits(1, &format!("status --rpc {}", proxy.address));
        assert!(
            said.len() < 3_000 && said.contains("too long") == (length > 10_000),
            "{} bytes",
            said.len()
        );
    }
}
