//! What a voter makes of an outcome that its proposer has tampered with.

use std::sync::Arc;

use vers_chain::{NodeIndex, Reason, Signed, Verdict};
use vers_consensus::{Candidate, Message, Proposal, Report};

use crate::net::{Net, dealing, key};

/// Whether the first proposal is decided after `tamper`, with shard 0 dealing this many versions.
fn is_decided(versions: u16, tamper: impl Fn(&Net, &mut Candidate)) -> bool {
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
    round.certificate.attempt == 0
}

#[test]
fn a_proof_needs_d_plus_one_plus_a_reports() {
    assert!(is_decided(1, |_, candidate| candidate.proof.reports.truncate(8)));
    assert!(!is_decided(1, |_, candidate| candidate.proof.reports.truncate(7)));
}

#[test]
fn a_proof_may_not_count_a_worker_in_two_groups() {
    assert!(is_decided(2, |_, _| ()));
    assert!(!is_decided(2, |net, Candidate { proof, .. }| {
        // Node 1 is in one group. Under the other's tag its result is one error, which fits.
        let twice = Report { tag: proof.reports[0].tag, ..proof.reports[1].value.clone() };
        proof.reports.insert(2, Arc::new(Signed::new(twice, &key(1), &net.spec)));
    }));
}

#[test]
fn a_forged_verdict_report_or_state_gets_no_votes() {
    let forgeries: [fn(&Net, &mut Candidate); 7] = [
        |_, Candidate { outcome, .. }| outcome.verdicts[1] = Verdict::Absent,
        |_, Candidate { outcome, .. }| outcome.verdicts[1] = Verdict::Equivocated,
        |_, Candidate { outcome, .. }| {
            outcome.verdicts[1] =
                Verdict::Rejected(outcome.verdicts[1].block().unwrap(), Reason::WrongNonce)
        },
        |_, Candidate { outcome, .. }| {
            outcome.verdicts[1] =
                Verdict::Rejected(outcome.verdicts[1].block().unwrap(), Reason::BadSignature)
        },
        |_, Candidate { outcome, .. }| {
            outcome.verdicts[1] =
                Verdict::Rejected(outcome.verdicts[1].block().unwrap(), Reason::Malformed)
        },
        |_, Candidate { outcome, .. }| outcome.state.burned += 1,
        |net, Candidate { proof, .. }| {
            proof.reports[4] =
                Arc::new(Signed::new(proof.reports[4].value.clone(), &key(1), &net.spec))
        },
    ];
    for (number, forge) in forgeries.into_iter().enumerate() {
        assert!(!is_decided(1, forge), "forgery {number}");
    }
}

#[test]
fn a_certificate_needs_a_quorum_of_distinct_nodes() {
    let mut net = Net::new(false);
    let mut round = net.finish(dealing(1));
    round.certificate.signatures.truncate(9);
    assert!(round.verify(&net.spec));
    round.certificate.signatures[8].0 = NodeIndex(11);
    assert!(!round.verify(&net.spec));
    round.certificate.signatures[8] = round.certificate.signatures[7];
    assert!(!round.verify(&net.spec));
    round.certificate.signatures.pop();
    assert!(!round.verify(&net.spec));
}
