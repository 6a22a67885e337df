//! Making one share of 1 MiB, beside `reed-solomon-simd` making one share of the same bytes.

#![allow(missing_docs, clippy::unwrap_used)]

use std::hint::black_box;

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use reed_solomon_simd::ReedSolomonEncoder;
use vers_coding::field::PrimeField64;
use vers_coding::{Element, Encoder, Lagrange};

const BYTES: usize = 1 << 20;

fn encode(criterion: &mut Criterion) {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut group = criterion.benchmark_group("encode one share");
    group.throughput(Throughput::Bytes(BYTES as u64));
    for owners in [4, 16, 64] {
        let inputs: Vec<Vec<Element>> =
            (0..owners).map(|_| (0..BYTES / 8 / owners).map(|_| rng.random()).collect()).collect();
        let lagrange = Lagrange::new(owners).unwrap();
        group.bench_function(BenchmarkId::new("vers", owners), |bencher| {
            bencher.iter(|| lagrange.encode(black_box(7), &inputs).unwrap())
        });

        let to_bytes = |input: &Vec<Element>| {
            input.iter().flat_map(|element| element.as_canonical_u64().to_le_bytes()).collect()
        };
        let shards: Vec<Vec<u8>> = inputs.iter().map(to_bytes).collect();
        // Its encoder is made once, and its result is not copied out.
        let mut encoder = ReedSolomonEncoder::new(owners, 1, BYTES / owners).unwrap();
        group.bench_function(BenchmarkId::new("reed-solomon-simd", owners), |bencher| {
            bencher.iter(|| {
                for shard in &shards {
                    encoder.add_original_shard(shard).unwrap();
                }
                black_box(encoder.encode().unwrap().recovery(0).unwrap());
            });
        });
    }
}

criterion_group!(benches, encode);
criterion_main!(benches);
