//! Reading CSV files as people and spreadsheets save them.
//!
//! The encoding, the separator, letter case, quotes, blank rows and lines above the header are
//! all taken as they come. What could mean two things is refused with its line.

mod number;

use std::path::{Path, PathBuf};

use self::number::NO_NUMBER;
pub use self::number::{Notation, Number};
use crate::text::{self, FileError};

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// How far down the header may be.
const PREAMBLE_ROWS: usize = 50;
const MAX_BYTES: u64 = 1 << 30;

/// The wanted columns of a file.
#[derive(Debug, Clone)]
pub struct Sheet<const N: usize> {
    path: PathBuf,
    /// Empty for an optional column that is absent.
    header: [String; N],
    /// Each column's decimal mark, if its values show one.
    decimal_marks: [Option<char>; N],
    rows: Vec<(usize, [String; N])>,
}

/// One value, with its place.
#[derive(Debug, Clone, Copy)]
pub struct Cell<'a> {
    path: &'a Path,
    line: usize,
    column: &'a str,
    text: &'a str,
    decimal_mark: Option<char>,
}

fn trim(cell: &str) -> &str {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || "\u{200b}\u{feff}".contains(c));
    // A space after the separator keeps the parser from seeing quotes as such.
    cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).map_or(cell, str::trim)
}

/// A column's name without its letter case and its spacing.
fn simplify(name: &str) -> String {
    name.to_lowercase().replace(|c: char| c.is_whitespace() || "_-".contains(c), "")
}

fn is_named(heading: &str, name: &str) -> bool {
    let (heading, name) = (simplify(heading), simplify(name));
    heading == name || name.ends_with('(') && heading.starts_with(&name)
}

/// The rows that are not blank, each with its line.
fn records(bytes: &[u8], separator: u8) -> impl Iterator<Item = (usize, Vec<String>)> {
    let reader = csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(bytes);
    let rows = reader.into_byte_records().flatten().map(move |record| {
        // The parser places a record at the first of the empty lines before it, so skip those.
        let line = record.position().map_or(0, |start| start.line() as usize);
        let offset = record.position().map_or(0, |start| start.byte() as usize);
        let empty_lines = bytes.iter().skip(offset).take_while(|&&byte| byte == b'\n').count();
        let cells: Vec<_> =
            record.iter().map(|cell| trim(&String::from_utf8_lossy(cell)).to_owned()).collect();
        (line + empty_lines, cells)
    });
    rows.filter(|(_, cells)| cells.iter().any(|cell| !cell.is_empty()))
}

impl<const N: usize> Sheet<N> {
    /// Reads the file. Each column is found in the header under any one of its `names`.
    pub fn read(path: &Path, names: [&[&str]; N]) -> Result<Self, FileError> {
        Self::read_some(path, names, &[None; N])
    }

    /// The same where only the first columns must be there. `required` has an entry for each of them:
    /// the flag, if any, with which a user can name it. A name that ends in `(` stands for all that
    /// begin so.
    pub fn read_some(
        path: &Path,
        names: [&[&str]; N],
        required: &[Option<&str>],
    ) -> Result<Self, FileError> {
        let bytes = text::to_utf8(text::read_bytes(path, MAX_BYTES)?);
        // For each wanted column, the places in a row that hold one of its names.
        let places = |cells: &[String]| {
            names.map(|names| {
                (0..cells.len())
                    .filter(|&i| names.iter().any(|name| is_named(&cells[i], name)))
                    .collect::<Vec<_>>()
            })
        };
        let candidates = SEPARATORS.into_iter().flat_map(|separator| {
            records(&bytes, separator).take(PREAMBLE_ROWS).map(move |row| (separator, row))
        });
        let missing =
            |cells: &[String]| places(cells).iter().filter(|places| places.is_empty()).count();
        // The header is the earliest row that lacks the fewest columns, under any separator.
        let Some((separator, (line, header))) =
            candidates.min_by_key(|(_, (line, cells))| (missing(cells), *line))
        else {
            return Err(FileError::new(path, "the file is empty"));
        };

        let mut columns = [None; N];
        for (index, (places, names)) in places(&header).into_iter().zip(names).enumerate() {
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
                [a, b, ..] => format!(
                    "the columns {:?} and {:?} could both be meant; rename one",
                    header[a], header[b]
                ),
            };
            return Err(FileError::new(path, problem).at(line));
        }

