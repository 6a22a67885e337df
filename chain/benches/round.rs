//! One node's coded work in a round of 8 shards with 1,000 transfers each, from 1,000 senders.

#![allow(missing_docs, clippy::unwrap_used)]

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use vers_chain::verification::{self, Input};
use vers_chain::{
    Account, AccountId, Body, Changes, Fees, Genesis, GenesisAccount, Hash, Ledger, NodeIndex,
    Payment, Receiver, SecretKey, Sender, Settings, Shard, Signature, Spec, codec, history,
};

const SHARDS: u16 = 8;
const SENDERS: u32 = 1_000;

fn round(criterion: &mut Criterion) {
    let keys: Vec<_> = (0..24).map(|node| SecretKey::from_seed([node; 32]).public()).collect();
    let claim = Account { owner: keys[0], balance: 1_000, nonce: 0 };
    let mut group = criterion.benchmark_group("round");
    group.throughput(Throughput::Elements(u64::from(SHARDS) * u64::from(SENDERS)));

    for accounts in [10_000, 1_000_000] {
        let rows = accounts / u32::from(SHARDS);
        let funded = (0..accounts).map(|n| GenesisAccount {
            shard: Shard((n % u32::from(SHARDS)) as u16),
            owner: claim.owner,
            balance: claim.balance,
        });
        let genesis = Genesis::new(
            "bench".into(),
            Settings::new(keys.len(), SHARDS),
            &keys,
            funded.collect(),
        )
        .with_keepers(Some(1));
        let spec = Spec::with_fees(&genesis, Fees::NONE).unwrap();
        let mut ledger = Ledger::genesis(&spec, NodeIndex(23), &genesis.accounts);

        // Rows are scattered over the table. Nothing here looks at a signature.
        let sender = |shard: Shard, n: u32| {
            let to = Receiver::Account(AccountId::new(
                Shard((shard.0 + 1) % SHARDS),
                n * 104_729 % rows,
            ));
            let payment =
                Payment { nonce: 0, to, amount: 1, fee: 0, signature: Signature([n as u8; 64]) };
            Sender { id: AccountId::new(shard, n * 7_919 % rows), claim, payments: vec![payment] }
        };
        let bodies: Vec<_> = spec
            .shards()
            .map(|shard| Body { senders: (0..SENDERS).map(|n| sender(shard, n)).collect() })
            .collect();

        group.bench_function(BenchmarkId::new("verification function", accounts), |bencher| {
            bencher.iter(|| {
                let inputs: Vec<_> =
                    bodies.iter().map(|body| Input::new(&Hash::default(), body)).collect();
                verification::evaluate(inputs.iter().map(Some), ledger.share(), ledger.tip())
            });
        });
        let tip = ledger.tip().clone();
        group.bench_function(BenchmarkId::new("apply", accounts), |bencher| {
            bencher.iter(|| ledger.apply(tip.clone(), &Changes::new(&bodies, &tip.state.rows)));
        });
        let bytes = codec::encode(&bodies);
        group.bench_function(BenchmarkId::new("history share", accounts), |bencher| {
            bencher.iter(|| history::encode(&bytes, ledger.share().coefficients()));
        });
    }
}

criterion_group!(benches, round);
criterion_main!(benches);
