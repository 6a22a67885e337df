//! Splitting a file into its rows of cells.

use std::cell::Cell;
use std::io::{self, Read};
use std::rc::Rc;

use crate::Source;
use crate::text::FileError;

/// The longest row. An export may have a column with megabytes of a contract's code.
const MAX_ROW_BYTES: usize = 16 << 20;

/// A row that is not blank.
pub(super) struct Record {
    pub(super) line: usize,
    pub(super) cells: Vec<String>,
}

/// What the parser has read of the file.
#[derive(Default)]
struct Progress {
    row_bytes: Cell<usize>,
    has_ended: Cell<bool>,
}

/// Fails once a row is too long, since the parser would hold it whole.
struct Watched<R> {
    text: R,
    progress: Rc<Progress>,
}

impl<R: Read> Read for Watched<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.text.read(buffer)?;
        self.progress.has_ended.set(length == 0);
        self.progress.row_bytes.update(|bytes| bytes + length);
        if self.progress.row_bytes.get() > MAX_ROW_BYTES {
            let limit = MAX_ROW_BYTES >> 20;
            let problem = format!("the row is longer than {limit} MiB; a quote may be left open");
            return Err(io::Error::other(problem));
        }
        Ok(length)
    }
}

fn trim(cell: &str) -> &str {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || "\u{200b}\u{feff}".contains(c));
    // A space after the separator keeps the parser from seeing quotes as such.
    cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).map_or(cell, str::trim)
}

/// The file's rows that are not blank, from its start.
pub(super) fn records(
    source: &Source,
    separator: u8,
) -> impl Iterator<Item = Result<Record, FileError>> {
    let progress = Rc::new(Progress::default());
    let text = Watched { text: source.text().chain(&b"\n"[..]), progress: Rc::clone(&progress) };
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(text);
    let mut record = csv::ByteRecord::new();
    let rows = std::iter::from_fn(move || {
        let next_line = reader.position().line() as usize;
        progress.row_bytes.set(0);
        match reader.read_byte_record(&mut record) {
            Ok(true) => {}
            Ok(false) => return None,
            Err(error) => return Some(Err(FileError::new(source.path(), error).at(next_line))),
        }
        // The parser places a record at the first of the empty lines before it, so its line is counted back
        // from its end. Only a quote that is left open makes a record end without a line break.
        let inner_breaks = record.as_slice().iter().filter(|&&byte| byte == b'\n').count();
        let breaks = inner_breaks + usize::from(!progress.has_ended.get());
        let line = reader.position().line() as usize - breaks;
        if progress.has_ended.get() {
            let problem = "a quote in this row is never closed, so it hides every row after it";
            return Some(Err(FileError::new(source.path(), problem).at(line)));
        }
        let cells = record.iter().map(|cell| trim(&String::from_utf8_lossy(cell)).to_owned());
        Some(Ok(Record { line, cells: cells.collect() }))
    });
    rows.filter(|row| !row.as_ref().is_ok_and(|row| row.cells.iter().all(String::is_empty)))
}