        let pick = |cells: &[String]| {
            columns.map(|column| column.map(|column| cells[column].clone()).unwrap_or_default())
        };
        let mut rows = Vec::new();
        for (line, mut cells) in
            records(&bytes, separator).filter(|(at, cells)| *at > line && *cells != header)
        {
            let width = cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
            if width > header.len() {
                let expected = header.len();
                let separator = char::from(separator);
                let problem = format!(
                    "the row has {width} values and the header {expected}; \
                     put a value that holds {separator:?} in quotes"
                );
                return Err(FileError::new(path, problem).at(line));
            }
            cells.resize(header.len(), String::new());
            rows.push((line, pick(&cells)));
        }
        Ok(Self {
            path: path.to_owned(),
            header: pick(&header),
            decimal_marks: std::array::from_fn(|i| {
                number::decimal_mark(rows.iter().map(|(_, cells)| cells[i].as_str()))
            }),
            rows,
        })
    }

    /// Whether the file has the column at this place among the wanted ones.
    pub fn has_column(&self, index: usize) -> bool {
        self.header.get(index).is_some_and(|name| !name.is_empty())
    }

    /// Each row's wanted cells, in the order in which the columns were named.
    pub fn rows(&self) -> impl Iterator<Item = [Cell<'_>; N]> {
        self.rows.iter().map(|(line, cells)| {
            std::array::from_fn(|i| Cell {
                path: &self.path,
                line: *line,
                column: &self.header[i],
                text: &cells[i],
                decimal_mark: self.decimal_marks[i],
            })
        })
    }
}

impl<'a> Cell<'a> {
    /// A problem with this value.
    pub fn error(&self, problem: impl std::fmt::Display) -> FileError {
        FileError::new(
            self.path,
            format!("column {:?} holds {:.90}: {problem}", self.column, format!("{:?}", self.text)),
        )
        .at(self.line)
    }

    /// The value, which must be there, on one line and readable.
    pub fn text(&self) -> Result<&'a str, FileError> {
        match self.text {
            "" => Err(self.error("it is empty; fill it in or remove the row")),
            text if text.contains('\u{fffd}') => {
                Err(self.error("this is neither UTF-8 nor UTF-16; save the file as UTF-8"))
            }
            text if text.contains(char::is_control) => Err(self.error(
                "it holds a line break or another control character; a quote may be left open",
            )),
            text => Ok(text),
        }
    }

    /// Whether the value is missing: empty, or one of the words that exports write for that.
    pub fn is_null(&self) -> bool {
        ["", "null", "<nil>", "\\N"].iter().any(|word| self.text.eq_ignore_ascii_case(word))
    }

    /// The decimal digits of a whole number of any size. Thousands may be set apart, and zeros may
    /// follow a decimal mark, wherever the value or the rest of its column shows which is meant.
    pub fn digits(&self) -> Result<String, FileError> {
        let number = self.number()?;
        if number.notation == Notation::Exponent {
            return Err(self.error("a number in this notation may have been rounded by a spreadsheet; export all its digits"));
        }
        if number.notation == Notation::Hex || number.unit.is_some() {
            return Err(self.error(NO_NUMBER));
        }
        if number.exponent < 0 {
            return Err(self.error("it has a fraction; write whole numbers of the smallest unit"));
        }
        Ok(number.digits)
    }

    /// The same for a number that may also have a fraction, an exponent or a unit, or be in hex.
    pub fn number(&self) -> Result<Number, FileError> {
        Number::parse(self.text()?, self.decimal_mark).map_err(|problem| self.error(problem))
    }
}
