//! Taking clients' connections, within their limits.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{self, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use crate::READ_TIMEOUT;

/// It holds nothing of the node's, so any web page may read it.
const TOO_MANY_CONNECTIONS: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\n\
    connection: close\r\n\
    access-control-allow-origin: *\r\n\
    content-length: 21\r\n\
    \r\n\
    too many connections\n";

/// So many refused clients get so long to finish sending their requests.
const MAX_LINGERING: usize = 256;
const LINGER: Duration = Duration::from_secs(2);

/// Past the limit, so many more connections get so long to ask for `/health`, `/metrics` or a CORS preflight.
const SPARE_PLACES: usize = 16;
const SPARE_WAIT: Duration = Duration::from_millis(250);

pub(crate) async fn serve(listener: TcpListener, router: Router, max_connections: usize) {
    let places = Arc::new(Semaphore::new(max_connections));
    let spare = Arc::new(Semaphore::new(SPARE_PLACES));
    let lingering = Arc::new(Semaphore::new(MAX_LINGERING));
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
            continue;
        }
        let spare_place = Arc::clone(&spare).try_acquire_owned().ok();
        let lingering = Arc::clone(&lingering);
        tokio::spawn(async move {
            if spare_place.is_some() && is_always_served(&stream).await {
                return converse(stream, router, false).await;
            }
            drop(spare_place);
            refuse(stream, &lingering).await;
        });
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

/// Whether the request is a monitor's, or a preflight, without which a page could not read that it is refused.
async fn is_always_served(stream: &TcpStream) -> bool {
    let mut start = [0; 12];
    let peeked = tokio::time::timeout(SPARE_WAIT, stream.peek(&mut start)).await;
    peeked.is_ok() && matches!(&start, b"GET /health " | b"GET /metrics" | b"OPTIONS / HT")
}

/// Closing a socket with its request unread sends a reset, which can cost the client the answer. So the request is read
/// to its end and discarded, unless too many refused clients are waited for already.
async fn refuse(mut stream: TcpStream, lingering: &Semaphore) {
    let tell = async {
        stream.write_all(TOO_MANY_CONNECTIONS).await?;
        stream.shutdown().await?;
        let Ok(_place) = lingering.try_acquire() else { return Ok(0) };
        io::copy(&mut stream, &mut io::sink()).await
    };
    // A client that has gone needs no answer.
    let _ = tokio::time::timeout(LINGER, tell).await;
}

async fn converse(stream: TcpStream, router: Router, keeps_alive: bool) {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(READ_TIMEOUT).keep_alive(keeps_alive);
    let service = TowerToHyperService::new(router);
    // A connection that fails concerns its client alone.
    let _ = http.serve_connection(TokioIo::new(stream), service).with_upgrades().await;
}
