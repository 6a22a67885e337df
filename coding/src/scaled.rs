//! Adding an owner to shares that exist, without moving any data.

use crate::field::{self, Element, Field, PrimeCharacteristicRing};
use crate::{Encoder, Lagrange, ParamsError};

/// A Lagrange code that can gain owners. Its shares lie on a polynomial whose value at owner k's
/// point is that owner's data times a public *scale* c_k.
///
/// Until an owner is added, every scale is 1 and the shares are those of [`Lagrange`]. It suits
/// linear uses such as storage. A target function of higher degree has to allow for the scales.
///
/// ```
/// use vers_coding::{Element, Encoder, ScaledLagrange};
///
/// let two = ScaledLagrange::new(2)?;
/// let [a, b, nothing] = [[5], [7], [0]].map(Element::new_array);
/// let mut share = two.encode(9, &[a, b])?;
///
/// // Worker 9 needs nothing but its own share.
/// let three = two.with_owner_added()?;
/// two.grow(9, &mut share);
/// assert_eq!(share, three.encode(9, &[a, b, nothing])?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct ScaledLagrange {
    plain: Lagrange,
    /// None is zero, since the owners' points differ.
    scales: Vec<Element>,
}

impl ScaledLagrange {
    /// The code for the first `owners`.
    pub fn new(owners: usize) -> Result<Self, ParamsError> {
        Ok(Self { plain: Lagrange::new(owners)?, scales: vec![Element::ONE; owners] })
    }

    /// The code with one more owner, whose data is all zeros at first.
    pub fn with_owner_added(&self) -> Result<Self, ParamsError> {
        let plain = Lagrange::new(self.owners() + 1)?;
        let mut scales = Vec::with_capacity(plain.owners());
        for (owner, &scale) in self.scales.iter().enumerate() {
            scales.push(scale * (field::owner_point(owner) - self.next_point()));
        }
        scales.push(Element::ONE);
        debug_assert_eq!(scales.len(), plain.owners(), "each owner has one scale");
        debug_assert!(!scales.contains(&Element::ZERO), "every scale can be divided by");
        Ok(Self { plain, scales })
    }

    /// Turns a worker's share in this code into its share in [the next](Self::with_owner_added), at
    /// one multiplication per element. Shares of the two codes must never be decoded together.
    pub fn grow(&self, worker: u32, share: &mut [Element]) {
        let factor = field::worker_point(worker) - self.next_point();
        for element in share {
            *element *= factor;
        }
    }

    /// The code for as many owners with no scales.
    pub fn unscaled(&self) -> &Lagrange {
        &self.plain
    }

    /// An owner's scale, if there is such an owner.
    pub fn scale(&self, owner: usize) -> Option<Element> {
        self.scales.get(owner).copied()
    }

    /// An owner's data, from the value that shares decode to at its point.
    pub fn unscale(&self, owner: usize, decoded: &[Element]) -> Option<Vec<Element>> {
        let inverse = self.scale(owner)?.try_inverse()?;
        Some(decoded.iter().map(|&element| element * inverse).collect())
    }

    fn next_point(&self) -> Element {
        field::owner_point(self.owners())
    }
}

impl Encoder for ScaledLagrange {
    fn owners(&self) -> usize {
        self.scales.len()
    }

    fn coefficients(&self, worker: u32) -> Vec<Element> {
        let plain = self.plain.coefficients(worker);
        plain.into_iter().zip(&self.scales).map(|(gamma, &scale)| gamma * scale).collect()
    }
}
