//! Asking for one thing from several nodes in turn.

use std::collections::BTreeMap;
use std::time::Duration;

use vers_chain::NodeIndex;

use crate::{Alarm, Time};

/// How far the asking for one thing has come.
#[derive(Default)]
struct Request {
    /// When to ask again.
    due: Time,
    /// How often it was asked for.
    asked: usize,
}

/// Tracks the requests for one kind of thing. Kinds are kept apart, because a peer chooses its
/// tag, and could otherwise use up the turns of a block with the same hash.
pub(crate) struct Fetcher<Item> {
    me: NodeIndex,
    retry: Duration,
    requests: BTreeMap<Item, Request>,
}

impl<Item: Ord> Fetcher<Item> {
    pub(crate) fn new(me: NodeIndex, retry: Duration) -> Self {
        Self { me, retry, requests: BTreeMap::new() }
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
        sources: impl FnOnce() -> Vec<NodeIndex>,
    ) -> Option<NodeIndex> {
        let request = self.requests.entry(item).or_default();
        if !alarm.repeats(&mut request.due, self.retry) {
            return None;
        }
        let mut sources = sources();
        sources.retain(|&node| node != self.me);
        sources.sort_unstable();
        sources.dedup();
        request.asked += 1;
        let turn = (self.me.index() + request.asked).checked_rem(sources.len())?;
        Some(sources[turn])
    }
}
