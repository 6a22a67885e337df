//! Reading the text files that people write, as their editors save them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use serde::de::DeserializeOwned;

use crate::utf8::Utf8Reader;

/// A file that cannot be used. The message names it, and the line where there is one.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{file}{}: {problem}", line.map(|line| format!(", line {line}")).unwrap_or_default())]
pub struct FileError {
    file: String,
    line: Option<usize>,
    problem: String,
    is_of_disk: bool,
}

impl FileError {
    /// A problem with a whole file.
    pub fn new(file: impl AsRef<Path>, problem: impl ToString) -> Self {
        // The problem may quote the file, so control characters are escaped before a terminal
        // sees them.
        let printable =
            |c: char| if c.is_control() { c.escape_default().to_string() } else { c.to_string() };
        let problem = problem.to_string().chars().map(printable).collect();
        Self { file: file.as_ref().display().to_string(), line: None, problem, is_of_disk: false }
    }

    /// A failure to read or to write a file.
    pub fn io(file: impl AsRef<Path>, error: io::Error) -> Self {
        use io::ErrorKind::{
            QuotaExceeded, ReadOnlyFilesystem, StaleNetworkFileHandle, StorageFull,
        };
        const EIO: i32 = 5;
        let is_of_disk = error.raw_os_error() == Some(EIO)
            || matches!(
                error.kind(),
                StorageFull | QuotaExceeded | ReadOnlyFilesystem | StaleNetworkFileHandle
            );
        Self { is_of_disk, ..Self::new(file, error) }
    }

    /// The same problem, which is the disk's fault.
    pub fn of_disk(self) -> Self {
        Self { is_of_disk: true, ..self }
    }

    /// Whether the disk is at fault and not the file, as when it is full or read-only. Trying again may then succeed.
    pub fn is_of_disk(&self) -> bool {
        self.is_of_disk
    }

    /// What is wrong, without the file's name and the line.
    pub fn problem(&self) -> &str {
        &self.problem
    }

    /// The same problem, at a line counted from 1.
    pub fn at(self, line: usize) -> Self {
        Self { line: Some(line), ..self }
    }
}

pub(crate) fn too_large(path: &Path, limit: u64) -> FileError {
    FileError::new(path, format!("the file is larger than the limit of {} MiB", limit >> 20))
}

/// The bytes of a file, or of standard input if `path` is `-`, unless they are more than `limit`.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>, FileError> {
    let source: Box<dyn Read> = match path.to_str() {
        Some("-") => Box::new(io::stdin()),
        _ if path.metadata().is_ok_and(|file| file.len() > limit) => {
            return Err(too_large(path, limit));
        }
        _ => Box::new(File::open(path).map_err(|error| FileError::io(path, error))?),
    };
    let mut bytes = Vec::new();
    source.take(limit + 1).read_to_end(&mut bytes).map_err(|error| FileError::io(path, error))?;
    if bytes.len() as u64 > limit {
        return Err(too_large(path, limit));
    }
    Ok(bytes)
}

/// The text of a file in UTF-8 or UTF-16, with `\n` for every kind of line ending.
pub fn read(path: &Path, limit: u64) -> Result<String, FileError> {
    String::from_utf8(to_utf8(read_bytes(path, limit)?)).map_err(|error| {
        let line = line_of(error.as_bytes(), error.utf8_error().valid_up_to());
        FileError::new(path, "this is neither UTF-8 nor UTF-16; save the file as UTF-8").at(line)
    })
}

/// Converts UTF-16 to UTF-8, and drops a byte-order mark, carriage returns and a final Ctrl-Z.
/// Bytes of other encodings are left as they are.
pub fn to_utf8(bytes: Vec<u8>) -> Vec<u8> {
    let mut text = Vec::with_capacity(bytes.len());
    // Reading from memory cannot fail.
    let _ = Utf8Reader::new(&bytes[..]).read_to_end(&mut text);
    text
}

/// The line, counted from 1, that holds the byte at `offset`.
pub fn line_of(text: &[u8], offset: usize) -> usize {
    text.iter().take(offset).filter(|&&byte| byte == b'\n').count() + 1
}

/// Parses TOML. An unknown key or value gets the nearest known one as a suggestion.
pub fn parse_toml<T: DeserializeOwned>(text: &str, file: &Path) -> Result<T, FileError> {
    toml::from_str(text).map_err(|error| {
        let mut problem = with_suggestion(error.message());
        let Some(span) = error.span().filter(|span| span.end > 0) else {
            return FileError::new(file, problem);
        };
        let line = line_of(text.as_bytes(), span.start);
        let source = text.lines().nth(line - 1).unwrap_or_default();
        if let Some(odd) = source.chars().find(|c| "“”‘’„\u{a0}".contains(*c)) {
            problem += &format!(" (the line holds {odd:?}; use plain quotes and spaces)");
        }
        if let Some(name) = source
            .trim()
            .strip_prefix('[')
            .and_then(|rest| rest.split_once(']'))
            .map(|(name, _)| name.trim())
            && !name.starts_with('[')
            && problem.contains("expected a sequence")
        {
            problem =
                format!("there may be several of these, so write [[{name}]] with double brackets");
        }
        let source: String = source.trim().chars().take(80).collect();
        FileError::new(file, format!("{problem}, in `{source}`")).at(line)
    })
}

/// Parses JSON, with the same suggestions.
pub fn parse_json<T: DeserializeOwned>(text: &str, file: &Path) -> Result<T, FileError> {
    serde_json::from_str(text)
        .map_err(|error| FileError::new(file, with_suggestion(&error.to_string())))
}

/// Words a message of serde's for people: it adds the nearest name to "unknown field `a`, expected
/// one of `b`, `c`", and spells out Rust's number types.
pub fn with_suggestion(message: &str) -> String {
    if !message.starts_with("unknown ") {
        return without_type_names(message.trim());
    }
    // The names stand between backticks. The first is the unknown one.
    let mut names = message.split('`').skip(1).step_by(2);
    let Some(found) = names.next() else {
        return without_type_names(message.trim());
    };
    let message = message.replacen("unknown field", "unknown key", 1).replacen(
        "unknown variant",
        "unknown value",
        1,
    );
    match (nearest(found, names), message.split_once(", expected")) {
        (Some(name), Some((what, expected))) => {
            format!("{what}; did you mean `{name}`? Expected{expected}")
        }
        _ => message,
    }
}

/// Says in words which numbers serde expects, where it names a Rust type.
fn without_type_names(message: &str) -> String {
    let types = [("u16", " up to 65535"), ("u32", " below 2^32"), ("u64", ""), ("usize", "")];
    let mut message = message.replace("expected f64", "expected a number");
    for (name, limit) in types {
        let in_words = format!("expected a whole number{limit}");
        message = message.replace(&format!("expected {name}"), &in_words);
    }
    message
}

/// The name that is most like `found`, if any is near enough to have been meant.
pub fn nearest<'a>(found: &str, names: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let found = found.to_lowercase();
    let likeness = |name: &str| {
        strsim::jaro_winkler(&found, name) + strsim::normalized_damerau_levenshtein(&found, name)
    };
    let is_near = |name: &&str| {
        let shorter = found.len().min(name.len());
        let is_part = shorter >= 3 && (name.contains(&found) || found.contains(name));
        is_part
            || strsim::damerau_levenshtein(&found, name) <= (found.len().max(name.len()) / 3).max(1)
    };
    names.into_iter().filter(is_near).max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}
