//! The transfers in a replay file.

use std::collections::HashMap;
use std::path::Path;

use num_bigint::BigUint;
use serde::Serialize;
use vers_chain::NUMBER_LIMIT;
use vers_node::home::sheet::{Cell, SheetStream};
use vers_node::home::text::FileError;

use super::value::Values;

/// The names of a file's columns where they are not the usual ones, and the unit of its values.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Columns {
    /// Instead of `from`, `from_address` or `sender`.
    pub from: Option<String>,
    /// Instead of `to`, `to_address` or `receiver`.
    pub to: Option<String>,
    /// Instead of `value` or `amount`.
    pub value: Option<String>,
    /// If the values are in whole coins, how many decimals a coin has.
    pub decimals: Option<u8>,
}

/// The rows of a file that are not replayed, by cause.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Skipped {
    /// The file says that they failed.
    pub failed: u64,
    /// They have no sender, as a reward has not.
    pub no_sender: u64,
    /// They have no receiver, as the creation of a contract has not.
    pub no_receiver: u64,
    /// They have no value.
    pub no_value: u64,
    /// Their value comes to 0.
    pub zero: u64,
}

impl Skipped {
    /// All of them.
    pub fn total(&self) -> u64 {
        self.failed + self.no_sender + self.no_receiver + self.no_value + self.zero
    }
}

/// A file's transfers, scaled to fit a chain.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Transfers {
    /// Every address in a row that is not skipped, in order of appearance.
    pub(super) addresses: Vec<String>,
    pub(super) rows: Vec<Row>,
    pub(super) skipped: Skipped,
}

/// One transfer. Its sender and receiver are places in [`Transfers::addresses`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Row {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) amount: u64,
}

impl Transfers {
    /// Reads a file. Each value is divided by `scale`, rounding down, and skipped if it comes to 0.
    pub fn read(path: &Path, columns: &Columns, scale: &BigUint) -> Result<Self, FileError> {
        if *scale == BigUint::ZERO {
            return Err(FileError::new(path, "the scale is 0, expected 1 or more"));
        }
        let mut skipped = Skipped::default();
        let rows = read_rows(path, columns, scale, &mut skipped)?;

        let total = |scale: &BigUint| rows.iter().map(|(.., value)| value / scale).sum::<BigUint>();
        let fits = |scale: &BigUint| total(scale) < NUMBER_LIMIT.into();
        if !fits(scale) {
            let fitting = (1..)
                .map(|power| BigUint::from(10u8).pow(power))
                .find(|larger| larger > scale && fits(larger))
                .unwrap_or_default();
            let problem = format!(
                "at scale {scale} the values add up to {}, \
                 and the supply must be below 2^63; use --scale {fitting}",
                total(scale)
            );
            return Err(FileError::new(path, problem));
        }

        let mut transfers = Self { addresses: Vec::new(), rows: Vec::new(), skipped };
        let mut places = HashMap::new();
        for (from, to, value) in rows {
            let Ok(amount @ 1..) = u64::try_from(value / scale) else {
                transfers.skipped.zero += 1;
                continue;
            };
            let from = transfers.place_of(from, &mut places);
            let to = transfers.place_of(to, &mut places);
            transfers.rows.push(Row { from, to, amount });
        }
        Ok(transfers)
    }

    /// The rows that are left out.
    pub fn skipped(&self) -> Skipped {
        self.skipped
    }

    /// The place of an address in `addresses`, to which it is added if it is new.
    fn place_of(&mut self, address: String, places: &mut HashMap<String, usize>) -> usize {
        if let Some(&place) = places.get(&address) {
            return place;
        }
        let place = self.addresses.len();
        self.addresses.push(address.clone());
        places.insert(address, place);
        place
    }
}

/// The sender, the receiver and the value of each row that took place and has all three.
fn read_rows(
    path: &Path,
    columns: &Columns,
    scale: &BigUint,
    skipped: &mut Skipped,
) -> Result<Vec<(String, String, BigUint)>, FileError> {
    fn names<'a>(given: &'a Option<String>, usual: &[&'a str]) -> Vec<&'a str> {
        given.as_deref().map_or(usual.to_vec(), |name| vec![name])
    }
    let from = names(&columns.from, &["from", "from_address", "sender"]);
    let to = names(&columns.to, &["to", "to_address", "receiver"]);
    let value = names(&columns.value, &["value", "amount"]);
    let wanted: [&[&str]; 9] = [
        &from,
        &to,
        &value,
        &["value_in", "value_in("],
        &["value_out", "value_out("],
        &["status"],
        &["receipt_status"],
        &["error"],
        &["errcode"],
    ];
    let flags = ["--from-column", "--to-column", "--value-column"].map(Some);
    let mut sheet = SheetStream::open(path, wanted, &flags);
    if sheet.is_err() && columns.value.is_none() {
        let has_pair = |sheet: &SheetStream<9>| {
            sheet.has_column(3) && sheet.has_column(4) && !sheet.has_column(2)
        };
        sheet =
            SheetStream::open(path, wanted, &flags[..2]).ok().filter(has_pair).map_or(sheet, Ok);
    }

    let mut values = Values::new(scale, columns.decimals);
    let mut rows = Vec::new();
    let sheet = sheet?;
    sheet.try_for_each(|row| {
        let [from, to, value, incoming, outgoing, status, receipt_status, error, code] = row;
        let mut cells = if sheet.has_column(2) { vec![value] } else { vec![incoming, outgoing] };
        cells.retain(|cell| !cell.is_null());
        if says_failed(&status)
            || says_failed(&receipt_status)
            || is_error(&error)
            || is_error(&code)
        {
            skipped.failed += 1;
        } else if from.is_null() {
            skipped.no_sender += 1;
        } else if to.is_null() {
            skipped.no_receiver += 1;
        } else if cells.is_empty() {
            skipped.no_value += 1;
        } else {
            rows.push((address(&from)?, address(&to)?, one_value(&cells, &mut values)?));
        }
        Ok(())
    })?;
    Ok(rows)
}

fn says_failed(status: &Cell) -> bool {
    let text = status.text().unwrap_or_default().to_lowercase();
    ["0", "0.0", "0x0", "false"].contains(&text.as_str())
        || ["error", "fail", "revert"].iter().any(|word| text.starts_with(word))
}

fn is_error(error: &Cell) -> bool {
    !error.is_null()
        && !error.text().is_ok_and(|text| text == "0" || text.eq_ignore_ascii_case("false"))
}

/// The one value among these that is not zero. A transfer to oneself may have it twice.
fn one_value(cells: &[Cell], values: &mut Values) -> Result<BigUint, FileError> {
    let mut found = BigUint::ZERO;
    for cell in cells {
        let value = values.read(cell)?;
        if found != BigUint::ZERO && value != BigUint::ZERO && value != found {
            return Err(cell.error("the row has another value coming in; keep one of the two"));
        }
        found = found.max(value);
    }
    Ok(found)
}

/// Hex ignores case. Any other address is a name, and is taken as it is.
fn address(cell: &Cell) -> Result<String, FileError> {
    let text = cell.text()?;
    let prefixed = text.strip_prefix("0x").or(text.strip_prefix("0X"));
    // Without the prefix, a short word such as "Abe" is more likely a name.
    let digits = prefixed.or(Some(text).filter(|text| text.len() >= 16));
    Ok(if digits.is_some_and(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit())) {
        text.to_lowercase()
    } else {
        text.to_owned()
    })
}
