use vers_coding::field::{Field, PrimeCharacteristicRing};
use vers_coding::lab::{LabError, Matrices, fewest_results, monomial_count};
use vers_coding::{BigUint, Element, Params};

fn params(owners: usize, adversaries: usize, versions: u64, degree: u32) -> Params {
    Params { owners, degree, adversaries, versions, liars: 0 }
}

#[test]
fn the_papers_first_example_is_reproduced() {
    let matrices = Matrices::new(params(3, 2, 2, 2)).unwrap();
    let m = matrices.characteristic();
    assert_eq!(matrices.monomials(), 13);
    assert_eq!(m.len(), 20);
    assert_eq!(matrices.rank(), 12);
    assert_eq!(matrices.non_effective_permutations(), Ok(4u32.into()));

    // The column of the first version of X_1, squared, times four.
    let column: Vec<_> = m[..5].iter().map(|row| row[0] * Element::new(4)).collect();
    assert_eq!(column, [1, -10, 37, -60, 36].map(Element::from_i64));
    for relation in matrices.relations() {
        let product = |column: usize| {
            relation.iter().zip(m).map(|(&p, row)| p * row[column]).sum::<Element>()
        };
        assert!((0..13).all(|column| product(column).is_zero()));
    }
}

#[test]
fn the_monomial_formula_and_the_permutation_lemma_hold() {
    for owners in 2..=5 {
        for (adversaries, versions) in [(0, 1), (1, 2), (1, 4), (2, 2), (2, 3), (3, 2)] {
            for degree in (1..=3).filter(|_| adversaries < owners) {
                let params = params(owners, adversaries, versions, degree);
                let matrices = Matrices::new(params).unwrap();
                assert_eq!(monomial_count(params), matrices.monomials().into(), "{params:?}");
                let lemma = (1..=versions).product::<BigUint>().pow(adversaries as u32);
                assert_eq!(matrices.non_effective_permutations(), Ok(lemma), "{params:?}");
            }
        }
    }
}

#[test]
fn matrices_that_cannot_finish_are_refused() {
    for params in [params(40, 30, 9, 2), params(30, 0, 1, 9), params(1, 0, 1, u32::MAX)] {
        assert!(matches!(Matrices::new(params), Err(LabError::TooLarge { .. })), "{params:?}");
    }
}

#[test]
fn a_sweep_that_cannot_finish_is_refused() {
    assert!(matches!(fewest_results(params(40, 30, 9, 2), 1, 1), Err(LabError::TooLarge { .. })));
}

#[test]
fn the_measured_threshold_is_the_formula() {
    for (params, fewest) in
        [(params(3, 1, 2, 2), 9), (Params { liars: 2, ..params(4, 2, 2, 1) }, 17)]
    {
        assert_eq!(fewest_results(params, 4, 1), Ok(Some(fewest)), "{params:?}");
    }
}
