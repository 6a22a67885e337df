//! A queue in which shards take turns. The simulator's links use it too.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound::{Excluded, Unbounded};

use vers_chain::Shard;

/// What belongs to no shard takes its turn like one more.
#[doc(hidden)]
pub struct FairQueue<T> {
    /// None of them is empty.
    queues: BTreeMap<Option<Shard>, VecDeque<T>>,
    last_served: Option<Shard>,
}

impl<T> Default for FairQueue<T> {
    fn default() -> Self {
        Self { queues: BTreeMap::new(), last_served: None }
    }
}

impl<T> FairQueue<T> {
    pub fn is_empty(&self) -> bool {
        self.queues.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.queues.values().flatten()
    }

    pub fn push(&mut self, shard: Option<Shard>, item: T) {
        self.queues.entry(shard).or_default().push_back(item);
    }

    /// Removes the item whose turn it is, if it `fits`.
    pub fn pop_if(&mut self, fits: impl FnOnce(&T) -> bool) -> Option<T> {
        let later = self.queues.range((Excluded(self.last_served), Unbounded));
        let shard = *later.chain(&self.queues).next()?.0;
        let queue = self.queues.get_mut(&shard)?;
        let item = queue.pop_front_if(|item| fits(item))?;
        if queue.is_empty() {
            self.queues.remove(&shard);
        }
        self.last_served = shard;
        Some(item)
    }

    /// Drops items from the front of each shard's queue for as long as they are stale.
    pub fn drop_while(&mut self, is_stale: impl Fn(&T) -> bool) {
        for queue in self.queues.values_mut() {
            let stale = queue.iter().take_while(|item| is_stale(item)).count();
            queue.drain(..stale);
        }
        self.queues.retain(|_, queue| !queue.is_empty());
    }
}
