use vers_chain::{COLUMNS, Hash, Round, codec, history};
use vers_coding::Element;
use vers_coding::field::PrimeCharacteristicRing;

use super::*;
use crate::context::Asker;
use crate::io::{Output, RequestId};
use crate::storage::{Format, History};
use crate::testing::{self, Network};

const REQUEST: RequestId = RequestId(7);
const ROW: ShareOf = ShareOf::Rows { round: Round(0), first: 1, count: 1 };

/// Node 0 has asked every node for account 1.1.
fn started(network: &Network) -> (Queries, Context) {
    let mut context = network.context(0);
    let mut queries = Queries::new(&context);
    queries.start(
        &mut context,
        ROW,
        Purpose::Accounts(Asker::Client(REQUEST), "1.1".parse().unwrap()),
    );
    queries.tend(&mut context);
    assert_eq!(testing::sent(&mut context).len(), 5);
    (queries, context)
}

/// Takes a share, and gives what its query has found with that.
fn receive_share(
    queries: &mut Queries,
    context: &mut Context,
    id: u64,
    answer: Answer,
) -> Option<Decoded> {
    queries.receive_share(context, id, answer);
    queries.next_decoded(context)
}

fn signed(from: u16, item: ShareOf, share: Vec<Element>) -> Answer {
    Answer::signed(NodeIndex(from), item, None, share)
}

fn share(network: &Network, node: u16) -> Vec<Element> {
    network.ledger(node).share().row(1).to_vec()
}

#[test]
fn k_plus_a_agreeing_shares_give_the_row_although_another_is_false() {
    let network = Network::new();
    let (mut queries, mut context) = started(&network);
    let mut receive =
        |node, share| receive_share(&mut queries, &mut context, 1, signed(node, ROW, share));
    assert!(receive(0, vec![Element::ONE; COLUMNS]).is_none());
    assert!(receive(1, share(&network, 1)).is_none());
    assert!(receive(2, share(&network, 2)).is_none());
    let Some(Decoded::Accounts { rows, .. }) = receive(3, share(&network, 3)) else {
        panic!("three true shares prove a row");
    };
    let account = network.ledger(1).account("1.1".parse().unwrap()).unwrap();
    assert_eq!(rows, account.to_row());
    assert!(!queries.has(|_| true));
}

#[test]
fn a_node_counts_once_and_only_for_the_item_that_was_asked_for() {
    let network = Network::new();
    let (mut queries, mut context) = started(&network);
    let other = ShareOf::Rows { round: Round(1), first: 1, count: 1 };
    for (node, item) in [(1, ROW), (1, ROW), (2, ROW), (3, other)] {
        let share = share(&network, node);
        assert!(receive_share(&mut queries, &mut context, 1, signed(node, item, share)).is_none());
    }
}

#[test]
fn silent_nodes_are_asked_again_and_then_the_client_is_told() {
    let network = Network::new();
    let (mut queries, mut context) = started(&network);
    receive_share(&mut queries, &mut context, 1, signed(1, ROW, share(&network, 1)));
    for _ in 1..TRIES {
        testing::wait_for_alarm(&mut context);
        queries.tend(&mut context);
        assert_eq!(testing::sent(&mut context).len(), 4);
    }
    testing::wait_for_alarm(&mut context);
    queries.tend(&mut context);
    assert!(matches!(
        testing::outputs(&mut context)[..],
        [Output::Response(REQUEST, Err(ApiError::TooFewShares { answers: 1, needed: 3 }))]
    ));
}

#[test]
fn a_missed_round_is_taken_from_k_shares_only_if_it_has_the_known_hash() {
    let network = Network::new();
    let outcome = network.rounds(1)[0].outcome().clone();
    let item = ShareOf::History(Round(1));
    let bytes = codec::encode(&History { outcome: outcome.clone(), blocks: Vec::new() });
    for (hash, is_taken) in [(outcome.hash(), true), (Hash::default(), false)] {
        let mut context = network.context(0);
        let mut queries = Queries::new(&context);
        queries.start(&mut context, item, Purpose::Backfill(Some(hash)));
        queries.tend(&mut context);
        let mut decoded = None;
        for node in [NodeIndex(1), NodeIndex(2)] {
            let share = history::encode(&bytes, &network.spec.coefficients(node));
            decoded = receive_share(&mut queries, &mut context, 1, signed(node.0, item, share));
        }
        assert_eq!(decoded.is_some(), is_taken, "under the hash {hash}");
    }
}

