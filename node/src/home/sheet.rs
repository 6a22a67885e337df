//! Reading CSV files as people and spreadsheets save them.
//!
//! The encoding, the separator, letter case, quotes, blank rows and lines above the header are
//! all taken as they come. What could mean two things is refused with its line.

use std::path::{Path, PathBuf};

use super::text::{self, FileError};

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
const THOUSANDS_MARKS: &str = ",. '_\u{a0}\u{202f}’";
/// How far down the header may be.
const PREAMBLE_ROWS: usize = 50;
const MAX_BYTES: u64 = 1 << 30;

/// The wanted columns of a file.
#[derive(Debug, Clone)]
pub struct Sheet<const N: usize> {
    path: PathBuf,
    header: [String; N],
    rows: Vec<(usize, [String; N])>,
}

/// One value, with its place.
#[derive(Debug, Clone, Copy)]
pub struct Cell<'a> {
    path: &'a Path,
    line: usize,
    column: &'a str,
    text: &'a str,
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
        let bytes = text::to_utf8(text::read_bytes(path, MAX_BYTES)?);
        // For each wanted column, the places in a row that hold one of its names.
        let places = |cells: &[String]| {
            names.map(|names| {
                (0..cells.len())
                    .filter(|&i| names.iter().any(|name| simplify(name) == simplify(&cells[i])))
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

        let mut columns = [0; N];
        for ((column, places), names) in columns.iter_mut().zip(places(&header)).zip(names) {
            let problem = match places[..] {
                [place] => {
                    *column = place;
                    continue;
                }
                [] => format!(
                    "the header has no column named {}; it has {:.200}",
                    names.join(" or "),
                    format!("{header:?}")
                ),
                [a, b, ..] => format!(
                    "the columns {:?} and {:?} could both be meant; rename one",
                    header[a], header[b]
                ),
            };
            return Err(FileError::new(path, problem).at(line));
        }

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
            rows.push((line, columns.map(|column| cells[column].clone())));
        }
        Ok(Self {
            path: path.to_owned(),
            header: columns.map(|column| header[column].clone()),
            rows,
        })
    }

    /// Each row's wanted cells, in the order in which the columns were named.
    pub fn rows(&self) -> impl Iterator<Item = [Cell<'_>; N]> {
        self.rows.iter().map(|(line, cells)| {
            std::array::from_fn(|i| Cell {
                path: &self.path,
                line: *line,
                column: &self.header[i],
                text: &cells[i],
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

    /// The decimal digits of a whole number of any size. Thousands may be set apart, and zeros may
    /// follow a decimal mark, wherever that can be read in one way only.
    pub fn digits(&self) -> Result<String, FileError> {
        let text = self.text()?;
        let text = text.strip_prefix('+').unwrap_or(text);
        match (whole_number(text, None), decimal_number(text)) {
            (Some(digits), None) => Ok(digits),
            (None, Some(Decimal { whole, has_fraction: false })) => Ok(whole),
            (Some(_), Some(_)) => {
                Err(self.error("its mark could set apart thousands or decimals; write digits only"))
            }
            (None, Some(_)) => {
                Err(self.error("it has a fraction; write whole numbers of the smallest unit"))
            }
            (None, None) if has_exponent(text) => Err(self.error(
                "a number in this notation may have been rounded by a spreadsheet; \
                 export all its digits",
            )),
            (None, None) => Err(self.error("expected a whole number that is not negative")),
        }
    }
}

/// A number that is written with a decimal mark.
struct Decimal {
    /// The digits before the mark.
    whole: String,
    /// Whether any digit after the mark is not zero.
    has_fraction: bool,
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether `text` is a number such as `1.1E+18`.
fn has_exponent(text: &str) -> bool {
    text.contains(['e', 'E']) && text.replace(',', ".").parse::<f64>().is_ok()
}

/// Whether `text` is a whole number with `mark` between its thousands.
fn is_grouped_by(text: &str, mark: char) -> bool {
    let mut groups = text.split(mark);
    let first = groups.next().unwrap_or_default();
    is_digits(first)
        && first.len() <= 3
        && !first.starts_with('0')
        && groups.all(|group| is_digits(group) && group.len() == 3)
}

/// The digits of `text`, read as a whole number. Any mark but `decimal_mark` may set its thousands
/// apart.
fn whole_number(text: &str, decimal_mark: Option<char>) -> Option<String> {
    if is_digits(text) {
        return Some(text.to_owned());
    }
    let mut marks = THOUSANDS_MARKS.chars();
    let mark = marks.find(|&mark| Some(mark) != decimal_mark && is_grouped_by(text, mark))?;
    Some(text.replace(mark, ""))
}

/// Reads `text` as a number with a decimal point or a decimal comma.
fn decimal_number(text: &str) -> Option<Decimal> {
    for mark in ['.', ','] {
        if let Some((before, after)) = text.rsplit_once(mark)
            && is_digits(after)
            && let Some(whole) = whole_number(before, Some(mark))
        {
            return Some(Decimal { whole, has_fraction: after.bytes().any(|digit| digit != b'0') });
        }
    }
    None
}
