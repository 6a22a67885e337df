//! A record of signature checks, for many simulated nodes that share one [`Spec`](crate::Spec).

use std::collections::HashSet;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::{Hash, PublicKey, Signature};

/// The most valid signatures that are remembered: some rounds of a large network.
const MAX_REMEMBERED: usize = 1 << 16;

#[derive(Debug, Default)]
struct Record {
    count: u64,
    valid: HashSet<(PublicKey, Hash, Signature)>,
}

#[derive(Debug, Default)]
pub(crate) struct Checks(Mutex<Record>);

impl Checks {
    fn record(&self) -> MutexGuard<'_, Record> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn count(&self) -> u64 {
        self.record().count
    }

    /// Counts a check, and runs it unless this very signature has passed it before.
    pub(crate) fn run(
        &self,
        signed: (PublicKey, Hash, Signature),
        verify: impl FnOnce() -> bool,
    ) -> bool {
        let mut record = self.record();
        record.count += 1;
        if record.valid.contains(&signed) {
            return true;
        }
        if !verify() {
            return false;
        }
        if record.valid.len() == MAX_REMEMBERED {
            record.valid.clear();
        }
        record.valid.insert(signed);
        debug_assert!(record.valid.len() <= MAX_REMEMBERED, "the record is bounded");
        true
    }
}
