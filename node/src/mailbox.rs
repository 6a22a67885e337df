//! The way in to the thread that runs the node's logic.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};

use tokio::sync::oneshot;
use vers_chain::{Member, Spec};

use crate::Input;
use crate::api::{ApiError, Request, Response};

/// A smaller message counts as this many bytes, so that a quota limits the number of messages too.
const MIN_BYTES: usize = 1_024;

/// How many messages of the largest size fit in a [`Quota`].
const MESSAGES: usize = 6;

pub(crate) type Reply = oneshot::Sender<Result<Response, ApiError>>;

pub(crate) enum Mail {
    Input(Input, Reservation),
    Request(Request, Reply),
    /// A job has ended. If it panicked, so does the logic thread.
    JobDone(std::thread::Result<()>),
    Stop,
}

/// Counts the bytes from one source that wait in the mailbox. Each peer has its own quotas, so that
/// no peer can crowd out another or fill memory. Clients are limited by the RPC server instead.
#[derive(Clone, Default)]
pub(crate) struct Quota(Arc<AtomicUsize>);

impl Quota {
    /// Reserves `bytes` for an input, unless that would exceed the quota. `max_bytes` is the size
    /// of the largest input that the source may send.
    pub(crate) fn reserve(&self, bytes: usize, max_bytes: usize) -> Option<Reservation> {
        let bytes = bytes.max(MIN_BYTES);
        let before = self.0.fetch_add(bytes, Ordering::Relaxed);
        let reservation = Reservation { quota: self.clone(), bytes, peer: None };
        (before + bytes <= MESSAGES * max_bytes).then_some(reservation)
    }
}

/// The part of a [`Quota`] that one input uses. Dropping it returns the bytes to the quota.
pub(crate) struct Reservation {
    quota: Quota,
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
        let before = self.quota.0.fetch_sub(self.bytes, Ordering::Relaxed);
        debug_assert!(before >= self.bytes, "a reservation returns only what it took");
    }
}

#[derive(Clone)]
pub(crate) struct Mailbox(mpsc::Sender<Mail>);

impl Mailbox {
    pub(crate) fn new() -> (Self, mpsc::Receiver<Mail>) {
        let (sender, receiver) = mpsc::channel();
        (Self(sender), receiver)
    }

    /// Posts an input, which counts against its quota until `reservation` is dropped.
    pub(crate) fn post(&self, input: Input, reservation: Reservation) {
        self.send(Mail::Input(input, reservation));
    }

    /// Asks the node on behalf of a client.
    pub(crate) async fn ask(&self, request: Request) -> Result<Response, ApiError> {
        let (reply, answer) = oneshot::channel();
        self.send(Mail::Request(request, reply));
        answer.await.unwrap_or(Err(ApiError::Busy))
    }

    pub(crate) fn job_done(&self, ended: std::thread::Result<()>) {
        self.send(Mail::JobDone(ended));
    }

    pub(crate) fn stop(&self) {
        self.send(Mail::Stop);
    }

    /// Mail for a node that has stopped is dropped.
    fn send(&self, mail: Mail) {
        let _ = self.0.send(mail);
    }
}
