//! The batch verifier of this build against single checks by ed25519-zebra.

use curve25519_dalek::constants::EIGHT_TORSION;
use curve25519_dalek::edwards::CompressedEdwardsY;
use curve25519_dalek::{EdwardsPoint, Scalar};
use sha2::{Digest, Sha512};
use vers_chain::{PublicKey, SecretKey, Signature, SignatureBatch};

const MESSAGE: &[u8] = b"Zcash";

type Case = (PublicKey, Signature);

fn signature(r: [u8; 32], s: [u8; 32]) -> Signature {
    Signature([r, s].concat().try_into().unwrap())
}

/// Checks the cases in batches of many sizes, so that each lands in every SIMD lane. Gives how many hold.
fn count_valid(cases: &[Case]) -> usize {
    let singly: Vec<bool> = cases.iter().map(|(key, sig)| key.verifies(MESSAGE, sig)).collect();
    for size in [1, 3, 8, 9, 17, cases.len()] {
        for (cases, singly) in cases.chunks(size).zip(singly.chunks(size)) {
            let batch = || {
                let mut batch = SignatureBatch::default();
                for (key, signature) in cases {
                    batch.push(key, MESSAGE, signature);
                }
                batch
            };
            assert_eq!(batch().verify_each(), singly, "{cases:?}");
            assert_eq!(batch().verify(), !singly.contains(&false), "{cases:?}");
        }
    }
    singly.into_iter().filter(|&holds| holds).count()
}

/// Every encoding of a y from 0 to 18 or from p−1 up, with either sign. Those from p on are not canonical, and
/// some are no point at all.
fn odd_encodings() -> Vec<[u8; 32]> {
    let encode = |low: u8, rest: u8, top: u8| {
        let mut bytes = [rest; 32];
        (bytes[0], bytes[31]) = (low, top);
        bytes
    };
    let small = (0..19).flat_map(|y| [encode(y, 0, 0), encode(y, 0, 0x80)]);
    let large = (0xec..=0xff).flat_map(|low| [encode(low, 0xff, 0x7f), encode(low, 0xff, 0xff)]);
    small.chain(large).collect()
}

fn small_order_encodings() -> Vec<[u8; 32]> {
    let mut all = odd_encodings();
    all.extend(EIGHT_TORSION.map(|point| point.compress().0));
    all.retain(|bytes| CompressedEdwardsY(*bytes).decompress().is_some_and(|p| p.is_small_order()));
    all.sort_unstable();
    all.dedup();
    all
}

fn pairs(encodings: &[[u8; 32]]) -> Vec<Case> {
    let with_key = |&key| encodings.iter().map(move |&r| (PublicKey(key), signature(r, [0; 32])));
    encodings.iter().flat_map(with_key).collect()
}

#[test]
fn the_196_signatures_of_small_order_that_zip_215_lists_all_hold() {
    assert_eq!(count_valid(&pairs(&small_order_encodings())), 196);
}

#[test]
fn encodings_that_are_not_canonical_or_no_points_get_the_same_verdicts() {
    let cases: Vec<_> = pairs(&odd_encodings()).into_iter().step_by(7).collect();
    assert!((1..cases.len()).contains(&count_valid(&cases)));
}

#[test]
fn keys_and_nonces_of_mixed_order_hold_under_the_cofactored_equation() {
    let (secret, nonce) = (Scalar::from(7u8), Scalar::from(11u8));
    let mut cases = Vec::new();
    for in_key in EIGHT_TORSION {
        for in_nonce in EIGHT_TORSION {
            let key = (EdwardsPoint::mul_base(&secret) + in_key).compress().0;
            let r = (EdwardsPoint::mul_base(&nonce) + in_nonce).compress().0;
            let hash = Sha512::digest([&r[..], &key, MESSAGE].concat());
            let s = nonce + Scalar::from_bytes_mod_order_wide(&hash.into()) * secret;
            cases.push((PublicKey(key), signature(r, s.to_bytes())));
        }
    }
    assert_eq!(count_valid(&cases), 64);
}

#[test]
fn a_scalar_that_is_not_reduced_fails_and_so_does_any_flipped_bit() {
    let key = SecretKey::from_seed([1; 32]);
    let good = (key.public(), key.sign(MESSAGE));
    let mut cases = vec![good];
    for bit in 0..512 {
        let (mut key, mut signature) = good;
        signature.0[bit / 8] ^= 1 << (bit % 8);
        key.0[bit / 16] ^= 1 << (bit % 8);
        cases.extend([(good.0, signature), (key, good.1)]);
    }

    // Adding the group's order, which is one more than −1, leaves the equation true.
    let (mut unreduced, mut carry) = (good.1, 1);
    for (byte, of_order) in unreduced.0[32..].iter_mut().zip((-Scalar::ONE).to_bytes()) {
        let sum = u16::from(*byte) + u16::from(of_order) + carry;
        (*byte, carry) = (sum as u8, sum >> 8);
    }
    cases.push((good.0, unreduced));
    assert_eq!(count_valid(&cases), 1);
}

#[test]
fn an_empty_batch_holds_and_the_verifier_fits_the_target() {
    assert!(SignatureBatch::default().verify());
    assert_eq!(SignatureBatch::VERIFIER == "ed25519-simd", cfg!(target_feature = "avx512ifma"));
}
