//! Passing on the calls that only a voting node can answer: submissions, waiting transfers and proofs.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use serde_json::value::RawValue;
use tokio::sync::Semaphore;
use vers_client::RpcError;
use vers_client::api::ApiError;
use vers_rpc::{Bucket, CallResult, Written};

use crate::follow::Upstream;
use crate::progress::Progress;

/// The most calls that wait for an upstream at once.
const MAX_WAITING: usize = 32;
/// Only this part of the mirror's rate limit may be passed on, so that its clients leave it room to follow the chain.
const SHARE_OF_RATE: u32 = 10;

pub(super) struct Forwarder {
    upstreams: Arc<[Upstream]>,
    places: Arc<Semaphore>,
    requests: Bucket,
    count: AtomicU64,
}

impl Forwarder {
    pub(super) fn new(upstreams: Arc<[Upstream]>, requests_per_second: u32) -> Self {
        Self {
            upstreams,
            places: Arc::new(Semaphore::new(MAX_WAITING)),
            requests: Bucket::new(requests_per_second / SHARE_OF_RATE),
            count: AtomicU64::new(0),
        }
    }

    /// How many calls have been passed on.
    pub(super) fn count(&self) -> u64 {
        self.count.load(Ordering::Relaxed)
    }

    /// Gives the answer of the upstream that is being followed, or of the next that can be reached. It is not checked.
    pub(super) async fn forward(
        &self,
        weight: u32,
        written: Written<'_>,
        progress: Progress,
    ) -> CallResult {
        let place = Arc::clone(&self.places)
            .try_acquire_owned()
            .ok()
            .filter(|_| self.requests.spend(weight));
        let place = place.ok_or(ApiError::Busy)?;
        self.count.fetch_add(1, Ordering::Relaxed);
        let (method, params) = (written.method.to_owned(), written.params.map(RawValue::to_owned));
        let upstreams = Arc::clone(&self.upstreams);
        let ask = move || {
            let _place = place;
            let mut in_turn =
                upstreams.iter().cycle().skip(progress.upstream).take(upstreams.len());
            in_turn.find_map(|upstream| {
                upstream.for_long_answers(&progress.epochs).call_for_result(&method, &params).ok()
            })
        };
        let answer = tokio::task::spawn_blocking(ask)
            .await
            .map_err(|error| RpcError::new(RpcError::INTERNAL, error))?;
        let problem = "this mirror must pass that call on, and none of its upstreams answers; try again later";
        answer.unwrap_or_else(|| Err(RpcError::new(RpcError::UNAVAILABLE, problem)))
    }
}
