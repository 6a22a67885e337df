//! Σ_k factor_k·input_k: the inner loop of every encoding.
//!
//! Products are summed unreduced, and reduced once. The fastest kernel that the processor can run
//! is chosen at run time.

#[cfg(target_arch = "x86_64")]
mod fused;
mod portable;

use super::{Element, PrimeCharacteristicRing, add_scaled};

/// The mask of the low half of a word. It also equals 2^64 mod p.
const LOW: u64 = (1 << 32) - 1;
/// The most inputs in one call of a kernel. Each adds under 2^55 to a sum, which stays below 2^63.
const MAX_TERMS: usize = 256;
/// Elements worked on at once: their sums about fill the vector registers.
const WIDTH: usize = 32;

type Chunk = [Element; WIDTH];
/// A factor with its input.
type Term<'a> = (Element, &'a [Chunk]);

/// The linear combination of `inputs` with these factors, as long as the longest of them. A
/// shorter input counts as padded with zeros.
pub fn combine<I: AsRef<[Element]>>(factors: &[Element], inputs: &[I]) -> Vec<Element> {
    let terms = || factors.iter().copied().zip(inputs.iter().map(AsRef::as_ref));
    let lengths = || terms().map(|(_, input)| input.len());
    let longest = lengths().max().unwrap_or(0);
    let chunks = lengths().min().unwrap_or(0) / WIDTH;
    let wide = terms().filter(|_| chunks > 0).map(|(factor, input)| (factor, input.as_chunks().0));
    let wide: Vec<Term> = wide.collect();

    let mut sums = wide.chunks(MAX_TERMS).map(|terms| kernel(terms, chunks).into_flattened());
    let mut sum = sums.next().unwrap_or_default();
    for more in sums {
        add_scaled(&mut sum, Element::ONE, &more);
    }

    let done = sum.len();
    sum.resize(longest, Element::ZERO);
    for (factor, input) in terms() {
        add_scaled(&mut sum[done..], factor, &input[done..]);
    }
    sum
}

/// The combination of the inputs' first `chunks` chunks.
fn kernel(terms: &[Term], chunks: usize) -> Vec<Chunk> {
    #[cfg(target_arch = "x86_64")]
    if let Some(sums) = fused::combine(terms, chunks) {
        return sums;
    }
    portable::combine(terms, chunks)
}

/// ones + middle·2^32 + top·2^64 − less, for `ones` up to about 2^63 and the others below 2^60.
///
/// It rests on 2^64 = 2^32 − 1 (mod p), and does without branches and without 128 bits, so that it
/// too becomes vector code.
#[inline(always)]
fn reduce(ones: u64, middle: u64, top: u64, less: u64) -> Element {
    let middle = middle + top;
    let less = less + top;
    let ones = ones + (middle & !LOW) - (middle >> 32);
    let sum = ones.wrapping_add(middle << 32);
    let sum = sum.wrapping_add(if sum < ones { LOW } else { 0 });
    Element::new(sum.wrapping_sub(less).wrapping_sub(if sum < less { LOW } else { 0 }))
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn reducing_is_right_at_every_carry_and_borrow() {
        const EDGES: [u64; 6] = [0, 1, LOW, 1 << 32, 1 << 52, (1 << 60) - 1];
        for number in 0..EDGES.len().pow(4) {
            let [ones, middle, top, less] =
                [0, 1, 2, 3].map(|place| EDGES[number / EDGES.len().pow(place) % EDGES.len()]);
            for ones in [ones, (1 << 63) - ones] {
                let exact = u128::from(ones) + (u128::from(middle) << 32) + (u128::from(top) << 64);
                let exact = Element::from_u128(exact) - Element::new(less);
                assert_eq!(reduce(ones, middle, top, less), exact);
            }
        }
    }

    /// `combine` is tested against the field, but runs only one kernel on any one processor.
    #[test]
    fn the_kernels_agree_even_on_the_largest_sums() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let input: [Chunk; 2] = [[Element::new(u64::MAX); WIDTH], rng.random()];
        for factor in [Element::NEG_ONE, Element::new(u64::MAX >> 1), rng.random()] {
            let terms = [(factor, &input[..]); MAX_TERMS];
            let total = factor * Element::from_usize(MAX_TERMS);
            let exact = input.map(|chunk| chunk.map(|element| element * total));
            assert_eq!(portable::combine(&terms, 2), exact);
            assert_eq!(kernel(&terms, 2), exact);
        }
    }
}
