//! The lock file by which one process holds a folder.
//!
//! The lock dies with its process, so unlike a stored process id it is never stale. The file also holds that id.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

/// Takes the lock for as long as the file is kept, unless another process holds it.
pub fn take(path: &Path) -> io::Result<Option<File>> {
    let mut lock = File::options().create(true).write(true).truncate(false).open(path)?;
    if !try_take(&lock)? {
        return Ok(None);
    }
    // Fixed in width, so that it never leaves a part of the one before.
    lock.write_all(format!("{:<10}\n", std::process::id()).as_bytes())?;
    Ok(Some(lock))
}

/// Locks an open file, and tells whether that succeeded.
pub fn try_take(file: &File) -> io::Result<bool> {
    // `is_held` holds the lock for an instant, and a killed process for a little longer.
    for _ in 0..50 {
        match file.try_lock() {
            Ok(()) => return Ok(true),
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(10)),
            Err(TryLockError::Error(error)) => return Err(error),
        }
    }
    Ok(false)
}

/// Whether some process holds the lock.
pub fn is_held(path: &Path) -> bool {
    File::open(path)
        .is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

/// That process, by the id that it has in its own PID namespace.
pub fn holder(path: &Path) -> Option<u32> {
    fs::read_to_string(path).ok()?.trim().parse().ok().filter(|_| is_held(path))
}
