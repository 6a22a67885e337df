use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tempfile::TempDir;
use vers_chain::{Block, Body, Fees, Genesis, SecretKey, Settings, Shard, codec};
use vers_consensus::Step;

use super::*;

fn spec(name: &str) -> Spec {
    let keys = [0, 1].map(|node| SecretKey::from_seed([node; 32]).public());
    Spec::with_fees(&Genesis::new(name.into(), Settings::new(2, 1), &keys, Vec::new()), Fees::NONE)
        .unwrap()
}

fn record(number: u32) -> Record {
    Record::Timeout(number, Step::Propose)
}

struct Written {
    dir: TempDir,
    /// Where the last append begins.
    last_append: usize,
}

impl Written {
    /// A log with records 0 to 3 of round 5. The last two were appended together.
    fn new() -> Self {
        let mut written = Self { dir: tempfile::tempdir().unwrap(), last_append: 0 };
        create(&mut DiskFile::new(written.path()), &spec("one"), NodeIndex(0)).unwrap();
        written.append(&[record(0)]);
        written.append(&[record(1)]);
        written.last_append = written.append(&[record(2), record(3)]);
        written
    }

    /// A log of version 1 with records 0 and 1 of round 5, and then `rest`.
    fn of_version_1(floor: Option<u64>, rest: &[u8]) -> Self {
        let written = Self { dir: tempfile::tempdir().unwrap(), last_append: 0 };
        let header = codec::encode(&(1u32, spec("one").id(), NodeIndex(0), floor));
        let mut bytes = version_1::frame(&header);
        for number in 0..2 {
            bytes.extend(version_1::frame(&codec::encode(&(Round(5), record(number)))));
        }
        bytes.extend(rest);
        fs::write(written.path(), bytes).unwrap();
        written
    }

    fn path(&self) -> PathBuf {
        self.dir.path().join("signing.log")
    }

    fn bytes(&self) -> Vec<u8> {
        fs::read(self.path()).unwrap()
    }

    fn open_as(&self, chain: &str, node: u16, tip: u64) -> Result<SigningLog, LogError> {
        let file = Box::new(DiskFile::new(self.path()));
        SigningLog::open(file, &spec(chain), NodeIndex(node), Round(tip))
    }

    fn open(&self) -> SigningLog {
        self.open_as("one", 0, 4).unwrap()
    }

    /// Gives the place at which the append begins.
    fn append(&self, records: &[Record]) -> usize {
        let mut log = self.open();
        let start = log.bytes();
        for record in records {
            log.append(Round(5), record);
        }
        log.sync().unwrap();
        start
    }
}

#[test]
fn an_append_that_is_cut_short_or_has_a_hole_is_dropped_alone() {
    let written = Written::new();
    let bytes = written.bytes();
    for place in written.last_append..bytes.len() {
        let mut holed = bytes.clone();
        holed[place] ^= 1;
        for torn in [&bytes[..place], &holed] {
            fs::write(written.path(), torn).unwrap();
            written.append(&[record(9)]);
            assert!(written.open().covers(Round(5)), "byte {place}");
            assert_eq!(written.open().earlier(Round(5)), [0, 1, 9].map(record), "byte {place}");
        }
    }
}

#[test]
fn frames_inside_a_block_do_not_make_a_torn_log_look_lost() {
    let written = Written::new();
    let spec = spec("one");
    let other_key = Header::new(*spec.id(), NodeIndex(0), Loss::None);
    let body =
        [version_1::frame(&[]), Frame::default().finish(&other_key).to_vec(), vec![0; 9]].concat();
    let key = SecretKey::from_seed([0; 32]);
    let empty =
        Block::new(Shard(0), &Body::default(), NodeIndex(0), &key, &spec.genesis_tip(), &spec);
    written.append(&[Record::Block(Block { body: body.into(), ..empty })]);

    let bytes = written.bytes();
    fs::write(written.path(), &bytes[..bytes.len() - 1]).unwrap();
    assert!(written.open().covers(Round(5)));
}

#[test]
fn damage_before_the_last_append_makes_the_log_lost() {
    let written = Written::new();
    let bytes = written.bytes();
    for place in (0..written.last_append).step_by(3) {
        let mut damaged = bytes.clone();
        damaged[place] ^= 1;
        fs::write(written.path(), damaged).unwrap();
        assert!(!written.open().covers(Round(99)), "byte {place}");
        assert!(written.open().is_lost(), "a second start must not forget the loss");
    }
}

#[test]
fn damage_to_a_rewritten_log_does_not_pass_for_a_torn_append() {
    let written = Written::new();
    written.open().prune(Round(4)).unwrap();
    let mut bytes = written.bytes();
    let in_last_record = bytes.len() - 30;
    bytes[in_last_record] ^= 1;
    fs::write(written.path(), bytes).unwrap();
    assert!(written.open().is_lost());
}

#[test]
fn a_bounded_loss_lasts_through_restarts_until_the_operator_ends_it() {
    let written = Written::new();
    fs::remove_file(written.path()).unwrap();
    written.open().bound_loss(Round(4), Round(6)).unwrap();
    assert!(written.open().may_lack(Round(6)) && !written.open().covers(Round(6)));
    assert!(written.open().covers(Round(7)));

    written.open().bound_loss(Round(4), Round(4)).unwrap();
    assert!(written.open().covers(Round(5)) && !written.open().covers(Round(4)));
}

