//! Asking peers for something that any of them could give. Blocks, views, proposals, missed rounds and
//! old history are all fetched this way.
//!
//! Faulty peers can claim to hold a thing and then stay silent, or answer just before the node would
//! give up on them. So a node asks the likeliest holder first, and then others in an order that peers
//! cannot predict. It doubles the number that it asks at each retry, which gets past m such peers in
//! log2(m+2) tries. A [`Ranking`] remembers who was slow, so that each of them costs a wait only now and
//! then.

mod ranking;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use vers_chain::{NodeIndex, SecretKey};

pub use self::ranking::Ranking;
use crate::{Alarm, Time};

/// After each pass over all sources the wait doubles, this many times at most. An answer that is late
/// may be on its way, and asking again would only slow it.
const MAX_DOUBLINGS: u32 = 3;

/// A peer, with the place of the list that it is in. The lower, the likelier it is to hold the thing.
type Source = (usize, NodeIndex);

/// The requests for one thing. It is for the crates of Vers alone.
#[doc(hidden)]
#[derive(Debug)]
pub struct Fetch {
    /// How many peers a pass begins with, the next try asks, and any try may ask.
    first_width: usize,
    width: usize,
    max_width: usize,
    /// When the next try is due if it has a new source, and how long that is after the last.
    due: Time,
    wait: Duration,
    pass: u32,
    /// The pass in which each source was last asked. A peer that has become likelier counts as new.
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

    /// Whom to ask now, if it is time to. Otherwise the alarm is set.
    ///
    /// `lists` gives the sources, the likeliest first. `wait_for` tells how long so many answers take.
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
        // Only a repeated request backs off. Otherwise a faulty peer that alone claims to have the thing
        // could make the node wait before it asks the first honest one.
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

    /// Lets the next try begin at once if every peer has answered, although the thing is still needed.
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

/// The fetches of one kind of thing in a round.
///
/// Kinds are kept apart. A peer chooses its tag, and could otherwise use up the tries for a block with
/// the same hash. It could also make up for the blocks that it withholds by giving views promptly.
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

    /// Whom to ask for a thing now, as [`Fetch::poll`] tells.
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

    /// Notes that a peer has given the thing.
    pub(crate) fn got(&mut self, item: &Item, peer: NodeIndex, now: Time) {
        if let Some(delay) = self.open.get_mut(item).and_then(|fetch| fetch.answered(peer, now)) {
            self.ranking.note(peer, delay, now);
        }
    }
}
