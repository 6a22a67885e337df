//! The Goldilocks field, p = 2^64 − 2^32 + 1, and the points of owners and workers.

mod combine;

pub use p3_field::{Field, PrimeCharacteristicRing, PrimeField64};

pub use self::combine::combine;

/// An element of the field.
pub type Element = p3_goldilocks::Goldilocks;

/// The field's modulus, p.
pub const MODULUS: u64 = 0xffff_ffff_0000_0001;

/// Text that does not name a field element.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ParseElementError {
    /// The text is not a string of digits.
    #[error("{0:?} is not a decimal number")]
    NotDecimal(String),
    /// The number is p or more.
    #[error("{0} is not a field element: it must be below p = {MODULUS}")]
    TooLarge(String),
}

/// Reads a decimal number below p.
pub fn parse(text: &str) -> Result<Element, ParseElementError> {
    if text.is_empty() || !text.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(ParseElementError::NotDecimal(text.to_owned()));
    }
    match text.parse() {
        Ok(value) if value < MODULUS => Ok(Element::new(value)),
        _ => Err(ParseElementError::TooLarge(text.to_owned())),
    }
}

/// The point at which an owner's input lies (the paper's omega_k).
pub fn owner_point(owner: usize) -> Element {
    Element::from_usize(owner) + Element::ONE
}

/// The point at which a worker evaluates (the paper's alpha_n).
pub fn worker_point(worker: u32) -> Element {
    Element::new(65_536 + u64::from(worker))
}

/// Adds `factor · source` to `sum`, element by element, as far as the shorter reaches.
pub fn add_scaled(sum: &mut [Element], factor: Element, source: &[Element]) {
    for (sum, &element) in sum.iter_mut().zip(source) {
        *sum += factor * element;
    }
}

/// The value at `point` of the polynomial with these coefficients, highest power first.
pub fn horner(coefficients: impl IntoIterator<Item = Element>, point: Element) -> Element {
    let step = |value, coefficient| value * point + coefficient;
    coefficients.into_iter().fold(Element::ZERO, step)
}
