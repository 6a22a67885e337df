//! Stopping the processes that run from the folders of nodes and mirrors, and no others.
//!
//! A folder's lock file holds its node's process id, but in another PID namespace that id belongs to some other
//! process. So a process is signalled only once `/proc` shows that it has the lock file open for writing. The signal
//! goes through its folder in `/proc`, which stays bound to that process even if its id is given to another.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::process::{Signal, pidfd_send_signal};
use vers_files::lock;
use vers_node::home::Home;

use crate::Error;
use crate::progress::wait_for;

/// The bit of a link in `/proc/PID/fd` that says that the file is open for writing.
const WRITABLE: u32 = 0o200;
/// How long a node gets to stop after each signal.
const STOP_TIME: Duration = Duration::from_secs(10);
/// How long a node that is just starting or ending may hold its lock without being found.
const FIND_TIME: Duration = Duration::from_secs(1);

/// The folder in `/proc` of the process that runs with this lock file, if that can be seen from here.
fn find(lock_path: &Path) -> Option<File> {
    let lock = fs::metadata(lock_path).ok()?;
    let is_lock = |link: &fs::DirEntry| {
        link.metadata().is_ok_and(|link| link.mode() & WRITABLE != 0)
            && fs::read_link(link.path()).is_ok_and(|target| target.ends_with("lock"))
            && fs::metadata(link.path())
                .is_ok_and(|file| (file.dev(), file.ino()) == (lock.dev(), lock.ino()))
    };
    let holds_lock = |process: &File| {
        let links = fs::read_dir(format!("/proc/self/fd/{}/fd", process.as_raw_fd()));
        links.is_ok_and(|links| links.flatten().any(|link| is_lock(&link)))
    };
    // A node in a container has another id out here.
    let stored = PathBuf::from(format!("/proc/{}", lock::holder(lock_path)?));
    let all = fs::read_dir("/proc").into_iter().flatten().flatten();
    let processes = all.filter(|entry| entry.file_name().to_string_lossy().parse::<u32>().is_ok());
    let paths = [stored].into_iter().chain(processes.map(|entry| entry.path()));
    paths.filter_map(|path| File::open(path).ok()).find(holds_lock)
}

/// Sends signals to the process that holds a lock file, if one does.
fn signal(lock_path: &Path, signals: &[Signal]) -> Result<(), Error> {
    let is_sent =
        |process: File| signals.iter().all(|&signal| pidfd_send_signal(&process, signal).is_ok());
    let sent = wait_for("the node's process", FIND_TIME, || {
        Ok((!lock::is_held(lock_path) || find(lock_path).is_some_and(is_sent)).then_some(()))
    });
    sent.map_err(|_| Error::OutOfReach(lock_path.parent().unwrap_or(lock_path).to_owned()))
}

/// Stops the nodes that run from these folders, and tells how many did.
pub(super) fn stop_nodes(homes: &[Home]) -> Result<usize, Error> {
    stop_holders(&homes.iter().map(Home::lock_path).collect::<Vec<_>>())
}

/// Stops the processes that hold these lock files, and tells how many did.
pub(super) fn stop_holders(lock_paths: &[PathBuf]) -> Result<usize, Error> {
    let running = || lock_paths.iter().filter(|path| lock::is_held(path));
    let count = running().count();
    let stop = |signals: &[Signal]| {
        // A node that is out of reach does not spare the others.
        let sent: Vec<_> = running().map(|path| signal(path, signals)).collect();
        sent.into_iter().collect::<Result<(), _>>()?;
        wait_for("the nodes to stop", STOP_TIME, || Ok(running().next().is_none().then_some(count)))
    };
    match stop(&[Signal::TERM, Signal::CONT]) {
        Err(error) if !matches!(error, Error::OutOfReach(_)) => stop(&[Signal::KILL]),
        stopped => stopped,
    }
}
