//! A map on disk from fingerprints to rounds, which only grows, at ten bytes an entry.
//!
//! It is a trie of pages with four children each. New entries gather in the root. A page that is full
//! hands all of them down, by the next two bits of their fingerprints. So entries are written in bulk
//! and once for each level, and a search reads one page on each.

use serde::{Deserialize, Serialize};
use vers_chain::Round;
use vers_chain::codec::Blob;
use vers_chain::store::{Batch, Key, Store, StoreError};

/// The bytes of a fingerprint, and of a round.
const HALF: usize = 5;
const FULL_PAGE: usize = 4_096;
const MAX_DEPTH: u32 = 4 * HALF as u32;

/// A page's number is a one, and then the bits that lead to it.
const ROOT: u64 = 1;

pub(crate) type Fingerprint = [u8; HALF];
type Entry = [u8; 2 * HALF];

/// What is stored beside the pages, in the same batch as any change to them.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Shape {
    entries: u64,
    /// The pages below the root that are to be handed down, the deepest last.
    full: Vec<u64>,
}

pub(crate) struct Trie {
    shape: Shape,
    root: Vec<Entry>,
    is_root_saved: bool,
}

fn depth(page: u64) -> u32 {
    page.checked_ilog2().unwrap_or(0) / 2
}

/// The page at this depth on the way to the fingerprint that `bytes` begin with.
fn page_of(bytes: &[u8], depth: u32) -> u64 {
    let path = bytes[..HALF].iter().fold(ROOT, |path, &byte| path << 8 | u64::from(byte));
    path >> (2 * MAX_DEPTH.saturating_sub(depth))
}

fn read(store: &Store, page: u64) -> Result<Option<Vec<Entry>>, StoreError> {
    Ok(store.get::<Blob>(Key::IndexPage(page))?.map(|bytes| bytes.as_chunks().0.to_vec()))
}

fn put(batch: &mut Batch, page: u64, entries: Vec<Entry>) {
    batch.put(Key::IndexPage(page), &Blob::from(entries.into_flattened()));
}

impl Trie {
    pub(crate) fn open(store: &Store, shape: Shape) -> Result<Self, StoreError> {
        Ok(Self { shape, root: read(store, ROOT)?.unwrap_or_default(), is_root_saved: true })
    }

    pub(crate) fn shape(&self) -> &Shape {
        &self.shape
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.shape.entries.saturating_mul(size_of::<Entry>() as u64)
    }

    pub(crate) fn insert(&mut self, fingerprint: Fingerprint, round: Round) {
        let mut entry = Entry::default();
        entry[..HALF].copy_from_slice(&fingerprint);
        entry[HALF..].copy_from_slice(&round.0.to_le_bytes()[..HALF]);
        self.root.push(entry);
        self.shape.entries = self.shape.entries.saturating_add(1);
        self.is_root_saved = false;
    }

    /// The rounds under a fingerprint, and the bytes that were read for them.
    pub(crate) fn find(
        &self,
        store: &Store,
        fingerprint: Fingerprint,
    ) -> Result<(Vec<Round>, usize), StoreError> {
        let mut rounds = Vec::new();
        let mut bytes = 0;
        let mut search = |entries: &[Entry]| {
            bytes += size_of_val(entries);
            for entry in entries.iter().filter(|entry| entry[..HALF] == fingerprint) {
                let mut round = [0; 8];
                round[..HALF].copy_from_slice(&entry[HALF..]);
                rounds.push(Round(u64::from_le_bytes(round)));
            }
        };
        search(&self.root);
        // A page that has handed its entries down stays, empty, so none lies below one that is absent.
        for depth in 1..=MAX_DEPTH {
            let Some(entries) = read(store, page_of(&fingerprint, depth))? else { break };
            search(&entries);
        }
        rounds.sort_unstable();
        rounds.dedup();
        Ok((rounds, bytes))
    }

    pub(crate) fn has_full_page(&self) -> bool {
        self.root.len() >= FULL_PAGE || !self.shape.full.is_empty()
    }

    /// Adds what has changed to a batch, and hands down at most one full page. The batch must be
    /// written before the next call, and with the [shape](Self::shape).
    pub(crate) fn save(&mut self, store: &Store, batch: &mut Batch) -> Result<(), StoreError> {
        if let Some(page) = self.shape.full.pop() {
            self.hand_down(store, page, read(store, page)?.unwrap_or_default(), batch)?;
            put(batch, page, Vec::new());
        } else if self.root.len() >= FULL_PAGE {
            let entries = std::mem::take(&mut self.root);
            self.hand_down(store, ROOT, entries, batch)?;
            self.is_root_saved = false;
        }
        if !std::mem::replace(&mut self.is_root_saved, true) {
            put(batch, ROOT, self.root.clone());
        }
        Ok(())
    }

    fn hand_down(
        &mut self,
        store: &Store,
        page: u64,
        entries: Vec<Entry>,
        batch: &mut Batch,
    ) -> Result<(), StoreError> {
        let below = depth(page) + 1;
        for child in (0..4).map(|bits| page << 2 | bits) {
            let mut held = read(store, child)?.unwrap_or_default();
            held.extend(entries.iter().filter(|entry| page_of(*entry, below) == child));
            if held.len() >= FULL_PAGE && below < MAX_DEPTH {
                self.shape.full.push(child);
            }
            put(batch, child, held);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use vers_chain::store::DiskBackend;
    use vers_chain::{Fees, Genesis, NodeIndex, SecretKey, Settings, Spec};

    use super::*;

    fn fingerprint(number: u64) -> Fingerprint {
        blake3::hash(&number.to_le_bytes()).as_bytes().as_chunks().0[0]
    }

    #[test]
    fn every_entry_is_found_in_a_few_pages_however_the_saves_and_the_restarts_fall() {
        const ENTRIES: u64 = 300_000;
        let dir = tempfile::tempdir().unwrap();
        let keys = [SecretKey::from_seed([1; 32]).public()];
        let spec = Spec::with_fees(
            &Genesis::new("test".into(), Settings::new(1, 1), &keys, Vec::new()),
            Fees::NONE,
        )
        .unwrap();
        let backend = Box::new(DiskBackend::open(dir.path()).unwrap());
        let mut store = Store::open(backend, &spec, NodeIndex(0)).unwrap();
        let mut trie = Trie::open(&store, Shape::default()).unwrap();
        for number in 0..ENTRIES {
            trie.insert(fingerprint(number), Round(number << 20));
            let mut is_due = number % 700 == 0;
            while is_due {
                let mut batch = Batch::default();
                trie.save(&store, &mut batch).unwrap();
                store.write(batch).unwrap();
                trie = Trie::open(&store, trie.shape().clone()).unwrap();
                is_due = trie.has_full_page();
            }
        }
        for number in (0..ENTRIES + 9_000).step_by(97) {
            let (rounds, bytes) = trie.find(&store, fingerprint(number)).unwrap();
            assert_eq!(rounds, Vec::from_iter((number < ENTRIES).then_some(Round(number << 20))));
            assert!(bytes < 8 * FULL_PAGE * size_of::<Entry>(), "{bytes} bytes were read");
        }
        assert_eq!(trie.bytes(), 10 * ENTRIES);
    }
}
