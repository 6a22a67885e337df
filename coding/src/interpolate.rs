//! Lagrange bases in barycentric form.

use crate::field::{Element, PrimeCharacteristicRing};

/// The Lagrange basis over a set of distinct points.
///
/// Building it costs n² multiplications, and each use 4n with no inversion.
#[derive(Debug, Clone)]
pub(crate) struct Basis {
    points: Vec<Element>,
    weights: Vec<Element>,
}

impl Basis {
    pub(crate) fn new(points: Vec<Element>) -> Self {
        // Column by column, so that the n products are independent and pipeline well.
        let mut products = vec![Element::ONE; points.len()];
        for (j, &other) in points.iter().enumerate() {
            for (i, (product, &point)) in products.iter_mut().zip(&points).enumerate() {
                if i != j {
                    *product *= point - other;
                }
            }
        }
        let weights = p3_field::batch_multiplicative_inverse(&products);
        Self { points, weights }
    }

    pub(crate) fn points(&self) -> &[Element] {
        &self.points
    }

    /// For each point x_i, the inverse of the product of x_i − x_j over the other points.
    pub(crate) fn weights(&self) -> &[Element] {
        &self.weights
    }

    /// Every basis polynomial's value at `point`, which may be one of the basis's own.
    pub(crate) fn at(&self, point: Element) -> Vec<Element> {
        let mut values = self.weights.clone();
        let mut before = Element::ONE;
        for (value, &x) in values.iter_mut().zip(&self.points) {
            *value *= before;
            before *= point - x;
        }
        let mut after = Element::ONE;
        for (value, &x) in values.iter_mut().zip(&self.points).rev() {
            *value *= after;
            after *= point - x;
        }
        values
    }
}
