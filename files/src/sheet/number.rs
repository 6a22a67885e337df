//! Numbers as people, spreadsheets and exporters write them.

use std::collections::BTreeSet;

const THOUSANDS_MARKS: &str = ",. '_\u{a0}\u{202f}’";
pub(super) const DECIMAL_MARKS: [char; 2] = ['.', ','];

pub(super) const NO_NUMBER: &str = "expected a whole number that is not negative";

/// How a [`Number`] was written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notation {
    /// As `1,500` or `2.25`.
    Plain,
    /// As `1.5E+18`, which may have been rounded.
    Exponent,
    /// As `0x1f`. Its digits are hex.
    Hex,
}

/// A number that is not negative: its digits times ten to its exponent.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Number {
    /// The digits, without marks. A plain number has no zeros at the end of its fraction.
    pub digits: String,
    /// The power of ten that the last digit stands for.
    pub exponent: i64,
    /// How it was written.
    pub notation: Notation,
    /// The word after it, as in `0.05 ETH`.
    pub unit: Option<String>,
}

impl Number {
    /// `decimal_mark` is that of its column, if that is known.
    pub(super) fn parse(text: &str, decimal_mark: Option<char>) -> Result<Self, &'static str> {
        let (text, unit) = split_unit(text);
        let number = |digits: String, exponent, notation| {
            Ok(Self { digits, exponent, notation, unit: unit.map(str::to_owned) })
        };
        if let Some(hex) = text.strip_prefix("0x").or(text.strip_prefix("0X"))
            && !hex.is_empty()
            && hex.bytes().all(|byte| byte.is_ascii_hexdigit())
        {
            return number(hex.to_owned(), 0, Notation::Hex);
        }
        if let Some((mantissa, power)) = text.split_once(['e', 'E']) {
            let (whole, fraction) = mantissa.split_once(DECIMAL_MARKS).unwrap_or((mantissa, ""));
            if decimal_mark.is_some_and(|mark| !fraction.is_empty() && !mantissa.contains(mark)) {
                return Err("its mark is not the decimal mark of the other values");
            }
            let digits = format!("{whole}{fraction}");
            let power: i16 = power.parse().ok().filter(|_| is_digits(&digits)).ok_or(NO_NUMBER)?;
            return number(digits, i64::from(power) - fraction.len() as i64, Notation::Exponent);
        }
        match (whole_number(text, None), decimal_number(text)) {
            (Some(_), Some(_)) if decimal_mark.is_none() => {
                Err("its mark could set apart thousands or decimals; write digits only")
            }
            (Some(digits), Some(decimal)) if decimal_mark != Some(decimal.mark) => {
                number(digits, 0, Notation::Plain)
            }
            (Some(digits), None) => number(digits, 0, Notation::Plain),
            (_, Some(Decimal { whole, fraction, .. })) => {
                let fraction = fraction.trim_end_matches('0');
                number(whole + fraction, -(fraction.len() as i64), Notation::Plain)
            }
            (None, None) => Err(NO_NUMBER),
        }
    }
}

/// The number without its plus sign, and any word after it.
fn split_unit(text: &str) -> (&str, Option<&str>) {
    let text = text.strip_prefix('+').unwrap_or(text);
    match text.rsplit_once(char::is_whitespace) {
        Some((number, unit)) if unit.chars().all(char::is_alphabetic) => {
            (number.trim_end(), Some(unit))
        }
        _ => (text, None),
    }
}

/// The decimal marks that a column's values have shown. "1.5" shows its mark, and "1,000,000" the other one.
#[derive(Default)]
pub(super) struct ShownMarks(BTreeSet<char>);

impl ShownMarks {
    pub(super) fn note(&mut self, value: &str) {
        if !value.contains(DECIMAL_MARKS) {
            return;
        }
        let (text, _) = split_unit(value);
        match (whole_number(text, None), decimal_number(text)) {
            (Some(_), None) => {
                self.0.extend(DECIMAL_MARKS.into_iter().filter(|&mark| !text.contains(mark)))
            }
            (None, Some(decimal)) => self.0.extend([decimal.mark]),
            _ => {}
        }
    }

    /// The column's decimal mark, if its values agree on one.
    pub(super) fn only(mut self) -> Option<char> {
        self.0.pop_first().filter(|_| self.0.is_empty())
    }
}

/// A number that is written with a decimal mark.
struct Decimal<'a> {
    whole: String,
    mark: char,
    fraction: &'a str,
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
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
fn decimal_number(text: &str) -> Option<Decimal<'_>> {
    for mark in DECIMAL_MARKS {
        if let Some((before, after)) = text.rsplit_once(mark)
            && is_digits(after)
            && let Some(whole) = whole_number(before, Some(mark))
        {
            return Some(Decimal { whole, mark, fraction: after });
        }
    }
    None
}
