//! Node 1 of four, which proposes in attempt 0. Node 2 does in attempt 1, and so on.

use std::time::Duration;

use vers_chain::{Fees, Genesis, SecretKey, Settings, Signable, Spec};

use super::*;
use crate::{Alarm, Step, Timing};

const ROUND: Round = Round(1);
const OUTCOME: Hash = Hash([7; 32]);

fn key(node: u16) -> SecretKey {
    SecretKey::from_seed([node as u8; 32])
}

fn seat() -> Arc<Seat> {
    let keys: Vec<_> = (0..4).map(|node| key(node).public()).collect();
    let genesis = Genesis::new("test".into(), Settings::new(4, 1), &keys, Vec::new());
    let spec = Arc::new(Spec::with_fees(&genesis, Fees::NONE).unwrap());
    Arc::new(Seat { spec, node: NodeIndex(1), key: key(1), check_all_signatures: false })
}

fn sign<T: Signable>(value: T) -> Signed<T> {
    let key = key(value.signer().0);
    Signed::new(value, &key, &seat().spec)
}

fn vote(node: u16, kind: VoteKind, outcome: Option<Hash>) -> Signed<Vote> {
    vote_in(0, node, kind, outcome)
}

fn vote_in(attempt: u32, node: u16, kind: VoteKind, outcome: Option<Hash>) -> Signed<Vote> {
    sign(Vote { round: ROUND, attempt, kind, outcome, node: NodeIndex(node) })
}

fn proposal_in(attempt: u32) -> Signed<Proposal> {
    let node = seat().spec.proposer(ROUND, attempt);
    sign(Proposal { round: ROUND, attempt, valid_attempt: None, outcome: OUTCOME, node })
}

fn start(log: &[Record]) -> Finality {
    Finality::new(seat(), ROUND, true, Time::ZERO, log)
}

fn let_time_pass(finality: &mut Finality, seconds: u64) {
    let_time_pass_without(finality, seconds, &[]);
}

fn let_time_pass_without(finality: &mut Finality, seconds: u64, down: &[u16]) {
    let now = Duration::from_secs(seconds);
    finality.set_time(now);
    let timing = Timing::new(seat().spec.settings());
    let awaits = &|node: NodeIndex| !down.contains(&node.0);
    let policy = TimeoutPolicy { timing, report_deadline: timing.deadline(), awaits };
    finality.handle_timeouts(&mut Alarm::new(now), &policy);
}

/// Moves to an attempt, on the prevotes of two peers.
fn reach(finality: &mut Finality, attempt: u32, outcome: Option<Hash>) {
    for node in [0, 2] {
        finality.receive_vote(vote_in(attempt, node, VoteKind::Prevote, outcome));
    }
    assert_eq!(finality.attempt(), attempt);
}

/// Adds the outputs' records to `log`, and gives the attempt and outcome of each prevote among them.
fn prevotes(finality: &mut Finality, log: &mut Vec<Record>) -> Vec<(u32, Option<Hash>)> {
    let mut prevotes = Vec::new();
    for output in finality.take_outputs() {
        match output {
            Output::Log(record) => log.push(record),
            Output::Vote(vote) if vote.kind == VoteKind::Prevote => {
                assert!(log.contains(&Record::Vote(vote.clone())), "it is sent and not logged");
                prevotes.push((vote.attempt, vote.outcome));
            }
            _ => {}
        }
    }
    prevotes
}

#[test]
fn a_log_that_leads_to_another_vote_than_it_holds_ends_all_signing() {
    let own = vote(1, VoteKind::Prevote, Some(OUTCOME));
    let mut finality = start(&[Record::Timeout(0, Step::Propose), Record::Vote(own)]);
    assert!(finality.has_diverged());

    for node in [0, 2, 3] {
        finality.receive_vote(vote(node, VoteKind::Prevote, None));
    }
    let_time_pass(&mut finality, 100);
    assert!(!finality.take_outputs().iter().any(|output| matches!(output, Output::Vote(_))));
}

#[test]
fn proposing_what_a_later_proposer_has_proposed_already_replays_alike() {
    // A restart has left the node with the later proposal, and without its outcome to judge.
    let mut log = vec![Record::Proposal(proposal_in(1))];
    let mut finality = start(&log);
    finality.propose(OUTCOME);
    for kind in [VoteKind::Prevote, VoteKind::Precommit] {
        for node in [0, 2, 3] {
            finality.receive_vote(vote(node, kind, None));
        }
    }
    let_time_pass(&mut finality, 100);
    let_time_pass(&mut finality, 200);
    assert_eq!(finality.attempt(), 1);

    prevotes(&mut finality, &mut log);
    assert!(!start(&log).has_diverged());
}

#[test]
fn an_attempt_ends_at_once_only_if_a_quorum_has_voted_for_nothing_twice() {
    for (prevote, precommit, attempt) in
        [(None, None, 1), (None, Some(OUTCOME), 0), (Some(OUTCOME), None, 0)]
    {
        let mut finality = start(&[]);
        for (kind, third) in [(VoteKind::Prevote, prevote), (VoteKind::Precommit, precommit)] {
            for (node, outcome) in [(0, None), (2, None), (3, third)] {
                finality.receive_vote(vote(node, kind, outcome));
            }
        }
        let_time_pass(&mut finality, 0);
        assert_eq!(finality.attempt(), attempt, "with third votes for {prevote:?}, {precommit:?}");
    }
}

#[test]
fn nobody_votes_ahead_once_a_node_may_be_locked() {
    let mut finality = start(&[]);
    finality.receive_vote(vote(0, VoteKind::Precommit, Some(OUTCOME)));
    reach(&mut finality, 1, None);
    let_time_pass_without(&mut finality, 0, &[2, 3]);
    assert_eq!(prevotes(&mut finality, &mut Vec::new()), [(1, None)]);
}

#[test]
fn a_node_that_has_voted_ahead_keeps_to_that_although_the_proposer_is_back() {
    for restarts in [false, true] {
        let mut log = Vec::new();
        let mut finality = start(&log);
        reach(&mut finality, 1, None);
        let_time_pass_without(&mut finality, 0, &[2, 3]);
        assert_eq!(prevotes(&mut finality, &mut log), [(2, None), (1, None)]);
        assert_eq!(finality.attempt(), 1, "its own vote moves it nowhere");
        if restarts {
            finality = start(&log);
            finality.take_outputs();
        }

        let offer = |finality: &mut Finality| {
            if finality.receive_proposal(&proposal_in(2)) == ProposalIntake::Stored {
                finality.find(&proposal_in(2), true);
            }
        };
        offer(&mut finality);
        reach(&mut finality, 2, Some(OUTCOME));
        offer(&mut finality);
        let_time_pass(&mut finality, 0);
        offer(&mut finality);
        assert_eq!(prevotes(&mut finality, &mut log), [(2, None)]);
        assert!(!start(&log).has_diverged());
    }
}

#[test]
fn a_lock_in_a_late_attempt_is_shown_only_if_no_decision_follows() {
    let mut finality = start(&[]);
    reach(&mut finality, 10, Some(OUTCOME));
    finality.receive_proposal(&proposal_in(10));
    finality.find(&proposal_in(10), true);
    for (seconds, expected) in [(0, 0), (1, 2), (2, 0)] {
        let_time_pass(&mut finality, seconds);
        let is_of_lock = |output: &Output| {
            matches!(output, Output::Proposal(_) | Output::Justification(Justification::Polka(_)))
        };
        let shown = finality.take_outputs().into_iter().filter(is_of_lock).count();
        assert_eq!(shown, expected, "after {seconds} s");
    }
}
