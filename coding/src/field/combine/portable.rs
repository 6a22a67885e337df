//! The kernel for any processor, written so that the compiler makes vector code of it.
//!
//! Vector units multiply only 32 bits by 32, so each element is cut in two and each factor in
//! three, which leaves room to add hundreds of products in 64 bits.

use multiversion::multiversion;

use super::{Chunk, LOW, Term, WIDTH, reduce};
use crate::field::{Element, PrimeCharacteristicRing, PrimeField64};

const LIMB_BITS: u32 = 22;

/// A factor's limbs for the low half of an element, and those for the high half.
fn limbs(factor: Element) -> [[u32; 3]; 2] {
    [factor, factor * Element::new(1 << 32)].map(|factor| {
        [0, 1, 2].map(|limb| {
            (factor.as_canonical_u64() >> (limb * LIMB_BITS)) as u32 & ((1 << LIMB_BITS) - 1)
        })
    })
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
pub(super) fn combine(terms: &[Term], chunks: usize) -> Vec<Chunk> {
    let terms: Vec<_> = terms.iter().map(|&(factor, input)| (limbs(factor), input)).collect();
    // One spare chunk lets the caller append what is left of the inputs without reallocating.
    let mut sums = Vec::with_capacity(chunks + 1);
    for chunk in 0..chunks {
        let mut parts = [[0u64; WIDTH]; 3];
        for ([of_low, of_high], input) in &terms {
            for (lane, element) in input[chunk].iter().enumerate() {
                let value = element.as_canonical_u64();
                let low = value & LOW;
                let high = value >> 32;
                for limb in 0..3 {
                    parts[limb][lane] +=
                        low * u64::from(of_low[limb]) + high * u64::from(of_high[limb]);
                }
            }
        }
        let mut sum = [Element::ZERO; WIDTH];
        for (lane, sum) in sum.iter_mut().enumerate() {
            // The parts weigh 1, 2^22 and 2^44. They are cut again at 2^32 and 2^64.
            let a = parts[0][lane];
            let b = parts[1][lane];
            let c = parts[2][lane];
            let ones = a + ((b << LIMB_BITS) & LOW);
            let middle = (b >> (32 - LIMB_BITS)) + ((c << (2 * LIMB_BITS - 32)) & LOW);
            *sum = reduce(ones, middle, c >> (64 - 2 * LIMB_BITS), 0);
        }
        sums.push(sum);
    }
    sums
}
