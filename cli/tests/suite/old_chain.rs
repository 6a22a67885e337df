//! Writes a long past into the databases of a stopped testnet, record by record as release 3bc3404 stores it.
//!
//! The rounds have no certificates, as none has that is past the window. Their transfers are real, so the tables are
//! right for the chain to go on from.

// The benchmark and the tests each use a part of it.
#![allow(dead_code)]

use std::fs;

use vers_chain::store::{Batch, DiskBackend, Key, Store};
use vers_chain::{
    Account, AccountId, Block, Body, Changes, Hash, Ledger, NodeIndex, Outcome, Payment, Receiver,
    Round, Row, Sender, Shard, Signature, Spec, Tip, Transfer, Verdict, codec, history,
};
use vers_consensus::{Mark, Path, Summary, Tag, TagGroup};
use vers_testnet::{FUNDS, Testnet, account_key};

/// The rounds in one batch.
const BATCH_ROUNDS: u64 = 8;

/// One node's database, as it is being written.
struct Database {
    node: NodeIndex,
    store: Store,
    ledger: Ledger,
    batch: Batch,
    share_bytes: u64,
}

/// The account that pays in each shard, to the shard's row 0. Tests leave it alone.
fn payer(shard: Shard) -> AccountId {
    AccountId::new(shard, 7)
}

/// A body in which a shard's payer makes `count` transfers of 1, after `made` earlier ones.
fn body(shard: Shard, made: u64, count: u64, spec: &Spec) -> Body {
    if count == 0 {
        return Body::default();
    }
    let (from, to) = (payer(shard), Receiver::Account(AccountId::new(shard, 0)));
    let key = account_key(from);
    let pay = |nonce| {
        let signature =
            Transfer { from, nonce, to, amount: 1, fee: 0 }.sign(&key, spec.id()).signature;
        Payment { nonce, to, amount: 1, fee: 0, signature }
    };
    let claim = Account { owner: key.public(), balance: FUNDS - made, nonce: made };
    Body {
        senders: vec![Sender {
            id: from,
            claim,
            payments: (made..made + count).map(pay).collect(),
        }],
    }
}

/// The round after `tip` that accepts these bodies, with zeros for its headers' signatures.
fn round_after(tip: &Tip, bodies: &[Body], spec: &Spec) -> (Outcome, Vec<Block>, Summary) {
    let mut blocks = Vec::new();
    for (shard, body) in spec.shards().zip(bodies) {
        let mut block = Block::empty(shard, tip, spec).unwrap();
        if !body.senders.is_empty() {
            block =
                Block::new(shard, body, block.header.leader, &account_key(payer(shard)), tip, spec);
            block.header.signature = Signature([0; 64]);
        }
        blocks.push(block);
    }
    let round = tip.round.next();
    let hashes: Vec<_> = blocks.iter().map(|block| block.hash(spec)).collect();
    let outcome = Outcome {
        round,
        parent: tip.hash,
        verdicts: hashes.iter().copied().map(Verdict::Accepted).collect(),
        evidence: Vec::new(),
        state: tip.state.clone(),
        proof: Hash::of("a proof that is gone", &round),
    };
    let view: Vec<_> = hashes.into_iter().map(Mark::Block).collect();
    let summary = Summary {
        path: Path::FirstView,
        attempt: 0,
        leaders: blocks.iter().map(|block| block.header.leader).collect(),
        transfers: bodies.iter().map(|body| body.transfer_count() as u32).collect(),
        groups: vec![TagGroup {
            tag: Tag::of(&view, round, spec),
            nodes: spec.nodes().collect(),
            view: Some(view),
        }],
        liars: Vec::new(),
    };
    (outcome, blocks, summary)
}

/// Takes from each page of the tables the round that later releases store with it.
fn undate_pages(store: &mut Store) {
    let mut batch = Batch::default();
    for table in 0..2 {
        for key in (0..).map(|page| Key::Page(table, page)) {
            let Some((rows, _)) = store.get::<(Vec<Row>, Round)>(key).unwrap() else { break };
            batch.put(key, &rows);
        }
    }
    store.write(batch).unwrap();
}

/// Replaces every node's database with one of so many `rounds`. In each, every shard makes as many transfers as
/// `transfers` says. Gives the last round's tip.
pub(crate) fn write(testnet: &Testnet, rounds: u64, transfers: impl Fn(Round) -> u64) -> Tip {
    let (genesis, spec) = testnet.genesis().unwrap();
    let open = |node| {
        let path = testnet.home(node).db_path();
        let _ = fs::remove_dir_all(&path);
        let store = Store::open(Box::new(DiskBackend::open(&path).unwrap()), &spec, node).unwrap();
        let ledger = Ledger::genesis(&spec, node, &genesis.accounts);
        Database { node, store, ledger, batch: Batch::default(), share_bytes: 0 }
    };
    let mut databases: Vec<_> = spec.nodes().map(open).collect();

    let (mut tip, mut made, mut block_bytes) = (spec.genesis_tip(), 0, 0);
    for round in (1..=rounds).map(Round) {
        let count = transfers(round);
        let bodies: Vec<_> = spec.shards().map(|shard| body(shard, made, count, &spec)).collect();
        let (outcome, blocks, summary) = round_after(&tip, &bodies, &spec);
        let changes = Changes::new(&bodies, &tip.state.rows);
        let bytes = codec::encode(&(&outcome, &blocks));
        // The release keeps each header's signature and its place beside the share.
        let signatures = vec![(0_u32, Signature([1; 64])); blocks.len()];
        tip = outcome.tip();
        made += count;
        block_bytes += codec::size(&blocks) as u64;

        for Database { node, store, ledger, batch, share_bytes } in &mut databases {
            let share = history::encode(&bytes, &spec.history_coefficients(*node));
            *share_bytes += size_of_val(&share[..]) as u64;
            ledger.apply(tip.clone(), &changes);
            batch.put(Key::Outcome(round), &outcome);
            batch.put(Key::Summary(round), &(&summary.transfers, Some(&summary)));
            batch.put(Key::UnsignedHistory(round), &(share, bytes.len() as u32, &signatures));
            if round.0 % BATCH_ROUNDS == 0 {
                store.write(std::mem::take(batch)).unwrap();
            }
        }
    }

    for Database { mut store, mut ledger, mut batch, share_bytes, .. } in databases {
        let gaps: &[()] = &[];
        batch.put(Key::Extent, &(tip.round, tip.round, gaps, share_bytes, block_bytes));
        batch.put(Key::Version, &2_u32);
        batch.checkpoint(&mut ledger, true);
        store.write(batch).unwrap();
        undate_pages(&mut store);
        store.sync().unwrap();
    }
    tip
}

/// The hash of the first transfer that shard 0 makes.
pub(crate) fn first_transfer(spec: &Spec) -> Hash {
    body(Shard(0), 0, 1, spec).transfers().next().unwrap().transfer.hash(spec.id())
}
