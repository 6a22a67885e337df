//! The journal's file: a [`Header`] and then [`Record`]s, as one line of JSON each.
//!
//! Each line is synced before anything is done on the strength of it, and before the next is written. So only the last
//! line can be torn, and nothing has come of that one.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use vers_chain::Hash;
use vers_files::text::FileError;
use vers_files::{check_version, durable, lock};

use super::PayoutError;
use super::book::{Book, Record};
use super::file::Row;

const VERSION: u32 = 1;
/// Room for several attempts at each row of the largest file.
const MAX_BYTES: u64 = 2 << 30;
/// How every journal begins.
const FIRST_BYTES: &[u8] = br#"{"version":"#;
/// No header's line is longer.
const MAX_HEADER_BYTES: usize = 256;

/// Which payout a journal belongs to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Header {
    version: u32,
    chain: Hash,
    rows: usize,
    /// The hash of the rows as they were read, so that saving the file in another form changes nothing.
    digest: Hash,
}

impl Header {
    pub(super) fn new(chain: Hash, rows: &[Row]) -> Self {
        let contents: Vec<_> = rows.iter().map(|row| (row.from, row.to, row.amount)).collect();
        Self {
            version: VERSION,
            chain,
            rows: rows.len(),
            digest: Hash::of("vers 1 payout", &contents),
        }
    }
}

/// The name of the file with `.paid` added. Every link to one file has the same journal.
pub(super) fn default_path(file: &Path) -> Result<PathBuf, FileError> {
    let is_stream = file == Path::new("-")
        || fs::metadata(file).is_ok_and(|file| !file.is_file() && !file.is_dir());
    if is_stream {
        return Err(FileError::new(
            file,
            "a stream has no place for a journal beside it; name one with --journal",
        ));
    }
    let mut name =
        OsString::from(fs::canonicalize(file).map_err(|error| FileError::io(file, error))?);
    name.push(".paid");
    Ok(name.into())
}

pub(super) struct Journal {
    path: PathBuf,
    header: Header,
    /// Locked. It is made only when the first record is written.
    file: Option<File>,
    length: u64,
}

