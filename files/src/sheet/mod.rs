//! Reading CSV files as people and spreadsheets save them.
//!
//! The encoding, the separator, letter case, quotes, blank rows and lines above the header are
//! all taken as they come. What could mean two things is refused with its line.

mod number;
mod records;
mod stream;

use std::path::{Path, PathBuf};

use self::number::NO_NUMBER;
pub use self::number::{Notation, Number};
pub use self::stream::SheetStream;
use crate::text::FileError;

/// The wanted columns of a file, all in memory. [`SheetStream`] reads a file of any size.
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

impl<const N: usize> Sheet<N> {
    /// Reads the file. Each column is found in the header under any one of its `names`.
    pub fn read(path: &Path, names: [&[&str]; N]) -> Result<Self, FileError> {
        Self::read_some(path, names, &[None; N])
    }

    /// The same where only the first columns must be there, as for [`SheetStream::open`].
    pub fn read_some(
        path: &Path,
        names: [&[&str]; N],
        required: &[Option<&str>],
    ) -> Result<Self, FileError> {
        let stream = SheetStream::open(path, names, required)?;
        let header = stream.headings().map(str::to_owned);
        let mut sheet =
            Self { path: path.to_owned(), header, decimal_marks: [None; N], rows: Vec::new() };
        stream.try_for_each(|cells| {
            let line = cells.first().map_or(0, |cell| cell.line);
            sheet.decimal_marks = cells.map(|cell| cell.decimal_mark);
            sheet.rows.push((line, cells.map(|cell| cell.text.to_owned())));
            Ok(())
        })?;
        Ok(sheet)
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
    /// The line of the file on which its row begins, counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }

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
