//! One bound on the memory of all answers that clients have yet to read.
//!
//! A client may ask for megabytes and then read them slowly. So a large answer takes its part of the bound until it
//! has been sent, and is replaced by an error if there is no room. Small answers are bounded by the number of
//! connections instead, so slow readers cannot keep those from anybody.

use std::sync::Arc;

use axum::body::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const MAX_BYTES: usize = 64 << 20;
const SMALL_BYTES: usize = 64 << 10;

#[derive(Clone)]
pub(crate) struct Unread(Arc<Semaphore>);

impl Default for Unread {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(MAX_BYTES)))
    }
}

/// The part of the bound that one request's answers take. Dropping it gives that back.
pub(crate) struct Held {
    unread: Unread,
    free_bytes: usize,
    bytes: usize,
    permit: Option<OwnedSemaphorePermit>,
}

impl Unread {
    /// An answer that is no longer than its request counts as small. So the answer to a batch of transfers is given
    /// even when the bound is full.
    pub(crate) fn hold(&self, request_bytes: usize) -> Held {
        Held {
            unread: self.clone(),
            free_bytes: SMALL_BYTES.max(request_bytes),
            bytes: 0,
            permit: None,
        }
    }
}

impl Held {
    /// Adds an answer of this length, and tells whether there was room. Answers that are larger than the whole bound
    /// take all of it.
    pub(crate) fn add(&mut self, bytes: usize) -> bool {
        let total = self.bytes + bytes;
        let taken = self.permit.as_ref().map_or(0, OwnedSemaphorePermit::num_permits);
        let more = total.min(MAX_BYTES).saturating_sub(taken);
        if total > self.free_bytes && more > 0 {
            let Ok(mut permit) = Arc::clone(&self.unread.0).try_acquire_many_owned(more as u32)
            else {
                return false;
            };
            if let Some(earlier) = self.permit.take() {
                permit.merge(earlier);
            }
            self.permit = Some(permit);
        }
        self.bytes = total;
        true
    }

    /// The bytes of an answer, which hold its part of the bound until they have been sent.
    pub(crate) fn into_body(self, text: String) -> Bytes {
        struct Body {
            text: String,
            _held: Held,
        }

        impl AsRef<[u8]> for Body {
            fn as_ref(&self) -> &[u8] {
                self.text.as_bytes()
            }
        }

        Bytes::from_owner(Body { text, _held: self })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_answers_share_the_bound_until_they_are_sent_and_small_ones_always_fit() {
        let unread = Unread::default();
        let mut first = unread.hold(0);
        assert!(first.add(2 * MAX_BYTES), "an answer of any size can be had");
        let body = first.into_body(String::new());

        let mut second = unread.hold(0);
        assert!(second.add(SMALL_BYTES));
        assert!(!second.add(1), "a batch of small answers counts as a large one");
        drop(body);
        assert!(second.add(MAX_BYTES / 2));
        assert!(!unread.hold(0).add(MAX_BYTES / 2));
    }
}
