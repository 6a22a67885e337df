use super::*;
use crate::io::{Output, RequestId};
use crate::testing::{self, Network};

const REQUEST: RequestId = RequestId(7);

/// Node 0 has offered one transfer to the keepers of shard 1, which are nodes 1 and 3.
fn offered() -> (Submissions, Context) {
    let network = Network::new();
    let mut context = network.caught_up(0);
    let mut submissions = Submissions::new(&context);
    submissions
        .submit(&mut context, Asker::Client(REQUEST), &[network.transfer("1.0", 0)])
        .unwrap();
    submissions.tend(&mut context);
    let keepers: Vec<_> = testing::sent(&mut context).into_iter().map(|(to, _)| to).collect();
    assert_eq!(keepers, [NodeIndex(1), NodeIndex(3)]);
    (submissions, context)
}

/// What the client was told of its transfer, if it was answered.
fn answer(context: &mut Context) -> Option<Option<Refusal>> {
    testing::outputs(context).into_iter().find_map(|output| match output {
        Output::Response(REQUEST, Ok(Response::Submit(admissions))) => Some(admissions[0].refusal),
        _ => None,
    })
}

#[test]
fn one_keeper_that_takes_a_transfer_outweighs_one_that_refuses() {
    let (mut submissions, mut context) = offered();
    submissions.receive_admissions(&mut context, NodeIndex(1), 1, &[Some(Refusal::PoolFull)]);
    assert_eq!(answer(&mut context), None);
    submissions.receive_admissions(&mut context, NodeIndex(3), 1, &[None]);
    assert_eq!(answer(&mut context), Some(None));
}

#[test]
fn a_used_nonce_outweighs_the_refusal_of_a_keeper_that_lags_in_either_order() {
    let used = Some(Refusal::NonceUsed { next: 1 });
    let poor = Some(Refusal::InsufficientBalance { available: 0 });
    for (first, second) in [(used, poor), (poor, used)] {
        let (mut submissions, mut context) = offered();
        submissions.receive_admissions(&mut context, NodeIndex(1), 1, &[first]);
        submissions.receive_admissions(&mut context, NodeIndex(3), 1, &[second]);
        assert_eq!(answer(&mut context), Some(used));
    }
}

#[test]
fn a_refusal_stands_once_the_other_keepers_have_had_their_time() {
    let (mut submissions, mut context) = offered();
    submissions.receive_admissions(&mut context, NodeIndex(1), 1, &[Some(Refusal::PoolFull)]);
    testing::wait_for_alarm(&mut context);
    submissions.tend(&mut context);
    assert_eq!(answer(&mut context), Some(Some(Refusal::PoolFull)));
}

#[test]
fn an_answer_counts_only_from_a_keeper_and_at_the_right_length() {
    let (mut submissions, mut context) = offered();
    submissions.receive_admissions(&mut context, NodeIndex(2), 1, &[None]);
    submissions.receive_admissions(&mut context, NodeIndex(1), 1, &[None, None]);
    assert_eq!(answer(&mut context), None);
}

#[test]
fn a_keeper_that_answers_before_it_is_asked_does_not_keep_the_offer_from_the_other() {
    let network = Network::new();
    for answer in [None, Some(Refusal::PoolFull)] {
        let mut context = network.caught_up(0);
        let mut submissions = Submissions::new(&context);
        submissions
            .submit(&mut context, Asker::Client(REQUEST), &[network.transfer("1.0", 0)])
            .unwrap();
        submissions.receive_admissions(&mut context, NodeIndex(1), 1, &[answer]);
        submissions.tend(&mut context);
        assert_eq!(testing::sent(&mut context).len(), 2, "after {answer:?}");
    }
}

#[test]
fn silent_keepers_are_asked_again_and_then_called_unreachable() {
    let (mut submissions, mut context) = offered();
    for _ in 1..TRIES {
        testing::wait_for_alarm(&mut context);
        submissions.tend(&mut context);
        assert_eq!(testing::sent(&mut context).len(), 2);
    }
    testing::wait_for_alarm(&mut context);
    submissions.tend(&mut context);
    assert_eq!(answer(&mut context), Some(Some(Refusal::Unreachable)));
    assert_eq!(submissions.offered, 0);
}

#[test]
fn a_sender_of_no_shard_is_refused_at_once() {
    let network = Network::new();
    let mut context = network.caught_up(0);
    let transfers = [network.transfer("9.0", 0)];
    Submissions::new(&context).submit(&mut context, Asker::Client(REQUEST), &transfers).unwrap();
    assert_eq!(answer(&mut context), Some(Some(Refusal::UnknownShard(Shard(9)))));
}

#[test]
fn past_the_limit_the_node_is_busy() {
    let network = Network::new();
    let mut context = network.caught_up(0);
    let transfers = vec![network.transfer("1.0", 0); MAX_OFFERED + 1];
    let refused =
        Submissions::new(&context).submit(&mut context, Asker::Client(REQUEST), &transfers);
    assert_eq!(refused, Err(ApiError::Busy));
}
