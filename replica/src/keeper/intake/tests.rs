use vers_chain::Fees;

use super::*;
use crate::testing::{self, Network};

fn admit_batch(intake: &mut Intake, context: &mut Context) {
    let mut mempool = Mempool::new(100, Fees::NONE);
    intake.start_batch(context, &mempool);
    intake.finish_batches(context, &mut mempool);
}

#[test]
fn each_offer_of_a_batch_gets_its_own_answer() {
    let network = Network::new();
    let mut context = network.caught_up(0);
    let mut intake = Intake::default();
    intake.receive(&mut context, NodeIndex(1), 5, vec![network.transfer("0.0", 0)]);
    intake.receive(&mut context, NodeIndex(2), 6, vec![network.transfer("0.9", 0)]);
    admit_batch(&mut intake, &mut context);
    let unknown = Refusal::UnknownAccount("0.9".parse().unwrap());
    assert_eq!(
        testing::sent(&mut context),
        [
            (NodeIndex(1), Message::Admissions(5, vec![None])),
            (NodeIndex(2), Message::Admissions(6, vec![Some(unknown)])),
        ]
    );
}

#[test]
fn a_peer_that_fills_the_queue_neither_keeps_another_out_nor_makes_it_wait() {
    let network = Network::new();
    let mut context = network.caught_up(0);
    let mut intake = Intake::default();
    let junk = vec![network.transfer("0.9", 0); MAX_SUBMIT];
    for id in 0..100 {
        intake.receive(&mut context, NodeIndex(1), id, junk.clone());
    }
    for nonce in 0..2 {
        intake.receive(&mut context, NodeIndex(2), 6, vec![network.transfer("0.0", nonce)]);
    }
    for _ in 0..2 {
        admit_batch(&mut intake, &mut context);
    }
    let mut answers = testing::sent(&mut context);
    answers.retain(|(to, _)| *to == NodeIndex(2));
    // The batch was full before its second turn.
    assert_eq!(answers, [(NodeIndex(2), Message::Admissions(6, vec![None]))]);
}

#[test]
fn a_keeper_under_repair_judges_no_transfer() {
    let network = Network::new();
    let mut context = network.caught_up(0);
    context.chain.set_sound(false).unwrap();
    let mut intake = Intake::default();
    intake.receive(&mut context, NodeIndex(1), 5, vec![network.transfer("0.0", 0)]);
    admit_batch(&mut intake, &mut context);
    let answer = Message::Admissions(5, vec![Some(Refusal::Unreachable)]);
    assert_eq!(testing::sent(&mut context), [(NodeIndex(1), answer)]);
}

#[test]
fn an_offer_that_is_empty_or_too_long_is_invalid() {
    let network = Network::new();
    let mut context = network.caught_up(0);
    for length in [0, MAX_SUBMIT + 1] {
        let transfers = vec![network.transfer("0.0", 0); length];
        let judgement = Intake::default().receive(&mut context, NodeIndex(1), 5, transfers);
        assert_eq!(judgement, Judgement::Invalid, "{length} transfers");
    }
}

/// The ids of the offers that were answered since the last call, in order.
fn answered(context: &mut Context) -> Vec<u64> {
    let id = |(_, message)| if let Message::Admissions(id, _) = message { Some(id) } else { None };
    testing::sent(context).into_iter().filter_map(id).collect()
}

#[test]
fn a_high_fee_overtakes_the_backlog_but_forged_ones_get_only_every_other_turn() {
    let network = Network::new();
    let mut context = network.caught_up(0);
    let mut intake = Intake::default();
    for (id, fee) in (0..).zip([0, 0, 0, 9, 9, 9]) {
        let mut signed = network.transfer("0.9", 0);
        signed.transfer.fee = fee;
        intake.receive(&mut context, NodeIndex(1), id, vec![signed; MAX_SUBMIT]);
    }
    for _ in 0..6 {
        admit_batch(&mut intake, &mut context);
    }
    assert_eq!(answered(&mut context), [3, 0, 4, 1, 5, 2]);
}

#[test]
fn a_signature_that_was_checked_in_a_block_is_not_checked_again_and_a_forged_twin_is() {
    let network = Network::new();
    let mut context = network.caught_up(0);
    let mut intake = Intake::default();
    let signed = network.transfer("0.0", 0);
    let owner = context.chain.ledger.account(signed.transfer.from).unwrap().owner;
    let mut twin = signed;
    twin.transfer.amount += 1;
    intake.note_verified([(owner, signed)].into_iter());
    intake.receive(&mut context, NodeIndex(1), 5, vec![twin, signed]);
    admit_batch(&mut intake, &mut context);
    let answer = Message::Admissions(5, vec![Some(Refusal::BadSignature), None]);
    assert_eq!(testing::sent(&mut context), [(NodeIndex(1), answer)]);
    assert_eq!(context.checked_signatures, 1);
}