#[test]
fn a_missed_round_is_asked_of_k_nodes_and_one_that_failed_is_not_among_the_next() {
    let network = Network::new();
    let history = network.history();
    let item = ShareOf::History(Round(1));
    let answer = |node: u16, as_node| {
        let share = history.share(&network.spec.coefficients(NodeIndex(as_node))).unsigned;
        Answer { format: Format::Unsigned, ..signed(node, item, share) }
    };
    let asked = |queries: &mut Queries, context: &mut Context| {
        queries.tend(context);
        testing::sent(context).iter().map(|(node, _)| node.0).collect::<Vec<_>>()
    };
    let purpose = Purpose::Backfill(Some(history.outcome.hash()));

    for failure in ["wrong", "silent", "just in time"] {
        let mut context = network.context(0);
        let mut queries = Queries::new(&context);
        queries.start(&mut context, item, purpose);
        let [good, bad] = asked(&mut queries, &mut context)[..] else { panic!("K is 2") };
        receive_share(&mut queries, &mut context, 1, answer(good, good));
        match failure {
            "wrong" => {
                assert!(receive_share(&mut queries, &mut context, 1, answer(bad, 0)).is_none())
            }
            "silent" => context.timers.begin_turn(context.patience()),
            _ => {
                context.timers.begin_turn(context.patience() * 9 / 10);
                receive_share(&mut queries, &mut context, 1, answer(bad, bad));
            }
        }
        for node in asked(&mut queries, &mut context) {
            receive_share(&mut queries, &mut context, 1, answer(node, node));
        }
        assert!(!queries.has(|_| true), "the round is rebuilt past a share that is {failure}");

        for _ in 0..20 {
            queries.start(&mut context, item, purpose);
            let next = asked(&mut queries, &mut context);
            assert!(next.len() == 2 && !next.contains(&bad), "{next:?} after {bad} was {failure}");
            queries.cancel(|_| true);
        }
    }
}

#[test]
fn formats_do_not_mix_and_one_signed_share_has_the_others_asked_for_theirs() {
    let network = Network::new();
    let mut context = network.context(0);
    let history = network.history();
    let item = ShareOf::History(Round(1));
    let mut queries = Queries::new(&context);
    queries.start(&mut context, item, Purpose::Backfill(Some(history.outcome.hash())));
    // The two that are connected are asked first.
    context.peers.note_connected(NodeIndex(1));
    context.peers.note_connected(NodeIndex(2));
    queries.tend(&mut context);
    assert_eq!(testing::sent(&mut context)[0].1, Message::GetHistory(1, Round(1)));

    let coefficients = network.spec.coefficients(NodeIndex(1));
    let kept = history.share(&coefficients);
    let unsigned = Answer { format: Format::Unsigned, ..signed(1, item, kept.unsigned.clone()) };
    assert!(receive_share(&mut queries, &mut context, 1, unsigned).is_none());
    // This is how a round is coded in wire version 1.
    let old = history::encode(&codec::encode(&history), &network.spec.coefficients(NodeIndex(2)));
    assert!(receive_share(&mut queries, &mut context, 1, signed(2, item, old)).is_none());
    queries.tend(&mut context);
    queries.tend(&mut context);
    let mut sent = testing::sent(&mut context);
    sent.retain(|(node, _)| node.0 <= 2);
    assert_eq!(sent, [(NodeIndex(1), Message::GetShare(1, item))]);

    let second = signed(1, item, kept.signed(&coefficients).unwrap());
    let Some(Decoded::Backfill(found)) = receive_share(&mut queries, &mut context, 1, second)
    else {
        panic!("two signed shares rebuild the round");
    };
    assert_eq!(found.blocks, history.blocks);
}

#[test]
fn past_the_limit_a_client_is_told_that_the_node_is_busy() {
    let mut context = Network::new().context(0);
    let mut queries = Queries::new(&context);
    let mut start = || queries.start_for_client(&mut context, ROW, Purpose::Repair);
    for _ in 0..MAX_QUERIES {
        assert_eq!(start(), Ok(()));
    }
    assert_eq!(start(), Err(ApiError::Busy));
}
