//! The paper's characteristic and relation matrices for f(x) = x^d, over Goldilocks.
//!
//! A worker with version vector **v** evaluates f(q_v(z)), a polynomial in z whose D+1
//! coefficients are linear in the monomials of the owners' inputs. The *characteristic matrix* M
//! holds those linear maps: one block of D+1 rows per version vector, highest power of z first.
//! The *relation matrix* P is a basis of its left null space.

use std::collections::BTreeMap;

use num_bigint::BigUint;

use super::{LabError, permutations, within};
use crate::field::{self, Element, Field, PrimeCharacteristicRing};
use crate::params::Params;

// Elimination costs up to rows²·(rows + monomials) multiplications: about 15 s at these limits.
const MAX_ROWS: u64 = 1_200;
const MAX_MONOMIALS: u64 = 5_000;
/// Expanding one monomial costs about D² multiplications, and D is below the number of rows.
const MAX_DEGREE: u64 = 64;

/// The number of monomials of degree d by the paper's formula:
/// Σ_m C(beta, m)·C(K − beta − 1 + d, d − m)·v^m.
pub fn monomial_count(params: Params) -> BigUint {
    let beta = params.adversaries as u64;
    let degree = u64::from(params.degree);
    let top = (params.owners as u64 + degree).saturating_sub(beta + 1);
    let term = |m| {
        binomial(beta, m) * binomial(top, degree - m) * BigUint::from(params.versions).pow(m as u32)
    };
    (0..=beta.min(degree)).map(term).sum()
}

fn binomial(n: u64, k: u64) -> BigUint {
    match n.checked_sub(k) {
        None => BigUint::ZERO,
        Some(rest) => (0..k.min(rest)).fold(1u32.into(), |product, i| product * (n - i) / (i + 1)),
    }
}

/// The two matrices of one system, whose adversaries are the first beta owners.
#[derive(Debug, Clone)]
pub struct Matrices {
    block: usize,
    characteristic: Vec<Vec<Element>>,
    relations: Vec<Vec<Element>>,
}

impl Matrices {
    /// Builds both matrices, or refuses a size that would take over a minute.
    pub fn new(params: Params) -> Result<Self, LabError> {
        params.check()?;
        within(params.degree.into(), MAX_DEGREE, "as its degree")?;
        within(params.groups() * (params.result_degree() + 1), MAX_ROWS, "rows")?;
        within(monomial_count(params), MAX_MONOMIALS, "monomials")?;
        let characteristic = characteristic(params);
        let relations = left_null_space(&characteristic);
        Ok(Self { block: params.result_degree() as usize + 1, characteristic, relations })
    }

    /// M, row by row. Version vectors are in lexicographic order, and so are the monomials, as
    /// lists of (owner, version) factors.
    pub fn characteristic(&self) -> &[Vec<Element>] {
        &self.characteristic
    }

    /// P, row by row: P·M = 0.
    pub fn relations(&self) -> &[Vec<Element>] {
        &self.relations
    }

    /// The number of distinct monomials met in building M, which is its number of columns.
    pub fn monomials(&self) -> usize {
        self.characteristic.first().map_or(0, Vec::len)
    }

    /// The rank of M.
    pub fn rank(&self) -> usize {
        self.characteristic.len() - self.relations.len()
    }

    /// How many orders of P's blocks, the identity included, still give P·M = 0. They are found
    /// by search, so the count can be set against the paper's (v!)^beta.
    pub fn non_effective_permutations(&self) -> Result<BigUint, LabError> {
        permutations::count(&self.characteristic, &self.relations, self.block)
    }
}

/// A polynomial in z, highest power first.
type Coefficients = Vec<Element>;

fn multiply(left: &[Element], right: &[Element]) -> Coefficients {
    let mut product = vec![Element::ZERO; left.len() + right.len() - 1];
    for (shift, &factor) in left.iter().enumerate() {
        field::add_scaled(&mut product[shift..], factor, right);
    }
    product
}

fn lagrange_polynomial(owner: usize, owners: usize) -> Coefficients {
    let others = (0..owners).filter(|&other| other != owner).map(field::owner_point);
    let scale: Element = others.clone().map(|point| field::owner_point(owner) - point).product();
    others.fold(vec![scale.inverse()], |product, point| multiply(&[Element::ONE, -point], &product))
}

/// (Σ_k X_k·L_k(z))^d, as a polynomial in z for each sorted list of d owners.
fn expansion(params: Params) -> BTreeMap<Vec<usize>, Coefficients> {
    let basis: Vec<_> = (0..params.owners).map(|k| lagrange_polynomial(k, params.owners)).collect();
    let mut terms = BTreeMap::from([(Vec::new(), vec![Element::ONE])]);
    for size in 1..=params.degree {
        let mut longer = BTreeMap::new();
        for (factors, polynomial) in &terms {
            let last_owner = factors.last().copied().unwrap_or(0);
            for (owner, lagrange) in basis.iter().enumerate().skip(last_owner) {
                let factors = [&factors[..], &[owner]].concat();
                // This keeps the multinomial coefficient up to date.
                let repeats = factors.iter().filter(|&&factor| factor == owner).count();
                let scale = Element::from_u32(size) / Element::from_usize(repeats);
                longer.insert(factors, multiply(&multiply(&[scale], lagrange), polynomial));
            }
        }
        terms = longer;
    }
    terms
}

fn characteristic(params: Params) -> Vec<Vec<Element>> {
    let Params { adversaries, versions, .. } = params;
    let vectors = versions.pow(adversaries as u32);
    let version = |vector: u64, owner: usize| match adversaries.checked_sub(owner + 1) {
        Some(digit) => vector / versions.pow(digit as u32) % versions,
        None => 0,
    };
    let block = params.result_degree() as usize + 1;
    let rows = vectors as usize * block;

    let mut columns = BTreeMap::new();
    for (factors, polynomial) in expansion(params) {
        for vector in 0..vectors {
            let monomial: Vec<_> = factors.iter().map(|&k| (k, version(vector, k))).collect();
            let column = columns.entry(monomial).or_insert_with(|| vec![Element::ZERO; rows]);
            column[vector as usize * block..][..block].copy_from_slice(&polynomial);
        }
    }
    (0..rows).map(|row| columns.values().map(|column| column[row]).collect()).collect()
}

/// One relation for each row that depends on the rows above it. A relation's last nonzero entry
/// is at that row, which lets the permutation search test it as early as possible.
fn left_null_space(matrix: &[Vec<Element>]) -> Vec<Vec<Element>> {
    let mut pivots: Vec<(usize, Vec<Element>)> = Vec::new();
    let mut relations = Vec::new();
    for (index, row) in matrix.iter().enumerate() {
        // The row, followed by the combination of original rows that it now is.
        let width = row.len();
        let mut row = row.clone();
        row.extend((0..matrix.len()).map(|i| Element::from_bool(i == index)));
        for (column, pivot) in &pivots {
            let factor = row[*column];
            if !factor.is_zero() {
                field::add_scaled(&mut row, -factor, pivot);
            }
        }
        match row[..width].iter().position(|entry| !entry.is_zero()) {
            Some(column) => pivots.push((column, multiply(&[row[column].inverse()], &row))),
            None => relations.push(row.split_off(width)),
        }
    }
    relations
}
