//! Σ_k factor_k·input_k: the inner loop of every encoding.
//!
//! Products are summed unreduced, and reduced once. Vector units multiply only 32 bits by 32, so
//! each element is cut in two and each factor in three, which leaves room to add hundreds of
//! products in 64 bits. The widest unit that the processor has is chosen at run time.

use multiversion::multiversion;

use crate::field::{self, Element, PrimeCharacteristicRing, PrimeField64};

const LIMB_BITS: u32 = 22;
/// Each input adds two products of under 2^54 to a sum, so this many stay below 2^64.
const MAX_TERMS: usize = 512;
/// Elements worked on at once: three sums of this many fill the vector registers.
const WIDTH: usize = 32;

/// A factor's limbs for the low half of an element, and those for the high half.
type Limbs = [[u32; 3]; 2];

fn limbs(factor: Element) -> Limbs {
    [factor, factor * Element::new(1 << 32)].map(|factor| {
        [0, 1, 2].map(|limb| {
            (factor.as_canonical_u64() >> (limb * LIMB_BITS)) as u32 & ((1 << LIMB_BITS) - 1)
        })
    })
}

/// The linear combination of `inputs` with these factors, as long as the longest of them. A
/// shorter input counts as padded with zeros.
pub fn combine<I: AsRef<[Element]>>(factors: &[Element], inputs: &[I]) -> Vec<Element> {
    let terms = || factors.iter().copied().zip(inputs.iter().map(AsRef::as_ref));
    let lengths = || terms().map(|(_, input)| input.len());
    let mut sum = vec![Element::ZERO; lengths().max().unwrap_or(0)];
    let wide = lengths().min().unwrap_or(0) / WIDTH * WIDTH;

    let split: Vec<_> = terms()
        .filter(|_| wide > 0)
        .map(|(factor, input)| (limbs(factor), input.as_chunks().0))
        .collect();
    split.chunks(MAX_TERMS).for_each(|terms| add_wide(sum[..wide].as_chunks_mut().0, terms));
    terms().for_each(|(factor, input)| field::add_scaled(&mut sum[wide..], factor, &input[wide..]));
    sum
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn add_wide(sum: &mut [[Element; WIDTH]], terms: &[(Limbs, &[[Element; WIDTH]])]) {
    for (place, sum) in sum.iter_mut().enumerate() {
        let mut parts = [[0u64; WIDTH]; 3];
        for ([of_low, of_high], input) in terms {
            for (lane, element) in input[place].iter().enumerate() {
                let value = element.as_canonical_u64();
                let (low, high) = (value & 0xffff_ffff, value >> 32);
                for limb in 0..3 {
                    parts[limb][lane] +=
                        low * u64::from(of_low[limb]) + high * u64::from(of_high[limb]);
                }
            }
        }
        for (lane, sum) in sum.iter_mut().enumerate() {
            let total = [
                parts[0][lane],
                shifted(parts[1][lane], LIMB_BITS),
                shifted(parts[2][lane], 2 * LIMB_BITS),
            ];
            *sum = Element::new(total.into_iter().fold(sum.as_canonical_u64(), add));
        }
    }
}

// These two do without branches and without 128 bits, so that they too become vector code. They
// rest on 2^64 = 2^32 − 1 and 2^96 = −1 (mod p). Any 64 bits stand for an element.

const TWO_TO_64: u64 = (1 << 32) - 1;

#[inline(always)]
fn add(a: u64, b: u64) -> u64 {
    let b = b.min(b.wrapping_sub(field::MODULUS));
    let sum = a.wrapping_add(b);
    sum.wrapping_add(if sum < b { TWO_TO_64 } else { 0 })
}

/// value·2^bits, for `bits` from 1 to 63.
#[inline(always)]
fn shifted(value: u64, bits: u32) -> u64 {
    let (low, high) = (value << bits, value >> (64 - bits));
    let (middle, top) = (high & 0xffff_ffff, high >> 32);
    add(add(low, (middle << 32) - middle), field::MODULUS - top)
}
