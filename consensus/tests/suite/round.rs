use std::collections::BTreeSet;
use std::sync::Arc;

use vers_chain::{Account, Block, Header, NodeIndex, Reason, Round, Shard, Signed, Verdict};
use vers_consensus::{Candidate, Judgement, Message, Path, Proposal, Record, VoteKind};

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
            "expected {reason}, found {verdicts:?}"
        );
        assert!(is_accepted(&verdicts[0]), "shard 0, beside {reason}");
        assert!(is_accepted(&verdicts[2]), "shard 2, beside {reason}");
    }
}

#[test]
fn honest_shards_are_accepted_however_many_versions_another_deals() {
    for (versions, path) in [(2, Path::FirstView), (3, Path::Converged), (12, Path::Converged)] {
        let round = Net::new(false).finish(dealing(versions));
        let outcome = round.outcome();
        assert_eq!(outcome.verdicts[0], Verdict::Equivocated, "{versions} versions");
        assert_eq!(round.candidate.proof.path(), path, "{versions} versions");
        assert!(outcome.verdicts[1..].iter().all(is_accepted), "{versions} versions");
        assert!(outcome.state.is_jailed(NodeIndex(0), Round(11)), "{versions} versions");
        assert!(!outcome.state.is_jailed(NodeIndex(0), Round(12)), "{versions} versions");
    }
}

#[test]
fn each_signature_is_checked_by_a_plus_one_nodes_unless_all_are_told_to() {
    for (check_all, checkers) in [(false, 4), (true, 12)] {
        let mut net = Net::new(check_all);
        let round = net.finish(faithfully);
        assert!(round.outcome().verdicts.iter().all(is_accepted), "check all: {check_all}");
        let checked: u64 = net.workers.iter().map(|worker| worker.checked.get()).sum();
        assert_eq!(checked, 3 * TRANSFERS * checkers, "check all: {check_all}");
    }
}

#[test]
fn nodes_check_signatures_themselves_when_a_voucher_is_silent() {
    let mut net = Net::new(false);
    let round = net.finish(|_, _, message| match message {
        Message::Report(report) if report.node == NodeIndex(3) => None,
        other => Some(other.clone()),
    });
    assert!(round.outcome().verdicts.iter().all(is_accepted));
    assert_eq!(net.workers[1].checked.get(), 2 * TRANSFERS);
}

