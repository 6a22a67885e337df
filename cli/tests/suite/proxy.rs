//! A stand-in for a node's RPC port, which passes calls on, loses them or answers them itself.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};

use serde_json::{Value, json};

use crate::support::http;

/// A client's call.
pub(crate) struct Call {
    node: SocketAddr,
    body: Value,
}

impl Call {
    pub(crate) fn is(&self, method: &str) -> bool {
        self.body["method"] == method
    }

    pub(crate) fn params(&self) -> &[Value] {
        self.body["params"].as_array().unwrap()
    }

    /// The node's own answer.
    pub(crate) fn forward(&self) -> Value {
        let answer = http(self.node, "POST /", &self.body.to_string());
        serde_json::from_str(answer.split_once("\r\n\r\n").unwrap().1).unwrap()
    }

    /// The node's answer to the same method with other parameters.
    pub(crate) fn forward_with(&self, params: Value) -> Value {
        let mut body = self.body.clone();
        body["params"] = params;
        Self { body, node: self.node }.forward()
    }

    pub(crate) fn result(&self, result: Value) -> Value {
        json!({ "jsonrpc": "2.0", "id": self.body["id"], "result": result })
    }

    pub(crate) fn error(&self, code: i32) -> Value {
        json!({ "jsonrpc": "2.0", "id": self.body["id"], "error": { "code": code, "message": "" } })
    }
}

pub(crate) struct Proxy {
    pub(crate) address: SocketAddr,
    is_over: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Proxy {
    /// `answer` gives each call's answer, or `None` to close the connection without one.
    pub(crate) fn start(
        node: SocketAddr,
        mut answer: impl FnMut(&Call) -> Option<Value> + Send + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let is_over = Arc::new(AtomicBool::new(false));
        let seen_over = Arc::clone(&is_over);
        let thread = thread::spawn(move || {
            for stream in listener.incoming() {
                if seen_over.load(Ordering::SeqCst) {
                    return;
                }
                let mut stream = stream.unwrap();
                let Some(answer) = answer(&Call { node, body: read_body(&stream) }) else {
                    continue;
                };
                // The client may have timed out.
                let _ = write!(stream, "HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n{answer}");
            }
        });
        Self { address, is_over, thread: Some(thread) }
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.is_over.store(true, Ordering::SeqCst);
        let _ = TcpStream::connect(self.address);
        let _ = self.thread.take().unwrap().join();
    }
}

pub(crate) fn read_body(stream: impl Read) -> Value {
    let mut reader = BufReader::new(stream);
    let mut length = 0;
    for line in reader.by_ref().lines() {
        let line = line.unwrap().to_lowercase();
        if let Some(number) = line.strip_prefix("content-length: ") {
            length = number.parse().unwrap();
        } else if line.is_empty() {
            break;
        }
    }
    let mut body = vec![0; length];
    reader.read_exact(&mut body).unwrap();
    serde_json::from_slice(&body).unwrap()
}
