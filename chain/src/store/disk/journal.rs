//! The journal: every batch is appended here first, as one frame.
//!
//! A frame is the length of a table, the table's checksum, the table, and then the values. The
//! table lists each key with the length and checksum of its value, so a start reads only the tables.
//!
//! A file is synced before the next is begun, so only the last can be torn. It is checked in full,
//! and ends before its first frame that is not whole. A [`SyncMark`] tells a torn frame from a
//! damaged one.

use std::collections::{BTreeMap, VecDeque};
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::Limits;
use super::files::{self, Checksum, Numbered, checksum, damaged};
use super::sync_mark::{Position, SyncMark};
use crate::codec;
use crate::store::Write;

/// The bytes before a frame's table.
const FRAME_HEAD: usize = 16;
const LARGE_VALUE: usize = 64 << 10;

/// A line of a frame's table.
#[derive(Serialize, Deserialize)]
struct Line {
    key: Vec<u8>,
    /// `None` removes the key.
    value: Option<Value>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Value {
    length: u32,
    checksum: Checksum,
}

/// The latest write to a key.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    file: u32,
    offset: u64,
    value: Option<Value>,
}

/// How much a file holds.
#[derive(Clone, Copy, Default)]
struct Size {
    bytes: u64,
    batches: usize,
}

pub(super) struct Journal {
    folder: Numbered,
    limits: Limits,
    /// The number of the oldest file.
    first: u32,
    /// The files before the last, oldest first.
    sealed: VecDeque<Size>,
    last: File,
    last_size: Size,
    mark: SyncMark,
    entries: BTreeMap<Vec<u8>, Entry>,
}

impl Journal {
    /// Makes an empty journal, which begins with file 0.
    pub(super) fn create(folder: PathBuf) -> io::Result<()> {
        fs::create_dir(&folder)?;
        Numbered(folder).create(0)?.sync_all()
    }

    /// Reads the files from number `first` on, and deletes any before it.
    pub(super) fn open(folder: PathBuf, first: u32, limits: Limits) -> io::Result<Self> {
        let folder = Numbered(folder);
        let numbers = folder.list()?;
        let mark = SyncMark::open(&folder.0)?;
        let synced = mark.read()?;
        let last = numbers.last().copied().unwrap_or(0).max(first).max(synced.file);
        let path = folder.path(last);
        let file = File::options().read(true).write(true).open(&path);
        let mut journal = Self {
            last: file.map_err(|error| files::damaged_if_gone(&path, error))?,
            last_size: Size::default(),
            sealed: VecDeque::new(),
            entries: BTreeMap::new(),
            mark,
            folder,
            limits,
            first,
        };

        for number in first..last {
            let (size, length) = journal.scan(number, false)?;
            if size.bytes < length {
                let cause = format!("no batch begins at byte {}", size.bytes);
                return Err(damaged(&journal.folder.path(number), cause));
            }
            journal.sealed.push_back(size);
        }
        let (size, length) = journal.scan(last, true)?;
        journal.last_size = size;
        if synced > journal.end() {
            return Err(damaged(&path, format!("the batch at byte {} has changed", size.bytes)));
        }
        if size.bytes < length {
            let bytes = length - size.bytes;
            tracing::warn!(bytes, "dropping a write that was cut short from the database");
            journal.last.set_len(size.bytes)?;
        }
        journal.write_again_from(if synced.file == last { synced.offset } else { 0 })?;
        // A killed process may have left the last file, its length or its name unsynced.
        files::sync(&journal.folder.0)?;
        journal.sync()?;

        for &number in numbers.iter().filter(|&&number| number < first) {
            fs::remove_file(journal.folder.path(number))?;
        }
        Ok(journal)
    }

    /// Writes the end of the last file over itself. After a failed sync, Linux goes on showing bytes that are
    /// not on the disk, and takes them for clean. Only a new write makes the next sync cover them.
    fn write_again_from(&self, offset: u64) -> io::Result<()> {
        let mut bytes = vec![0; (self.last_size.bytes - offset) as usize];
        self.last.read_exact_at(&mut bytes, offset)?;
        self.last.write_all_at(&bytes, offset)
    }

