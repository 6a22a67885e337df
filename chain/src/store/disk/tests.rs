//! The backend on a real file system, with limits so small that every file is soon retired. Power
//! cuts themselves are tested on loop devices, in the command's tests.

use std::collections::BTreeMap;
use std::path::PathBuf;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;

use super::*;

const SMALL: Limits = Limits {
    journal_file_batches: 4,
    journal_file_bytes: 8 << 10,
    journal_batches: 8,
    segment_bytes: 4 << 10,
    index_commits: 5,
};

/// A database, and what it should hold.
struct Subject {
    dir: TempDir,
    db: Option<DiskBackend>,
    model: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
    rng: StdRng,
}

/// Every file under a folder, by its path within.
type Files = BTreeMap<PathBuf, Vec<u8>>;

fn read_files(root: &Path, within: &Path, files: &mut Files) {
    for entry in fs::read_dir(root.join(within)).unwrap() {
        let path = within.join(entry.unwrap().file_name());
        if root.join(&path).is_dir() {
            read_files(root, &path, files);
        } else {
            files.insert(path.clone(), fs::read(root.join(path)).unwrap());
        }
    }
}

impl Subject {
    fn new() -> Self {
        let dir = tempfile::tempdir().unwrap();
        Self { dir, db: None, model: BTreeMap::new(), rng: StdRng::seed_from_u64(1) }
    }

    fn try_open(&mut self) -> Result<&mut DiskBackend, StoreError> {
        if self.db.is_none() {
            self.db = Some(DiskBackend::open_with(self.dir.path(), SMALL)?);
        }
        Ok(self.db.as_mut().unwrap())
    }

    fn open(&mut self) -> &mut DiskBackend {
        self.try_open().unwrap()
    }

    /// Closes the database, and gives its files.
    fn files(&mut self) -> Files {
        self.db = None;
        let mut files = Files::new();
        read_files(self.dir.path(), Path::new(""), &mut files);
        files
    }

    /// Puts these files in the place of the database's.
    fn restore(&mut self, files: &Files) {
        self.db = None;
        self.dir = tempfile::tempdir().unwrap();
        for (path, bytes) in files {
            let path = self.dir.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, bytes).unwrap();
        }
        if self.dir.path().join("v2").exists() {
            fs::create_dir_all(self.dir.path().join("v2/segments")).unwrap();
        }
    }

    fn write(&mut self, writes: Vec<Write>) {
        self.model.extend(writes.clone());
        self.open().write(writes).unwrap();
    }

    fn write_at_random(&mut self, batches: usize) {
        for _ in 0..batches {
            let writes = (0..self.rng.random_range(1..6)).map(|_| self.random_write()).collect();
            self.write(writes);
        }
    }

    fn random_write(&mut self) -> Write {
        let length = [0, 1, 2, 2, 40][self.rng.random_range(0..5)];
        let mut key = vec![7; length];
        if let Some(last) = key.last_mut() {
            *last = self.rng.random_range(40..90);
        }
        let value = vec![self.rng.random(); self.rng.random_range(0..600)];
        (key, self.rng.random_ratio(4, 5).then_some(value))
    }

    #[track_caller]
    fn assert_whole(&mut self) {
        for (key, value) in self.model.clone() {
            assert_eq!(self.open().get(&key).unwrap(), value, "key {key:?}");
        }
    }
}

fn in_folder<'a>(files: &'a Files, name: &str) -> impl Iterator<Item = (&'a PathBuf, &'a Vec<u8>)> {
    let folder = Path::new("v2").join(name);
    files.iter().filter(move |(path, _)| path.starts_with(&folder) && !path.ends_with("synced"))
}

#[test]
fn it_holds_what_a_map_holds_through_retirements_compactions_and_restarts() {
    let mut subject = Subject::new();
    for turn in 0..30 {
        subject.write_at_random(23);
        subject.assert_whole();
        if turn % 3 == 0 {
            subject.db = None;
        }
    }
    let files = subject.files();
    subject.assert_whole();
    let (first, _) = in_folder(&files, SEGMENTS).next().unwrap();
    assert!(!first.ends_with("0000000000"), "the first segment was compacted away");
}

#[test]
fn outdated_values_give_their_room_back_and_the_size_says_so() {
    let mut subject = Subject::new();
    subject.write_at_random(600);
    let size = subject.open().size().unwrap();
    let files = subject.files();
    let bytes = |name| in_folder(&files, name).map(|(_, bytes)| bytes.len()).sum::<usize>();
    let live: usize = subject.model.values().flatten().map(Vec::len).sum();
    assert!(bytes(SEGMENTS) + bytes(JOURNAL) < 3 * live, "600 batches wrote ten times {live}");
    let index = files[Path::new("v2/index/db")].len();
    assert_eq!(size as usize, bytes(SEGMENTS) + bytes(JOURNAL) + index);
}

