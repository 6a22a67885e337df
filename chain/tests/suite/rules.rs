use vers_chain::rules::{self, Malformed};
use vers_chain::{Evidence, Hash, NUMBER_LIMIT, Receiver, Sender, Shard};
use vers_coding::field::MODULUS;

use crate::{Chain, FUNDS, id, owner, to};

fn check(chain: &Chain, senders: Vec<Sender>) -> Result<(), Malformed> {
    rules::check(&chain.block(0, senders), &chain.spec.genesis_tip().state).map(drop)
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
fn each_rule_has_its_edge() {
    let (chain, from) = (Chain::new(3), id("0.1"));
    let paying = |payments: &[(Receiver, u64)]| chain.sender("0.1", payments);
    let edited = |edit: fn(&mut Sender)| {
        let mut sender = paying(&[(to("1.0"), 5), (to("1.0"), 5)]);
        edit(&mut sender);
        sender
    };
    let new_in = |shard| Receiver::New { shard: Shard(shard), owner: owner(from).public() };
    for (sender, expected) in [
        (paying(&[(to("0.1"), FUNDS - 1)]), Ok(())),
        (paying(&[(to("1.0"), FUNDS)]), Err(Malformed::Overdrawn(from))),
        (paying(&[(to("1.0"), 500), (to("1.0"), 499)]), Err(Malformed::Overdrawn(from))),
        (paying(&[(to("1.0"), u64::MAX)]), Err(Malformed::Overdrawn(from))),
        (paying(&[(to("2.2"), 1), (new_in(2), 1)]), Ok(())),
        (paying(&[(to("2.3"), 1)]), Err(Malformed::UnknownAccount(id("2.3")))),
        (paying(&[(new_in(3), 1)]), Err(Malformed::UnknownShard(Shard(3)))),
        (chain.sender("0.3", &[]), Err(Malformed::UnknownAccount(id("0.3")))),
        (edited(|sender| sender.payments[1].nonce = 0), Err(Malformed::NonceGap(from))),
        (edited(|sender| sender.claim.balance = NUMBER_LIMIT - 1), Ok(())),
        (edited(|sender| sender.claim.balance += MODULUS), Err(Malformed::ClaimTooLarge(from))),
        (edited(|sender| sender.claim.nonce = MODULUS), Err(Malformed::ClaimTooLarge(from))),
    ] {
        assert_eq!(check(&chain, vec![sender.clone()]), expected, "{sender:?}");
    }
}

#[test]
fn a_signature_holds_for_one_transfer_on_one_chain() {
    let chain = Chain::new(3);
    let mut body = chain
        .block(0, vec![chain.sender("0.1", &[(to("1.0"), 5), (to("1.1"), 6)])])
        .decode()
        .unwrap();
    assert!(rules::signatures_hold(&body, chain.spec.id(), |_, _| false));
    assert!(!rules::signatures_hold(&body, &Hash::default(), |_, _| false));
    body.senders[0].payments[1].amount += 1;
    assert!(!rules::signatures_hold(&body, chain.spec.id(), |_, signed| signed.transfer.nonce == 0));
}

#[test]
fn evidence_takes_two_different_blocks_of_one_leader() {
    let chain = Chain::new(3);
    let header = |shard, amount| {
        chain.block(shard, vec![chain.sender("0.1", &[(to("1.0"), amount)])]).header
    };
    let proves = |first, second| Evidence { first, second }.verify(&chain.spec);
    assert!(proves(header(0, 1), header(0, 2)));
    assert!(!proves(header(0, 1), header(0, 1)));
    assert!(!proves(header(0, 1), header(1, 2)));
    let mut forged = header(0, 1);
    forged.value.body = Hash::default();
    assert!(!proves(header(0, 1), forged));
}