    /// Takes in a file's whole frames, and gives their size and the file's length.
    fn scan(&mut self, number: u32, checks_values: bool) -> io::Result<(Size, u64)> {
        let path = self.folder.path(number);
        let file = File::open(&path).map_err(|error| files::damaged_if_gone(&path, error))?;
        let reader = Reader { length: file.metadata()?.len(), file, number };
        let mut size = Size::default();
        while let Some((table, values_at)) = reader.table_at(size.bytes)? {
            if !reader.holds_values(&table, values_at, checks_values)? {
                break;
            }
            size.bytes = self.note(table, number, values_at);
            size.batches += 1;
        }
        Ok((size, reader.length))
    }

    /// Notes where a frame's values are, and gives the frame's end.
    fn note(&mut self, table: Vec<Line>, file: u32, mut offset: u64) -> u64 {
        for Line { key, value } in table {
            self.entries.insert(key, Entry { file, offset, value });
            offset += value.map_or(0, |value| u64::from(value.length));
        }
        offset
    }

    fn last_number(&self) -> u32 {
        self.first + self.sealed.len() as u32
    }

    pub(super) fn entry(&self, key: &[u8]) -> Option<Entry> {
        self.entries.get(key).copied()
    }

    /// The value of a key's entry, or `None` if the entry removes the key.
    pub(super) fn read(&self, key: &[u8], entry: Entry) -> io::Result<Option<Vec<u8>>> {
        let Some(value) = entry.value else { return Ok(None) };
        let path = self.folder.path(entry.file);
        let bytes = files::read_at(&path, entry.offset, value.length as usize)?;
        if checksum(key, &bytes) != value.checksum {
            return Err(damaged(&path, format!("the value at byte {} has changed", entry.offset)));
        }
        Ok(Some(bytes))
    }

    pub(super) fn append(&mut self, writes: &[Write]) -> io::Result<()> {
        let mut table = Vec::with_capacity(writes.len());
        for (key, value) in writes {
            let value = value.as_ref().map(|bytes| describe(key, bytes)).transpose()?;
            table.push(Line { key: key.clone(), value });
        }
        let file = self.last_number();
        let start = self.last_size.bytes;
        let encoded = codec::encode(&table);
        let mut pending = Vec::from((encoded.len() as u64).to_le_bytes());
        pending.extend(table_checksum(file, start, &encoded));
        pending.extend(&encoded);
        let values_at = start + pending.len() as u64;
        // Small values are gathered into one write. A large one is written from where it is, which saves a copy.
        let mut end = start;
        let mut write = |bytes: &[u8]| {
            self.last.write_all_at(bytes, end)?;
            end += bytes.len() as u64;
            io::Result::Ok(())
        };
        for value in writes.iter().filter_map(|(_, value)| value.as_deref()) {
            if value.len() < LARGE_VALUE {
                pending.extend_from_slice(value);
            } else {
                write(&std::mem::take(&mut pending))?;
                write(value)?;
            }
        }
        write(&pending)?;

        self.last_size.bytes = self.note(table, file, values_at);
        self.last_size.batches += 1;
        debug_assert_eq!(
            self.last_size.bytes, end,
            "the table describes the frame that was written"
        );
        Ok(())
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        self.last.sync_data()?;
        self.mark.write(self.end())
    }

    fn end(&self) -> Position {
        Position { file: self.last_number(), offset: self.last_size.bytes }
    }

    pub(super) fn bytes(&self) -> u64 {
        self.sealed.iter().map(|size| size.bytes).sum::<u64>() + self.last_size.bytes
    }

    pub(super) fn is_last_file_full(&self) -> bool {
        self.last_size.batches >= self.limits.journal_file_batches
            || self.last_size.bytes >= self.limits.journal_file_bytes
    }

    /// Makes every batch durable, and begins another file.
    pub(super) fn seal(&mut self) -> io::Result<()> {
        self.sync()?;
        self.last = self.folder.create(self.last_number() + 1)?;
        self.sealed.push_back(std::mem::take(&mut self.last_size));
        Ok(())
    }

