//! What a voter makes of an outcome that its proposer has tampered with.

use std::collections::BTreeSet;
use std::sync::Arc;

use vers_chain::{Evidence, NodeIndex, Reason, Signed, Verdict};
use vers_consensus::{Candidate, Message, Proposal, Report};

use crate::net::{Net, dealing, key};
use crate::refusals;

// The text of each variant of the engine's private `Flaw`.
const MISPLACED: &str = "its round, its parent or its number of verdicts is wrong";
const EVIDENCE: &str = "its evidence is invalid, already punished or out of order";
const PROOF: &str = "its proof is malformed or holds a forged report";
const VERDICT_ON_SHARD_0: &str = "nothing proves its verdict on shard 0";
const VERDICT_ON_SHARD_1: &str = "nothing proves its verdict on shard 1";
const STATE: &str = "its public state is not what its blocks lead to";

/// What became of a round's first proposal.
#[derive(Debug, PartialEq)]
struct Fate {
    decided: bool,
    /// Every flaw that some node refused it for.
    flaws: BTreeSet<String>,
}

fn decided() -> Fate {
    Fate { decided: true, flaws: BTreeSet::new() }
}

fn refused(flaw: &str) -> Fate {
    Fate { decided: false, flaws: [flaw.to_owned()].into() }
}

/// The fate of the first proposal after `tamper`, with shard 0 dealing this many versions.
fn fate(versions: u16, tamper: impl Fn(&Net, &mut Candidate)) -> Fate {
    refusals::capture();
    let round = Net::new(false).finish(|net, to, message| match message {
        Message::Proposal(proposal, candidate) if proposal.attempt == 0 => {
            let mut candidate = Candidate::clone(candidate);
            tamper(net, &mut candidate);
            candidate.outcome.proof = candidate.proof.hash();
            let proposal = Proposal { outcome: candidate.outcome.hash(), ..proposal.value };
            Some(Message::Proposal(
                Signed::new(proposal, &key(proposal.node.0), &net.spec),
                Arc::new(candidate),
            ))
        }
        other => dealing(versions)(net, to, other),
    });
    Fate { decided: round.certificate.attempt == 0, flaws: refusals::take() }
}

#[test]
fn a_proof_needs_d_plus_one_plus_a_reports() {
    let with_reports = |count| fate(1, |_, candidate| candidate.proof.reports.truncate(count));
    assert_eq!(with_reports(8), decided());
    assert_eq!(with_reports(7), refused(VERDICT_ON_SHARD_0));
}

#[test]
fn a_proof_may_not_count_a_worker_in_two_groups() {
    assert_eq!(fate(2, |_, _| ()), decided());
    let found = fate(2, |net, Candidate { proof, .. }| {
        // Node 1 is added to node 0's group as well. Its result is a single error there, which the
        // decoder would tolerate.
        let twice = Report { tag: proof.reports[0].tag, ..proof.reports[1].value.clone() };
        proof.reports.insert(2, Arc::new(Signed::new(twice, &key(1), &net.spec)));
    });
    assert_eq!(found, refused(PROOF));
}

#[test]
fn a_proof_may_not_hold_a_report_signed_by_another_node() {
    let found = fate(1, |net, Candidate { proof, .. }| {
        let report = proof.reports[4].value.clone();
        proof.reports[4] = Arc::new(Signed::new(report, &key(1), &net.spec));
    });
    assert_eq!(found, refused(PROOF));
}

#[test]
fn an_outcome_may_not_be_for_another_round() {
    let found = fate(1, |_, Candidate { outcome, .. }| outcome.round = outcome.round.next());
    assert_eq!(found, refused(MISPLACED));
}

#[test]
fn an_outcome_may_not_have_another_parent() {
    let found = fate(1, |_, Candidate { outcome, .. }| outcome.parent.0[0] ^= 1);
    assert_eq!(found, refused(MISPLACED));
}

#[test]
fn an_outcome_may_not_leave_a_shard_out() {
    let found = fate(1, |_, Candidate { outcome, .. }| outcome.verdicts.truncate(2));
    assert_eq!(found, refused(MISPLACED));
}

#[test]
fn evidence_may_not_be_one_header_twice() {
    let found = fate(1, |net, Candidate { outcome, .. }| {
        let Message::Block(block) = net.version(2) else { unreachable!() };
        outcome.evidence.push(Evidence { first: block.header.clone(), second: block.header });
    });
    assert_eq!(found, refused(EVIDENCE));
}

#[test]
fn true_evidence_may_not_be_repeated() {
    let found = fate(2, |_, Candidate { outcome, .. }| {
        let repeated = outcome.evidence[0].clone();
        outcome.evidence.push(repeated);
    });
    assert_eq!(found, refused(EVIDENCE));
}

#[test]
fn an_honest_shard_may_not_be_called_absent_or_equivocated() {
    for verdict in [Verdict::Absent, Verdict::Equivocated] {
        let found = fate(1, |_, Candidate { outcome, .. }| outcome.verdicts[1] = verdict);
        assert_eq!(found, refused(VERDICT_ON_SHARD_1), "called {verdict:?}");
    }
}

#[test]
fn a_valid_block_may_not_be_rejected() {
    for reason in [Reason::WrongNonce, Reason::BadSignature, Reason::Malformed] {
        let found = fate(1, |_, Candidate { outcome, .. }| {
            let block = outcome.verdicts[1].block().unwrap();
            outcome.verdicts[1] = Verdict::Rejected(block, reason);
        });
        assert_eq!(found, refused(VERDICT_ON_SHARD_1), "rejected as {reason}");
    }
}

#[test]
fn the_public_state_must_follow_from_the_blocks() {
    let found = fate(1, |_, Candidate { outcome, .. }| outcome.state.burned += 1);
    assert_eq!(found, refused(STATE));
}

#[test]
fn a_certificate_needs_a_quorum_of_distinct_nodes() {
    let mut net = Net::new(false);
    let mut round = net.finish(dealing(1));
    round.certificate.signatures.truncate(9);
    assert!(round.verify(&net.spec), "exactly a quorum");
    round.certificate.signatures[8].0 = NodeIndex(11);
    assert!(!round.verify(&net.spec), "a signature under another node's name");
    round.certificate.signatures[8] = round.certificate.signatures[7];
    assert!(!round.verify(&net.spec), "one node twice");
    round.certificate.signatures.pop();
    assert!(!round.verify(&net.spec), "one short of a quorum");
}
