//! A node's disk, in memory. It keeps exactly the promises of the real one: a power cut takes what
//! was not synced.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use vers_chain::store::{Backend, Write};
use vers_node::Disk;
use vers_node::signing_log::LogFile;

#[derive(Clone, Default)]
pub(super) struct Contents {
    pub(super) records: BTreeMap<Vec<u8>, Vec<u8>>,
    /// The size of the records, as far as they were written through [`Backend`].
    bytes: usize,
    /// For each batch since the last sync, the writes that take it back.
    unsynced: Vec<Vec<Write>>,
    pub(super) log: Vec<u8>,
    synced_log_bytes: usize,
    pub(super) log_rewrites: u64,
    /// While it is set, every write fails, and one to the log does so halfway.
    pub(super) is_full: bool,
}

impl Contents {
    /// Applies writes, and gives for each the write that takes it back.
    fn apply(&mut self, writes: impl Iterator<Item = Write>) -> Vec<Write> {
        let mut undo = Vec::new();
        for (key, value) in writes {
            let size =
                |value: &Option<Vec<u8>>| value.as_ref().map_or(0, |value| key.len() + value.len());
            self.bytes += size(&value);
            let previous = match value {
                Some(value) => self.records.insert(key.clone(), value),
                None => self.records.remove(&key),
            };
            self.bytes = self.bytes.saturating_sub(size(&previous));
            undo.push((key, previous));
        }
        undo
    }

    /// Loses up to this many of the latest batches that were not synced.
    pub(super) fn cut_power(&mut self, batches: usize) {
        for undo in std::mem::take(&mut self.unsynced).into_iter().rev().take(batches) {
            self.apply(undo.into_iter().rev());
        }
    }

    /// Loses all that was not synced.
    pub(super) fn lose_unsynced(&mut self) {
        self.cut_power(usize::MAX);
        self.log.truncate(self.synced_log_bytes);
    }

    pub(super) fn synced_log(&self) -> &[u8] {
        self.log.get(..self.synced_log_bytes).unwrap_or(&self.log)
    }

    pub(super) fn delete_database(&mut self) {
        self.records.clear();
        self.bytes = 0;
        self.unsynced.clear();
    }

    fn check_room(&self) -> io::Result<()> {
        if self.is_full { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
    }
}

#[derive(Clone, Default)]
pub(super) struct MemoryDisk(Arc<Mutex<Contents>>);

impl MemoryDisk {
    pub(super) fn contents(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A copy of what a power cut would leave.
    pub(super) fn after_power_cut(&self) -> Self {
        let mut contents = self.contents().clone();
        contents.lose_unsynced();
        Self(Arc::new(Mutex::new(contents)))
    }

    pub(super) fn mount(&self) -> Disk {
        Disk { store: Box::new(self.clone()), log: Box::new(self.clone()) }
    }
}

impl Backend for MemoryDisk {
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        Ok(self.contents().records.get(key).cloned())
    }

    fn write(&mut self, writes: Vec<Write>) -> io::Result<()> {
        let mut contents = self.contents();
        contents.check_room()?;
        let undo = contents.apply(writes.into_iter());
        contents.unsynced.push(undo);
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        self.contents().unsynced.clear();
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.contents().bytes as u64)
    }
}

impl LogFile for MemoryDisk {
    fn read(&mut self) -> io::Result<Vec<u8>> {
        Ok(self.contents().log.clone())
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        let mut contents = self.contents();
        let written = if contents.is_full { bytes.len() / 2 } else { bytes.len() };
        contents.log.extend_from_slice(&bytes[..written]);
        contents.check_room()
    }

    fn sync(&mut self) -> io::Result<()> {
        let mut contents = self.contents();
        contents.synced_log_bytes = contents.log.len();
        Ok(())
    }

    fn replace(&mut self, bytes: &[u8]) -> io::Result<()> {
        let mut contents = self.contents();
        contents.check_room()?;
        contents.log = bytes.to_vec();
        contents.synced_log_bytes = bytes.len();
        contents.log_rewrites += 1;
        Ok(())
    }
}