#[test]
fn a_batch_that_is_cut_short_or_has_a_hole_is_dropped_whole() {
    let mut subject = Subject::new();
    subject.write(vec![(vec![1], Some(vec![1; 9]))]);
    let path = PathBuf::from("v2/journal/0000000000");
    let start = subject.files()[&path].len();
    subject.model.insert(vec![2], None);
    // No sync follows this batch.
    subject.open().write(vec![(vec![1], None), (vec![2], Some(vec![2; 30]))]).unwrap();
    let files = subject.files();

    for place in (start..files[&path].len()).step_by(5) {
        let mut cut = files.clone();
        cut.get_mut(&path).unwrap().truncate(place);
        let mut holed = files.clone();
        holed.get_mut(&path).unwrap()[place] ^= 0xff;
        for torn in [cut, holed] {
            subject.restore(&torn);
            subject.write(vec![(vec![3], Some(vec![3]))]);
            subject.db = None;
            subject.assert_whole();
        }
    }
}

#[test]
fn a_retirement_may_stop_after_either_of_its_first_two_steps() {
    let mut subject = Subject::new();
    let mut retirements = 0;
    for _ in 0..20 {
        while !subject.open().journal.is_last_file_full() {
            subject.write_at_random(1);
        }
        let before = subject.files();
        subject.open().journal.seal().unwrap();
        while subject.open().tidy_one_file().unwrap() {}
        let after = subject.files();
        retirements += in_folder(&before, JOURNAL).filter(|(p, _)| !after.contains_key(*p)).count();

        // Every file of either state is there, with the index of one or of the other.
        for index in [&before, &after] {
            let mut files = before.clone();
            files.extend(after.clone());
            files.retain(|path, _| !path.starts_with("v2/index"));
            files
                .extend(in_folder(index, INDEX).map(|(path, bytes)| (path.clone(), bytes.clone())));
            subject.restore(&files);
            subject.assert_whole();
        }
        let names =
            |files: &Files| in_folder(files, JOURNAL).count() + in_folder(files, SEGMENTS).count();
        assert_eq!(names(&subject.files()), names(&after), "the start deleted what was retired");
    }
    assert!(retirements > 10);
}

#[test]
fn a_half_written_snapshot_does_not_stop_a_start() {
    let mut subject = Subject::new();
    subject.write_at_random(40);
    subject.db = None;
    fs::write(subject.dir.path().join("v2/index/snap.00000000000FFFFF.generating"), "half")
        .unwrap();
    subject.assert_whole();
}

#[test]
fn any_damage_is_reported_as_such_and_never_gives_a_wrong_value() {
    let mut subject = Subject::new();
    subject.write_at_random(60);
    subject.open().sync().unwrap();
    let whole = subject.files();

    let mut reported = 0;
    for (path, bytes) in whole.iter().filter(|(_, bytes)| !bytes.is_empty()) {
        let place = subject.rng.random_range(0..bytes.len().min(4_000));
        let mut flipped = bytes.clone();
        flipped[place] ^= 0x10;
        let harms = [
            ("a flipped bit", Some(flipped)),
            ("zeros", Some(vec![0; bytes.len()])),
            ("a cut", Some(bytes[..place].to_vec())),
            ("deletion", None),
        ];
        for (harm, harmed) in harms {
            let mut files = whole.clone();
            files.remove(path);
            files.extend(harmed.map(|bytes| (path.clone(), bytes)));
            subject.restore(&files);
            for (key, value) in subject.model.clone() {
                let found =
                    subject.try_open().and_then(|db| db.get(&key).map_err(StoreError::Read));
                match found {
                    Ok(found) => assert_eq!(found, value, "after {harm} in {path:?}"),
                    Err(error) => {
                        assert!(error.is_damage(), "after {harm} in {path:?}: {error}");
                        reported += 1;
                        break;
                    }
                }
            }
        }
    }
    assert!(reported > 20, "only {reported} harms were noticed");
}

#[test]
fn a_database_is_open_in_one_place_only() {
    let mut subject = Subject::new();
    subject.open();
    let error = DiskBackend::open(subject.dir.path()).err().unwrap();
    assert!(error.to_string().ends_with("is in use") && !error.is_damage(), "{error}");
}

#[test]
fn a_newer_format_is_refused_and_left_alone() {
    let mut subject = Subject::new();
    fs::create_dir(subject.dir.path().join("v3")).unwrap();
    assert!(matches!(subject.try_open(), Err(StoreError::Version(3))));
    assert_eq!(fs::read_dir(subject.dir.path()).unwrap().count(), 1);
}

