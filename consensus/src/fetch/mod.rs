//! Asking peers for something that any of them could give. Blocks, views, proposals, missed rounds
//! and old history are all fetched this way.
//!
//! Faulty peers can claim to hold an item and then stay silent, or answer just before the node
//! would give up on them. A node that waited for each of them in turn could miss its own turn to
//! lead. So every fetch follows one policy:
//!
//! - The node first asks the likeliest holder. The caller lists the peers from the likeliest to the
//!   least likely, and says how long a try lasts.
//! - Each retry asks twice as many peers, so m useless peers cost at most log2(m+2) tries.
//! - Among peers that are equally likely, it prefers those that have answered promptly, and
//!   otherwise draws an order from its secret key, which peers cannot predict. A [`Ranking`]
//!   remembers who was slow from one fetch to the next.
//! - Once it has asked every peer, it starts again with twice the wait, up to 8 times the first. A
//!   late answer may still be on its way, and asking again would only slow it.
//! - That longer wait never delays a peer that has not been asked yet. Otherwise a faulty peer that
//!   is the first to claim an item could delay the request to the first honest holder.

mod ranking;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use vers_chain::{NodeIndex, SecretKey};

pub use self::ranking::Ranking;
use crate::{Alarm, Time};

/// The wait doubles after each pass over all sources, at most this many times.
const MAX_DOUBLINGS: u32 = 3;

/// A peer, with the index of the list that it is in. A lower index means a likelier holder.
type Source = (usize, NodeIndex);

/// The state of the requests for one item. It is public only for the other crates of Vers.
#[doc(hidden)]
#[derive(Debug)]
pub struct Fetch {
    /// How many peers the first try of a pass asks.
    first_width: usize,
    /// How many the next try asks.
    width: usize,
    /// The most that any try asks.
    max_width: usize,
    /// When the next try is due, if it has a peer that was never asked.
    due: Time,
    /// The length of the last try.
    wait: Duration,
    /// How many times the node has started over after asking every source.
    pass: u32,
    /// The pass in which each source was last asked. A peer that moves to a likelier list counts as
    /// never asked.
    asked: BTreeMap<Source, u32>,
    /// The peers that have yet to answer, each with the time of its first request.
    awaited: BTreeMap<NodeIndex, Time>,
}

/// Each peer once, under the first list that has it.
fn sources(lists: Vec<Vec<NodeIndex>>) -> Vec<Source> {
    let mut seen = BTreeSet::new();
    let mut sources = Vec::new();
    for (place, list) in lists.into_iter().enumerate() {
        sources
            .extend(list.into_iter().filter(|&node| seen.insert(node)).map(|node| (place, node)));
    }
    sources
}

impl Fetch {
    /// A fetch that first asks `width` peers, at the time `due`, and never more than `max_width` at once.
    pub fn new(due: Time, width: usize, max_width: usize) -> Self {
        Self {
            first_width: width,
            width,
            max_width,
            due,
            wait: Duration::ZERO,
            pass: 0,
            asked: BTreeMap::new(),
            awaited: BTreeMap::new(),
        }
    }

