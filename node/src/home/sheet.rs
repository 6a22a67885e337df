//! Reading CSV files as people and spreadsheets save them.
//!
//! The encoding, the separator, letter case, quotes, blank rows and lines above the header are
//! all taken as they come. What could mean two things is refused with its line.

use std::path::{Path, PathBuf};

use super::text::{self, FileError};

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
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
        // A record's position is that of the empty lines before it.
        let start = record.position().map_or((0, 0), |at| (at.line() as usize, at.byte() as usize));
        let line = start.0 + bytes.iter().skip(start.1).take_while(|&&byte| byte == b'\n').count();
        (
            line,
            record
                .iter()
                .map(|cell| trim(&String::from_utf8_lossy(cell)).to_owned())
                .collect::<Vec<_>>(),
        )
    });
    rows.filter(|(_, cells)| cells.iter().any(|cell| !cell.is_empty()))
}

impl<const N: usize> Sheet<N> {
    /// Reads the file. Each column is found in the header under any one of its `names`.
    pub fn read(path: &Path, names: [&[&str]; N]) -> Result<Self, FileError> {
        let bytes = text::to_utf8(text::read_bytes(path, MAX_BYTES)?);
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
                let (found, expected, separator) = (width, header.len(), char::from(separator));
                let problem = format!(
                    "the row has {found} values and the header {expected}; put a value that holds {separator:?} in quotes"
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
        let is_digits =
            |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
        let grouped = |whole: &str, mark: char| {
            let mut groups = whole.split(mark);
            let first = groups
                .next()
                .filter(|first| is_digits(first) && first.len() <= 3 && !first.starts_with('0'));
            (first.is_some() && groups.all(|group| is_digits(group) && group.len() == 3))
                .then(|| whole.replace(mark, ""))
        };
        let whole = |whole: &str, but: Option<char>| match is_digits(whole) {
            true => Some(whole.to_owned()),
            false => ",. '_\u{a0}\u{202f}’"
                .chars()
                .filter(|&mark| Some(mark) != but)
                .find_map(|mark| grouped(whole, mark)),
        };
        let decimal = ['.', ','].into_iter().find_map(|mark| {
            let (integer, fraction) =
                text.rsplit_once(mark).filter(|(_, fraction)| is_digits(fraction))?;
            Some((whole(integer, Some(mark))?, fraction.bytes().all(|digit| digit == b'0')))
        });
        match (whole(text, None), decimal) {
            (Some(digits), None) | (None, Some((digits, true))) => Ok(digits),
            (Some(_), Some(_)) => Err(self.error("its mark could set apart thousands or decimals; write digits only")),
            (None, Some(_)) => Err(self.error("it has a fraction; write whole numbers of the smallest unit")),
            _ if text.contains(['e', 'E']) && text.replace(',', ".").parse::<f64>().is_ok() => {
                Err(self.error("a number in this notation may have been rounded by a spreadsheet; export all its digits"))
            }
            _ => Err(self.error("expected a whole number that is not negative")),
        }
    }
}
