//! Every invariant can fail: each is shown a true trace with one thing changed.

use vers_chain::{Hash, Outcome, Reason, Verdict};

use super::*;
use crate::judge::trace::{Resource, Slot, Tables};
use crate::report::Check;

/// The checks that fail once `doctor` has had every observation, with the node that made it.
fn broken(doctor: impl Fn(u16, &mut Observation)) -> Vec<Check> {
    let mut simulation = Simulation::of(
        r#"rounds = 2
        network = { nodes = 7, shards = 2 }
        load = { transfers_per_round = 4, clients = true }
        attack = [
            { kind = "invalid-block", shards = [0], fault = "overspend", rounds = [2] },
            { kind = "discrepancy", shards = [1], rounds = [1] },
        ]"#,
    );
    simulation.finish();
    for (node, observation) in &mut simulation.trace {
        doctor(node.0, observation);
    }
    let mut checks: Vec<_> =
        simulation.report().unwrap().failures.iter().map(|failure| failure.check).collect();
    checks.dedup();
    checks
}

/// As [`broken`], for a change in how some nodes end round 2.
fn ending(nodes: std::ops::Range<u16>, doctor: impl Fn(&mut Outcome, &mut Tables)) -> Vec<Check> {
    broken(|node, observation| {
        if let Observation::Final { outcome, tables: Some(tables), .. } = observation
            && outcome.round == Round(2)
            && nodes.contains(&node)
        {
            doctor(outcome, tables);
        }
    })
}

#[test]
fn agreement_fails_on_a_fork() {
    assert_eq!(ending(3..4, |outcome, _| outcome.proof = Hash::default())[0], Check::Agreement);
}

#[test]
fn progress_fails_on_a_node_left_behind() {
    let never_sound = |node, observation: &mut Observation| {
        if node == 3
            && let Observation::Final { tables, .. } = observation
        {
            *tables = None;
        }
    };
    assert_eq!(broken(never_sound), [Check::Progress]);
}

#[test]
fn verdicts_fail_on_each_wrong_verdict() {
    type Doctor = fn(&mut [Verdict]);
    let cases: [(&str, Doctor); 5] = [
        ("an invalid block is accepted", |verdicts| {
            verdicts[0] = Verdict::Accepted(verdicts[0].block().unwrap())
        }),
        ("an invalid block is rejected for another reason", |verdicts| {
            verdicts[0] = Verdict::Rejected(verdicts[0].block().unwrap(), Reason::WrongNonce)
        }),
        ("a valid block is rejected", |verdicts| {
            verdicts[1] = Verdict::Rejected(verdicts[1].block().unwrap(), Reason::Malformed)
        }),
        ("a block that all hold is absent", |verdicts| verdicts[1] = Verdict::Absent),
        ("a leader of one block has equivocated", |verdicts| verdicts[1] = Verdict::Equivocated),
    ];
    for (case, doctor) in cases {
        let checks = ending(0..7, |outcome, _| doctor(&mut outcome.verdicts));
        assert_eq!(checks.first(), Some(&Check::Verdicts), "{case}");
    }
}

#[test]
fn state_fails_on_one_wrong_share() {
    assert_eq!(ending(3..4, |_, tables| tables.share = Hash::default()), [Check::State]);
}

#[test]
fn supply_fails_when_a_unit_goes_missing() {
    assert_eq!(
        ending(0..7, |_, tables| tables.plain.as_mut().unwrap().total_balance -= 1),
        [Check::Supply]
    );
}

#[test]
fn blame_fails_when_an_honest_node_is_named() {
    let accuse = |_, observation: &mut Observation| {
        if let Observation::Named { liars, .. } = observation {
            liars.push(NodeIndex(4));
        }
    };
    assert_eq!(broken(accuse), [Check::Blame]);
}

#[test]
fn blame_fails_when_an_honest_leader_is_jailed() {
    let frame = |_, observation: &mut Observation| {
        if let Observation::Final { outcome, .. } = observation {
            for evidence in &mut outcome.evidence {
                evidence.first.value.leader = NodeIndex(3);
            }
        }
    };
    assert_eq!(broken(frame)[0], Check::Blame);
}

#[test]
fn blame_fails_on_a_second_signature() {
    let sign_twice = |_, observation: &mut Observation| {
        if let Observation::Signed { slot: slot @ Slot::Vote(..), .. } = observation {
            *slot = Slot::Proposal(9);
        }
    };
    assert_eq!(broken(sign_twice), [Check::Blame]);
}

