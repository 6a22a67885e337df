//! A disk in memory, whose contents can be copied and edited.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use vers_chain::store::{Backend, Write};
use vers_node::Disk;
use vers_node::signing_log::LogFile;

/// All that a node has stored.
#[derive(Clone, Default)]
pub struct Contents {
    /// The database.
    pub records: BTreeMap<Vec<u8>, Vec<u8>>,
    /// The signing log.
    pub log: Vec<u8>,
}

#[derive(Clone, Default)]
pub(crate) struct Shared(Arc<Mutex<Contents>>);

impl From<Contents> for Shared {
    fn from(contents: Contents) -> Self {
        Self(Arc::new(Mutex::new(contents)))
    }
}

impl Shared {
    pub(crate) fn contents(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn mount(&self) -> Disk {
        Disk { store: Box::new(self.clone()), log: Box::new(self.clone()) }
    }
}

impl Backend for Shared {
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        Ok(self.contents().records.get(key).cloned())
    }

    fn write(&mut self, writes: Vec<Write>) -> io::Result<()> {
        let records = &mut self.contents().records;
        for (key, value) in writes {
            match value {
                Some(value) => records.insert(key, value),
                None => records.remove(&key),
            };
        }
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.contents().records.values().map(|value| value.len() as u64).sum())
    }
}

impl LogFile for Shared {
    fn read(&mut self) -> io::Result<Vec<u8>> {
        Ok(self.contents().log.clone())
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.contents().log.extend(bytes);
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn replace(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.contents().log = bytes.to_vec();
        Ok(())
    }
}
