use vers_chain::verification::{self, AUDIT_ROWS, Input, LANES, Lanes};
use vers_chain::{Account, Ledger, Reason, Round, Tip};
use vers_coding::field::PrimeCharacteristicRing;
use vers_coding::{Decoder, Element, Report};

use crate::{Chain, id, owner, to};

/// Each shard's fault after `falsify` has edited a true claim in shard 1's block, as decoded from
/// the nine nodes that keep no shard.
fn verdicts(falsify: impl Fn(&mut Account)) -> Vec<Option<Reason>> {
    let chain = Chain::new(4);
    let mut suspect = chain.sender("1.2", &[(to("0.0"), 5)]);
    falsify(&mut suspect.claim);
    let blocks = [
        chain.block(0, vec![chain.sender("0.2", &[(to("2.1"), 7)])]),
        chain.block(1, vec![chain.sender("1.0", &[(to("1.1"), 1)]), suspect]),
    ];
    let inputs = blocks.map(|block| Input::new(&block.hash(&chain.spec), &block.decode().unwrap()));

    let mut decoder = Decoder::new(chain.spec.verification_params(), LANES).unwrap();
    for node in 3..12 {
        let ledger = chain.ledger(node);
        assert_eq!(ledger.tables().count(), 1, "the node holds nothing but its share");
        let result = verification::evaluate(
            [Some(&inputs[0]), Some(&inputs[1]), None],
            ledger.share(),
            ledger.tip(),
        );
        decoder.push(Report { worker: node.into(), tag: (), result: result.to_vec() }).unwrap();
    }
    (0..3).map(|shard| verification::fault(&decoder.decode().value(shard).unwrap())).collect()
}

#[test]
fn nodes_without_any_plain_table_find_each_false_claim() {
    let thief = owner(id("0.0")).public();
    assert_eq!(verdicts(|_| ()), [None, None, None]);
    assert_eq!(verdicts(|claim| claim.balance += 1), [None, Some(Reason::WrongBalance), None]);
    assert_eq!(verdicts(|claim| claim.nonce += 1), [None, Some(Reason::WrongNonce), None]);
    assert_eq!(verdicts(|claim| claim.owner = thief), [None, Some(Reason::WrongOwner), None]);
    assert_eq!(verdicts(|claim| claim.owner.0[31] ^= 1), [None, Some(Reason::WrongOwner), None]);
}

#[test]
fn the_reason_is_the_owner_then_the_nonce_then_the_balance() {
    let nonce_and_balance = verdicts(|claim| {
        claim.nonce = 9;
        claim.balance = 9;
    });
    assert_eq!(nonce_and_balance[1], Some(Reason::WrongNonce));
    let nonce_and_owner = verdicts(|claim| {
        claim.nonce = 9;
        claim.owner.0 = [9; 32];
    });
    assert_eq!(nonce_and_owner[1], Some(Reason::WrongOwner));
}

#[test]
fn the_audit_lane_comes_to_every_row_in_turn() {
    let intact = Chain::new(2 * AUDIT_ROWS as u32 + 1).ledger(5);
    let result = |ledger: &Ledger, round| -> Lanes {
        verification::evaluate(
            [],
            ledger.share(),
            &Tip { round: Round(round), ..ledger.tip().clone() },
        )
    };
    for (stripe, row) in [(0, 0), (1, 2 * AUDIT_ROWS - 1), (2, 2 * AUDIT_ROWS)] {
        let mut damaged = intact.clone();
        damaged.tables_mut().next().unwrap().add_row(
            row as u32,
            &std::array::from_fn(|column| Element::from_bool(column == stripe)),
        );
        let noticed: Vec<_> =
            (0..3).filter(|&round| result(&damaged, round) != result(&intact, round)).collect();
        assert_eq!(noticed, [stripe as u64], "damage to row {row}");
    }
}
