//! One key of a scenario file, and the values that a sweep gives it.

use std::collections::BTreeMap;
use std::str::FromStr;

use toml::{Table, Value};

use super::MAX_COMBINATIONS;

/// A key and its values, written as `network.nodes=7-15` or `attack.0.versions=2,3`.
///
/// The key is a path in the file, in which a number picks one of a list of tables. Each value is written as in TOML, but a
/// word needs no quotes, and `7-15` stands for those whole numbers. `8-32:4` takes every fourth.
#[derive(Debug, Clone)]
pub struct Axis {
    pub(super) key: String,
    pub(super) values: Vec<Value>,
}

/// Text that is no [`Axis`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct AxisError(String);

/// The parts of a list, of which each may have commas within brackets or quotes.
fn split(text: &str) -> impl Iterator<Item = &str> {
    let (mut depth, mut is_quoted) = (0, false);
    text.split(move |c| {
        match c {
            '"' => is_quoted = !is_quoted,
            '[' | '{' if !is_quoted => depth += 1,
            ']' | '}' if !is_quoted => depth -= 1,
            _ => {}
        }
        c == ',' && depth == 0 && !is_quoted
    })
}

/// The first number, the last and the step, if the text is a range.
fn range(text: &str) -> Option<(u32, u32, usize)> {
    let (span, step) = text.split_once(':').unwrap_or((text, "1"));
    let (first, last) = span.split_once(['-', '–'])?;
    Some((first.trim().parse().ok()?, last.trim().parse().ok()?, step.trim().parse().ok()?))
}

fn values(text: &str) -> Result<Vec<Value>, AxisError> {
    if let Some((first, last, step)) = range(text) {
        if first > last || step == 0 {
            return Err(AxisError(format!("{text} is no rising range, such as 7-15 or 8-32:4")));
        }
        let numbers = (first..=last).step_by(step).take(MAX_COMBINATIONS + 1);
        return Ok(numbers.map(|number| Value::Integer(number.into())).collect());
    }
    let is_word = !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || "-_".contains(c));
    let in_toml = toml::from_str::<BTreeMap<String, Value>>(&format!("value = {text}"));
    match in_toml.ok().and_then(|mut table| table.remove("value")) {
        Some(value) => Ok(vec![value]),
        None if is_word => Ok(vec![text.into()]),
        None => Err(AxisError(format!("{text:?} is no number, range, word or value of TOML"))),
    }
}

impl FromStr for Axis {
    type Err = AxisError;

    fn from_str(text: &str) -> Result<Self, AxisError> {
        let parts = text
            .split_once('=')
            .filter(|(key, _)| key.split('.').all(|part| !part.trim().is_empty()));
        let (key, list) =
            parts.ok_or(AxisError("expected KEY=VALUES, such as network.nodes=7-15".into()))?;
        let lists = split(list).map(|part| values(part.trim())).collect::<Result<Vec<_>, _>>()?;
        Ok(Self { key: key.trim().to_owned(), values: lists.concat() })
    }
}

impl Axis {
    /// Gives the key this value in a file, making the tables on the way if need be.
    pub(super) fn set(&self, file: &mut Value, value: &Value) -> Result<(), String> {
        let mut place = file;
        let mut path = String::new();
        for part in self.key.split('.') {
            place = match (place, part.parse::<usize>()) {
                (Value::Table(table), Err(_)) => table.entry(part).or_insert(Table::new().into()),
                (Value::Array(list), index) => {
                    let count = list.len();
                    let problem = || {
                        format!(
                            "{}: {path} is a list of {count}, so a number below {count} must follow",
                            self.key
                        )
                    };
                    index.ok().and_then(|index| list.get_mut(index)).ok_or_else(problem)?
                }
                _ => return Err(format!("{}: the file has no {path}.{part}", self.key)),
            };
            path = if path.is_empty() { part.to_owned() } else { format!("{path}.{part}") };
        }
        *place = value.clone();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_numbers_ranges_words_and_lists() {
        let axis: Axis = r#"a.b=1-2, 8-16:4,0.5,true,other-tag,[0, 1],"2-3,5""#.parse().unwrap();
        let expected = r#"[1, 2, 8, 12, 16, 0.5, true, "other-tag", [0, 1], "2-3,5"]"#;
        assert_eq!(Value::Array(axis.values).to_string(), expected);
        for bad in ["a", "=1", "a..b=1", "a=", "a=1,", "a=3-1", "a=1-3:0", "a=[1"] {
            assert!(bad.parse::<Axis>().is_err(), "{bad}");
        }
    }
}
