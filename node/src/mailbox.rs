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

pub(crate) type Reply = oneshot::Sender<Result<Response, ApiError>>;

pub(crate) enum Mail {
    Input(Input, Receipt),
    Request(Request, Reply),
    Stop,
}

/// Gives a peer its room back when it is dropped.
pub(crate) struct Receipt {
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
    pub(crate) fn new(spec: &Spec) -> (Self, mpsc::Receiver<Mail>) {
        let (sender, receiver) = mpsc::channel();
        let queued = spec.nodes().map(|_| AtomicUsize::new(0)).collect();
        (Self { sender, queued, allowance: 6 * max_message_bytes(spec) }, receiver)
    }

    /// Takes room for an input that a peer caused with this many bytes, if that peer has any.
    pub(crate) fn reserve(&self, peer: NodeIndex, bytes: usize) -> Option<Receipt> {
        let bytes = bytes.max(MIN_BYTES);
        let before = self.queued.get(peer.index())?.fetch_add(bytes, Ordering::Relaxed);
        let receipt = Receipt { queued: Arc::clone(&self.queued), peer, bytes };
        (before + bytes <= self.allowance).then_some(receipt)
    }

    /// Posts an input in the room that was reserved for it.
    pub(crate) fn post(&self, input: Input, receipt: Receipt) {
        self.send(Mail::Input(input, receipt));
    }

    /// Asks the node on behalf of a client.
    pub(crate) async fn ask(&self, request: Request) -> Result<Response, ApiError> {
        let (reply, answer) = oneshot::channel();
        self.send(Mail::Request(request, reply));
        answer.await.unwrap_or(Err(ApiError::Busy))
    }

    pub(crate) fn stop(&self) {
        self.send(Mail::Stop);
    }

    /// Mail for a node that has stopped is dropped.
    fn send(&self, mail: Mail) {
        let _ = self.sender.send(mail);
    }
}
