//! An ext4 file system on a loop device, whose power can be cut.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

/// The folder, within a shell's, at which the drive is mounted.
pub(super) const MOUNT: &str = "drive";

pub(super) struct Drive {
    dir: PathBuf,
}

impl Drive {
    pub(super) fn new(dir: &Path, bytes: u64) -> Self {
        let drive = Self { dir: dir.to_owned() };
        File::create(dir.join("image")).unwrap().set_len(bytes).unwrap();
        fs::create_dir(dir.join(MOUNT)).unwrap();
        drive.run("mkfs.ext4 -q -b 4096 -E lazy_itable_init=0,lazy_journal_init=0 image");
        drive.mount();
        drive
    }

    #[track_caller]
    fn run(&self, words: &str) {
        let mut words = words.split(' ');
        let mut command = Command::new(words.next().unwrap());
        let status = command.args(words).current_dir(&self.dir).status().unwrap();
        assert!(status.success(), "{command:?}: {status}");
    }

    /// Its journal commits only on an fsync, so it stands still while the image is copied.
    fn mount(&self) {
        self.run(&format!("mount -o loop,commit=3600 image {MOUNT}"));
    }

    pub(super) fn sync(&self) {
        self.run(&format!("sync -f {MOUNT}"));
    }

    /// Keeps what has reached the device, and loses the rest. No process may be using the drive.
    pub(super) fn cut_power(&self) {
        self.run("cp --sparse=always image copy");
        self.run(&format!("umount {MOUNT}"));
        fs::rename(self.dir.join("copy"), self.dir.join("image")).unwrap();
        self.mount();
    }
}

impl Drop for Drive {
    fn drop(&mut self) {
        let _ = Command::new("umount").args(["--lazy", MOUNT]).current_dir(&self.dir).status();
    }
}

#[test]
#[ignore = "needs root and a loop device; .ci/run runs it in namespaces of its own"]
fn a_cut_loses_what_was_not_synced_and_keeps_what_was() {
    let dir = tempfile::tempdir().unwrap();
    let drive = Drive::new(dir.path(), 64 << 20);
    let synced = dir.path().join(MOUNT).join("synced");
    let unsynced = dir.path().join(MOUNT).join("unsynced");
    fs::write(&unsynced, "lost").unwrap();
    fs::write(&synced, "kept").unwrap();
    File::open(&synced).unwrap().sync_all().unwrap();
    drive.cut_power();
    assert_eq!(fs::read(synced).unwrap(), b"kept");
    assert_eq!(fs::read(unsynced).unwrap_or_default(), b"");
}
