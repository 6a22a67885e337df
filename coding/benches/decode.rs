//! Decoding 1,000 reports of 15 lanes for all of 128 owners, at degree 2.

#![allow(missing_docs, clippy::unwrap_used)]

use criterion::{BatchSize, Criterion, criterion_group, criterion_main};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use vers_coding::{Element, HashTag, Lagrange, Params, Target, Vers, target};

const OWNERS: usize = 128;
const LANES: usize = 15;

fn decode(criterion: &mut Criterion) {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let squares = target::from_fn(2, |input: &[Element]| input.iter().map(|&x| x * x).collect());
    let params = Params::honest(OWNERS, 2, 300);
    let vers = Vers::new(squares, Lagrange::new(OWNERS).unwrap(), HashTag, 1_000, params).unwrap();
    let inputs: Vec<[Element; LANES]> = (0..OWNERS).map(|_| rng.random()).collect();
    let truth: Vec<_> = inputs.iter().map(|input| vers.target().evaluate(input)).collect();

    for (name, liars) in [("clean", 0), ("300 liars", 300)] {
        let mut reports: Vec<_> = (0..1_000).map(|n| vers.work(n, &inputs).unwrap()).collect();
        reports.shuffle(&mut rng);
        for report in &mut reports[..liars] {
            report.result.fill_with(|| rng.random());
        }
        reports.shuffle(&mut rng);

        let run = |reports: Vec<_>| {
            let mut decoder = vers.decoder(LANES).unwrap();
            for report in reports {
                decoder.push(report).unwrap();
            }
            let decoding = decoder.decode();
            (0..OWNERS).map(|owner| decoding.value(owner).unwrap()).collect::<Vec<_>>()
        };
        assert_eq!(run(reports.clone()), truth);
        criterion.bench_function(&format!("decode 1000 reports/{name}"), |bencher| {
            bencher.iter_batched(|| reports.clone(), run, BatchSize::SmallInput);
        });
    }
}

criterion_group!(benches, decode);
criterion_main!(benches);
