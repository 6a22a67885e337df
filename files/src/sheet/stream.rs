//! Finding a file's header, and reading the rows under it one at a time.

use std::path::Path;

use super::Cell;
use super::number::{DECIMAL_MARKS, ShownMarks};
use super::records::{Record, records};
use crate::Source;
use crate::text::FileError;

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// How far down the header may be.
const PREAMBLE_ROWS: usize = 50;
const MAX_BYTES: u64 = 4 << 30;

/// The wanted columns of a file that is read row by row. A bad row is reported as soon as it is met, and
/// the file is never held in memory.
#[derive(Debug, Clone)]
pub struct SheetStream<const N: usize> {
    source: Source,
    separator: u8,
    header_line: usize,
    header: Vec<String>,
    /// The place of each wanted column in a row.
    columns: [Option<usize>; N],
}

/// A column's name without its letter case and its spacing.
fn simplify(name: &str) -> String {
    name.to_lowercase().replace(|c: char| c.is_whitespace() || "_-".contains(c), "")
}

fn is_named(heading: &str, name: &str) -> bool {
    let (heading, name) = (simplify(heading), simplify(name));
    heading == name || name.ends_with('(') && heading.starts_with(&name)
}

/// For each wanted column, the places in a row that hold one of its names.
fn places<const N: usize>(cells: &[String], names: [&[&str]; N]) -> [Vec<usize>; N] {
    names.map(|names| {
        let is_wanted = |&place: &usize| names.iter().any(|name| is_named(&cells[place], name));
        (0..cells.len()).filter(is_wanted).collect()
    })
}

/// The earliest row that lacks the fewest of the first `required` columns, under any separator.
fn find_header<const N: usize>(
    source: &Source,
    names: [&[&str]; N],
    required: usize,
) -> Result<(u8, Record), FileError> {
    let mut failure = FileError::new(source.path(), "the file is empty");
    let mut best = None;
    for separator in SEPARATORS {
        for row in records(source, separator).take(PREAMBLE_ROWS) {
            // A row may be too long only because this is the wrong separator.
            let Ok(row) = row.inspect_err(|error| failure = error.clone()) else { break };
            let places = places(&row.cells, names);
            let missing = places.iter().take(required).filter(|found| found.is_empty()).count();
            let rank = (missing, row.line);
            if best.as_ref().is_none_or(|(best, _)| rank < *best) {
                best = Some((rank, (separator, row)));
            }
        }
    }
    best.map(|(_, header)| header).ok_or(failure)
}

/// Whether a cell could be a number, an account or a key. A word of a title has other letters.
fn is_value(cell: &str) -> bool {
    let is_word = |c: char| c.is_alphabetic() && !c.is_ascii_hexdigit() && c != 'x';
    cell.contains(|c: char| c.is_ascii_digit()) && !cell.contains(is_word)
}

/// Whether a cell could be what follows a thousands mark or a decimal comma: up to three digits, and perhaps a fraction.
fn is_end_of_number(cell: &str) -> bool {
    let whole = cell.split('.').next().unwrap_or_default();
    (1..=3).contains(&whole.len()) && cell.chars().all(|c| c.is_ascii_digit() || c == '.')
}

impl<const N: usize> SheetStream<N> {
    /// Opens the file, and finds each column in its header under any one of its `names`. A name that ends in
    /// `(` stands for all that begin so.
    ///
    /// Only the first columns must be there. `required` has an entry for each of those: the flag, if any, with
    /// which a user can name it.
    pub fn open(
        path: &Path,
        names: [&[&str]; N],
        required: &[Option<&str>],
    ) -> Result<Self, FileError> {
        let source = Source::open(path, MAX_BYTES)?;
        let (separator, Record { line, cells: header }) =
            find_header(&source, names, required.len())?;
        let mut columns = [None; N];
        for (index, (places, names)) in places(&header, names).into_iter().zip(names).enumerate() {
            let problem = match places[..] {
                [place] => {
                    columns[index] = Some(place);
                    continue;
                }
                [] if index >= required.len() => continue,
                [] => format!(
                    "the header has no column named {}; it has {:.200}{}",
                    names.join(" or "),
                    format!("{header:?}"),
                    required[index]
                        .map(|flag| format!("; name it with {flag}"))
                        .unwrap_or_default()
                ),
                [a, b, ..] => {
                    let (a, b) = (&header[a], &header[b]);
                    // A flag cannot choose between two columns of one name.
                    let flag = required
                        .get(index)
                        .copied()
                        .flatten()
                        .filter(|_| simplify(a) != simplify(b));
                    let remedy = flag.map_or("rename one".to_owned(), |flag| {
                        format!("name the right one with {flag}")
                    });
                    format!("the columns {a:?} and {b:?} could both be meant; {remedy}")
                }
            };
            return Err(FileError::new(path, problem).at(line));
        }

        let sheet = Self { source, separator, header_line: line, header, columns };
        sheet.check_preamble(required.len())?;
        Ok(sheet)
    }

