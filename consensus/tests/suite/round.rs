use std::collections::BTreeSet;

use vers_chain::{Account, NodeIndex, Reason, Round, Verdict};
use vers_consensus::{Judgement, Message, Path, VoteKind};

use crate::net::{Net, TRANSFERS, dealing, faithfully, key};

fn is_accepted(verdict: &Verdict) -> bool {
    matches!(verdict, Verdict::Accepted(_))
}

#[test]
fn false_claims_are_rejected_by_nodes_that_hold_only_shares() {
    let lies: [(fn(&mut Account), _); 3] = [
        (|claim| claim.balance = 5_000, Reason::WrongBalance),
        (|claim| claim.nonce = 7, Reason::WrongNonce),
        (|claim| claim.owner = key(98).public(), Reason::WrongOwner),
    ];
    for (lie, reason) in lies {
        let mut net = Net::new(false);
        net.workers[1].body = net.body(1, 1, lie);
        let round = net.finish(faithfully);
        let verdicts = &round.outcome().verdicts;
        assert!(
            matches!(verdicts[1], Verdict::Rejected(_, found) if found == reason),
            "{verdicts:?}"
        );
        assert!(is_accepted(&verdicts[0]) && is_accepted(&verdicts[2]));
    }
}

#[test]
fn honest_shards_are_accepted_however_many_versions_another_deals() {
    for (versions, path) in [(2, Path::FirstView), (3, Path::Converged), (12, Path::Converged)] {
        let round = Net::new(false).finish(dealing(versions));
        let outcome = round.outcome();
        assert_eq!(
            (outcome.verdicts[0], round.candidate.proof.path()),
            (Verdict::Equivocated, path)
        );
        assert!(outcome.verdicts[1..].iter().all(is_accepted));
        assert!(
            outcome.state.is_jailed(NodeIndex(0), Round(11))
                && !outcome.state.is_jailed(NodeIndex(0), Round(12))
        );
    }
}

#[test]
fn each_signature_is_checked_by_a_plus_one_nodes_unless_all_are_told_to() {
    for (check_all, checkers) in [(false, 4), (true, 12)] {
        let mut net = Net::new(check_all);
        assert!(net.finish(faithfully).outcome().verdicts.iter().all(is_accepted));
        assert_eq!(
            net.workers.iter().map(|worker| worker.checked.get()).sum::<u64>(),
            3 * TRANSFERS * checkers
        );
    }
}

#[test]
fn nodes_check_signatures_themselves_when_a_voucher_is_silent() {
    let mut net = Net::new(false);
    let round = net.finish(|_, _, message| {
        Some(message.clone())
            .filter(|message| !matches!(message, Message::Report(report) if report.node.0 == 3))
    });
    assert!(round.outcome().verdicts.iter().all(is_accepted));
    assert_eq!(net.workers[1].checked.get(), 2 * TRANSFERS);
}

#[test]
fn engines_restarted_after_their_precommits_sign_nothing_new_and_decide_the_same() {
    let mut net = Net::new(false);
    let is_precommit = |message: &Message| matches!(message, Message::Vote(vote) if vote.kind == VoteKind::Precommit);
    while net.sent.iter().filter(|(_, message)| is_precommit(message)).count() < 12 {
        net.step(&|_, _, message| Some(message.clone()).filter(|message| !is_precommit(message)));
    }
    let before = std::mem::take(&mut net.sent);
    for node in 0..12 {
        net.workers[usize::from(node)].body = net.body(node % 3, 9, |_| ());
        net.engines[usize::from(node)] = net.engine(node);
    }

    let round = net.finish(faithfully);
    let is_signed = |message: &Message| {
        matches!(
            message,
            Message::Block(_) | Message::Report(_) | Message::Vote(_) | Message::Proposal(..)
        )
    };
    assert!(
        net.sent.iter().filter(|(_, message)| is_signed(message)).all(|sent| before.contains(sent))
    );
    let voted: BTreeSet<_> = before
        .iter()
        .filter_map(
            |(_, message)| if let Message::Vote(vote) = message { vote.outcome } else { None },
        )
        .collect();
    assert_eq!(voted, [round.outcome().hash()].into());
}

#[test]
fn bytes_that_are_not_a_block_are_invalid() {
    let mut net = Net::new(false);
    let Message::Block(block) = net.version(1) else { unreachable!() };
    let resigned = |node, edit: fn(&mut vers_chain::Header)| {
        let mut header = block.header.value.clone();
        edit(&mut header);
        vers_chain::Block {
            header: vers_chain::Signed::new(header, &key(node), &net.spec),
            ..block.clone()
        }
    };
    let forgeries = [
        resigned(3, |_| ()),
        resigned(3, |header| header.leader = NodeIndex(3)),
        resigned(0, |header| header.parent.0[0] ^= 1),
        resigned(0, |header| header.body.0[0] ^= 1),
        resigned(0, |header| header.shard.0 = 700),
    ];
    for forged in forgeries {
        assert_eq!(
            net.engines[5].handle(net.now, NodeIndex(3), Message::Block(forged)),
            Judgement::Invalid
        );
    }
    assert_eq!(
        net.engines[5].handle(net.now, NodeIndex(3), Message::Block(block)),
        Judgement::Relay
    );
}