#[test]
fn a_pruned_round_is_never_signed_in_again_and_is_no_loss() {
    let written = Written::new();
    written.open().prune(Round(4)).unwrap();
    let log = written.open_as("one", 0, 0).unwrap();
    assert!(!log.covers(Round(4)) && log.covers(Round(5)));
    assert!(!log.may_lack(Round(4)), "`--sign-without-log` must not lift this");
    assert_eq!(log.earlier(Round(5)), [0, 1, 2, 3].map(record));
}

#[test]
fn a_start_keeps_the_records_of_rounds_that_a_power_cut_may_yet_take_from_the_database() {
    let written = Written::of_version_1(Some(0), b"");
    written.open_as("one", 0, 5).unwrap();
    assert_eq!(written.open().earlier(Round(5)), [0, 1].map(record));
}

/// A log that a killed process left in the page cache.
struct Unsynced {
    bytes: Vec<u8>,
    is_durable: Arc<AtomicBool>,
}

impl LogFile for Unsynced {
    fn read(&mut self) -> io::Result<Vec<u8>> {
        Ok(self.bytes.clone())
    }

    fn append(&mut self, _: &[u8]) -> io::Result<()> {
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        self.is_durable.store(true, Ordering::Relaxed);
        Ok(())
    }

    fn replace(&mut self, _: &[u8]) -> io::Result<()> {
        self.sync()
    }
}

#[test]
fn what_a_start_reads_is_durable_before_it_can_be_published() {
    let is_durable = Arc::new(AtomicBool::new(false));
    let file = Unsynced { bytes: Written::new().bytes(), is_durable: Arc::clone(&is_durable) };
    SigningLog::open(Box::new(file), &spec("one"), NodeIndex(0), Round(4)).unwrap();
    assert!(is_durable.load(Ordering::Relaxed));
}

#[test]
fn a_log_of_another_chain_node_or_format_is_refused_and_left_alone() {
    for written in [Written::new(), Written::of_version_1(Some(0), b"")] {
        let bytes = written.bytes();
        assert!(matches!(written.open_as("two", 0, 0), Err(LogError::OtherChain { .. })));
        assert!(matches!(written.open_as("one", 1, 0), Err(LogError::OtherNode { .. })));
        assert_eq!(written.bytes(), bytes);
        fs::write(written.path(), version_1::frame(&codec::encode(&(3u32, "later")))).unwrap();
        assert!(matches!(written.open_as("one", 0, 0), Err(LogError::Version(3))));
    }
}

#[test]
fn a_log_of_version_1_keeps_its_records_and_its_meaning() {
    // The node's tip is round 4.
    let cases: [(&str, Option<u64>, &[u8], Loss); 5] = [
        ("whole", Some(3), b"", Loss::None),
        ("torn", Some(3), b"VLOG\xff\0\0\0cut", Loss::None),
        ("damaged", Some(3), b"VLOG\xff\0\0\0cutVLOG", Loss::Unbounded),
        ("lost", None, b"", Loss::Unbounded),
        ("waiting out a loss", Some(6), b"", Loss::Through(Round(6))),
    ];
    for (name, floor, rest, loss) in cases {
        let written = Written::of_version_1(floor, rest);
        written.open();
        let log = written.open();
        assert_eq!(log.header.loss, loss, "{name}");
        assert_eq!(log.earlier(Round(5)), [0, 1].map(record), "{name}");
        assert!(!log.covers(Round(3)), "{name}");
    }
}

/// A file as Linux keeps it. A sync that fails marks the new bytes as clean, although they are not on the disk, so
/// no later sync writes them.
#[derive(Clone, Default)]
struct Cached(std::sync::Arc<std::sync::Mutex<Pages>>);

#[derive(Default)]
struct Pages {
    cache: Vec<u8>,
    disk: Vec<u8>,
    clean_bytes: usize,
    fails_next_sync: bool,
}

impl LogFile for Cached {
    fn read(&mut self) -> io::Result<Vec<u8>> {
        Ok(self.0.lock().unwrap().cache.clone())
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.lock().unwrap().cache.extend(bytes);
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        let pages = &mut *self.0.lock().unwrap();
        let dirty = std::mem::replace(&mut pages.clean_bytes, pages.cache.len());
        pages.disk.resize(pages.cache.len(), 0);
        if std::mem::take(&mut pages.fails_next_sync) {
            return Err(io::ErrorKind::Other.into());
        }
        pages.disk[dirty..].copy_from_slice(&pages.cache[dirty..]);
        Ok(())
    }

    fn replace(&mut self, bytes: &[u8]) -> io::Result<()> {
        let (cache, disk) = (bytes.to_vec(), bytes.to_vec());
        *self.0.lock().unwrap() =
            Pages { cache, disk, clean_bytes: bytes.len(), fails_next_sync: false };
        Ok(())
    }
}

#[test]
fn what_a_start_finds_after_a_failed_sync_survives_a_power_cut() {
    let (mut file, spec) = (Cached::default(), spec("one"));
    create(&mut file, &spec, NodeIndex(0)).unwrap();
    let open = || SigningLog::open(Box::new(file.clone()), &spec, NodeIndex(0), Round(4)).unwrap();
    let mut log = open();
    log.append(Round(5), &record(0));
    file.0.lock().unwrap().fails_next_sync = true;
    assert!(log.sync().is_err());

    // The restarted node would publish this record.
    assert_eq!(open().earlier(Round(5)), [record(0)]);
    let mut pages = file.0.lock().unwrap();
    pages.cache = pages.disk.clone();
    drop(pages);
    assert_eq!(open().earlier(Round(5)), [record(0)]);
}
