//! Tag functions: short digests that tell which workers were given the same inputs.

use crate::field::{self, Element, PrimeField64};

/// A function of a worker's K inputs, the paper's J.
///
/// # Laws
/// - Equal inputs give equal tags.
/// - An adversary that chooses some owners' inputs cannot make two different lists of inputs of
///   one shape share a tag, except with the probability that the implementation states.
pub trait TagFunction {
    /// The digest.
    type Tag: Ord + Clone;

    /// The tag of one input per owner.
    fn tag<I: AsRef<[Element]>>(&self, inputs: &[I]) -> Self::Tag;
}

/// A BLAKE3 hash of the inputs. Holds for any data, against a computationally bounded adversary.
#[derive(Debug, Clone, Copy, Default)]
pub struct HashTag;

impl TagFunction for HashTag {
    type Tag = [u8; 32];

    fn tag<I: AsRef<[Element]>>(&self, inputs: &[I]) -> Self::Tag {
        let mut hasher = blake3::Hasher::new_derive_key("vers 1 input tag");
        for input in inputs {
            let input = input.as_ref();
            hasher.update(&(input.len() as u64).to_le_bytes());
            for element in input {
                hasher.update(&element.as_canonical_u64().to_le_bytes());
            }
        }
        hasher.finalize().into()
    }
}

/// An explicit tag that holds against an unbounded adversary; the paper proves only that one
/// exists.
///
/// Let r be the sum of the inputs' first elements. The tag is r with the value at r of the
/// polynomial whose coefficients are all the inputs' elements. Two lists of inputs either differ
/// in r, or share an r that the adversary could not predict and collide with probability at
/// most length/p.
///
/// That needs an honest owner whose first element is uniform and unknown to the adversary. On
/// public data collisions are easy to make: use [`HashTag`] there.
#[derive(Debug, Clone, Copy, Default)]
pub struct AlgebraicTag;

impl TagFunction for AlgebraicTag {
    type Tag = [Element; 2];

    fn tag<I: AsRef<[Element]>>(&self, inputs: &[I]) -> Self::Tag {
        let inputs = inputs.iter().map(AsRef::as_ref);
        let r = inputs.clone().filter_map(<[_]>::first).copied().sum();
        [r, field::horner(inputs.flatten().copied(), r)]
    }
}
