use proptest::prelude::*;
use vers_chain::{
    Account, Body, Changes, Ledger, NodeIndex, PublicKey, Receiver, Round, Shard, Tip, history,
};
use vers_coding::{Decoder, Encoder, Lagrange, Report, field};

use crate::{Chain, FUNDS, id, seeded, to};

const NEWCOMERS: [PublicKey; 2] = [PublicKey([1; 32]), PublicKey([255; 32])];

fn busy_round(chain: &Chain) -> Vec<Body> {
    let [first, second] = NEWCOMERS.map(|owner| Receiver::New { shard: Shard(2), owner });
    vec![
        Body { senders: vec![chain.sender("0.0", &[(to("2.1"), 100), (first, 30)])] },
        Body {
            senders: vec![chain.sender("1.1", &[(second, 40), (to("1.1"), 500), (to("0.0"), 7)])],
        },
    ]
}

fn after(chain: &Chain, node: u16) -> Ledger {
    let mut ledger = chain.ledger(node);
    let changes = Changes::new(&busy_round(chain), &ledger.tip().state.rows);
    let state = ledger.tip().state.after(Round(1), &changes, &[], &chain.spec);
    ledger.apply(Tip { round: Round(1), state, ..ledger.tip().clone() }, &changes);
    ledger
}

#[test]
fn a_cross_shard_transfer_is_debited_and_credited_in_one_round() {
    let chain = Chain::new(2);
    let account = |text| after(&chain, id(text).shard.0).account(id(text)).unwrap();
    assert_eq!(account("0.0").balance, FUNDS - 100 - 30 - 2 + 7);
    assert_eq!(account("0.0").nonce, 2);
    assert_eq!(account("1.1").balance, FUNDS - 40 - 7 - 3);
    assert_eq!(account("1.1").nonce, 3);
    assert_eq!(account("2.1").balance, FUNDS + 100);
    assert_eq!(account("2.1").nonce, 0);
}

#[test]
fn fees_are_burned() {
    let chain = Chain::new(2);
    assert_eq!(after(&chain, 7).tip().state.burned, 5);
}

#[test]
fn new_accounts_take_the_next_rows_in_the_order_of_shards() {
    let keeper = after(&Chain::new(2), 2);
    assert_eq!(keeper.tip().state.rows, [2, 2, 4]);
    assert_eq!(
        keeper.account(id("2.2")),
        Some(Account { owner: NEWCOMERS[0], balance: 30, nonce: 0 })
    );
    assert_eq!(
        keeper.account(id("2.3")),
        Some(Account { owner: NEWCOMERS[1], balance: 40, nonce: 0 })
    );
}

#[test]
fn a_share_stays_the_encoding_of_the_plain_tables() {
    let chain = Chain::new(2);
    let plain = |keeper| {
        (0..4)
            .flat_map(|row| after(&chain, keeper).tables().nth(1).unwrap().row(row))
            .collect::<Vec<_>>()
    };
    let tables = [0, 1, 2].map(plain);
    for node in 0..12 {
        assert_eq!(
            after(&chain, node).share().rows().as_flattened(),
            Lagrange::new(3).unwrap().encode(node.into(), &tables).unwrap(),
            "node {node}"
        );
    }
}

#[test]
fn undoing_a_round_gives_the_rows_of_the_one_before() {
    let chain = Chain::new(2);
    let ledger = after(&chain, 9);
    let mut rows = ledger.share().rows()[1..].to_vec();
    Changes::ending_with(&busy_round(&chain), &ledger.tip().state.rows).undo(
        &mut rows,
        1,
        ledger.share().coefficients(),
    );
    assert_eq!(rows, [1, 2, 3].map(|row| chain.ledger(9).share().row(row)));
}

#[test]
fn a_jailed_keeper_is_skipped_unless_all_are() {
    let mut genesis = Chain::new(1).genesis;
    genesis.nodes[3].keeps = Some(Shard(0));
    let spec = vers_chain::Spec::with_fees(&genesis, vers_chain::Fees::NONE).unwrap();
    let leaders = |jailed: &[u16]| {
        let mut tip = spec.genesis_tip();
        tip.state.jail = jailed
            .iter()
            .map(|&node| vers_chain::JailTerm {
                node: NodeIndex(node),
                offence: Round(0),
                until: Round(2),
            })
            .collect();
        [0, 1, 2, 3].map(|round| {
            spec.leader(Shard(0), &Tip { round: Round(round), ..tip.clone() }).unwrap().0
        })
    };
    assert_eq!(leaders(&[]), [0, 3, 0, 3]);
    assert_eq!(leaders(&[0]), [3, 3, 0, 3]);
    assert_eq!(leaders(&[0, 3]), [0, 3, 0, 3]);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_k_history_shares_give_the_bytes_back(
        bytes in proptest::collection::vec(any::<u8>(), 0..3_000),
        nodes in proptest::sample::subsequence((0..12).collect::<Vec<u16>>(), 3),
    ) {
        let spec = Chain::new(0).spec;
        let share = |&node: &u16| history::encode(&bytes, &spec.coefficients(NodeIndex(node)));
        let shares: Vec<_> = nodes.iter().map(share).collect();
        prop_assert!(shares[0].len() <= bytes.len() / 7 / 3 + 2);
        let mut decoder = Decoder::new(spec.share_params(), shares[0].len()).unwrap();
        for (&node, result) in nodes.iter().zip(shares) {
            decoder.push(Report { worker: node.into(), tag: (), result }).unwrap();
        }
        let (_, group) = decoder.decode().groups().next().unwrap();
        let pieces = (0..3).map(|piece| group.at(field::owner_point(piece)).unwrap());
        prop_assert_eq!(history::join(pieces), Some(bytes));
    }
}
