use vers_chain::rules::{self, Malformed};
use vers_chain::{Evidence, Fees, Hash, NUMBER_LIMIT, Receiver, Sender, Shard};
use vers_coding::field::MODULUS;

use crate::{Chain, FUNDS, id, owner, to};

fn check(chain: &Chain, senders: Vec<Sender>) -> Result<(), Malformed> {
    let state = chain.spec.genesis_tip().state;
    rules::check_with_fees(&chain.block(0, senders), &state, chain.spec.fees())?;
    Ok(())
}

#[test]
fn a_sender_may_appear_only_once() {
    let chain = Chain::new(3);
    let spend = |receiver| chain.sender("0.1", &[(to(receiver), FUNDS - 1)]);
    assert_eq!(
        check(&chain, vec![spend("1.0"), spend("2.0")]),
        Err(Malformed::RepeatedSender(id("0.1")))
    );
}

#[test]
fn a_sender_must_be_of_the_blocks_shard() {
    let chain = Chain::new(3);
    assert_eq!(
        check(&chain, vec![chain.sender("1.1", &[(to("0.0"), 5)])]),
        Err(Malformed::ForeignSender(id("1.1")))
    );
}

#[test]
fn a_fee_must_be_the_least_for_its_receiver() {
    let chain = Chain::new(3);
    let new = Receiver::New { shard: Shard(1), owner: owner(id("0.0")).public() };
    // Each of these transfers pays 1.
    for (receiver, min_fee, opening_fee, is_enough) in
        [(to("1.0"), 1, 9, true), (to("1.0"), 2, 0, false), (new, 0, 1, true), (new, 1, 1, false)]
    {
        let block = chain.block(0, vec![chain.sender("0.1", &[(receiver, 5)])]);
        let fees = Fees::new(min_fee, opening_fee);
        let found = rules::check_with_fees(&block, &chain.spec.genesis_tip().state, fees).err();
        assert_eq!(found, (!is_enough).then_some(Malformed::Underpaid(id("0.1"))), "{fees:?}");
    }
}

#[test]
fn each_rule_has_its_edge() {
    let chain = Chain::new(3);
    let from = id("0.1");
    let paying = |payments: &[(Receiver, u64)]| chain.sender("0.1", payments);
    let edited = |edit: fn(&mut Sender)| {
        let mut sender = paying(&[(to("1.0"), 5), (to("1.0"), 5)]);
        edit(&mut sender);
        sender
    };
    let new_in = |shard| Receiver::New { shard: Shard(shard), owner: owner(from).public() };
    let cases = [
        ("the whole balance, to itself", paying(&[(to("0.1"), FUNDS - 1)]), Ok(())),
        ("no room for the fee", paying(&[(to("1.0"), FUNDS)]), Err(Malformed::Overdrawn(from))),
        (
            "two payments that overdraw together",
            paying(&[(to("1.0"), 500), (to("1.0"), 499)]),
            Err(Malformed::Overdrawn(from)),
        ),
        (
            "an amount and fee that overflow",
            paying(&[(to("1.0"), u64::MAX)]),
            Err(Malformed::Overdrawn(from)),
        ),
        ("to the last row and the last shard", paying(&[(to("2.2"), 1), (new_in(2), 1)]), Ok(())),
        (
            "to a row past the end",
            paying(&[(to("2.3"), 1)]),
            Err(Malformed::UnknownAccount(id("2.3"))),
        ),
        (
            "to a shard past the end",
            paying(&[(new_in(3), 1)]),
            Err(Malformed::UnknownShard(Shard(3))),
        ),
        (
            "from a row past the end",
            chain.sender("0.3", &[]),
            Err(Malformed::UnknownAccount(id("0.3"))),
        ),
        (
            "a repeated nonce",
            edited(|sender| sender.payments[1].nonce = 0),
            Err(Malformed::NonceGap(from)),
        ),
        (
            "the largest balance that may be claimed",
            edited(|sender| sender.claim.balance = NUMBER_LIMIT - 1),
            Ok(()),
        ),
        (
            "a balance that is true modulo p",
            edited(|sender| sender.claim.balance += MODULUS),
            Err(Malformed::ClaimTooLarge(from)),
        ),
        (
            "a nonce that is true modulo p",
            edited(|sender| sender.claim.nonce = MODULUS),
            Err(Malformed::ClaimTooLarge(from)),
        ),
    ];
    for (name, sender, expected) in cases {
        assert_eq!(check(&chain, vec![sender]), expected, "{name}");
    }
}

#[test]
fn a_signature_holds_for_one_transfer_on_one_chain() {
    let chain = Chain::new(3);
    let mut body = chain
        .block(0, vec![chain.sender("0.1", &[(to("1.0"), 5), (to("1.1"), 6)])])
        .decode()
        .unwrap();
    assert!(rules::signatures_hold(&body, chain.spec.id(), |_, _| false), "as signed");
    assert!(!rules::signatures_hold(&body, &Hash::default(), |_, _| false), "on another chain");
    body.senders[0].payments[1].amount += 1;
    let hold =
        rules::signatures_hold(&body, chain.spec.id(), |_, signed| signed.transfer.nonce == 0);
    assert!(!hold, "with another amount, after a transfer that is known");
}

#[test]
fn evidence_takes_two_different_blocks_of_one_leader() {
    let chain = Chain::new(3);
    let header = |shard, amount| {
        chain.block(shard, vec![chain.sender("0.1", &[(to("1.0"), amount)])]).header
    };
    let proves = |first, second| Evidence { first, second }.verify(&chain.spec);
    assert!(proves(header(0, 1), header(0, 2)), "two blocks of one leader");
    assert!(!proves(header(0, 1), header(0, 1)), "one block twice");
    assert!(!proves(header(0, 1), header(1, 2)), "blocks of two leaders");
    let mut forged = header(0, 1);
    forged.value.body = Hash::default();
    assert!(!proves(header(0, 1), forged), "a header that was changed after signing");
}
