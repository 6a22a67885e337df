//! A quorum certifies what it should not. The mirror stops with the round and the cause, and stores none of it.

use vers_chain::{Receiver, Round, SecretKey, Sender, Shard, Transfer};
use vers_mirror::{MirrorError, Violation};

use crate::chain::{Chain, FUNDS, id};
use crate::support::Site;
use crate::upstream::{HONEST, Upstream};

/// What the mirror finds in round 3, which `spoil` makes after two sound ones. In those, 0.0 has paid 11.
fn violation(spoil: impl FnOnce(&mut Chain)) -> Violation {
    let mut chain = Chain::new();
    chain.pay("0.0", "1.1", 10).idle(1);
    spoil(&mut chain);
    chain.pay("1.0", "0.1", 5).idle(2);

    let (site, upstream) = (Site::new(&chain), Upstream::start(&chain, HONEST));
    let MirrorError::InvalidRound { round, cause } = site.start(&[&upstream.url]).failure() else {
        panic!("the mirror ended for another cause")
    };
    assert_eq!((round, site.stored()), (Round(3), (Round(2), 1)));
    // A restart changes nothing.
    let again = site.start(&[&upstream.url]).failure().to_string();
    assert!(again.contains("in round 3") && again.contains(&cause.to_string()), "{again}");
    cause
}

fn paying(chain: &Chain, amount: u64) -> Sender {
    chain.sender(id("0.0"), &[(Receiver::Account(id("0.1")), amount, 0)])
}

#[test]
fn an_overspend_under_a_false_balance_is_caught() {
    let cause = violation(|chain| {
        let mut sender = paying(chain, 5 * FUNDS);
        sender.claim.balance = 5 * FUNDS;
        chain.accept(&[sender]);
    });
    assert_eq!(
        cause,
        Violation::WrongBalance { account: id("0.0"), claimed: 5 * FUNDS, actual: FUNDS - 11 }
    );
}

#[test]
fn an_overspend_under_the_true_balance_is_caught() {
    let cause = violation(|chain| _ = chain.accept(&[paying(chain, FUNDS - 10)]));
    assert!(matches!(cause, Violation::Malformed { shard: Shard(0), .. }), "{cause}");
}

#[test]
fn a_replayed_transfer_is_caught() {
    let cause = violation(|chain| {
        let mut first = chain.round(Round(1)).blocks[0].decode().unwrap().senders.remove(0);
        first.claim.balance = FUNDS - 11;
        chain.accept(&[first]);
    });
    assert_eq!(cause, Violation::WrongNonce { account: id("0.0"), claimed: 0, actual: 1 });
}

#[test]
fn a_theft_under_another_key_is_caught() {
    let cause = violation(|chain| {
        let (mut sender, thief) = (paying(chain, 7), SecretKey::from_seed([9; 32]));
        let transfer: Transfer = sender.transfers().next().unwrap().transfer;
        sender.claim.owner = thief.public();
        sender.payments[0].signature = transfer.sign(&thief, chain.spec().id()).signature;
        chain.accept(&[sender]);
    });
    assert_eq!(cause, Violation::WrongOwner(id("0.0")));
}

#[test]
fn a_transfer_that_its_owner_did_not_sign_is_caught() {
    let cause = violation(|chain| {
        let mut sender = paying(chain, 7);
        sender.payments[0].amount = 700;
        chain.accept(&[sender]);
    });
    assert_eq!(cause, Violation::BadSignature(Shard(0)));
}

#[test]
fn a_false_public_state_is_caught_in_a_busy_round_and_in_an_idle_one() {
    let busy =
        violation(|chain| _ = chain.accept_and(&[paying(chain, 7)], |state| state.burned += 1));
    let idle = violation(|chain| _ = chain.accept_and(&[], |state| state.rows[1] += 1));
    assert_eq!([busy, idle], [Violation::State, Violation::State]);
}

#[test]
fn a_second_certified_history_stops_the_mirror_and_replaces_nothing() {
    let mut own = Chain::new();
    let mut other = own.idle(2).clone();
    own.pay("0.0", "0.1", 10);
    other.pay("0.0", "0.2", 10).idle(3);

    let (site, upstream) = (Site::new(&own), Upstream::start(&own, HONEST));
    let mirror = site.start(&[&upstream.url]);
    mirror.reaches(&own);
    upstream.show(&other);
    let failure = mirror.failure();
    assert!(
        matches!(failure, MirrorError::Forked { round: Round(3), own: hash, .. } if hash == own.tip.hash),
        "{failure}"
    );
    assert_eq!(site.stored(), (Round(3), 1));
}
