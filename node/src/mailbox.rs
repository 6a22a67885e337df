//! The way in to the thread that runs the node's logic.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};

use tokio::sync::oneshot;
use vers_chain::{Member, Spec};

use crate::Input;
use crate::api::{ApiError, Request, Response};

/// What a small message counts as, which bounds their number too.
const MIN_BYTES: usize = 1_024;

/// How many of the largest messages fit in a room.
const MESSAGES: usize = 6;

pub(crate) type Reply = oneshot::Sender<Result<Response, ApiError>>;

pub(crate) enum Mail {
    Input(Input, Reservation),
    Request(Request, Reply),
    Stop,
}

/// The bytes that wait from one source. Each peer has a room of its own, so none can crowd out
/// another or fill memory. Clients are limited by the RPC server.
#[derive(Clone, Default)]
pub(crate) struct Quota(Arc<AtomicUsize>);

impl Quota {
    /// Takes room for an input of this many bytes, if there is any. No input of its source has more
    /// than `max_bytes`.
    pub(crate) fn reserve(&self, bytes: usize, max_bytes: usize) -> Option<Reservation> {
        let bytes = bytes.max(MIN_BYTES);
        let before = self.0.fetch_add(bytes, Ordering::Relaxed);
        let receipt = Reservation { room: self.clone(), bytes, peer: None };
        (before + bytes <= MESSAGES * max_bytes).then_some(receipt)
    }
}

/// Gives its room back when it is dropped.
pub(crate) struct Reservation {
    room: Quota,
    bytes: usize,
    peer: Option<Member>,
}

impl Reservation {
    /// Marks the input as one that is from this peer, or about it.
    pub(crate) fn naming(mut self, peer: Member) -> Self {
        self.peer = Some(peer);
        self
    }

    /// Whether the peer's index has passed to another key while the input waited.
    pub(crate) fn is_outdated(&self, roster: &Spec) -> bool {
        self.peer.is_some_and(|peer| roster.key(peer.node) != Some(&peer.key))
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.room.0.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

#[derive(Clone)]
pub(crate) struct Mailbox(mpsc::Sender<Mail>);

impl Mailbox {
    pub(crate) fn new() -> (Self, mpsc::Receiver<Mail>) {
        let (sender, receiver) = mpsc::channel();
        (Self(sender), receiver)
    }

    /// Posts an input in the room that was reserved for it.
    pub(crate) fn post(&self, input: Input, receipt: Reservation) {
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
        let _ = self.0.send(mail);
    }
}
