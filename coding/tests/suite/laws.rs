//! The laws of the traits, for every implementation.

use proptest::collection::vec;
use proptest::prelude::*;
use vers_coding::field::{self, MODULUS};
use vers_coding::{AlgebraicTag, Element, Encoder, HashTag, InputError, Lagrange, TagFunction};

fn inputs() -> impl Strategy<Value = Vec<Vec<Element>>> {
    vec(vec((0..MODULUS).prop_map(Element::new), 3), 4)
}

fn check_tag_laws<J: TagFunction>(
    tags: &J,
    inputs: &[Vec<Element>],
    owner: usize,
    index: usize,
) -> Result<(), TestCaseError> {
    let same = inputs.to_vec();
    let mut changed = inputs.to_vec();
    changed[owner][index] += Element::new(1);
    let mut swapped = inputs.to_vec();
    swapped.swap(0, 1);
    let tag = tags.tag(inputs);
    prop_assert!(tag == tags.tag(&same), "equal inputs have different tags");
    prop_assert!(tag != tags.tag(&changed), "changing an element keeps the tag");
    prop_assert!(tag != tags.tag(&swapped), "swapping two inputs keeps the tag");
    Ok(())
}

proptest! {
    #![proptest_config(crate::seeded(100))]

    #[test]
    fn hash_tags_tell_inputs_apart(inputs in inputs(), owner in 0..4usize, index in 0..3usize) {
        check_tag_laws(&HashTag, &inputs, owner, index)?;
    }

    #[test]
    fn algebraic_tags_tell_inputs_apart(
        inputs in inputs(),
        owner in 0..4usize,
        index in 0..3usize,
    ) {
        check_tag_laws(&AlgebraicTag, &inputs, owner, index)?;
    }

    #[test]
    fn lagrange_evaluates_the_polynomial_through_the_inputs(
        polynomial in inputs(),
        worker in any::<u32>(),
    ) {
        let at = |point| -> Vec<Element> {
            (0..3).map(|lane| field::horner(polynomial.iter().map(|c| c[lane]), point)).collect()
        };
        let inputs: Vec<_> = (1..=4).map(|point| at(Element::new(point))).collect();
        let coded = Lagrange::new(4).unwrap().encode(worker, &inputs);
        prop_assert_eq!(coded, Ok(at(Element::new(65_536 + u64::from(worker)))));
    }
}

#[test]
fn the_algebraic_tag_is_r_and_the_polynomial_at_r() {
    let inputs = [[1, 2], [3, 4]].map(Element::new_array);
    assert_eq!(AlgebraicTag.tag(&inputs), Element::new_array([4, 64 + 2 * 16 + 3 * 4 + 4]));
}

#[test]
fn misshapen_inputs_are_refused() {
    let encoder = Lagrange::new(2).unwrap();
    let one = vec![Element::new(1)];
    assert_eq!(encoder.encode(0, &[&one]), Err(InputError::Count { found: 1, owners: 2 }));
    let ragged = InputError::Ragged { owner: 1, found: 0, expected: 1 };
    assert_eq!(encoder.encode(0, &[one, Vec::new()]), Err(ragged));
}

#[test]
fn only_decimals_below_p_are_elements() {
    assert_eq!(field::parse("18446744069414584320"), Ok(-Element::new(1)));
    for text in ["18446744069414584321", "99999999999999999999999", "", "-1", "+1", "1.0", "0x1"] {
        assert!(field::parse(text).is_err(), "{text}");
    }
}

proptest! {
    #![proptest_config(crate::seeded(40))]

    /// The vector code against the field's own arithmetic, with the largest words favoured, and
    /// with more inputs than fit in one unreduced sum.
    #[test]
    fn combine_is_the_linear_combination(
        words in vec(prop_oneof![any::<u64>(), Just(MODULUS - 1), Just(u64::MAX), Just(0)], 1..40),
        count in prop_oneof![1..6usize, Just(1_100)],
        length in 0..140usize,
    ) {
        let mut elements = words.into_iter().map(Element::new).cycle();
        let factors: Vec<_> = elements.by_ref().take(count).collect();
        let mut inputs: Vec<Vec<_>> = Vec::new();
        for k in 0..count {
            inputs.push(elements.by_ref().take(length + k % 2).collect());
        }
        let term = |lane: usize, k: usize| {
            factors[k] * inputs[k].get(lane).copied().unwrap_or_default()
        };
        let lanes = 0..inputs.iter().map(Vec::len).max().unwrap();
        let expected: Vec<Element> =
            lanes.map(|lane| (0..count).map(|k| term(lane, k)).sum()).collect();
        prop_assert_eq!(field::combine(&factors, &inputs), expected);
    }
}
