//! Segments: the files that hold what has outlived the journal.
//!
//! A record is the lengths of its key and value, a checksum, the key and the value. Records are
//! appended and synced first, and count only once the [`Index`] has committed them. A segment that
//! is mostly outdated has its other records appended again, and is deleted.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::{self, BufWriter, Seek, SeekFrom, Write as _};
use std::path::PathBuf;

use super::Limits;
use super::files::{self, Checksum, Numbered, checksum, damaged};
use super::index::{Index, Location, Update, Usage};
use crate::store::Write;

/// The bytes before a record's key.
const RECORD_HEAD: usize = 16;

pub(super) struct Segments {
    folder: Numbered,
    limits: Limits,
    index: Index,
    /// Every segment. Records are appended to the last.
    usage: BTreeMap<u32, Usage>,
    /// The length of them all.
    bytes: u64,
}

/// Changes that the index has yet to commit.
#[derive(Default)]
struct Pending {
    update: Update,
    /// The segments whose usage has changed.
    touched: BTreeSet<u32>,
    /// The last segment, once it has been appended to.
    writer: Option<BufWriter<File>>,
}

impl Pending {
    fn sync_writer(&mut self) -> io::Result<()> {
        let Some(writer) = self.writer.take() else { return Ok(()) };
        writer.into_inner()?.sync_data()
    }
}

impl Segments {
    /// Opens the segments that `index` lists, and drops all that it never committed.
    pub(super) fn open(folder: PathBuf, index: Index, limits: Limits) -> io::Result<Self> {
        let folder = Numbered(folder);
        let usage = index.usage()?;
        let found = folder.list()?;
        if let Some(&missing) = usage.keys().find(|number| found.binary_search(number).is_err()) {
            return Err(damaged(&folder.path(missing), "it is missing"));
        }
        if let Some((&number, last)) = usage.last_key_value() {
            let file = File::options().write(true).open(folder.path(number))?;
            let length = file.metadata()?.len();
            if length < last.length {
                return Err(damaged(&folder.path(number), "it ends too early"));
            }
            if length > last.length {
                file.set_len(last.length)?;
            }
        }
        for number in found.into_iter().filter(|number| !usage.contains_key(number)) {
            fs::remove_file(folder.path(number))?;
        }
        let bytes = usage.values().map(|usage| usage.length).sum();
        Ok(Self { folder, limits, index, usage, bytes })
    }

    /// The bytes of the segments and of their index.
    pub(super) fn bytes(&self) -> io::Result<u64> {
        Ok(self.bytes + self.index.bytes()?)
    }

