//! Asking for one thing from several nodes in turn.

use std::collections::BTreeMap;
use std::time::Duration;

use vers_chain::{Hash, NodeIndex};

use crate::{Alarm, Time};

/// Tracks requests by the hash of what they ask for: a block's, or a view's tag.
pub(crate) struct Fetcher {
    me: NodeIndex,
    retry: Duration,
    /// When to ask again, and how often it was asked for.
    requests: BTreeMap<Hash, (Time, usize)>,
}

impl Fetcher {
    pub(crate) fn new(me: NodeIndex, retry: Duration) -> Self {
        Self { me, retry, requests: BTreeMap::new() }
    }

    pub(crate) fn has_asked(&self, item: &Hash) -> bool {
        self.requests.contains_key(item)
    }

    /// Whom to ask for `item` now, if it is time to. Each node starts at another source, which
    /// spreads the load.
    pub(crate) fn poll(
        &mut self,
        item: Hash,
        alarm: &mut Alarm,
        sources: impl FnOnce() -> Vec<NodeIndex>,
    ) -> Option<NodeIndex> {
        let (due, asked) = self.requests.entry(item).or_default();
        if !alarm.repeats(due, self.retry) {
            return None;
        }
        let mut sources = sources();
        sources.retain(|&node| node != self.me);
        sources.sort_unstable();
        sources.dedup();
        *asked += 1;
        Some(sources[(self.me.index() + *asked).checked_rem(sources.len())?])
    }
}
