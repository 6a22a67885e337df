//! What is served at each path.

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::{Request, State as Shared};
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, USER_AGENT};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use prometheus_client::encoding::prometheus_text;
use serde_json::value::RawValue;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use vers_client::RpcError;
use vers_client::api::State;

use crate::call::{self, Caller, OPENRPC, Parsed};
use crate::envelope::{self, Methods};
use crate::origins::{self, Origins};
use crate::unread::Unread;
use crate::upgrade::Upgrade;
use crate::{Backend, CallResult, READ_TIMEOUT, Written, accept, dashboard, socket};

/// The most bytes in a request: room for the largest batch of transfers.
const MAX_REQUEST_BYTES: usize = 4 << 20;
/// How many requests the OpenRPC document counts as.
const DISCOVER_WEIGHT: u32 = 10;
/// The page may load nothing but its own files, and run no script that is written into it.
const POLICY: &str = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'";

/// Who may use a port.
#[derive(Debug, Clone)]
pub struct Limits {
    /// The most HTTP connections, and also the most WebSockets.
    pub max_connections: u16,
    /// The origins of web pages that may call, beside the port's own and those on loopback.
    pub allowed_origins: Vec<String>,
}

pub(crate) struct Server<B> {
    pub(crate) backend: B,
    pub(crate) unread: Unread,
    sockets: Arc<Semaphore>,
}

impl<B: Backend> Server<B> {
    /// Answers a call that needs no WebSocket.
    pub(crate) async fn answer(&self, parsed: Parsed, written: Written<'_>) -> CallResult {
        match parsed {
            Parsed::Backend(call) => self.backend.answer(call, written).await,
            Parsed::Discover => {
                self.backend.admit(DISCOVER_WEIGHT)?;
                RawValue::from_string(OPENRPC.trim_end().to_owned())
                    .map_err(|error| RpcError::new(RpcError::INTERNAL, error))
            }
            Parsed::Subscribe { .. } | Parsed::Unsubscribe(_) => Err(RpcError::new(
                RpcError::NO_SUCH_METHOD,
                "Method not found: subscriptions need a WebSocket",
            )),
        }
    }
}

/// The calls of one HTTP request.
struct Post<'a, B> {
    server: &'a Server<B>,
    caller: Caller,
}

impl<B: Backend> Methods for Post<'_, B> {
    async fn call(&mut self, written: Written<'_>) -> CallResult {
        self.server.answer(call::parse(written, self.caller)?, written).await
    }
}

/// Serves clients until the future is dropped.
pub async fn serve<B: Backend>(listener: TcpListener, limits: Limits, backend: B) {
    let is_on_loopback = listener.local_addr().is_ok_and(|address| address.ip().is_loopback());
    let origins = Arc::new(Origins { allowed: limits.allowed_origins, is_on_loopback });
    let sockets = Arc::new(Semaphore::new(limits.max_connections.into()));
    let server = Server { backend, unread: Unread::default(), sockets };
    let mut router = Router::new();
    for &(path, text) in dashboard::ASSETS {
        // The modules of two releases must not be mixed.
        let headers = [(CONTENT_TYPE, dashboard::content_type(path)), (CACHE_CONTROL, "no-cache")];
        router = router.route(path, get(move || async move { (headers, text) }));
    }
    let router = router
        .route("/", get(page_or_socket::<B>).post(post::<B>))
        .route("/health", get(health::<B>))
        .route("/metrics", get(metrics::<B>))
        .with_state(Arc::new(server))
        .layer(axum::middleware::from_fn_with_state(origins, origins::guard));

    accept::serve(listener, router, limits.max_connections.into()).await;
}

fn json(status: StatusCode, text: impl IntoResponse) -> Response {
    (status, [(CONTENT_TYPE, "application/json")], text).into_response()
}

async fn post<B: Backend>(
    Shared(server): Shared<Arc<Server<B>>>,
    headers: HeaderMap,
    body: Body,
) -> Response {
    let reading = axum::body::to_bytes(body, MAX_REQUEST_BYTES);
    let Ok(body) = tokio::time::timeout(READ_TIMEOUT, reading).await else {
        return StatusCode::REQUEST_TIMEOUT.into_response();
    };
    let Ok(body) = body else {
        let problem = format!("the request is over the limit of {MAX_REQUEST_BYTES} bytes");
        let error = RpcError::new(RpcError::OVER_LIMIT, problem);
        return json(StatusCode::PAYLOAD_TOO_LARGE, envelope::answer_without_id(error));
    };
    let uses_ureq =
        headers.get(USER_AGENT).is_some_and(|agent| agent.as_bytes().starts_with(b"ureq/"));
    let mut calls = Post { server: &server, caller: Caller { uses_ureq } };
    let mut held = server.unread.hold(body.len());
    match envelope::respond(&body, &mut calls, &mut held).await {
        Some(answer) => json(StatusCode::OK, held.into_body(answer)),
        None => StatusCode::NO_CONTENT.into_response(),
    }
}

async fn page_or_socket<B: Backend>(
    Shared(server): Shared<Arc<Server<B>>>,
    request: Request,
) -> Response {
    let Some(upgrade) = Upgrade::of(request) else {
        let headers =
            [(CONTENT_TYPE, "text/html; charset=utf-8"), (CONTENT_SECURITY_POLICY, POLICY)];
        return (headers, dashboard::PAGE).into_response();
    };
    let Ok(place) = Arc::clone(&server.sockets).try_acquire_owned() else {
        return (StatusCode::SERVICE_UNAVAILABLE, "too many connections\n").into_response();
    };
    upgrade.accept(MAX_REQUEST_BYTES, |socket| async move {
        socket::serve(socket, &server).await;
        drop(place);
    })
}

async fn health<B: Backend>(
    Shared(server): Shared<Arc<Server<B>>>,
) -> Result<Response, StatusCode> {
    let health = server.backend.health().await.ok_or(StatusCode::SERVICE_UNAVAILABLE)?;
    let is_well = health.state == State::Running;
    let code = if is_well { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    Ok(json(code, serde_json::json!(health).to_string()))
}

async fn metrics<B: Backend>(
    Shared(server): Shared<Arc<Server<B>>>,
) -> Result<Response, StatusCode> {
    let text = server.backend.metrics().await.ok_or(StatusCode::SERVICE_UNAVAILABLE)?;
    Ok(([(CONTENT_TYPE, prometheus_text::CONTENT_TYPE)], text).into_response())
}
