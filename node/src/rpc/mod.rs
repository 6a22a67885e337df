//! The port for clients: JSON-RPC over HTTP and WebSocket, the dashboard, `/health` and `/metrics`.

mod accept;
mod envelope;
mod member_metrics;
mod methods;
mod observer;
mod origins;
mod socket;
mod unread;
mod upgrade;

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Body;

use axum::extract::{Request as HttpRequest, State as Shared};
use axum::http::StatusCode;
use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::response::{IntoResponse, Response as HttpResponse};
use axum::routing::get;
use prometheus_client::encoding::prometheus_text;
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, watch};
use vers_chain::Spec;
use vers_client::RpcError;

pub(crate) use self::observer::Observer;
use self::origins::Origins;
use self::unread::Unread;
use self::upgrade::Upgrade;
use crate::api::{ApiError, MemberInfo, PeerInfo, Request, Response, State, Status};
use crate::bucket::Bucket;
use crate::home::RpcConfig;
use crate::mailbox::Mailbox;
use crate::net::View;

/// The most bytes in a request: room for the largest batch of transfers.
const MAX_REQUEST_BYTES: usize = 4 << 20;
/// How long a client may take over a request's headers, and then over its body.
const READ_TIMEOUT: Duration = Duration::from_secs(10);
/// The page may load nothing but its own files, and run no script that is written into it.
const POLICY: &str =
    "default-src 'self'; connect-src 'self' ws: wss:; img-src 'self' data:; frame-ancestors 'none'";

struct Server {
    mailbox: Mailbox,
    network: watch::Receiver<View>,
    observer: Arc<Observer>,
    sockets: Arc<Semaphore>,
    /// The limit on the rate of requests. The driver charges the later steps of a request to it.
    requests: Arc<Bucket>,
    unread: Unread,
}

impl Server {
    async fn ask(&self, request: Request) -> Result<Response, ApiError> {
        // A flood of batches must leave room for a single transfer, and for the reads that its wallet makes.
        let is_paid = match &request {
            Request::Submit(transfers) if transfers.len() > 1 => {
                self.requests.spend_spare(request.weight())
            }
            _ => self.requests.spend(request.weight()),
        };
        if !is_paid {
            return Err(ApiError::Busy);
        }
        Ok(self.complete(self.mailbox.ask(request).await?))
    }

    /// Adds to an answer what only the network's thread knows.
    fn complete(&self, mut response: Response) -> Response {
        let network = self.network.borrow();
        match &mut response {
            Response::Status(status) => {
                let has_quorum = network.peers.len() + 1 >= Spec::quorum_among(status.nodes);
                if status.state == State::Running && !has_quorum {
                    status.state = State::Stalled;
                }
                status.peer_problems.clone_from(&network.troubles);
            }
            Response::Members(members) => {
                for member in members.iter_mut().filter(|member| member.version.is_none()) {
                    member.version = network.releases.get(&member.node).cloned();
                }
            }
            _ => {}
        }
        response
    }

    /// The members, or none if the node has stopped at a fork. It is free of the rate limit, like [`status`](Self::status).
    async fn members(&self) -> Vec<MemberInfo> {
        match self.mailbox.ask(Request::Members).await.map(|response| self.complete(response)) {
            Ok(Response::Members(members)) => members,
            _ => Vec::new(),
        }
    }

    /// The connected peers. The last round trip says nothing of one that no longer answers.
    async fn peers(&self) -> Vec<PeerInfo> {
        let members = self.members().await;
        let mut peers = self.network.borrow().peers.clone();
        for peer in &mut peers {
            peer.ping_us
                .take_if(|_| members.iter().any(|member| member.node == peer.node && !member.up));
        }
        peers
    }

    /// Monitoring is not subject to the rate limit, so that a busy node does not look dead.
    async fn status(&self) -> Result<Box<Status>, StatusCode> {
        match self.mailbox.ask(Request::Status).await.map(|response| self.complete(response)) {
            Ok(Response::Status(status)) => Ok(status),
            _ => Err(StatusCode::SERVICE_UNAVAILABLE),
        }
    }
}

