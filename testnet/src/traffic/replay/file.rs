//! The transfers in a replay file.

use std::collections::HashMap;
use std::path::Path;

use num_bigint::BigUint;
use serde::Serialize;
use vers_chain::NUMBER_LIMIT;
use vers_node::home::sheet::{Cell, SheetStream};
use vers_node::home::text::FileError;

use super::meaning::{Outcomes, Tokens};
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
    /// Replay only the rows of the token with this address or symbol.
    pub token: Option<String>,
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
    /// They are of another token than the one that was asked for.
    #[serde(skip_serializing_if = "is_zero")]
    pub other_token: u64,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl Skipped {
    /// All of them.
    pub fn total(&self) -> u64 {
        self.failed
            + self.no_sender
            + self.no_receiver
            + self.no_value
            + self.zero
            + self.other_token
    }
}

/// A file's transfers, scaled to fit a chain.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Transfers {
    /// Every address in a row that is not skipped, in order of appearance.
    pub(super) addresses: Vec<String>,
    pub(super) rows: Vec<Row>,
    pub(super) skipped: Skipped,
    doubts: Vec<String>,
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
        let mut transfers = Self {
            addresses: Vec::new(),
            rows: Vec::new(),
            skipped: Skipped::default(),
            doubts: Vec::new(),
        };
        let rows = read_rows(path, columns, scale, &mut transfers)?;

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

    /// Whether no row is left to replay.
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// What the user should know of columns that could have been read in another way, in words.
    pub fn doubts(&self) -> &[String] {
        &self.doubts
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

/// The sender, the receiver and the value of each row that took place and has all three. It adds to the skipped rows and
/// the doubts of `transfers`.
fn read_rows(
    path: &Path,
    columns: &Columns,
    scale: &BigUint,
    transfers: &mut Transfers,
) -> Result<Vec<(String, String, BigUint)>, FileError> {
    let sheet = open(path, columns)?;
    let mut outcomes = Outcomes::new(sheet.has_column(ERROR_CODE));
    let mut tokens = Tokens::new(columns.token.as_deref());
    let mut values = Values::new(scale, columns.decimals);
    let mut rows = Vec::new();
    let skipped = &mut transfers.skipped;
    sheet.try_for_each(|row| {
        let [from, to, value, incoming, outgoing, status, receipt_status, error, code, token @ ..] =
            row;
        let mut cells =
            if sheet.has_column(VALUE) { vec![value] } else { vec![incoming, outgoing] };
        cells.retain(|cell| !cell.is_null());
        if !tokens.is_wanted(&token) {
            skipped.other_token += 1;
        } else if outcomes.has_failed([status, receipt_status, error, code]) {
            skipped.failed += 1;
        } else if from.is_null() {
            skipped.no_sender += 1;
        } else if to.is_null() {
            skipped.no_receiver += 1;
        } else if cells.is_empty() {
            skipped.no_value += 1;
        } else {
            tokens.note(&token);
            rows.push((address(&from)?, address(&to)?, one_value(&cells, &mut values)?));
        }
        Ok(())
    })?;
    transfers.doubts.extend(outcomes.doubt().into_iter().chain(tokens.doubt()));
    Ok(rows)
}

/// The places of some columns among those that [`open`] looks for.
const VALUE: usize = 2;
const INCOMING: usize = 3;
const OUTGOING: usize = 4;
const ERROR_CODE: usize = 8;

fn open(path: &Path, columns: &Columns) -> Result<SheetStream<16>, FileError> {
    fn names<'a>(given: &'a Option<String>, usual: &[&'a str]) -> Vec<&'a str> {
        given.as_deref().map_or(usual.to_vec(), |name| vec![name])
    }
    let from = names(&columns.from, &["from", "from_address", "sender"]);
    let value = names(&columns.value, &["value", "amount"]);
    let flags = ["--from-column", "--to-column", "--value-column"].map(Some);
    let open_with = |usual_to: &[&str]| {
        let to = names(&columns.to, usual_to);
        let wanted: [&[&str]; 16] = [
            &from,
            &to,
            &value,
            &["value_in", "value_in("],
            &["value_out", "value_out("],
            &["status"],
            &["receipt_status"],
            &["error"],
            &["errcode"],
            &["token_address"],
            &["contract_address"],
            &["token_symbol"],
            &["token"],
            &["symbol"],
            &["currency"],
            &["asset"],
        ];
        SheetStream::open(path, wanted, &flags).or_else(|error| {
            let has_pair = |sheet: &SheetStream<16>| {
                columns.value.is_none()
                    && sheet.has_column(INCOMING)
                    && sheet.has_column(OUTGOING)
                    && !sheet.has_column(VALUE)
            };
            SheetStream::open(path, wanted, &flags[..VALUE]).ok().filter(has_pair).ok_or(error)
        })
    };
    // Etherscan's exports of internal transfers have the last name.
    open_with(&["to", "to_address", "receiver"])
        .or_else(|error| open_with(&["txto"]).map_err(|_| error))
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
