use proptest::prelude::*;
use proptest::sample::select;
use vers_coding::lab::{Lie, Split, Trial, vanishing};
use vers_coding::{Decoder, Element, Params, Report, ReportError, Unproven};

fn any_params() -> impl Strategy<Value = Params> {
    (1..=5usize, 1..=3u32, 0..=2usize, 1..=3u64, 0..=4u32).prop_map(
        |(owners, degree, beta, versions, liars)| Params {
            owners,
            degree,
            adversaries: beta.min(owners - 1),
            versions,
            liars,
        },
    )
}

fn any_attack() -> impl Strategy<Value = (Split, Lie, u64)> {
    (select(&[Split::Even, Split::Random][..]), select(&Lie::ALL[..]), any::<u64>())
}

fn threshold(params: Params) -> u32 {
    params.threshold().try_into().unwrap()
}

fn decoder_of<T: Ord>(params: Params, reports: Vec<Report<T>>) -> Decoder<T> {
    let mut decoder = Decoder::new(params, reports.first().map_or(1, |r| r.result.len())).unwrap();
    for report in reports {
        decoder.push(report).unwrap();
    }
    decoder
}

proptest! {
    #![proptest_config(crate::seeded(600))]

    #[test]
    fn honest_owners_decode_at_the_threshold(
        params in any_params(),
        (split, lie, seed) in any_attack(),
    ) {
        let trial = Trial::run(params, threshold(params), split, lie, seed).unwrap();
        let decoder = decoder_of(params, trial.reports);
        for (owner, truth) in trial.truth {
            prop_assert_eq!(decoder.decode().value(owner), Ok(truth));
        }
    }

    #[test]
    fn fewer_results_give_the_truth_or_nothing(
        params in any_params(),
        (split, lie, seed) in any_attack(),
    ) {
        let trial = Trial::run(params, threshold(params), split, lie, seed).unwrap();
        let mut decoder = Decoder::new(params, trial.reports[0].result.len()).unwrap();
        for report in trial.reports {
            decoder.push(report).unwrap();
            let decoding = decoder.decode();
            for (owner, truth) in &trial.truth {
                prop_assert!(decoding.value(*owner).ok().is_none_or(|value| value == *truth));
            }
            prop_assert!(decoding.liars().iter().all(|named| trial.liars.contains(named)));
        }
    }

    #[test]
    fn an_even_split_one_short_proves_nothing(params in any_params(), seed in any::<u64>()) {
        let params = Params { liars: 0, ..params };
        let workers = threshold(params) - 1;
        let trial = Trial::run(params, workers, Split::Even, Lie::Noise, seed).unwrap();
        let decoder = decoder_of(params, trial.reports);
        for owner in 0..params.owners {
            prop_assert!(decoder.decode().value(owner).is_err());
        }
    }
}

fn report(worker: u32, tag: u8, value: u64) -> Report<u8> {
    Report { worker, tag, result: vec![Element::new(value)] }
}

#[test]
fn a_wrong_codeword_through_d_honest_results_is_not_proven() {
    // D = 2 honest zeros and a = 2 colluders lie on one wrong polynomial: D+a reports agree.
    let lie = |worker| Report { worker, tag: 0, result: vec![vanishing([0, 1], worker)] };
    let reports = vec![report(0, 0, 0), report(1, 0, 0), lie(2), lie(3)];
    let decoder = decoder_of(Params::honest(3, 1, 2), reports);
    assert_eq!(decoder.decode().value(0), Err(Unproven::TooLittleSupport { support: 2, liars: 2 }));
}

#[test]
fn a_worker_cannot_count_in_two_groups() {
    let mut decoder = decoder_of(Params::honest(1, 1, 1), vec![report(0, 0, 9)]);
    assert_eq!(decoder.push(report(0, 1, 9)), Err(ReportError::RepeatedWorker(0)));
    assert!(decoder.decode().value(0).is_err());
}

#[test]
fn a_refused_report_leaves_its_worker_free_to_report() {
    let mut decoder = Decoder::new(Params::honest(1, 1, 0), 1).unwrap();
    let ragged = Report { worker: 3, tag: 0, result: Vec::new() };
    assert_eq!(decoder.push(ragged), Err(ReportError::Lanes { worker: 3, found: 0, expected: 1 }));
    assert_eq!(decoder.push(report(3, 0, 5)), Ok(()));
}

#[test]
fn the_decoder_says_why_nothing_is_proven() {
    let cases = [
        ("one report", vec![report(0, 0, 1)], Unproven::GroupsTooSmall { largest: 1, needed: 2 }),
        (
            "no report to spare for a liar",
            vec![report(0, 0, 1), report(1, 0, 1)],
            Unproven::TooLittleSupport { support: 1, liars: 1 },
        ),
        (
            "results on a parabola",
            (0..5).map(|n| report(n, 0, u64::from(n * n))).collect(),
            Unproven::TooManyLiars { floor: 2, liars: 1 },
        ),
        (
            "two groups with different values",
            (0..6).map(|n| report(n, n as u8 % 2, u64::from(n % 2))).collect(),
            Unproven::Conflicting,
        ),
    ];
    for (name, reports, why) in cases {
        let decoder = decoder_of(Params::honest(2, 1, 1), reports);
        assert_eq!(decoder.decode().value(0), Err(why), "{name}");
    }
}

#[test]
fn liars_are_named_only_by_a_group_that_is_proven_alone() {
    let reports = |honest: u32| (0..=honest).map(|n| report(n, 0, u64::from(n == 0))).collect();
    let named = |honest| decoder_of(Params::honest(2, 1, 3), reports(honest)).decode().liars();
    assert_eq!(named(4), []);
    assert_eq!(named(5), [0]);
}
