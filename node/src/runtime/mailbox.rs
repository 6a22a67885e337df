//! The way in to the thread that runs the node's logic.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};

use tokio::sync::oneshot;
use vers_chain::{NodeIndex, Spec};

use crate::Input;
use crate::api::{ApiError, Request, Response};
use crate::message::max_message_bytes;

/// What a small message counts as, which bounds their number too.
const MIN_BYTES: usize = 1_024;

pub(super) type Reply = oneshot::Sender<Result<Response, ApiError>>;

pub(super) enum Mail {
    Input(Input, Receipt),
    Request(Request, Reply),
    Stop,
}

/// Gives a peer its room back when it is dropped.
pub(super) struct Receipt {
    queued: Arc<[AtomicUsize]>,
    peer: NodeIndex,
    bytes: usize,
}

impl Drop for Receipt {
    fn drop(&mut self) {
        self.queued[self.peer.index()].fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

/// Each peer has an allowance of queued bytes, so none can crowd out another or fill memory.
/// Clients are limited by the RPC server.
#[derive(Clone)]
pub(crate) struct Mailbox {
    sender: mpsc::Sender<Mail>,
    queued: Arc<[AtomicUsize]>,
    allowance: usize,
}

impl Mailbox {
    pub(super) fn new(spec: &Spec) -> (Self, mpsc::Receiver<Mail>) {
        let (sender, receiver) = mpsc::channel();
        let queued = spec.nodes().map(|_| AtomicUsize::new(0)).collect();
        (Self { sender, queued, allowance: 6 * max_message_bytes(spec) }, receiver)
    }

    /// Posts an input that a peer caused with this many bytes, if that peer has room.
    pub(crate) fn post(&self, peer: NodeIndex, bytes: usize, input: impl FnOnce() -> Input) {
        let bytes = bytes.max(MIN_BYTES);
        let Some(queued) = self.queued.get(peer.index()) else { return };
        let has_room = queued.fetch_add(bytes, Ordering::Relaxed) + bytes <= self.allowance;
        let receipt = Receipt { queued: Arc::clone(&self.queued), peer, bytes };
        if has_room {
            drop(self.sender.send(Mail::Input(input(), receipt)));
        }
    }

    /// Asks the node on behalf of a client.
    pub(crate) async fn ask(&self, request: Request) -> Result<Response, ApiError> {
        let (reply, answer) = oneshot::channel();
        drop(self.sender.send(Mail::Request(request, reply)));
        answer.await.unwrap_or(Err(ApiError::Busy))
    }

    pub(super) fn stop(&self) {
        drop(self.sender.send(Mail::Stop));
    }
}
