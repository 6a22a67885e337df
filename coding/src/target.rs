//! Target functions: what the owners want computed.

use crate::field::Element;

/// A vector-valued polynomial, the paper's f.
///
/// # Laws
/// - Every lane of `evaluate` is a polynomial in the input's elements, of total degree at most
///   `degree()`. A target that branches on its input breaks this, and its results do not decode.
/// - Inputs of one length give results of one length.
pub trait Target {
    /// A bound on the total degree, d.
    fn degree(&self) -> u32;

    /// f(input), one element per lane.
    fn evaluate(&self, input: &[Element]) -> Vec<Element>;
}

/// The target made by [`from_fn`].
#[derive(Debug, Clone, Copy)]
pub struct FromFn<F> {
    degree: u32,
    function: F,
}

/// A target from a closure, which must be a polynomial of at most this degree.
pub fn from_fn<F: Fn(&[Element]) -> Vec<Element>>(degree: u32, function: F) -> FromFn<F> {
    FromFn { degree, function }
}

impl<F: Fn(&[Element]) -> Vec<Element>> Target for FromFn<F> {
    fn degree(&self) -> u32 {
        self.degree
    }

    fn evaluate(&self, input: &[Element]) -> Vec<Element> {
        (self.function)(input)
    }
}
