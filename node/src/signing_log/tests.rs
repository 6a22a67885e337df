use tempfile::TempDir;
use vers_chain::{Genesis, SecretKey, Settings};
use vers_consensus::Step;

use super::*;

fn spec(name: &str) -> Spec {
    let keys = [0, 1].map(|node| SecretKey::from_seed([node; 32]).public());
    Spec::new(&Genesis::new(name.into(), Settings::new(2, 1), &keys, Vec::new())).unwrap()
}

fn record(number: u32) -> Record {
    Record::Timeout(number, Step::Propose)
}

struct Written(TempDir);

impl Written {
    /// A log with three records of round 5.
    fn new() -> Self {
        let written = Self(tempfile::tempdir().unwrap());
        create(&mut DiskFile::new(written.path()), &spec("one"), NodeIndex(0)).unwrap();
        let mut log = written.open();
        (0..3).for_each(|number| log.append(Round(5), &record(number)));
        log.sync().unwrap();
        written
    }

    fn path(&self) -> PathBuf {
        self.0.path().join("signing.log")
    }

    fn open_as(&self, chain: &str, node: u16) -> Result<SigningLog, LogError> {
        SigningLog::open(
            Box::new(DiskFile::new(self.path())),
            &spec(chain),
            NodeIndex(node),
            Round(0),
        )
    }

    fn open(&self) -> SigningLog {
        self.open_as("one", 0).unwrap()
    }
}

#[test]
fn a_write_cut_short_at_any_byte_loses_that_record_alone() {
    let written = Written::new();
    let bytes = fs::read(written.path()).unwrap();
    for cut in 1..=frame(&(Round(5), record(2))).len() {
        fs::write(written.path(), &bytes[..bytes.len() - cut]).unwrap();
        let mut log = written.open();
        log.append(Round(5), &record(9));
        log.sync().unwrap();
        assert!(written.open().covers(Round(5)));
        assert_eq!(written.open().earlier(Round(5)), [0, 1, 9].map(record));
    }
}

#[test]
fn damage_before_the_last_record_makes_the_log_lost_until_it_is_recovered() {
    let written = Written::new();
    let bytes = fs::read(written.path()).unwrap();
    for place in (0..bytes.len() - frame(&(Round(5), record(2))).len()).step_by(7) {
        let mut damaged = bytes.clone();
        damaged[place] ^= 1;
        fs::write(written.path(), damaged).unwrap();
        assert!(!written.open().covers(Round(99)), "byte {place}");
        assert!(written.open().is_lost(), "a second start must not forget the loss");
    }
    written.open().recover(Round(7)).unwrap();
    assert_eq!([7, 8].map(|round| written.open().covers(Round(round))), [false, true]);
}

#[test]
fn a_pruned_round_is_never_signed_in_again() {
    let written = Written::new();
    written.open().prune(Round(4)).unwrap();
    let log = written.open();
    assert!(!log.covers(Round(4)) && log.covers(Round(5)));
    assert_eq!(log.earlier(Round(5)), [0, 1, 2].map(record));
}

#[test]
fn a_log_of_another_chain_node_or_format_is_refused_and_left_alone() {
    let written = Written::new();
    let bytes = fs::read(written.path()).unwrap();
    assert!(matches!(written.open_as("two", 0), Err(LogError::OtherChain { .. })));
    assert!(matches!(written.open_as("one", 1), Err(LogError::OtherNode { .. })));
    assert_eq!(fs::read(written.path()).unwrap(), bytes);
    fs::write(written.path(), frame(&(2u32, "a later format"))).unwrap();
    assert!(matches!(written.open_as("one", 0), Err(LogError::Version(2))));
}