impl Journal {
    /// Locks the journal of the file `csv` if there is one, and applies its records to `book`.
    pub(super) fn open(
        path: PathBuf,
        header: Header,
        csv: &Path,
        book: &mut Book,
    ) -> Result<Self, PayoutError> {
        let journal = Self { path, header, file: None, length: 0 };
        let file = match File::options().read(true).write(true).open(&journal.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(journal),
            opened => journal.lock(opened)?,
        };
        let mut bytes = Vec::new();
        (&file).take(MAX_BYTES).read_to_end(&mut bytes).map_err(|error| journal.failed(error))?;
        // A tool may have dropped the last newline of a journal that is whole.
        let last_line = bytes.rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
        if last_line.ends_with(b"}") && serde_json::from_slice::<IgnoredAny>(last_line).is_ok() {
            bytes.push(b'\n');
        }
        let whole = without_torn_line(&bytes);
        if !bytes.iter().zip(FIRST_BYTES).all(|(&byte, &expected)| byte == expected || byte == 0) {
            return Err(FileError::new(&journal.path, "this is not the journal of a payout").into());
        }
        // The header is synced before any record is written, so a power cut cannot have torn more than it.
        if whole.is_empty() && bytes.len() > MAX_HEADER_BYTES {
            return Err(journal.damaged(0).into());
        }
        journal.replay(whole, csv, book)?;

        // After a failed sync, a line can be read although it is not on the disk. Writing it again mends that.
        let rewritten = file.write_all_at(whole, 0).and_then(|()| file.set_len(whole.len() as u64));
        rewritten.and_then(|()| file.sync_all()).map_err(|error| journal.failed(error))?;
        Ok(Self { file: Some(file), length: whole.len() as u64, ..journal })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    fn failed(&self, error: io::Error) -> FileError {
        FileError::io(&self.path, error)
    }

    fn lock(&self, opened: io::Result<File>) -> Result<File, PayoutError> {
        let in_use = || PayoutError::InUse(self.path.clone());
        let file = match opened {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => return Err(in_use()),
            opened => opened.map_err(|error| self.failed(error))?,
        };
        if lock::try_take(&file).map_err(|error| self.failed(error))? {
            Ok(file)
        } else {
            Err(in_use())
        }
    }

    /// The error for the line at this index.
    fn damaged(&self, index: usize) -> FileError {
        let problem = "the journal is damaged, so it is not known which rows are paid; \
                       `vers history` lists what the sender has paid";
        FileError::new(&self.path, problem).at(index + 1)
    }

    fn replay(&self, bytes: &[u8], csv: &Path, book: &mut Book) -> Result<(), FileError> {
        let mut lines = bytes.split_inclusive(|&byte| byte == b'\n').enumerate();
        let Some((_, first)) = lines.next() else { return Ok(()) };
        check_version(&self.path, serde_json::from_slice(first).ok(), VERSION)?;
        let header: Header = serde_json::from_slice(first).map_err(|_| self.damaged(0))?;
        let records = lines
            .map(|(index, line)| serde_json::from_slice(line).map_err(|_| self.damaged(index)));
        let records: Vec<Record> = records.collect::<Result<_, _>>()?;
        if header != self.header {
            return Err(FileError::new(csv, self.explain_mismatch(header, &records)));
        }
        for (index, record) in records.iter().enumerate() {
            book.apply(record).ok_or_else(|| self.damaged(index + 1))?;
        }
        Ok(())
    }

    fn explain_mismatch(&self, earlier: Header, records: &[Record]) -> String {
        let (journal, rows) = (self.path.display(), earlier.rows);
        if earlier.chain != self.header.chain {
            return format!(
                "its journal {journal} is of chain {}, and this node is of {}",
                earlier.chain, self.header.chain
            );
        }
        let changed = "its rows, or the flags that complete them, have changed since payment began, so nothing more is paid";
        if records.iter().map(|record| record.paid.len()).sum::<usize>() == rows {
            return format!(
                "{changed}; all {rows} earlier rows are paid, and if these are new ones, move {journal} away"
            );
        }
        let signed = records
            .iter()
            .flat_map(|record| &record.signed)
            .map(|attempt| attempt.row.saturating_add(1))
            .max();
        let signed = signed.unwrap_or(0);
        format!(
            "{changed}; the first {signed} of the earlier {rows} rows are or may be paid, so restore the file and finish it"
        )
    }

    /// Writes a record to the disk.
    pub(super) fn append(&mut self, record: &Record) -> Result<(), PayoutError> {
        if self.file.is_none() {
            // Anybody who has a signed transfer can submit it.
            self.file =
                Some(self.lock(
                    File::options().write(true).create_new(true).mode(0o600).open(&self.path),
                )?);
        }
        if self.length == 0 {
            self.append_line(&{ self.header })?;
        }
        self.append_line(record)
    }

    fn append_line(&mut self, value: &impl Serialize) -> Result<(), PayoutError> {
        let Some(file) = &self.file else { return Ok(()) };
        let write = || {
            let mut line = serde_json::to_vec(value)?;
            line.push(b'\n');
            file.write_all_at(&line, self.length)?;
            file.sync_data()?;
            durable::sync_name(&self.path)?;
            Ok(line.len() as u64)
        };
        self.length += write().map_err(|error| self.failed(error))?;
        Ok(())
    }
}

/// The lines that were written whole. A power cut can leave the last one short, or with zeros in it.
fn without_torn_line(bytes: &[u8]) -> &[u8] {
    match bytes.split_inclusive(|&byte| byte == b'\n').next_back() {
        Some(last) if !last.ends_with(b"\n") || last.contains(&0) => {
            &bytes[..bytes.len() - last.len()]
        }
        _ => bytes,
    }
}
