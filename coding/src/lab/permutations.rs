//! Counts the block permutations that leave P·M = 0.
//!
//! They form a group: those that map M's column space to itself. Its order is the product, over
//! the blocks i, of the number of places that i can go while all earlier blocks stay put, so the
//! search needs one witness per place and never lists the group.
//!
//! P^Π·M is tested on one pseudo-random vector of M's column space, which passes a wrong
//! permutation with probability 1/p.

use num_bigint::BigUint;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::LabError;
use crate::field::{Element, Field};

/// Keeps the search to about 20 s.
const MAX_STEPS: u64 = 2_000_000_000;

/// A nonzero entry of a relation.
#[derive(Clone)]
struct Term {
    block: usize,
    /// The row within the block.
    row: usize,
    entry: Element,
}

struct Search {
    /// A vector in M's column space, block by block.
    sample: Vec<Vec<Element>>,
    /// For each block, the relations that involve no later one.
    relations: Vec<Vec<Vec<Term>>>,
    steps: u64,
}

pub(super) fn count(
    characteristic: &[Vec<Element>],
    relations: &[Vec<Element>],
    block: usize,
) -> Result<BigUint, LabError> {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let width = characteristic.first().map_or(0, Vec::len);
    let monomials: Vec<Element> = (0..width).map(|_| rng.random()).collect();
    let dot = |row: &Vec<Element>| row.iter().zip(&monomials).map(|(&a, &b)| a * b).sum();
    let sample: Vec<Vec<Element>> =
        characteristic.chunks(block).map(|rows| rows.iter().map(dot).collect()).collect();

    let blocks = sample.len();
    let mut search = Search { sample, relations: vec![Vec::new(); blocks], steps: 0 };
    for relation in relations {
        let entries = relation.iter().enumerate().filter(|(_, entry)| !entry.is_zero());
        let terms: Vec<Term> =
            entries.map(|(i, &entry)| Term { block: i / block, row: i % block, entry }).collect();
        if let Some(last) = terms.last() {
            search.relations[last.block].push(terms);
        }
    }

    let mut order = BigUint::from(1u32);
    for moved in 0..blocks {
        let mut places = 0u32;
        for place in moved..blocks {
            let mut permutation: Vec<usize> = (0..blocks).collect();
            permutation.swap(moved, place);
            if search.completes(&mut permutation, moved)? {
                places += 1;
            }
        }
        order *= places;
    }
    Ok(order)
}

impl Search {
    /// Whether the entries after `last` can be ordered so that every relation holds.
    fn completes(&mut self, permutation: &mut [usize], last: usize) -> Result<bool, LabError> {
        self.steps += 1;
        for relation in &self.relations[last] {
            self.steps += relation.len() as u64;
            let term = |term: &Term| term.entry * self.sample[permutation[term.block]][term.row];
            if !relation.iter().map(term).sum::<Element>().is_zero() {
                return Ok(false);
            }
        }
        if self.steps > MAX_STEPS {
            return Err(LabError::TooLarge { what: "search steps", limit: MAX_STEPS });
        }
        let next = last + 1;
        for choice in next..permutation.len() {
            permutation.swap(next, choice);
            if self.completes(permutation, next)? {
                return Ok(true);
            }
            permutation.swap(next, choice);
        }
        Ok(next == permutation.len())
    }
}
