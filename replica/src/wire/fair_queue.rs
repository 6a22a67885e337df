//! A queue in which shards take turns. The simulator's links use it too, for peers.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound::{Excluded, Unbounded};

/// The items of each key `K` keep their order, and the keys take turns.
#[doc(hidden)]
pub struct FairQueue<K, T> {
    /// None of them is empty.
    queues: BTreeMap<K, VecDeque<T>>,
    last_served: Option<K>,
}

impl<K, T> Default for FairQueue<K, T> {
    fn default() -> Self {
        Self { queues: BTreeMap::new(), last_served: None }
    }
}

impl<K: Copy + Ord, T> FairQueue<K, T> {
    pub fn is_empty(&self) -> bool {
        self.queues.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.queues.values().flatten()
    }

    pub fn push(&mut self, key: K, item: T) {
        self.queues.entry(key).or_default().push_back(item);
    }

    /// Removes the item whose turn it is, if it `fits`.
    pub fn pop_if(&mut self, fits: impl FnOnce(&T) -> bool) -> Option<T> {
        let later = self.queues.range((self.last_served.map_or(Unbounded, Excluded), Unbounded));
        let key = *later.chain(&self.queues).next()?.0;
        let queue = self.queues.get_mut(&key)?;
        let item = queue.pop_front_if(|item| fits(item))?;
        if queue.is_empty() {
            self.queues.remove(&key);
        }
        self.last_served = Some(key);
        Some(item)
    }

    /// Drops items from the front of each key's queue for as long as they are stale.
    pub fn drop_while(&mut self, is_stale: impl Fn(&T) -> bool) {
        for queue in self.queues.values_mut() {
            let stale = queue.iter().take_while(|item| is_stale(item)).count();
            queue.drain(..stale);
        }
        self.queues.retain(|_, queue| !queue.is_empty());
    }
}
