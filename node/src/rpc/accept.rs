//! Taking clients' connections, within their limits.

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use super::READ_TIMEOUT;

const TOO_MANY_CONNECTIONS: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\ncontent-length: 21\r\n\r\ntoo many connections\n";

/// Past the limit, so many more connections get so long to ask for `/health` or `/metrics`.
const SPARE_PLACES: usize = 16;
const SPARE_WAIT: Duration = Duration::from_millis(250);

pub(super) async fn serve(listener: TcpListener, router: Router, max_connections: usize) {
    let places = Arc::new(Semaphore::new(max_connections));
    let spare = Arc::new(Semaphore::new(SPARE_PLACES));
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of file descriptors, most likely. Some will be free again soon.
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        // A connection works without its options.
        let _ = tune(&stream);
        let router = router.clone();
        if let Ok(place) = Arc::clone(&places).try_acquire_owned() {
            tokio::spawn(async move {
                converse(stream, router, true).await;
                drop(place);
            });
        } else if let Ok(place) = Arc::clone(&spare).try_acquire_owned() {
            tokio::spawn(async move {
                if is_monitor(&stream).await {
                    converse(stream, router, false).await;
                } else {
                    refuse(stream);
                }
                drop(place);
            });
        } else {
            refuse(stream);
        }
    }
}

/// Little may wait in the kernel for a client, so that one which stops reading is soon found out.
#[cfg(target_os = "linux")]
fn tune(stream: &TcpStream) -> std::io::Result<()> {
    stream.set_nodelay(true)?;
    let socket = socket2::SockRef::from(stream);
    socket.set_tcp_notsent_lowat(32 << 10)?;
    socket.set_tcp_user_timeout(Some(3 * READ_TIMEOUT))
}

#[cfg(not(target_os = "linux"))]
fn tune(stream: &TcpStream) -> std::io::Result<()> {
    stream.set_nodelay(true)
}

async fn is_monitor(stream: &TcpStream) -> bool {
    let mut start = [0; 12];
    let peeked = tokio::time::timeout(SPARE_WAIT, stream.peek(&mut start)).await;
    peeked.is_ok() && matches!(&start, b"GET /health " | b"GET /metrics")
}

fn refuse(stream: TcpStream) {
    if let Ok(mut stream) = stream.into_std() {
        // It fits in the socket's buffer, and a client that has gone needs no answer.
        let _ = stream.write(TOO_MANY_CONNECTIONS);
    }
}

async fn converse(stream: TcpStream, router: Router, keeps_alive: bool) {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(READ_TIMEOUT).keep_alive(keeps_alive);
    let service = TowerToHyperService::new(router);
    // A connection that fails concerns its client alone.
    let _ = http.serve_connection(TokioIo::new(stream), service).with_upgrades().await;
}