pub(crate) async fn serve(
    listener: TcpListener,
    config: RpcConfig,
    requests: Arc<Bucket>,
    mailbox: Mailbox,
    network: watch::Receiver<View>,
    observer: Arc<Observer>,
) {
    let is_on_loopback = listener.local_addr().is_ok_and(|address| address.ip().is_loopback());
    let origins = Arc::new(Origins { allowed: config.allowed_origins, is_on_loopback });

    let server = Server {
        mailbox,
        network,
        observer,
        sockets: Arc::new(Semaphore::new(config.max_connections.into())),
        requests,
        unread: Unread::default(),
    };
    let asset = |kind: &'static str, text: &'static str| {
        get(move || async move { ([(CONTENT_TYPE, kind)], text) })
    };
    let router = Router::new()
        .route("/", get(page_or_socket).post(call))
        .route(
            "/dashboard.css",
            asset("text/css; charset=utf-8", include_str!("dashboard/dashboard.css")),
        )
        .route(
            "/dashboard.js",
            asset("text/javascript; charset=utf-8", include_str!("dashboard/dashboard.js")),
        )
        .route("/health", get(health))
        .route("/metrics", get(metrics))
        .with_state(Arc::new(server))
        .layer(axum::middleware::from_fn_with_state(origins, origins::guard));

    accept::serve(listener, router, config.max_connections.into()).await;
}

fn json(status: StatusCode, text: impl IntoResponse) -> HttpResponse {
    (status, [(CONTENT_TYPE, "application/json")], text).into_response()
}

async fn call(Shared(mut server): Shared<Arc<Server>>, body: Body) -> HttpResponse {
    let reading = axum::body::to_bytes(body, MAX_REQUEST_BYTES);
    let Ok(body) = tokio::time::timeout(READ_TIMEOUT, reading).await else {
        return StatusCode::REQUEST_TIMEOUT.into_response();
    };
    let Ok(body) = body else {
        let problem = format!("the request is over the limit of {MAX_REQUEST_BYTES} bytes");
        let error = RpcError::new(RpcError::OVER_LIMIT, problem);
        return json(StatusCode::PAYLOAD_TOO_LARGE, envelope::answer_without_id(error));
    };
    let mut held = server.unread.hold(body.len());
    match envelope::respond(&body, &mut server, &mut held).await {
        Some(answer) => json(StatusCode::OK, held.into_body(answer)),
        None => StatusCode::NO_CONTENT.into_response(),
    }
}

async fn page_or_socket(Shared(server): Shared<Arc<Server>>, request: HttpRequest) -> HttpResponse {
    let Some(upgrade) = Upgrade::of(request) else {
        let headers =
            [(CONTENT_TYPE, "text/html; charset=utf-8"), (CONTENT_SECURITY_POLICY, POLICY)];
        return (headers, include_str!("dashboard/index.html")).into_response();
    };
    let Ok(place) = Arc::clone(&server.sockets).try_acquire_owned() else {
        return (StatusCode::SERVICE_UNAVAILABLE, "too many connections\n").into_response();
    };
    upgrade.accept(MAX_REQUEST_BYTES, |socket| async {
        socket::serve(socket, server).await;
        drop(place);
    })
}

async fn health(Shared(server): Shared<Arc<Server>>) -> Result<HttpResponse, StatusCode> {
    let status = server.status().await?;
    let peers = server.network.borrow().peers.len();
    let is_well = status.state == State::Running;
    let code = if is_well { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    let health = serde_json::json!({
        "state": status.state,
        "round": status.round,
        "lag": status.lag,
        "peers": peers,
        "down_nodes": status.down_nodes,
        "peer_problems": status.peer_problems,
    });
    Ok(json(code, health.to_string()))
}

async fn metrics(Shared(server): Shared<Arc<Server>>) -> Result<HttpResponse, StatusCode> {
    let status = server.status().await?;
    let members = server.members().await;
    let text = server
        .observer
        .metrics(&status, &server.network.borrow().peers, &members)
        .map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    Ok(([(CONTENT_TYPE, prometheus_text::CONTENT_TYPE)], text).into_response())
}
