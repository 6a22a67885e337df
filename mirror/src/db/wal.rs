//! Keeps SQLite's write-ahead log short.
//!
//! SQLite starts its log afresh only at a moment when nobody reads from it. With readers that overlap, that moment never comes,
//! and the log would fill the disk. So once the log is long, the writer waits for the reads that are under way.

use std::fs;

use rusqlite::Connection;

/// The length past which the writer waits for readers.
pub(super) const MAX_LOG_BYTES: u64 = 192 << 20;

pub(super) struct LogLimit {
    usual: u64,
    /// It is raised while a user's own query holds the log, so that not every commit waits for that.
    present: u64,
}

fn log_bytes(connection: &Connection) -> u64 {
    fs::metadata(format!("{}-wal", connection.path().unwrap_or_default()))
        .map_or(0, |log| log.len())
}

impl LogLimit {
    pub(super) fn new(bytes: u64) -> Self {
        Self { usual: bytes, present: bytes }
    }

    /// Empties the log if it is too long. It is called between transactions.
    pub(super) fn enforce(&mut self, connection: &Connection) -> rusqlite::Result<()> {
        if log_bytes(connection) <= self.present {
            return Ok(());
        }
        let is_held: bool =
            connection.query_one("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0))?;
        let bytes = log_bytes(connection);
        if is_held {
            tracing::warn!(
                bytes,
                "the database's log keeps growing, because some query does not end"
            );
        }
        self.present = self.usual.saturating_add(bytes);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering};
    use std::{thread, time::Duration};

    use super::*;

    /// The greatest length of the log during 200 commits of 64 KiB, while there is always some reader.
    fn longest_log(mut limit: LogLimit) -> u64 {
        let folder = tempfile::tempdir().unwrap();
        let open = || Connection::open(folder.path().join("db")).unwrap();
        let writer = open();
        let setup = "PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 16; CREATE TABLE t (x)";
        writer.execute_batch(setup).unwrap();
        let (mut readers, is_done) = ([open(), open()], &AtomicBool::new(false));
        readers[0].execute_batch("BEGIN; SELECT count(*) FROM t").unwrap();
        thread::scope(|scope| {
            scope.spawn(move || {
                while !is_done.load(Ordering::Relaxed) {
                    // This is how long a read takes.
                    thread::sleep(Duration::from_millis(20));
                    readers[1].execute_batch("BEGIN; SELECT count(*) FROM t").unwrap();
                    readers[0].execute_batch("COMMIT").unwrap();
                    readers.reverse();
                }
            });
            let commit = |_| {
                writer.execute_batch("INSERT INTO t VALUES (randomblob(65536))").unwrap();
                limit.enforce(&writer).unwrap();
                log_bytes(&writer)
            };
            let longest = (0..200).map(commit).max().unwrap();
            is_done.store(true, Ordering::Relaxed);
            longest
        })
    }

    #[test]
    fn readers_that_overlap_cannot_make_the_log_grow() {
        assert!(longest_log(LogLimit::new(u64::MAX)) > 4 << 20, "SQLite alone would do");
        assert!(longest_log(LogLimit::new(1 << 20)) < 2 << 20);
    }
}