    fn oldest_entries(&self) -> impl Iterator<Item = (&Vec<u8>, &Entry)> {
        self.entries.iter().filter(|(_, entry)| entry.file == self.first)
    }

    /// Whether the oldest file should go: most of it is outdated, or the journal has grown long.
    pub(super) fn is_oldest_due(&self) -> bool {
        let Some(oldest) = self.sealed.front() else { return false };
        let values = self.oldest_entries().filter_map(|(_, entry)| entry.value);
        let live: u64 = values.map(|value| u64::from(value.length)).sum();
        let batches: usize = self.sealed.iter().map(|size| size.batches).sum();
        2 * live < oldest.bytes || batches > self.limits.journal_batches
    }

    /// The writes in the oldest file that no later one has outdated.
    pub(super) fn oldest_writes(&self) -> impl Iterator<Item = io::Result<Write>> {
        self.oldest_entries().map(|(key, &entry)| Ok((key.clone(), self.read(key, entry)?)))
    }

    /// The latest write to each key.
    pub(super) fn writes(&self) -> impl Iterator<Item = io::Result<Write>> {
        self.entries.iter().map(|(key, &entry)| Ok((key.clone(), self.read(key, entry)?)))
    }

    /// The number of the oldest file.
    pub(super) fn first(&self) -> u32 {
        self.first
    }

    /// Deletes the oldest file, whose writes are durable elsewhere.
    pub(super) fn delete_oldest(&mut self) -> io::Result<()> {
        debug_assert!(!self.sealed.is_empty(), "the file that is being written is never deleted");
        let oldest = self.first;
        self.entries.retain(|_, entry| entry.file != oldest);
        self.sealed.pop_front();
        self.first += 1;
        fs::remove_file(self.folder.path(oldest))
    }
}

fn describe(key: &[u8], value: &[u8]) -> io::Result<Value> {
    // The codec reads nothing longer, and a segment's record must fit its length field.
    if key.len() + value.len() > 1 << 31 {
        return Err(io::Error::new(io::ErrorKind::InvalidInput, "a record is over 2 GiB"));
    }
    Ok(Value { length: value.len() as u32, checksum: checksum(key, value) })
}

/// The checksum of a frame's table. It covers the frame's file and offset too, so that stale disk
/// blocks of a deleted file never pass for a frame.
fn table_checksum(file: u32, offset: u64, table: &[u8]) -> Checksum {
    checksum(&codec::encode(&(file, offset)), table)
}

/// A journal file that is being scanned.
struct Reader {
    file: File,
    number: u32,
    length: u64,
}

impl Reader {
    /// The bytes at `offset`, unless the file ends before them.
    fn read(&self, offset: u64, length: u64) -> io::Result<Option<Vec<u8>>> {
        if offset.saturating_add(length) > self.length {
            return Ok(None);
        }
        let mut bytes = vec![0; length as usize];
        self.file.read_exact_at(&mut bytes, offset)?;
        Ok(Some(bytes))
    }

    /// The table of the frame at `start` and the offset of its values, if a whole table is there.
    fn table_at(&self, start: u64) -> io::Result<Option<(Vec<Line>, u64)>> {
        let Some(head) = self.read(start, FRAME_HEAD as u64)? else { return Ok(None) };
        let &[length, sum] = head.as_chunks::<8>().0 else { return Ok(None) };
        let length = u64::from_le_bytes(length);
        let table_at = start + FRAME_HEAD as u64;
        let Some(table) = self.read(table_at, length)? else { return Ok(None) };
        if table_checksum(self.number, start, &table) != sum {
            return Ok(None);
        }
        Ok(codec::decode(&table).ok().map(|table| (table, table_at + length)))
    }

    /// Whether the file is long enough for a table's values and, if they are checked, they match.
    fn holds_values(&self, table: &[Line], mut offset: u64, checks: bool) -> io::Result<bool> {
        for line in table {
            let Some(value) = line.value else { continue };
            if checks {
                let bytes = self.read(offset, value.length.into())?;
                if bytes.is_none_or(|bytes| checksum(&line.key, &bytes) != value.checksum) {
                    return Ok(false);
                }
            }
            offset += u64::from(value.length);
        }
        Ok(offset <= self.length)
    }
}
