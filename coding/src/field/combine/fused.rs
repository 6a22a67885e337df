//! The kernel for AVX-512 IFMA, which multiplies 52 bits by 52 and adds half of the product in one
//! instruction. It takes seven instructions per vector, where the portable kernel takes fifteen.

#![expect(unsafe_code, reason = "no compiler emits these instructions from plain arithmetic")]

use std::arch::x86_64::{
    __m512i, _mm512_madd52hi_epu64 as add_high, _mm512_madd52lo_epu64 as add_low,
    _mm512_set1_epi64, _mm512_setzero_si512, _mm512_srli_epi64,
};
use std::mem::transmute;

use super::{Chunk, LOW, Term, WIDTH, reduce};
use crate::field::{Element, PrimeCharacteristicRing, PrimeField64};

type Vectors = [__m512i; WIDTH / 8];

/// The combination, or `None` if the processor lacks the instructions.
pub(super) fn combine(terms: &[Term], chunks: usize) -> Option<Vec<Chunk>> {
    // SAFETY: the feature is there, and it implies AVX-512F.
    is_x86_feature_detected!("avx512ifma").then(|| unsafe { run(terms, chunks) })
}

/// A factor's limbs for the low 52 bits of an element, and those for its high 12.
fn limbs(factor: Element) -> [u64; 4] {
    let [low, high] = [factor, factor * Element::new(1 << 52)].map(|f| f.as_canonical_u64());
    [low, low >> 52, high & ((1 << 40) - 1), high >> 40]
}

#[target_feature(enable = "avx512ifma")]
fn run(terms: &[Term], chunks: usize) -> Vec<Chunk> {
    let terms: Vec<_> = terms.iter().map(|&(factor, input)| (limbs(factor), input)).collect();
    // One spare chunk lets the caller append what is left of the inputs without reallocating.
    let mut sums = Vec::with_capacity(chunks + 1);
    for chunk in 0..chunks {
        let mut parts: [Vectors; 4] = [[_mm512_setzero_si512(); _]; _];
        // The partial sum `at_n` has the weight 2^n.
        let [at_0, at_40, at_52, at_104] = &mut parts;
        for (limbs, input) in &terms {
            let limb = |number: usize| _mm512_set1_epi64(limbs[number] as i64);
            // SAFETY: an element is a transparent `u64`, and any bits are a vector.
            let values = unsafe { transmute::<Chunk, Vectors>(input[chunk]) };
            for (i, low) in values.into_iter().enumerate() {
                // The instructions read only the low 52 bits of what they multiply.
                let high = _mm512_srli_epi64::<52>(low);
                at_0[i] = add_low(add_low(at_0[i], low, limb(0)), high, limb(2));
                at_40[i] = add_low(at_40[i], high, limb(3));
                at_52[i] = add_low(add_high(at_52[i], low, limb(0)), low, limb(1));
                at_104[i] = add_high(at_104[i], low, limb(1));
            }
        }
        // SAFETY: any bits are a `u64`.
        let [at_0, at_40, at_52, at_104] =
            unsafe { transmute::<[Vectors; 4], [[u64; WIDTH]; 4]>(parts) };
        let mut sum = [Element::ZERO; WIDTH];
        for (i, sum) in sum.iter_mut().enumerate() {
            let middle = (at_40[i] << 8) + ((at_52[i] << 20) & LOW);
            // 2^96 = −1 (mod p).
            *sum = reduce(at_0[i], middle, at_52[i] >> 12, at_104[i] << 8);
        }
        sums.push(sum);
    }
    sums
}
