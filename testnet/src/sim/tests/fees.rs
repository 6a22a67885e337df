//! A chain that asks for fees.

use vers_chain::{Reason, Shard};
use vers_node::api::{Refusal, VerdictKind};

use super::*;

#[test]
fn a_mempool_full_of_the_cheapest_transfers_takes_a_dearer_one_which_is_final_in_two_rounds() {
    let text =
        "rounds = 12\nnetwork = { nodes = 4, shards = 1, min_fee = 5, max_block_bytes = 1024 }";
    let mut scenario = Scenario::parse(text, Path::new("test")).unwrap();
    scenario.blueprint.config.mempool_capacity = 64;
    let mut simulation = Simulation::new(&scenario, None).unwrap();
    let chain = *simulation.spec.id();
    let transfer = |row, nonce, fee| {
        let from = AccountId::new(Shard(0), row);
        let transfer = Transfer { from, nonce, to: Receiver::Account(from), amount: 1, fee };
        transfer.sign(&account_key(from), &chain)
    };
    let submit = |simulation: &mut Simulation, transfers| {
        let Ok(Response::Submit(admissions)) = simulation.ask(1, Request::Submit(transfers)) else {
            panic!("no answer")
        };
        admissions.iter().map(|admission| admission.refusal).collect::<Vec<_>>()
    };

    let cheapest = (0..8).flat_map(|row| (0..8).map(move |nonce| (row, nonce)));
    let cheapest = cheapest.map(|(row, nonce)| transfer(row, nonce, 5)).collect();
    assert_eq!(submit(&mut simulation, cheapest), [None; 64]);
    simulation.run_until(|simulation| (0..4).all(|node| simulation.status(node).mempool == 64));
    let dear: Vec<_> = (0..6).map(|nonce| transfer(9, nonce, 6)).collect();
    assert_eq!(submit(&mut simulation, dear.clone()), [None; 6]);
    assert_eq!(simulation.scheduler.tip(), Round(0));

    simulation.run_to(2);
    simulation.run_until(|simulation| simulation.status(1).round >= Round(2));
    assert_eq!(simulation.replica(1).ledger().account(dear[0].transfer.from).unwrap().nonce, 6);
    let too_cheap = vec![transfer(8, 0, 4)];
    assert_eq!(submit(&mut simulation, too_cheap), [Some(Refusal::FeeTooLow { least: 5 })]);
    simulation.finish();
}

#[test]
fn a_block_that_underpays_is_malformed_and_other_faults_keep_their_reasons() {
    let mut simulation = Simulation::of(
        r#"rounds = 3
        network = { nodes = 4, shards = 1, min_fee = 5, opening_fee = 100 }
        load = { transfers_per_round = 40 }
        attack = [
            { kind = "invalid-block", shards = [0], fault = "underpay", rounds = [1] },
            { kind = "invalid-block", shards = [0], fault = "overspend", rounds = [2] },
        ]"#,
    );
    let report = simulation.finish();
    let verdicts = report.rounds.iter().map(|round| round.verdicts[0]);
    assert_eq!(
        verdicts.map(|verdict| (verdict.verdict, verdict.reason)).collect::<Vec<_>>(),
        [
            (VerdictKind::Rejected, Some(Reason::Malformed)),
            (VerdictKind::Rejected, Some(Reason::WrongBalance)),
            (VerdictKind::Accepted, None),
        ]
    );
}