    /// Refuses a line above the header that has a value in each of the first `required` columns. Sorting a sheet can
    /// move its header below some rows, which must not be skipped as a title.
    fn check_preamble(&self, required: usize) -> Result<(), FileError> {
        for row in records(&self.source, self.separator) {
            let Record { line, cells } = row?;
            if line >= self.header_line {
                break;
            }
            if required > 0 && self.pick(&cells).into_iter().take(required).all(is_value) {
                let problem = format!(
                    "this looks like a row, but the header is further down, on line {}; move the header to the top",
                    self.header_line
                );
                return Err(FileError::new(self.source.path(), problem).at(line));
            }
        }
        Ok(())
    }

    /// Whether the file has the column at this place among the wanted ones.
    pub fn has_column(&self, index: usize) -> bool {
        self.columns.get(index).is_some_and(Option::is_some)
    }

    /// The wanted cells of a row. One that the row lacks is empty.
    fn pick<'a>(&self, cells: &'a [String]) -> [&'a str; N] {
        self.columns
            .map(|place| place.and_then(|place| cells.get(place)).map_or("", String::as_str))
    }

    pub(super) fn headings(&self) -> [&str; N] {
        self.pick(&self.header)
    }

    /// The rows under the header. A file that was joined from several repeats its header.
    fn body(&self) -> impl Iterator<Item = Result<Record, FileError>> {
        let is_above = |row: &Record| row.line <= self.header_line || row.cells == self.header;
        let rows = records(&self.source, self.separator);
        rows.filter(move |row| !row.as_ref().is_ok_and(is_above)).map(|row| self.check_width(row?))
    }

    /// A separator inside a value moves the rest of the row on. The header may end in columns without a name, which
    /// may then hold notes, but not what could be the end of a number.
    fn check_width(&self, row: Record) -> Result<Record, FileError> {
        let width_of = |cells: &[String]| {
            cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
        };
        let (width, expected) = (width_of(&row.cells), width_of(&self.header));
        let has_stray_digits = row.cells.get(expected).is_some_and(|cell| is_end_of_number(cell));
        if width > self.header.len() || has_stray_digits {
            let separator = char::from(self.separator);
            let problem = format!(
                "the row has {width} values and the header {expected}; \
                 put a value that holds {separator:?} in quotes, or give each column a name"
            );
            return Err(FileError::new(self.source.path(), problem).at(row.line));
        }
        Ok(row)
    }

    /// Each column's decimal mark, if its values show one. This takes a pass over the whole file.
    fn decimal_marks(&self) -> Result<[Option<char>; N], FileError> {
        let mut shown: [ShownMarks; N] = std::array::from_fn(|_| ShownMarks::default());
        for row in self.body() {
            for (shown, text) in shown.iter_mut().zip(self.pick(&row?.cells)) {
                shown.note(text);
            }
        }
        Ok(shown.map(ShownMarks::only))
    }

    /// Calls `visit` with each row's wanted cells, in the order in which the columns were named. It stops at
    /// the first error.
    pub fn try_for_each(
        &self,
        mut visit: impl FnMut([Cell<'_>; N]) -> Result<(), FileError>,
    ) -> Result<(), FileError> {
        let headings = self.headings();
        let mut marks = None;
        for row in self.body() {
            let Record { line, cells } = row?;
            let texts = self.pick(&cells);
            if marks.is_none() && texts.iter().any(|text| text.contains(DECIMAL_MARKS)) {
                marks = Some(self.decimal_marks()?);
            }
            visit(std::array::from_fn(|i| Cell {
                path: self.source.path(),
                line,
                column: headings[i],
                text: texts[i],
                decimal_mark: marks.and_then(|marks| marks[i]),
            }))?;
        }
        Ok(())
    }
}
