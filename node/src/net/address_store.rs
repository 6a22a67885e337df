//! Keeping the peers' addresses in the node's folder.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use tokio::task::JoinHandle;

use super::Network;
use crate::home::{AddressBook, Home, HomeLock};

/// The least time between two writes. A faulty peer can name new addresses at will.
const PAUSE: Duration = Duration::from_secs(2);

pub(super) struct AddressStore {
    home: Home,
    home_lock: HomeLock,
    /// What the folder held at the start.
    pub(super) recalled: AddressBook,
    written: AddressBook,
    last_write: Option<(Instant, JoinHandle<()>)>,
    /// Whether the last write failed.
    has_failed: Arc<AtomicBool>,
}

impl AddressStore {
    pub(super) fn open(home: &Home, home_lock: &HomeLock) -> Self {
        let recalled = AddressBook::of(home);
        Self {
            home: home.clone(),
            home_lock: home_lock.clone(),
            written: recalled.clone(),
            recalled,
            last_write: None,
            has_failed: Arc::default(),
        }
    }

    fn is_busy(&self) -> bool {
        let last_write = self.last_write.as_ref();
        last_write.is_some_and(|(started, task)| started.elapsed() < PAUSE || !task.is_finished())
    }

    /// Writes the addresses on another thread. They are only hints, so after a failure the node
    /// carries on and tries again later.
    fn keep(&mut self, book: AddressBook) {
        if book == self.written && !self.has_failed.load(Ordering::Relaxed) {
            return;
        }
        self.written = book.clone();
        let (home, home_lock) = (self.home.clone(), self.home_lock.clone());
        let has_failed = Arc::clone(&self.has_failed);
        let task = tokio::task::spawn_blocking(move || {
            if home_lock.check().is_err() {
                return;
            }
            let result = book.write(&home);
            let had_failed = has_failed.swap(result.is_err(), Ordering::Relaxed);
            if let Err(error) = result
                && !had_failed
            {
                tracing::warn!("cannot keep the peers' addresses: {error}");
            }
        });
        self.last_write = Some((Instant::now(), task));
    }
}

impl Network {
    /// Stores the addresses if they have changed. A node without a quorum may have an outdated
    /// roster, and so keeps what it has stored.
    pub(super) fn remember_addresses(&mut self) {
        if self.discovery.has_siblings() || !self.has_quorum() || self.address_store.is_busy() {
            return;
        }
        let peers = self.peers.values().map(|peer| (peer.member.key, peer.addresses.clone()));
        self.address_store.keep(AddressBook::new(peers.collect()));
    }
}
