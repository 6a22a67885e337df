//! A wrapper around sled that works around three faults: sled does not sync everything that a power
//! cut needs, it fails to open after an unfinished snapshot, and it panics on some damaged files.

use std::cell::Cell;
use std::fs;
use std::io;
use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::Once;
use std::thread;
use std::time::{Duration, Instant};

use super::files::{self, damaged, damaged_if_gone};

/// The size of sled's cache. The index is small, and a miss costs only one read.
const CACHE_BYTES: u64 = 2 << 20;
/// For how long sled's threads may go on holding its lock after it is dropped.
const LOCK_PATIENCE: Duration = Duration::from_secs(30);

pub(super) struct SledDb {
    path: PathBuf,
    /// `None` only after a failure to open it again.
    db: Option<sled::Db>,
}

impl SledDb {
    /// Makes a database that holds `batch`, durably.
    pub(super) fn create(path: PathBuf, batch: sled::Batch) -> io::Result<()> {
        let db = Self::open(path)?;
        db.commit(batch)?;
        files::sync(&db.path.join("conf"))
    }

    /// Opens a database. All that it then holds is durable. The caller must keep other processes
    /// out of `path`.
    pub(super) fn open(path: PathBuf) -> io::Result<Self> {
        let mut this = Self { path, db: None };
        this.reopen()?;
        Ok(this)
    }

    pub(super) fn reopen(&mut self) -> io::Result<()> {
        self.close();
        remove_unfinished_snapshots(&self.path)?;
        // sled's snapshot must not describe writes that a killed process left unsynced.
        if self.log_path().exists() {
            files::sync(&self.log_path())?;
        }
        // Every commit is flushed at once, so sled's flushing thread would have nothing to do.
        let config =
            sled::Config::new().path(&self.path).cache_capacity(CACHE_BYTES).flush_every_ms(None);
        let started = Instant::now();
        self.db = loop {
            match contain(&self.path, || config.open()) {
                Err(error) if is_locked(&error) && started.elapsed() < LOCK_PATIENCE => {
                    thread::sleep(Duration::from_millis(1));
                }
                opened => break Some(opened?),
            }
        };
        files::sync(&self.path)
    }

    fn close(&mut self) {
        let db = self.db.take();
        // Every commit was synced, so a failure to close loses nothing.
        let _ = contain(&self.path, || {
            drop(db);
            Ok(())
        });
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// The file that holds sled's pages.
    pub(super) fn log_path(&self) -> PathBuf {
        self.path.join("db")
    }

    pub(super) fn run<T>(&self, work: impl FnOnce(&sled::Db) -> sled::Result<T>) -> io::Result<T> {
        let db = self.db.as_ref().ok_or_else(|| io::Error::other("the index is closed"))?;
        contain(&self.path, || work(db))
    }

    /// Applies a batch, atomically and durably.
    pub(super) fn commit(&self, batch: sled::Batch) -> io::Result<()> {
        self.run(|db| db.apply_batch(batch))?;
        self.run(|db| db.flush())?;
        // On Linux, sled's flush syncs neither the file's metadata nor the disk's cache.
        files::sync(&self.log_path())
    }
}

impl Drop for SledDb {
    fn drop(&mut self) {
        self.close();
    }
}

fn is_locked(error: &io::Error) -> bool {
    error.to_string().starts_with("could not acquire lock")
}

/// Deletes half-written snapshots. sled would load one as its latest, and report the database as
/// corrupt.
fn remove_unfinished_snapshots(folder: &Path) -> io::Result<()> {
    if !folder.exists() {
        return Ok(());
    }
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == "generating") {
            fs::remove_file(path)?;
        }
    }
    Ok(())
}

thread_local! {
    /// Whether this thread is inside [`contain`].
    static CONTAINING: Cell<bool> = const { Cell::new(false) };
}

/// Runs a call into sled. A panic there is reported as damage, and so is any error that does not
/// come from the operating system.
fn contain<T>(path: &Path, call: impl FnOnce() -> sled::Result<T>) -> io::Result<T> {
    hush_contained_panics();
    let was_containing = CONTAINING.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(call));
    CONTAINING.set(was_containing);

    let result = result.map_err(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no reason");
        damaged(path, format_args!("sled gave up on it ({text:.200})"))
    })?;
    result.map_err(|error| match error {
        sled::Error::Io(error) => damaged_if_gone(path, error),
        other => damaged(path, other),
    })
}

/// Keeps the panics that become errors off standard error. All others are reported as before.
fn hush_contained_panics() {
    static HOOKED: Once = Once::new();
    // A hook cannot be changed while a panic unwinds.
    if thread::panicking() {
        return;
    }
    HOOKED.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !CONTAINING.get() {
                report(panic);
            }
        }));
    });
}