    pub(super) fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        let Some(location) = self.index.get(key)? else { return Ok(None) };
        self.read(location, |record| Ok((record.key == key).then(|| record.value.to_vec())))
            .map(Some)
    }

    /// Gives `visit` the key and the value of every record.
    pub(super) fn for_each(
        &self,
        mut visit: impl FnMut(&[u8], &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        self.index.for_each(|location| {
            self.read(location, |record| visit(record.key, record.value).map(Some))
        })
    }

    /// What `take` makes of a record. It is damage if the record is not intact, or if `take` makes nothing of it.
    fn read<T>(
        &self,
        location: Location,
        take: impl FnOnce(Record) -> io::Result<Option<T>>,
    ) -> io::Result<T> {
        let path = self.folder.path(location.segment);
        let bytes = files::read_at(&path, location.offset.into(), location.length as usize)?;
        let taken = Record::at_start_of(&bytes).filter(Record::is_intact).map_or(Ok(None), take)?;
        taken.ok_or_else(|| {
            damaged(&path, format!("the record at byte {} has changed", location.offset))
        })
    }

    /// Stores the writes durably and at once, together with the number of the first journal file
    /// that is still needed.
    pub(super) fn store(
        &mut self,
        writes: impl IntoIterator<Item = io::Result<Write>>,
        first_journal_file: u32,
    ) -> io::Result<()> {
        let mut pending = Pending::default();
        for write in writes {
            let (key, value) = write?;
            let record = value.as_ref().map(|value| Record::new(&key, value));
            self.set(&key, record.as_ref(), &mut pending)?;
        }
        pending.update.set_first_journal_file(first_journal_file);
        self.commit(pending)
    }

    /// Rewrites a segment, other than the last, of which less than half is still in use. Tells whether there
    /// was one.
    pub(super) fn compact_one(&mut self) -> io::Result<bool> {
        let mut sealed = self.usage.iter().rev().skip(1);
        let Some((&number, usage)) = sealed.rfind(|(_, usage)| 2 * usage.live < usage.length)
        else {
            return Ok(false);
        };
        let mut pending = Pending::default();
        if usage.live > 0 {
            self.move_live_records(number, &mut pending)?;
        }
        self.bytes -= self.usage.remove(&number).map_or(0, |usage| usage.length);
        pending.touched.insert(number);
        self.commit(pending)?;
        fs::remove_file(self.folder.path(number))?;
        Ok(true)
    }

    fn move_live_records(&mut self, segment: u32, pending: &mut Pending) -> io::Result<()> {
        let path = self.folder.path(segment);
        let bytes = fs::read(&path).map_err(|error| files::damaged_if_gone(&path, error))?;
        let mut offset = 0;
        while let Some(record) = Record::at_start_of(&bytes[offset..]) {
            let here = Location { segment, offset: offset as u32, length: record.length() as u32 };
            if self.index.get(record.key)? == Some(here) {
                // It keeps its checksum, so damage to it is still found when it is read.
                self.set(record.key, Some(&record), pending)?;
            }
            offset += record.length();
        }
        if self.usage[&segment].live > 0 {
            return Err(damaged(&path, "it lacks a record that the index lists"));
        }
        Ok(())
    }

    /// Appends a key's new record, or removes the key, and notes that its old record is outdated.
    fn set(
        &mut self,
        key: &[u8],
        record: Option<&Record>,
        pending: &mut Pending,
    ) -> io::Result<()> {
        let location = record.map(|record| self.append(record, pending)).transpose()?;
        if let Some(old) = pending.update.replace(&self.index, key, location)?
            && let Some(usage) = self.usage.get_mut(&old.segment)
        {
            usage.live = usage.live.saturating_sub(old.length.into());
            pending.touched.insert(old.segment);
        }
        Ok(())
    }

    fn append(&mut self, record: &Record, pending: &mut Pending) -> io::Result<Location> {
        let segment = match self.usage.last_key_value() {
            Some((&last, usage)) if usage.length < self.limits.segment_bytes => last,
            last => {
                let next = last.map_or(0, |(&last, _)| last + 1);
                pending.sync_writer()?;
                self.folder.create(next)?;
                next
            }
        };
        let usage = self.usage.entry(segment).or_default();
        let writer = match &mut pending.writer {
            Some(writer) => writer,
            None => {
                let mut file = File::options().write(true).open(self.folder.path(segment))?;
                file.seek(SeekFrom::Start(usage.length))?;
                pending.writer.insert(BufWriter::with_capacity(1 << 18, file))
            }
        };
        record.write(writer)?;

        let length = record.length() as u64;
        debug_assert!(u32::try_from(usage.length).is_ok(), "a record begins at a 32-bit offset");
        let location = Location { segment, offset: usage.length as u32, length: length as u32 };
        usage.length += length;
        usage.live += length;
        self.bytes += length;
        pending.touched.insert(segment);
        Ok(location)
    }

    fn commit(&mut self, mut pending: Pending) -> io::Result<()> {
        pending.sync_writer()?;
        for segment in pending.touched {
            pending.update.set_usage(segment, self.usage.get(&segment));
        }
        debug_assert_eq!(
            self.bytes,
            self.usage.values().map(|usage| usage.length).sum::<u64>(),
            "`bytes` is the length of all segments"
        );
        self.index.commit(pending.update)
    }
}

struct Record<'a> {
    checksum: Checksum,
    key: &'a [u8],
    value: &'a [u8],
}

impl<'a> Record<'a> {
    fn new(key: &'a [u8], value: &'a [u8]) -> Self {
        Self { checksum: checksum(key, value), key, value }
    }

    fn at_start_of(bytes: &'a [u8]) -> Option<Self> {
        let (key_length, bytes) = bytes.split_first_chunk()?;
        let (value_length, bytes) = bytes.split_first_chunk()?;
        let (&checksum, bytes) = bytes.split_first_chunk()?;
        let (key, bytes) = bytes.split_at_checked(u32::from_le_bytes(*key_length) as usize)?;
        let value = bytes.get(..u32::from_le_bytes(*value_length) as usize)?;
        Some(Self { checksum, key, value })
    }

    fn is_intact(&self) -> bool {
        checksum(self.key, self.value) == self.checksum
    }

    fn length(&self) -> usize {
        RECORD_HEAD + self.key.len() + self.value.len()
    }

    fn write(&self, writer: &mut BufWriter<File>) -> io::Result<()> {
        writer.write_all(&(self.key.len() as u32).to_le_bytes())?;
        writer.write_all(&(self.value.len() as u32).to_le_bytes())?;
        writer.write_all(&self.checksum)?;
        writer.write_all(self.key)?;
        writer.write_all(self.value)
    }
}
