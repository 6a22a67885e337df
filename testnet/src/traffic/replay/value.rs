//! A row's value in the smallest unit.

use num_bigint::BigUint;
use vers_node::home::sheet::{Cell, Notation, Number};
use vers_node::home::text::FileError;

/// The most digits in a value. 2^256 has 78.
const MAX_DIGITS: usize = 200;

/// A spreadsheet that rounds shows at least three digits. Fewer are a round amount, whose zeros are good
/// for as many digits as a spreadsheet holds.
const ROUNDED_DIGITS: usize = 3;
const HELD_DIGITS: usize = 15;

/// Words that make a value another multiple of the coin than its neighbours are.
const MULTIPLES: [&str; 7] = ["wei", "gwei", "k", "m", "mn", "b", "bn"];

fn ten_to(power: i64) -> BigUint {
    BigUint::from(10u8).pow(power.max(0) as u32)
}

/// Reads the values of one file.
pub(super) struct Values<'a> {
    scale: &'a BigUint,
    decimals: Option<u8>,
    /// The first unit that a value has named.
    unit: Option<String>,
}

impl<'a> Values<'a> {
    pub(super) fn new(scale: &'a BigUint, decimals: Option<u8>) -> Self {
        Self { scale, decimals, unit: None }
    }

    pub(super) fn read(&mut self, cell: &Cell) -> Result<BigUint, FileError> {
        let number = cell.number()?;
        self.check_unit(&number, cell)?;
        let power = number.exponent + i64::from(self.decimals.unwrap_or(0));
        let radix = if number.notation == Notation::Hex { 16 } else { 10 };
        let fits = number.digits.len() as u64 + power.unsigned_abs() <= MAX_DIGITS as u64;
        let digits = fits.then(|| BigUint::parse_bytes(number.digits.as_bytes(), radix)).flatten();
        let digits =
            digits.ok_or_else(|| cell.error(format!("expected at most {MAX_DIGITS} digits")))?;
        if &digits % ten_to(-power) != BigUint::ZERO {
            return Err(cell.error(match self.decimals {
                None => "it has a fraction; give the coin's --decimals, such as 18 for ETH".into(),
                Some(decimals) => format!("it has more than the {decimals} decimals of --decimals"),
            }));
        }
        if number.notation == Notation::Exponent && digits != BigUint::ZERO {
            let shown = number.digits.trim_start_matches('0').len();
            let zeros = if shown < ROUNDED_DIGITS { HELD_DIGITS - shown } else { 0 };
            let step = ten_to(power - zeros as i64);
            if step > *self.scale {
                return Err(cell.error(format!("a spreadsheet may have rounded it, and lost digits that this scale keeps; export all its digits, or use --scale {step}")));
            }
        }
        Ok(digits * ten_to(power) / ten_to(-power))
    }

    fn check_unit(&mut self, number: &Number, cell: &Cell) -> Result<(), FileError> {
        let Some(unit) = &number.unit else { return Ok(()) };
        if MULTIPLES.iter().any(|word| unit.eq_ignore_ascii_case(word)) {
            return Err(
                cell.error("write it in whole coins or in the smallest unit, without that word")
            );
        }
        if self.decimals.is_none() {
            return Err(
                cell.error("it names a unit; give that one's --decimals, such as 18 for ETH")
            );
        }
        let first = self.unit.get_or_insert_with(|| unit.clone());
        if !first.eq_ignore_ascii_case(unit) {
            return Err(
                cell.error(format!("an earlier value is in {first}; keep the rows of one unit"))
            );
        }
        Ok(())
    }
}