#[test]
fn history_fails_on_a_wrong_share_and_on_a_missing_one() {
    let wrong = |node, observation: &mut Observation| {
        if let (5, Observation::HistoryShare { share, .. }) = (node, observation) {
            share.swap(0, 1);
        }
    };
    assert_eq!(broken(wrong), [Check::History]);
    let missing = |node, observation: &mut Observation| {
        if node == 5 && matches!(observation, Observation::HistoryShare { .. }) {
            *observation = Observation::Disturbed;
        }
    };
    assert_eq!(broken(missing), [Check::History]);
}

#[test]
fn answers_fail_on_a_wrong_balance_a_missing_block_and_a_broken_budget() {
    type Doctor = fn(u16, &mut Observation);
    let cases: [Doctor; 3] = [
        |_, observation| {
            if let Observation::AnsweredAccounts { accounts, .. } = observation {
                accounts.last_mut().unwrap().balance += 1;
            }
        },
        |_, observation| {
            if let Observation::AnsweredAccounts { .. } = observation {
                *observation = Observation::AnsweredBlocks { round: Round(1), blocks: Vec::new() };
            }
        },
        |_, observation| {
            if let Observation::Submitted { round, .. } = *observation {
                *observation =
                    Observation::Overspent { round, peer: None, resource: Resource::Held };
            }
        },
    ];
    for (case, doctor) in cases.into_iter().enumerate() {
        assert_eq!(broken(doctor), [Check::Answers], "case {case}");
    }
}

#[test]
fn progress_fails_on_a_transfer_that_is_left_out_of_a_calm_round() {
    let mut simulation = Simulation::of("rounds = 3\nnetwork = { nodes = 4, shards = 1 }");
    simulation.finish();
    let never_sent = Observation::Submitted { round: Round(1), from: "0.0".parse().unwrap() };
    simulation.trace.push((NodeIndex(0), never_sent));
    let failures = simulation.report().unwrap().failures;
    assert_eq!((failures[0].check, failures[0].round), (Check::Progress, Round(3)));
}

#[test]
fn progress_fails_on_an_honest_block_that_a_calm_round_does_not_accept() {
    let honest = "rounds = 6\nnetwork = { nodes = 4, shards = 1 }\n";
    let withheld = r#"attack = [{ kind = "withhold", shards = [0], rounds = [5] }]"#;
    let mut simulation = Simulation::of(&format!("{honest}{withheld}"));
    simulation.finish();
    // The judge is not told of the attack, but of an outage that is long over by then.
    simulation.scenario = Arc::clone(&Simulation::of(honest).scenario);
    simulation.trace.insert(0, (NodeIndex(0), Observation::Disturbed));
    let failures = simulation.report().unwrap().failures;
    assert_eq!((failures[0].check, failures[0].round), (Check::Progress, Round(5)));
}

#[test]
fn progress_fails_on_nodes_that_have_not_adapted_to_slow_links_after_a_turn_each() {
    let honest = "rounds = 6\nnetwork = { nodes = 4, shards = 1 }\nlinks = { delay_ms = 2600 }\n";
    let withheld = r#"attack = [{ kind = "withhold", shards = [0], rounds = [6] }]"#;
    let mut simulation = Simulation::of(&format!("{honest}{withheld}"));
    simulation.finish();
    simulation.scenario = Arc::clone(&Simulation::of(honest).scenario);
    let failures = simulation.report().unwrap().failures;
    assert_eq!((failures[0].check, failures[0].round), (Check::Progress, Round(6)));
}

#[test]
fn progress_fails_on_an_approved_amendment_that_fair_rounds_leave_waiting() {
    let mut simulation = Simulation::of("rounds = 6\nnetwork = { nodes = 4, shards = 1 }");
    simulation.finish();
    let approvals = simulation.nodes().map(|node| (node, Observation::Approved(Round(1))));
    simulation.trace.extend(approvals);
    let failures = simulation.report().unwrap().failures;
    assert_eq!((failures[0].check, failures[0].round), (Check::Progress, Round(4)));
}

#[test]
fn causes_fail_on_a_vote_that_the_log_does_not_back() {
    let mut simulation = Simulation::of("rounds = 1\nnetwork = { nodes = 4, shards = 1 }");
    let node = NodeIndex(2);
    let kind = vers_consensus::VoteKind::Prevote;
    let outcome = Some(Hash::default());
    let vote = vers_consensus::Vote { round: Round(1), attempt: 0, kind, outcome, node };
    let vote = vers_chain::Signed::new(vote, &node_key(node), &simulation.spec);
    let output = Output::Gossip(Message::Consensus(vers_consensus::Message::Vote(vote)));
    let actor = simulation.hosts[2].actor.take().unwrap();
    simulation.check_conduct(actor.replica(), &[output]);
    simulation.hosts[2].actor = Some(actor);
    simulation.run_until(Simulation::is_over);
    let failures = simulation.report().unwrap().failures;
    assert_eq!(failures.iter().map(|failure| failure.check).collect::<Vec<_>>(), [Check::Causes]);
}
