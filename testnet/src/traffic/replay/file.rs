//! The transfers in a replay file.

use std::collections::HashMap;
use std::path::Path;

use num_bigint::BigUint;
use vers_chain::NUMBER_LIMIT;
use vers_node::home::sheet::{Cell, Sheet};
use vers_node::home::text::FileError;

/// The most digits in a value. 2^256 has 78.
const MAX_DIGITS: usize = 200;

/// The names of a file's columns, where they are not the usual ones.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Columns {
    /// Instead of `from`, `from_address` or `sender`.
    pub from: Option<String>,
    /// Instead of `to`, `to_address` or `receiver`.
    pub to: Option<String>,
    /// Instead of `value` or `amount`.
    pub value: Option<String>,
}

/// A file's transfers, scaled to fit a chain.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Transfers {
    /// Every address in a row that is not skipped, in order of appearance.
    pub(super) addresses: Vec<String>,
    pub(super) rows: Vec<Row>,
    pub(super) skipped: u64,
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
        fn names<'a>(given: &'a Option<String>, usual: &[&'a str]) -> Vec<&'a str> {
            given.as_deref().map_or(usual.to_vec(), |name| vec![name])
        }
        let from = names(&columns.from, &["from", "from_address", "sender"]);
        let to = names(&columns.to, &["to", "to_address", "receiver"]);
        let sheet = Sheet::read(path, [&from, &to, &names(&columns.value, &["value", "amount"])])?;
        let rows = sheet
            .rows()
            .map(|[from, to, value]| Ok((address(&from)?, address(&to)?, number(&value)?)));
        let rows: Vec<(String, String, BigUint)> = rows.collect::<Result<_, FileError>>()?;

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

        let mut transfers = Self { addresses: Vec::new(), rows: Vec::new(), skipped: 0 };
        let mut places = HashMap::new();
        for (from, to, value) in rows {
            let Ok(amount @ 1..) = u64::try_from(value / scale) else {
                transfers.skipped += 1;
                continue;
            };
            let from = transfers.place_of(from, &mut places);
            let to = transfers.place_of(to, &mut places);
            transfers.rows.push(Row { from, to, amount });
        }
        Ok(transfers)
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

fn number(cell: &Cell) -> Result<BigUint, FileError> {
    let digits = cell.digits()?;
    let number = (digits.len() <= MAX_DIGITS).then(|| digits.parse().ok()).flatten();
    number.ok_or_else(|| cell.error(format!("expected at most {MAX_DIGITS} digits")))
}