    /// The peers to ask now. If no try is due, there are none, and the alarm is set for the next.
    ///
    /// `lists` gives the possible holders, the likeliest first. `wait_for` gives the length of a
    /// try that asks so many peers.
    pub fn poll(
        &mut self,
        alarm: &mut Alarm,
        ranking: &mut Ranking,
        lists: impl FnOnce() -> Vec<Vec<NodeIndex>>,
        wait_for: impl FnOnce(usize) -> Duration,
    ) -> Vec<NodeIndex> {
        if !alarm.is_due_or_set(self.due) {
            return Vec::new();
        }
        let all = sources(lists());
        if all.is_empty() {
            return Vec::new();
        }
        // Only a repeated request backs off, so peers that were never asked go first.
        let mut next: Vec<_> =
            all.iter().copied().filter(|source| !self.asked.contains_key(source)).collect();
        if next.is_empty() {
            next.extend(all.iter().filter(|source| self.asked.get(source) < Some(&self.pass)));
            let pass = self.pass + u32::from(next.is_empty());
            let backoff = self.wait * ((1 << pass.min(MAX_DOUBLINGS)) - 1);
            if !alarm.is_due_or_set(self.due + backoff) {
                return Vec::new();
            }
            if pass > self.pass {
                self.pass = pass;
                self.width = self.first_width;
                next = all;
            }
        }

        debug_assert!(!next.is_empty(), "a try that is due has a peer to ask");
        let now = alarm.now();
        self.note_unanswered(now, ranking);
        // Ranking a peer takes a hash, so the lists that this try does not get to are left out first.
        if let Some(&(last_place, _)) = next.get(self.width.saturating_sub(1)) {
            next.retain(|&(place, _)| place <= last_place);
        }
        next.sort_by_cached_key(|&(place, node)| (place, ranking.key(node, now)));
        next.truncate(self.width);
        for &(place, node) in &next {
            self.asked.insert((place, node), self.pass);
            self.awaited.entry(node).or_insert(now);
        }
        self.width = self.max_width.min(self.width.saturating_mul(2));
        self.wait = wait_for(next.len());
        self.due = now + self.wait;
        alarm.set(self.due);
        next.into_iter().map(|(_, node)| node).collect()
    }

    /// Notes a peer's answer, and tells how long it took if it was awaited.
    pub fn answered(&mut self, peer: NodeIndex, now: Time) -> Option<Duration> {
        Some(now.saturating_sub(self.awaited.remove(&peer)?))
    }

    /// Lets the next try begin at once if every peer has answered, although the item is still needed.
    pub fn hurry(&mut self, now: Time) {
        if self.awaited.is_empty() {
            self.due = self.due.min(now);
        }
    }

    /// Ranks the peers that have yet to answer by how long they have taken so far.
    pub fn note_unanswered(&self, now: Time, ranking: &mut Ranking) {
        for (&node, &since) in &self.awaited {
            ranking.note_at_least(node, now.saturating_sub(since), now);
        }
    }
}

/// A round's fetches of one kind of item: views, blocks or proposals.
///
/// Each kind has its own, for two reasons. A peer chooses its tag, so it could report a tag equal
/// to a block's hash and use up the tries for that block. And a peer that withholds blocks could
/// keep a good rank by serving views promptly.
pub(crate) struct Fetches<Item> {
    open: BTreeMap<Item, Fetch>,
    ranking: Ranking,
}

impl<Item: Ord> Fetches<Item> {
    pub(crate) fn new(key: &SecretKey) -> Self {
        Self { open: BTreeMap::new(), ranking: Ranking::new(key) }
    }

    /// Takes over the ranking of an earlier round.
    pub(crate) fn succeed(&mut self, earlier: Self) {
        self.ranking = earlier.ranking;
    }

    /// Whom to ask for an item now, as [`Fetch::poll`] tells.
    pub(crate) fn poll(
        &mut self,
        item: Item,
        alarm: &mut Alarm,
        lists: impl FnOnce() -> Vec<Vec<NodeIndex>>,
        wait_for: impl FnOnce(usize) -> Duration,
    ) -> Vec<NodeIndex> {
        let fetch = self.open.entry(item).or_insert_with(|| Fetch::new(Time::ZERO, 1, usize::MAX));
        fetch.poll(alarm, &mut self.ranking, lists, wait_for)
    }

    pub(crate) fn has_asked(&self, item: &Item) -> bool {
        self.open.get(item).is_some_and(|fetch| !fetch.asked.is_empty())
    }

    /// Notes that a peer has given the item.
    pub(crate) fn got(&mut self, item: &Item, peer: NodeIndex, now: Time) {
        if let Some(delay) = self.open.get_mut(item).and_then(|fetch| fetch.answered(peer, now)) {
            self.ranking.note(peer, delay, now);
        }
    }
}
