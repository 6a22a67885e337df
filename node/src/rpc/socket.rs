//! JSON-RPC over a WebSocket, which adds a subscription to final rounds.

use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use tokio::sync::broadcast;
use tokio_tungstenite::tungstenite::Message;

use super::Server;
use super::envelope::{self, CallResult, Methods};
use super::methods::{params, parse, result};
use super::observer::BACKLOG;
use super::upgrade::{self, WebSocket};
use crate::api::RoundInfo;

/// A connection has at most one subscription, so it always has this id.
const SUBSCRIPTION: u64 = 1;

struct Session {
    server: Arc<Server>,
    rounds: Option<broadcast::Receiver<Arc<RoundInfo>>>,
}

impl Methods for Session {
    async fn call(&mut self, method: &str, raw: Option<&RawValue>) -> CallResult {
        match method {
            "vers_subscribe" => {
                params!(raw, {});
                self.rounds.get_or_insert_with(|| self.server.observer.subscribe());
                result(&SUBSCRIPTION)
            }
            "vers_unsubscribe" => {
                params!(raw, { subscription: u64 });
                let is_known = subscription == SUBSCRIPTION && self.rounds.is_some();
                if is_known {
                    self.rounds = None;
                }
                result(&is_known)
            }
            _ => self.server.call(method, raw).await,
        }
    }
}

/// Serves one connection. A subscriber that falls too far behind is disconnected, so that it never
/// misses a round unawares.
pub(super) async fn serve(mut socket: WebSocket, server: Arc<Server>) {
    let mut session = Session { server, rounds: None };
    loop {
        let next_round = async {
            match &mut session.rounds {
                Some(rounds) => rounds.recv().await,
                None => std::future::pending().await,
            }
        };
        let answer = tokio::select! {
            round = next_round => {
                let Ok(round) = round else { return };
                Some(notification(&round).into())
            }
            message = socket.next() => match message {
                Some(Ok(message @ (Message::Text(_) | Message::Binary(_)))) => {
                    let mut held = session.server.unread.hold(message.len());
            let answer = envelope::respond(&message.into_data(), &mut session, &mut held).await;
            answer.map(|answer| held.into_body(answer))
                }
                Some(Ok(_)) => None,
                Some(Err(_)) | None => return,
            },
        };
        let Some(answer) = answer else { continue };
        tokio::select! {
            sent = upgrade::send(&mut socket, answer) => if sent.is_err() { return },
            () = session.until_lagging() => return,
        }
    }
}

impl Session {
    /// Ends once the subscriber is too far behind, as it gets while it reads nothing.
    async fn until_lagging(&self) {
        while self.rounds.as_ref().is_none_or(|rounds| rounds.len() < BACKLOG) {
            tokio::time::sleep(Duration::from_millis(250)).await;
        }
    }
}

fn notification(round: &RoundInfo) -> String {
    let params = json!({ "subscription": SUBSCRIPTION, "result": round });
    json!({ "jsonrpc": "2.0", "method": "vers_subscription", "params": params }).to_string()
}