/// A database of version 1, whose 40 values of 20 KiB make sled use blobs.
fn of_version_1() -> Subject {
    let mut subject = Subject::new();
    let db = sled::Config::new().path(subject.dir.path()).flush_every_ms(None).open().unwrap();
    for number in 0..40 {
        let value = vec![number; 20 << 10];
        db.insert([1, number], [&value[..], &[0]].concat()).unwrap();
        subject.model.insert(vec![1, number], Some(value));
    }
    let large = vec![9; 50_000];
    let checksum = blake3::hash(&large).as_bytes()[..8].to_vec();
    let folder = subject.dir.path().join("large");
    fs::create_dir(&folder).unwrap();
    fs::write(folder.join(format!("04-{}", hex::encode(&checksum))), &large).unwrap();
    fs::write(folder.join("05-0000000000000000"), "of a batch that never committed").unwrap();
    db.insert([4], [&checksum[..], &[1]].concat()).unwrap();
    subject.model.insert(vec![4], Some(large));
    db.flush().unwrap();

    // A copy, since sled's threads may hold the lock of this one for a while.
    let files = subject.files();
    subject.restore(&files);
    subject
}

#[test]
fn a_migration_takes_every_record_and_leaves_nothing_else() {
    let mut subject = of_version_1();
    fs::write(subject.dir.path().join("snap.00000000000FFFFF.generating"), "half").unwrap();
    subject.open().sync().unwrap();
    assert!(subject.files().keys().all(|path| path.starts_with("v2")));
    subject.assert_whole();
}

#[test]
fn a_migration_may_stop_before_or_after_its_rename() {
    let mut subject = of_version_1();
    let old = subject.files();
    subject.open().sync().unwrap();
    let new = subject.files();

    let mut before = old.clone();
    for (path, bytes) in &new {
        let unfinished = Path::new(UNFINISHED).join(path.strip_prefix("v2").unwrap());
        before.insert(unfinished, bytes[..bytes.len() / 2].to_vec());
    }
    let mut after = new.clone();
    after.extend(old.into_iter().step_by(2));
    for files in [before, after] {
        subject.restore(&files);
        subject.assert_whole();
        subject.open().sync().unwrap();
        assert!(subject.files().keys().all(|path| path.starts_with("v2")));
    }
}

#[test]
fn a_migration_that_was_only_read_keeps_the_old_database_and_is_done_again() {
    let mut subject = of_version_1();
    let old = subject.files();
    subject.assert_whole();
    let files = subject.files();
    assert!(old.iter().all(|(path, bytes)| files[path] == *bytes));

    // A program that writes version 1 runs again, and stores one more record.
    let db = sled::Config::new().path(subject.dir.path()).flush_every_ms(None).open().unwrap();
    db.insert([9], &[9, 0]).unwrap();
    db.flush().unwrap();
    subject.model.insert(vec![9], Some(vec![9]));
    let files = subject.files();
    subject.restore(&files);
    subject.assert_whole();
}

#[test]
fn the_large_files_of_a_version_1_database_are_never_taken_for_none() {
    let mut subject = of_version_1();
    fs::remove_file(subject.dir.path().join("db")).unwrap();
    assert!(subject.try_open().err().unwrap().is_damage());
}

#[test]
fn a_version_1_database_that_lost_its_blobs_is_called_damaged_and_left_as_it_is() {
    let mut subject = of_version_1();
    // sled lists a blob in its snapshot once it has been opened again.
    drop(sled::Config::new().path(subject.dir.path()).flush_every_ms(None).open().unwrap());
    let mut files = subject.files();
    for (_, bytes) in files.iter_mut().filter(|(path, _)| path.starts_with("blobs")) {
        bytes.clear();
    }
    subject.restore(&files);
    let error = subject.try_open().err().unwrap();
    assert!(error.is_damage(), "{error}");
    assert_eq!(subject.files(), files);
}

#[test]
fn a_copy_stays_as_it_was_while_the_database_is_written_and_tidied() {
    let mut subject = Subject::new();
    for _ in 0..5 {
        subject.write_at_random(61);
        let scratch = tempfile::tempdir().unwrap();
        let copy = DiskCopy::open(subject.dir.path(), scratch.path()).unwrap().unwrap();
        let mut expected = subject.model.clone();
        expected.retain(|_, value| value.is_some());
        subject.write_at_random(200);

        let mut found = BTreeMap::new();
        let visit = |key: &[u8], value: &[u8]| {
            assert!(
                found.insert(key.to_vec(), Some(value.to_vec())).is_none(),
                "{key:?} came twice"
            );
            Ok(())
        };
        copy.for_each_record(visit).unwrap();
        assert_eq!(found, expected);
        subject.assert_whole();
    }
}
