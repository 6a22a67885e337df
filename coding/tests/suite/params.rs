use vers_coding::{Element, HashTag, Lagrange, Params, ParamsError, Vers, target};

const EXAMPLE: Params = Params { owners: 3, degree: 2, adversaries: 2, versions: 2, liars: 1 };

#[test]
fn thresholds_and_their_inverses_agree() {
    assert_eq!(EXAMPLE.threshold(), 19u32.into());
    assert_eq!(EXAMPLE.converged_threshold(), 7);
    assert_eq!([16, 17, 18, 19].map(|n| EXAMPLE.max_liars(n)), [None, Some(0), Some(0), Some(1)]);
    assert_eq!([10, 11, 18, 19].map(|n| EXAMPLE.max_owners(n)), [None, Some(2), Some(2), Some(3)]);
}

#[test]
fn a_huge_number_of_groups_does_not_overflow() {
    let params = Params { owners: 101, degree: 1, adversaries: 100, versions: 10, liars: 0 };
    assert_eq!(params.threshold().to_string(), format!("1{}1", "0".repeat(101)));
    assert_eq!(params.max_liars(u32::MAX), None);
    assert_eq!(params.max_owners(u32::MAX), None);
}

#[test]
fn bad_parameters_are_typed_errors() {
    let cases = [
        (Params { owners: 0, ..EXAMPLE }, ParamsError::Owners(0)),
        (Params { owners: 65_536, ..EXAMPLE }, ParamsError::Owners(65_536)),
        (Params { degree: 0, ..EXAMPLE }, ParamsError::ZeroDegree),
        (Params { versions: 0, ..EXAMPLE }, ParamsError::ZeroVersions),
        (
            Params { adversaries: 4, ..EXAMPLE },
            ParamsError::Adversaries { adversaries: 4, owners: 3 },
        ),
        (Params { degree: 1, ..EXAMPLE }, ParamsError::TargetDegree { target: 2, degree: 1 }),
        (Params { owners: 2, ..EXAMPLE }, ParamsError::EncoderOwners { encoder: 3, owners: 2 }),
        (
            Params { liars: 2, ..EXAMPLE },
            ParamsError::TooFewWorkers { workers: 19, threshold: 21u32.into() },
        ),
    ];
    for (params, error) in cases {
        let square = target::from_fn(2, |x: &[Element]| vec![x[0] * x[0]]);
        let system = Vers::new(square, Lagrange::new(3).unwrap(), HashTag, 19, params);
        assert_eq!(system.err(), Some(error), "{params:?}");
    }
}
