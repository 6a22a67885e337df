//! Asking for one thing from several nodes in turn.

use std::collections::BTreeMap;
use std::time::Duration;

use vers_chain::NodeIndex;

use crate::{Alarm, Retry, Time};

/// Tracks the requests for one kind of thing. Kinds are kept apart, because a peer chooses its
/// tag, and could otherwise use up the turns of a block with the same hash.
pub(crate) struct Fetcher<Item> {
    me: NodeIndex,
    requests: BTreeMap<Item, Retry>,
}

impl<Item: Ord> Fetcher<Item> {
    pub(crate) fn new(me: NodeIndex) -> Self {
        Self { me, requests: BTreeMap::new() }
    }

    pub(crate) fn has_asked(&self, item: &Item) -> bool {
        self.requests.contains_key(item)
    }

    /// Whom to ask for `item` now, if it is time to. Each node starts at another source, which
    /// spreads the load.
    pub(crate) fn poll(
        &mut self,
        item: Item,
        alarm: &mut Alarm,
        first_wait: Duration,
        sources: impl FnOnce() -> Vec<NodeIndex>,
    ) -> Option<NodeIndex> {
        let mut retry = self.requests.get(&item).copied().unwrap_or(Retry::at(Time::ZERO));
        if !alarm.is_due_or_set(retry.due()) {
            return None;
        }
        let mut sources = sources();
        sources.retain(|&node| node != self.me);
        sources.sort_unstable();
        sources.dedup();
        let turn = (self.me.index() + retry.tries() as usize + 1).checked_rem(sources.len())?;
        retry.is_due_among(sources.len(), alarm, first_wait);
        self.requests.insert(item, retry);
        Some(sources[turn])
    }
}
