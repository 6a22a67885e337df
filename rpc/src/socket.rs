//! JSON-RPC over a WebSocket, which adds subscriptions.

use std::future::pending;
use std::time::Duration;

use axum::body::Bytes;
use futures::{SinkExt, StreamExt};
use tokio::time::{Instant, sleep_until};
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::CloseFrame;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;

use crate::call::{self, Caller, Parsed};
use crate::envelope::{self, Methods};
use crate::routes::Server;
use crate::subscription::{self, Stuck, Subscription};
use crate::upgrade::{self, WebSocket};
use crate::{Backend, CallResult, Written, result};

/// TCP notices that a client has vanished only while data is on its way there, so a quiet connection is pinged.
const PING_AFTER: Duration = Duration::from_secs(10);

struct Session<'a, B> {
    server: &'a Server<B>,
    subscription: Option<Subscription>,
}

impl<B: Backend> Methods for Session<'_, B> {
    async fn call(&mut self, written: Written<'_>) -> CallResult {
        match call::parse(written, Caller::default())? {
            // Starting anew could skip a round that the client is owed.
            Parsed::Subscribe { from: None, accounts: None } if self.subscription.is_some() => {
                result(&subscription::ID)
            }
            Parsed::Subscribe { from, accounts } => {
                let from = from.or(self.subscription.as_ref().map(Subscription::next));
                self.subscription =
                    Some(Subscription::start(&self.server.backend, from, accounts).await?);
                result(&subscription::ID)
            }
            Parsed::Unsubscribe(id) => {
                result(&self.subscription.take_if(|_| id == subscription::ID).is_some())
            }
            parsed => self.server.answer(parsed, written).await,
        }
    }
}

impl<B: Backend> Session<'_, B> {
    async fn notification(&mut self) -> Result<String, Stuck> {
        match &mut self.subscription {
            Some(subscription) => subscription.notification(&self.server.backend).await,
            None => pending().await,
        }
    }

    async fn until_lagging(&mut self) {
        match &mut self.subscription {
            Some(subscription) => subscription.until_lagging().await,
            None => pending().await,
        }
    }

    async fn respond(&mut self, request: &[u8]) -> Option<Bytes> {
        let mut held = self.server.unread.hold(request.len());
        let answer = envelope::respond(request, self, &mut held).await?;
        Some(held.into_body(answer))
    }
}

/// Serves one connection, until it fails or its subscription cannot go on without a gap.
pub(crate) async fn serve<B: Backend>(mut socket: WebSocket, server: &Server<B>) {
    let mut session = Session { server, subscription: None };
    let mut last_sent = Instant::now();
    loop {
        let text = tokio::select! {
            notification = session.notification() => match notification {
                Ok(text) => text.into(),
                Err(stuck) => return close(socket, stuck).await,
            },
            message = socket.next() => match message {
                Some(Ok(message @ (Message::Text(_) | Message::Binary(_)))) => {
                    let Some(answer) = session.respond(&message.into_data()).await else { continue };
                    answer
                }
                Some(Ok(_)) => continue,
                Some(Err(_)) | None => return,
            },
            () = sleep_until(last_sent + PING_AFTER) => {
                let Ok(()) = socket.send(Message::Ping(Bytes::new())).await else { return };
                last_sent = Instant::now();
                continue;
            }
        };
        tokio::select! {
            biased;
            sent = upgrade::send(&mut socket, text) => if sent.is_err() { return },
            () = session.until_lagging() => return,
        }
        last_sent = Instant::now();
        // A subscriber that catches up may never have to wait, and other clients need their turns.
        tokio::task::yield_now().await;
    }
}

async fn close(mut socket: WebSocket, Stuck(round): Stuck) {
    let reason =
        format!("this node cannot give round {round} now; subscribe again from that round");
    // The client may have gone.
    let _ = socket.close(Some(CloseFrame { code: CloseCode::Again, reason: reason.into() })).await;
}
