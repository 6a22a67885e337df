//! A limit on the rate of work that anybody may ask for.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// A token bucket that holds one second's worth.
pub struct Bucket {
    per_token: Duration,
    full_at: Mutex<Instant>,
}

impl Bucket {
    /// A bucket that is full.
    pub fn new(tokens_per_second: u32) -> Self {
        let per_token = Duration::from_secs(1) / tokens_per_second.max(1);
        Self { per_token, full_at: Mutex::new(Instant::now()) }
    }

    /// Takes this many tokens unless the bucket is empty, and tells whether it did.
    pub fn spend(&self, tokens: u32) -> bool {
        self.spend_within(Duration::from_secs(1), tokens)
    }

    /// The same unless the bucket is half empty, which leaves the rest to those who `spend`.
    pub fn spend_spare(&self, tokens: u32) -> bool {
        self.spend_within(Duration::from_millis(500), tokens)
    }

    fn spend_within(&self, depth: Duration, tokens: u32) -> bool {
        let mut full_at = self.full_at.lock().unwrap_or_else(PoisonError::into_inner);
        let now = Instant::now();
        if *full_at >= now + depth {
            return false;
        }
        *full_at = now.max(*full_at) + self.per_token * tokens;
        true
    }

    /// Takes this many tokens for work that has begun, or as many as it has. A debt would keep every
    /// client waiting.
    pub fn charge(&self, tokens: u32) {
        let mut full_at = self.full_at.lock().unwrap_or_else(PoisonError::into_inner);
        let now = Instant::now();
        let empty = (*full_at).max(now + Duration::from_secs(1));
        *full_at = empty.min(now.max(*full_at) + self.per_token * tokens);
    }

    /// Takes this many tokens for work that is done, also if that leaves a debt.
    pub fn charge_in_full(&self, tokens: u32) {
        let mut full_at = self.full_at.lock().unwrap_or_else(PoisonError::into_inner);
        *full_at = Instant::now().max(*full_at) + self.per_token * tokens;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spare_tokens_run_out_while_half_are_left() {
        // It gains a token in a second, and holds one.
        let bucket = Bucket::new(1);
        assert!(bucket.spend_spare(1));
        assert!(!bucket.spend_spare(1));
        assert!(bucket.spend(1));
    }
}
