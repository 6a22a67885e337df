//! Unique decoding of an interleaved Reed-Solomon word, in which a position is one error
//! however many of its lanes are wrong.
//!
//! A guess is cheap to test: interpolate through D+1 positions and count the positions that
//! disagree. The first guess takes the first D+1, which settles a clean word. Otherwise the
//! errors are located once, on a mix of all lanes, and the next guess avoids them. Errors that
//! were crafted to cancel in the mix show up in that test, and are then located in a lane that
//! has them. The answer is therefore exact, and needs no randomness.

use crate::field::{self, Element, Field, PrimeCharacteristicRing};
use crate::interpolate::Basis;

/// Lanes are mixed with powers of this. Any constant is correct; a large one keeps accidental
/// cancellation, which costs a further pass, rare.
const MIX: Element = Element::new(0x9e37_79b9_7f4a_7c15);

/// One position of a word: a worker's point and its result.
#[derive(Clone, Copy)]
pub(crate) struct Symbol<'a> {
    pub(crate) point: Element,
    pub(crate) result: &'a [Element],
}

/// A decoded word.
pub(crate) struct Corrected {
    pub(crate) polynomial: Polynomial,
    /// The positions that are off the polynomial, in order.
    pub(crate) errors: Vec<usize>,
}

/// A vector of polynomials, one per lane, held as its values at D+1 points.
#[derive(Debug, Clone)]
pub(crate) struct Polynomial {
    basis: Basis,
    lanes: usize,
    values: Vec<Element>,
}

impl Polynomial {
    fn through<'a>(symbols: impl Iterator<Item = Symbol<'a>>, lanes: usize) -> Self {
        let mut points = Vec::new();
        let mut values = Vec::new();
        for Symbol { point, result } in symbols {
            points.push(point);
            values.extend_from_slice(result);
        }
        Self { basis: Basis::new(points), lanes, values }
    }

    /// Every lane's value at `point`, from one set of Lagrange coefficients.
    pub(crate) fn at(&self, point: Element) -> Vec<Element> {
        let mut sum = vec![Element::ZERO; self.lanes];
        for (factor, values) in self.basis.at(point).into_iter().zip(self.values.chunks(self.lanes))
        {
            field::add_scaled(&mut sum, factor, values);
        }
        sum
    }
}

/// The polynomial of this degree that disagrees with fewer than (n − degree)/2 positions, and
/// those positions, if there is one.
///
/// `word` has more than `degree` positions, at distinct points and with equally many lanes.
pub(crate) fn decode(word: &[Symbol<'_>], degree: usize) -> Option<Corrected> {
    let lanes = word.first()?.result.len();
    let radius = (word.len() - degree - 1) / 2;
    let mut suspect = vec![false; word.len()];
    let mut locator = None;
    loop {
        let trusted = || (0..word.len()).filter(|&i| !suspect[i]);
        let guess = Polynomial::through(trusted().take(degree + 1).map(|i| word[i]), lanes);
        let first_wrong_lane = |i: usize| {
            let Symbol { point, result } = word[i];
            guess.at(point).iter().zip(result).position(|(a, b)| a != b)
        };

        // A suspect was found wrong in one lane or in the mix, so it counts as an error without
        // being tested again.
        let mut errors: Vec<usize> = (0..word.len()).filter(|&i| suspect[i]).collect();
        let mut wrong_lane = None;
        for i in trusted().skip(degree + 1) {
            if let Some(lane) = first_wrong_lane(i) {
                errors.push(i);
                wrong_lane = Some(lane);
                if errors.len() > radius {
                    break;
                }
            }
        }
        if errors.len() <= radius {
            errors.sort_unstable();
            return Some(Corrected { polynomial: guess, errors });
        }

        let wrong_lane = wrong_lane?;
        let one_lane = |result: &[Element]| match locator {
            None => field::horner(result.iter().copied(), MIX),
            Some(_) => result[wrong_lane],
        };
        let values: Vec<Element> = word.iter().map(|symbol| one_lane(symbol.result)).collect();
        let basis = locator
            .get_or_insert_with(|| Basis::new(word.iter().map(|symbol| symbol.point).collect()));
        for i in locate(basis, &values, degree)? {
            suspect[i] = true;
        }
        if suspect.iter().filter(|&&suspect| suspect).count() > radius {
            return None;
        }
    }
}

/// The error positions of a one-lane word, if it is within the unique decoding radius.
fn locate(basis: &Basis, values: &[Element], degree: usize) -> Option<Vec<usize>> {
    let points = basis.points();
    // Σ_i w_i·y_i·x_i^j vanishes on codewords for j < n − degree − 1.
    let mut terms: Vec<Element> =
        basis.weights().iter().zip(values).map(|(&w, &y)| w * y).collect();
    let mut syndromes: Vec<Element> = Vec::with_capacity(points.len() - degree - 1);
    for _ in degree + 1..points.len() {
        syndromes.push(terms.iter().copied().sum());
        for (term, &x) in terms.iter_mut().zip(points) {
            *term *= x;
        }
    }

    let recurrence = berlekamp_massey(&syndromes);
    let count = recurrence.len() - 1;
    if 2 * count > syndromes.len() {
        return None;
    }
    let is_root = |&i: &usize| field::horner(recurrence.iter().copied(), points[i]).is_zero();
    let errors: Vec<usize> = (0..points.len()).filter(is_root).collect();
    (errors.len() == count).then_some(errors)
}

/// The shortest c, with c_0 = 1, such that Σ_i c_i·s_(n−i) = 0 wherever the sum is defined.
fn berlekamp_massey(sequence: &[Element]) -> Vec<Element> {
    let mut current = vec![Element::ONE];
    let mut previous = vec![Element::ONE];
    let mut previous_inverse = Element::ONE;
    let mut shift = 1;
    for n in 0..sequence.len() {
        let products = current.iter().zip(sequence[..=n].iter().rev()).map(|(&c, &s)| c * s);
        let discrepancy: Element = products.sum();
        if discrepancy.is_zero() {
            shift += 1;
            continue;
        }
        let length = current.len() - 1;
        let replaced = (2 * length <= n).then(|| current.clone());
        if replaced.is_some() {
            current.resize(n + 2 - length, Element::ZERO);
        }
        field::add_scaled(&mut current[shift..], -discrepancy * previous_inverse, &previous);
        shift += 1;
        if let Some(replaced) = replaced {
            previous = replaced;
            previous_inverse = discrepancy.inverse();
            shift = 1;
        }
    }
    current
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn errors_that_cancel_in_the_mix_are_still_found() {
        let line = |x: Element| vec![x + Element::ONE, x.double()];
        let points: Vec<Element> = (0..6).map(field::worker_point).collect();
        let mut results: Vec<_> = points.iter().map(|&x| line(x)).collect();
        for liar in [0, 3] {
            results[liar][0] += Element::ONE;
            results[liar][1] -= MIX;
        }
        let word: Vec<_> =
            points.iter().zip(&results).map(|(&point, result)| Symbol { point, result }).collect();

        let Corrected { polynomial, errors } = decode(&word, 1).unwrap();
        assert_eq!(errors, [0, 3]);
        assert_eq!(polynomial.at(Element::TWO), line(Element::TWO));
    }
}
