use vers_chain::Shard;
use vers_node::Lookup;
use vers_node::api::Refusal;

use super::*;
use crate::FUNDS;

impl Simulation {
    pub(super) fn submit(&mut self, node: u16, transfer: SignedTransfer) -> Option<Refusal> {
        let Ok(Response::Submit(admissions)) = self.ask(node, Request::Submit(vec![transfer]))
        else {
            panic!("no answer")
        };
        admissions[0].refusal
    }
}

#[test]
fn a_transfer_waits_for_its_gap_and_outlasts_blocks_that_are_not_accepted() {
    let mut simulation = Simulation::of(
        r#"rounds = 8
        attack = [
            { kind = "discrepancy", shards = [0], rounds = [4] },
            { kind = "invalid-block", shards = [0], fault = "theft", rounds = [5] },
            { kind = "withhold", shards = [0], rounds = [6] },
        ]"#,
    );
    assert_eq!(simulation.submit(1, simulation.transfer("0.0", 1, "2.1", 20)), None);
    simulation.run_to(3);
    assert_eq!(simulation.submit(2, simulation.transfer("0.0", 0, "2.1", 100)), None);
    let applied: Vec<_> =
        simulation.finish().rounds.iter().map(|round| round.verdicts[0].transfers).collect();
    assert_eq!(applied, [0, 0, 0, 0, 0, 0, 2, 0]);
    assert_eq!(simulation.balance(1, "0.0"), FUNDS - 120);
    assert_eq!(simulation.balance(1, "2.1"), FUNDS + 120);
}

#[test]
fn any_node_passes_on_the_keepers_refusal() {
    let mut simulation = Simulation::of("rounds = 1");
    simulation.run_to(1);
    let forged = SignedTransfer {
        signature: simulation.transfer("0.0", 0, "1.0", 2).signature,
        ..simulation.transfer("0.0", 0, "1.0", 1)
    };
    for (case, transfer, refusal) in [
        ("the signature of another transfer", forged, Refusal::BadSignature),
        (
            "more than the balance",
            simulation.transfer("0.0", 0, "1.0", FUNDS + 1),
            Refusal::InsufficientBalance { available: FUNDS },
        ),
        (
            "a receiver that does not exist",
            simulation.transfer("0.0", 0, "1.99", 1),
            Refusal::UnknownAccount("1.99".parse().unwrap()),
        ),
        (
            "a shard that does not exist",
            simulation.transfer("7.0", 0, "1.0", 1),
            Refusal::UnknownShard(Shard(7)),
        ),
    ] {
        assert_eq!(simulation.submit(1, transfer), Some(refusal), "{case}");
    }
}

/// Node 0 keeps shard 0. While it is down, 0.0 is paid, and then spends more than it had before.
fn with_a_keeper_that_slept() -> (Simulation, SignedTransfer) {
    let mut simulation = Simulation::of("rounds = 99");
    simulation.stop(NodeIndex(0));
    assert_eq!(simulation.submit(1, simulation.transfer("1.0", 0, "0.0", 100)), None);
    simulation.run_to(4);
    let spent = simulation.transfer("0.0", 0, "2.0", FUNDS + 1);
    assert_eq!(simulation.submit(1, spent), None);
    simulation.run_to(8);
    (simulation, spent)
}

#[test]
fn a_keeper_that_has_slept_refuses_nothing_by_its_old_tables() {
    let (mut simulation, spent) = with_a_keeper_that_slept();
    simulation.start(NodeIndex(0), Round(0)).unwrap();
    assert_eq!(simulation.submit(0, spent), Some(Refusal::NonceUsed { next: 1 }));

    let requests = [Request::Submit(vec![spent]), Request::Replace(Box::new(spent))];
    for request in requests {
        let (mut simulation, _) = with_a_keeper_that_slept();
        for other_keeper in [3, 6, 9] {
            simulation.stop(NodeIndex(other_keeper));
        }
        simulation.start(NodeIndex(0), Round(0)).unwrap();
        let Ok(Response::Submit(admissions)) = simulation.ask(0, request) else {
            panic!("no answer")
        };
        assert_eq!(admissions[0].refusal, Some(Refusal::Unreachable));
    }
}

#[test]
fn a_keeper_that_has_slept_does_not_claim_to_have_searched_its_shard() {
    let (mut simulation, spent) = with_a_keeper_that_slept();
    for other_keeper in [3, 6, 9] {
        simulation.stop(NodeIndex(other_keeper));
    }
    simulation.start(NodeIndex(0), Round(0)).unwrap();
    let lookup = Lookup::Transfer(spent.transfer.hash(simulation.spec.id()));
    let unsearched = |simulation: &mut Simulation| {
        let Ok(Response::Lookup(hints)) = simulation.ask(0, Request::Lookup(lookup)) else {
            panic!("no answer")
        };
        hints.unsearched
    };
    assert!(unsearched(&mut simulation).contains(&Shard(0)));
    simulation.run_until(|simulation| simulation.status(0).round >= Round(8));
    assert_eq!(unsearched(&mut simulation), []);
}

#[test]
fn a_node_that_has_slept_denies_no_account_and_no_shard_until_it_has_caught_up() {
    let absent: AccountId = "0.99".parse().unwrap();
    for request in [Request::Accounts(absent, 1), Request::AccountProof(absent)] {
        let (mut simulation, _) = with_a_keeper_that_slept();
        simulation.start(NodeIndex(0), Round(0)).unwrap();
        assert_eq!(simulation.ask(0, request.clone()).err(), Some(ApiError::Behind));
        simulation.run_until(|simulation| simulation.status(0).round >= Round(8));
        assert!(matches!(simulation.ask(0, request), Err(ApiError::NoSuchAccount { .. })));
    }

    let (mut simulation, _) = with_a_keeper_that_slept();
    simulation.start(NodeIndex(0), Round(0)).unwrap();
    let of_a_new_shard = simulation.transfer("3.0", 0, "1.0", 1);
    assert_eq!(simulation.submit(0, of_a_new_shard), Some(Refusal::Unreachable));
}

#[test]
fn an_account_is_right_although_all_its_keepers_lie() {
    let mut simulation = Simulation::of(
        r#"rounds = 9
        network = { nodes = 16, shards = 4 }
        attack = [{ kind = "lie", nodes = [2, 6, 10, 14], how = "codeword" }]"#,
    );
    simulation.submit(0, simulation.transfer("0.0", 0, "2.1", 5));
    simulation.run_to(3);
    assert_eq!(simulation.balance(1, "2.1"), FUNDS + 5);
}

#[test]
fn an_old_block_is_rebuilt_from_shares_while_some_lie() {
    let mut simulation = Simulation::of(
        r#"rounds = 30
        network = { window = 2 }
        load = { transfers_per_round = 3 }
        attack = [{ kind = "lie", nodes = [0, 1, 2], how = "codeword", rounds = "4-" }]"#,
    );
    let blocks = |simulation: &mut Simulation| match simulation.ask(5, Request::Blocks(Round(2))) {
        Ok(Response::Blocks(blocks)) => blocks,
        other => panic!("{other:?}"),
    };
    simulation.run_to(2);
    let fresh = blocks(&mut simulation);
    assert_eq!(fresh.iter().map(|block| block.transfers.len()).collect::<Vec<_>>(), [3, 3, 3]);

    simulation.run_to(8);
    assert!(
        simulation.status(5).history_block_bytes
            > 2 * fresh.iter().map(|block| block.bytes as u64).sum::<u64>()
    );
    assert_eq!(blocks(&mut simulation), fresh);
}
