//! Results, on standard output.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use anyhow::bail;
use clap::builder::styling::AnsiColor;
use serde::{Serialize, Serializer};
use serde_json::value::RawValue;
use vers_coding::BigUint;
use vers_node::api::{VerdictInfo, VerdictKind};

use crate::exit::Usage;

/// With `--json`, standard error gets one JSON value, so the warnings wait here until the command ends.
static WARNINGS: Mutex<Vec<String>> = Mutex::new(Vec::new());

#[derive(Clone, Copy)]
pub(crate) struct Out {
    pub(crate) json: bool,
}

impl Out {
    /// Prints a result: `value` as JSON, or else `text`.
    pub(crate) fn print<T: Display>(
        self,
        value: &impl Serialize,
        text: impl FnOnce() -> T,
    ) -> anyhow::Result<()> {
        let text =
            if self.json { serde_json::to_string_pretty(value)? } else { text().to_string() };
        Ok(writeln!(io::stdout(), "{}", text.trim_end_matches('\n'))?)
    }

    /// Prints a line that only the text form has.
    pub(crate) fn say(self, text: impl Display) -> anyhow::Result<()> {
        if self.json { Ok(()) } else { Ok(writeln!(io::stdout(), "{text}")?) }
    }

    /// Tells the user of something that does not stop the command.
    pub(crate) fn warn(self, text: impl Display) {
        if self.json {
            WARNINGS.lock().unwrap_or_else(PoisonError::into_inner).push(text.to_string());
        } else {
            remark(format_args!("warning: {text}"));
        }
    }
}

pub(crate) fn take_warnings() -> Vec<String> {
    std::mem::take(&mut WARNINGS.lock().unwrap_or_else(PoisonError::into_inner))
}

/// Whether a person is there to see a question, and to answer it.
pub(crate) fn is_interactive() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

/// Asks a question whose answer is no unless the user says yes.
pub(crate) fn confirm(question: &str) -> anyhow::Result<bool> {
    write!(io::stderr(), "\n{question} [y/N] ")?;
    let mut answer = String::new();
    if io::stdin().read_line(&mut answer)? == 0 && !io::stdin().is_terminal() {
        remark("");
        bail!(Usage("there is nobody to ask; --yes signs without asking".into()));
    }
    Ok(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}

/// Prints a line on standard error, which is for everything but results.
pub(crate) fn remark(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

pub(crate) fn has_colour(is_terminal: bool) -> bool {
    is_terminal && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// A verdict in its colour, padded to `width`.
pub(crate) fn verdict(verdict: &VerdictInfo, width: usize) -> String {
    let colour = match verdict.verdict {
        VerdictKind::Accepted => AnsiColor::Green,
        VerdictKind::Rejected => AnsiColor::Red,
        VerdictKind::Equivocated | VerdictKind::Absent => AnsiColor::Yellow,
    };
    let style = if has_colour(io::stdout().is_terminal()) {
        colour.on_default()
    } else {
        Default::default()
    };
    format!("{style}{verdict:<width$}{style:#}")
}

/// Rows with their columns aligned. Control characters in a cell are blanked.
pub(crate) fn table(rows: impl IntoIterator<Item = impl IntoIterator<Item = String>>) -> String {
    let printable = |cell: String| cell.replace(char::is_control, " ");
    let rows: Vec<Vec<_>> =
        rows.into_iter().map(|row| row.into_iter().map(printable).collect()).collect();
    let width = |column| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell: &String| cell.chars().count())
            .max()
    };
    let widths: Vec<_> = (0..).map_while(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).map(|(cell, &width)| format!("{cell:<width$}  "));
        cells.collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// One row of a [`table`], from anything that displays.
macro_rules! row {
    ($($cell:expr),* $(,)?) => { [$($cell.to_string()),*] };
}
pub(crate) use row;

/// The items with commas between them, or `none`.
pub(crate) fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    if items.is_empty() { "none".into() } else { items.join(", ") }
}

/// `1 shard`, or `3 shards`.
pub(crate) fn count(number: impl Display, noun: &str) -> String {
    let number = number.to_string();
    format!("{number} {noun}{}", if number == "1" { "" } else { "s" })
}

pub(crate) fn or_dash(value: Option<impl Display>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

pub(crate) fn bytes(count: u64) -> impl Display {
    indicatif::BinaryBytes(count)
}

/// A path as it can be pasted into a shell.
pub(crate) fn quoted(path: &Path) -> String {
    let text = path.display().to_string();
    let is_plain = text.chars().all(|c| c.is_alphanumeric() || "/._-+".contains(c));
    if is_plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

/// For `#[serde(serialize_with)]`: a count of any size, as a JSON number.
pub(crate) fn big_number<S: Serializer>(
    number: &BigUint,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    RawValue::from_string(number.to_string())
        .map_err(serde::ser::Error::custom)?
        .serialize(serializer)
}
