//! Replaying a log, at node 1 of four. It proposes in attempt 0, and node 2 in attempt 1.

use std::time::Duration;

use vers_chain::{Genesis, NodeIndex, SecretKey, Settings, Signable, Spec};

use super::*;
use crate::{Alarm, Step, Timing, VoteKind};

const ROUND: Round = Round(1);
const OUTCOME: Hash = Hash([7; 32]);

fn key(node: u16) -> SecretKey {
    SecretKey::from_seed([node as u8; 32])
}

fn seat() -> Arc<Seat> {
    let keys: Vec<_> = (0..4).map(|node| key(node).public()).collect();
    let genesis = Genesis::new("test".into(), Settings::new(4, 1), &keys, Vec::new());
    let spec = Arc::new(Spec::new(&genesis).unwrap());
    Arc::new(Seat { spec, node: NodeIndex(1), key: key(1), check_all_signatures: false })
}

fn sign<T: Signable>(value: T) -> Signed<T> {
    let key = key(value.signer().0);
    Signed::new(value, &key, &seat().spec)
}

fn vote(node: u16, kind: VoteKind, outcome: Option<Hash>) -> Signed<Vote> {
    sign(Vote { round: ROUND, attempt: 0, kind, outcome, node: NodeIndex(node) })
}

fn start(log: &[Record]) -> Finality {
    Finality::new(seat(), ROUND, true, Time::ZERO, log)
}

fn let_time_pass(finality: &mut Finality, seconds: u64) {
    let now = Duration::from_secs(seconds);
    finality.set_time(now);
    let timing = Timing::new(seat().spec.settings());
    let patience = Patience { timing, report_deadline: timing.deadline(), awaits: &|_| true };
    finality.handle_timeouts(&mut Alarm::new(now), &patience);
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
    let later = Proposal {
        round: ROUND,
        attempt: 1,
        valid_attempt: None,
        outcome: OUTCOME,
        node: NodeIndex(2),
    };
    let mut log = vec![Record::Proposal(sign(later))];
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

    for output in finality.take_outputs() {
        if let Output::Log(record) = output {
            log.push(record);
        }
    }
    assert!(!start(&log).has_diverged());
}

#[test]
fn an_attempt_ends_at_once_only_if_a_quorum_has_precommitted_to_nothing() {
    for (third, attempt) in [(None, 1), (Some(OUTCOME), 0)] {
        let mut finality = start(&[]);
        for (node, outcome) in [(0, None), (2, None), (3, third)] {
            finality.receive_vote(vote(node, VoteKind::Precommit, outcome));
        }
        let_time_pass(&mut finality, 0);
        assert_eq!(finality.attempt(), attempt, "with a third precommit for {third:?}");
    }
}