#[test]
fn engines_restarted_after_their_precommits_sign_nothing_new_and_decide_the_same() {
    let mut net = Net::new(false);
    let is_precommit = |message: &Message| match message {
        Message::Vote(vote) => vote.kind == VoteKind::Precommit,
        _ => false,
    };
    while net.sent.iter().filter(|sent| is_precommit(&sent.message)).count() < 12 {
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
    for sent in net.sent.iter().filter(|sent| is_signed(&sent.message)) {
        assert!(before.contains(sent), "signed only after the restart: {sent:?}");
    }
    let voted: BTreeSet<_> = before
        .iter()
        .filter_map(|sent| match &sent.message {
            Message::Vote(vote) => vote.outcome,
            _ => None,
        })
        .collect();
    assert_eq!(voted, [round.outcome().hash()].into());
}

/// The checks that a block must pass before it is held.
#[derive(Debug, PartialEq)]
enum Check {
    FollowsTip,
    Signature,
    Body,
}

fn failed_checks(net: &Net, block: &Block) -> Vec<Check> {
    let mut failed = Vec::new();
    if !block.header.follows(&net.spec.genesis_tip(), &net.spec) {
        failed.push(Check::FollowsTip);
    }
    if !block.header.verify(&net.spec) {
        failed.push(Check::Signature);
    }
    if !block.is_whole(&net.spec) {
        failed.push(Check::Body);
    }
    failed
}

#[test]
fn forged_blocks_are_invalid_and_do_not_keep_the_true_one_out() {
    struct Forgery {
        name: &'static str,
        signer: u16,
        edit: fn(&mut Header),
        fails: Check,
    }
    let forgeries = [
        Forgery {
            name: "signed by a node other than its leader",
            signer: 3,
            edit: |_| (),
            fails: Check::Signature,
        },
        Forgery {
            name: "led by a keeper out of turn",
            signer: 3,
            edit: |header| header.leader = NodeIndex(3),
            fails: Check::FollowsTip,
        },
        Forgery {
            name: "on another parent",
            signer: 0,
            edit: |header| header.parent.0[0] ^= 1,
            fails: Check::FollowsTip,
        },
        Forgery {
            name: "with a body that its header does not name",
            signer: 0,
            edit: |header| header.body.0[0] ^= 1,
            fails: Check::Body,
        },
        Forgery {
            name: "of a shard that does not exist",
            signer: 0,
            edit: |header| header.shard.0 = 700,
            fails: Check::FollowsTip,
        },
    ];

    let mut net = Net::new(false);
    let Message::Block(block) = net.version(1) else { unreachable!() };
    for Forgery { name, signer, edit, fails } in forgeries {
        let mut header = block.header.value.clone();
        edit(&mut header);
        let header = Signed::new(header, &key(signer), &net.spec);
        let forged = Block { header, ..block.clone() };
        assert_eq!(failed_checks(&net, &forged), [fails], "a block {name}");
        let judgement = net.engines[5].handle(net.now, NodeIndex(3), Message::Block(forged));
        assert_eq!(judgement, Judgement::Invalid, "a block {name}");
    }
    let judgement = net.engines[5].handle(net.now, NodeIndex(3), Message::Block(block));
    assert_eq!(judgement, Judgement::Relay, "the true block");
}

#[test]
fn a_third_proposal_is_taken_once_a_quorum_has_prevoted_for_it() {
    const VICTIM: NodeIndex = NodeIndex(7);
    let mut net = Net::new(false);
    let keeps_proposals_away = |_: &Net, to, message: &Message| {
        let is_kept_away = to == VICTIM && matches!(message, Message::Proposal(..));
        (!is_kept_away).then(|| message.clone())
    };
    while !net.engines[0].is_final() {
        net.step(&keeps_proposals_away);
    }
    let proposed = net.sent.iter().find_map(|sent| match &sent.message {
        Message::Proposal(proposal, candidate) => Some((proposal.value, Arc::clone(candidate))),
        _ => None,
    });
    let (proposal, candidate) = proposed.unwrap();

    for (burned, expected) in [
        (1, Judgement::Relay),
        (2, Judgement::Relay),
        (3, Judgement::Ignore),
        (candidate.outcome.state.burned, Judgement::Relay),
    ] {
        let mut candidate = Candidate::clone(&candidate);
        candidate.outcome.state.burned = burned;
        let proposal = Proposal { outcome: candidate.outcome.hash(), ..proposal };
        let signed = Signed::new(proposal, &key(proposal.node.0), &net.spec);
        let message = Message::Proposal(signed, Arc::new(candidate));
        let judgement = net.engines[VICTIM.index()].handle(net.now, proposal.node, message);
        assert_eq!(judgement, expected, "the outcome that burns {burned}");
    }
    net.step(&keeps_proposals_away);
    assert!(net.engines[VICTIM.index()].is_final());
}

/// Shard 0's block has a sender that pays nothing, and the last nodes run an earlier release.
fn with_a_padded_block(earlier: u16) -> Net {
    let mut net = Net::new(false);
    let mut body = net.body(0, 1, |_| ());
    body.senders[0].payments.clear();
    let tip = net.spec.genesis_tip();
    let block = Block::new(Shard(0), &body, NodeIndex(0), &key(0), &tip, &net.spec);
    net.workers[0].body = body;
    // A node that has logged the block has it in its view, as those releases always do.
    for node in 12 - earlier..12 {
        net.logs[usize::from(node)].push(Record::Block(block.clone()));
        net.engines[usize::from(node)] = net.engine(node);
    }
    net
}

#[test]
fn a_padded_block_ends_its_round_however_many_nodes_of_earlier_releases_report_it() {
    for (earlier, expected) in [(0, false), (3, false), (6, true), (12, true)] {
        let verdict = with_a_padded_block(earlier).finish(faithfully).outcome().verdicts[0];
        assert_eq!(is_accepted(&verdict), expected, "with {earlier} such nodes");
    }
}

#[test]
fn a_padded_block_that_too_few_nodes_call_absent_costs_one_attempt() {
    let without_three = |_: &Net, _, message: &Message| match message {
        Message::Report(report) if [0, 4, 5].contains(&report.node.0) => None,
        other => Some(other.clone()),
    };
    let round = with_a_padded_block(2).finish(without_three);
    assert!(is_accepted(&round.outcome().verdicts[0]));
    assert_eq!(round.certificate.attempt, 1);
}
