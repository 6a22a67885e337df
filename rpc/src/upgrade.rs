//! A WebSocket's handshake, and sending a message over it in fragments.

use axum::body::Bytes;
use axum::extract::Request;
use axum::http::header::{
    CONNECTION, SEC_WEBSOCKET_ACCEPT, SEC_WEBSOCKET_KEY, SEC_WEBSOCKET_VERSION, UPGRADE,
};
use axum::http::{HeaderName, Method, StatusCode};
use axum::response::{IntoResponse, Response};
use futures::SinkExt;
use hyper::upgrade::{OnUpgrade, Upgraded};
use hyper_util::rt::TokioIo;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::frame::Frame;
use tokio_tungstenite::tungstenite::protocol::frame::coding::{Data, OpCode};
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};
use tokio_tungstenite::tungstenite::{self, Message};

/// A socket's write buffer grows to its largest frame, and never shrinks.
const FRAGMENT_BYTES: usize = 64 << 10;

pub(crate) type WebSocket = WebSocketStream<TokioIo<Upgraded>>;

/// A client's request for a WebSocket.
pub(crate) struct Upgrade {
    accept_key: String,
    connection: OnUpgrade,
}

impl Upgrade {
    /// It is `None` if the request asks for no WebSocket.
    pub(crate) fn of(mut request: Request) -> Option<Self> {
        let lists = |header: HeaderName, word: &str| {
            let value = request.headers().get(header).and_then(|value| value.to_str().ok());
            value.is_some_and(|value| {
                value.split(',').any(|item| item.trim().eq_ignore_ascii_case(word))
            })
        };
        let is_wanted = request.method() == Method::GET
            && lists(CONNECTION, "upgrade")
            && lists(UPGRADE, "websocket")
            && lists(SEC_WEBSOCKET_VERSION, "13");
        let key = request.headers().get(SEC_WEBSOCKET_KEY).filter(|_| is_wanted)?;
        let accept_key = derive_accept_key(key.as_bytes());
        Some(Self { accept_key, connection: request.extensions_mut().remove()? })
    }

    /// Gives the answer that accepts it, after which `serve` gets a socket that takes messages of up to `max_bytes`.
    pub(crate) fn accept<F>(
        self,
        max_bytes: usize,
        serve: impl FnOnce(WebSocket) -> F + Send + 'static,
    ) -> Response
    where
        F: Future<Output = ()> + Send,
    {
        let Self { accept_key, connection } = self;
        let config = WebSocketConfig::default()
            .max_message_size(Some(max_bytes))
            .max_frame_size(Some(max_bytes));
        tokio::spawn(async move {
            // The client may have gone.
            let Ok(connection) = connection.await else { return };
            serve(
                WebSocket::from_raw_socket(TokioIo::new(connection), Role::Server, Some(config))
                    .await,
            )
            .await;
        });
        let headers =
            [(CONNECTION, "upgrade"), (UPGRADE, "websocket"), (SEC_WEBSOCKET_ACCEPT, &accept_key)];
        (StatusCode::SWITCHING_PROTOCOLS, headers).into_response()
    }
}

/// Sends one message of text.
pub(crate) async fn send(socket: &mut WebSocket, mut text: Bytes) -> tungstenite::Result<()> {
    let mut kind = Data::Text;
    loop {
        let fragment = text.split_to(FRAGMENT_BYTES.min(text.len()));
        let frame = Frame::message(fragment, OpCode::Data(kind), text.is_empty());
        socket.send(Message::Frame(frame)).await?;
        if text.is_empty() {
            return Ok(());
        }
        kind = Data::Continue;
    }
}
