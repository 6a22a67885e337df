//! Every invariant can fail: each is shown a true trace with one thing changed.

use vers_chain::{Hash, Outcome, Reason, Verdict};

use super::*;
use crate::judge::trace::{Slot, Tables};
use crate::report::Check;

/// The checks that fail once `doctor` has had every observation, with the node that made it.
fn broken(doctor: impl Fn(u16, &mut Observation)) -> Vec<Check> {
    let mut simulation = Simulation::of(
        r#"rounds = 2
        network = { nodes = 7, shards = 2 }
        load = { transfers_per_round = 4 }
        attack = [{ kind = "invalid-block", shards = [0], fault = "overspend", rounds = [2] }, { kind = "discrepancy", shards = [1], rounds = [1] }]"#,
    );
    simulation.finish();
    simulation.trace.iter_mut().for_each(|(node, observation)| doctor(node.0, observation));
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
fn agreement_fails_on_a_fork_and_on_a_node_left_behind() {
    assert_eq!(ending(3..4, |outcome, _| outcome.proof = Hash::default())[0], Check::Agreement);
    let never_sound = |node, observation: &mut Observation| {
        if let (3, Observation::Final { tables, .. }) = (node, observation) {
            *tables = None;
        }
    };
    assert_eq!(broken(never_sound), [Check::Agreement]);
}

#[test]
fn verdicts_fail_on_each_wrong_verdict() {
    let wrong: [fn(&mut [Verdict]); 5] = [
        |verdicts| verdicts[0] = Verdict::Accepted(verdicts[0].block().unwrap()),
        |verdicts| {
            verdicts[0] = Verdict::Rejected(verdicts[0].block().unwrap(), Reason::WrongNonce)
        },
        |verdicts| verdicts[1] = Verdict::Rejected(verdicts[1].block().unwrap(), Reason::Malformed),
        |verdicts| verdicts[1] = Verdict::Absent,
        |verdicts| verdicts[1] = Verdict::Equivocated,
    ];
    for doctor in wrong {
        assert_eq!(ending(0..7, |outcome, _| doctor(&mut outcome.verdicts))[0], Check::Verdicts);
    }
}

#[test]
fn state_fails_on_one_wrong_share() {
    assert_eq!(ending(3..4, |_, tables| tables.share = Hash::default()), [Check::State]);
}

#[test]
fn supply_fails_when_a_unit_goes_missing() {
    assert_eq!(ending(0..7, |_, tables| tables.plain.as_mut().unwrap().1 -= 1), [Check::Supply]);
}

#[test]
fn blame_fails_on_a_false_accusation_and_on_a_second_signature() {
    let accuse = |_, observation: &mut Observation| {
        if let Observation::Named(_, liars) = observation {
            liars.push(NodeIndex(4));
        }
    };
    assert_eq!(broken(accuse), [Check::Blame]);
    let frame = |_, observation: &mut Observation| {
        if let Observation::Final { outcome, .. } = observation {
            outcome
                .evidence
                .iter_mut()
                .for_each(|evidence| evidence.first.value.leader = NodeIndex(3));
        }
    };
    assert_eq!(broken(frame)[0], Check::Blame);
    let sign_twice = |_, observation: &mut Observation| {
        if let Observation::Signed(_, slot @ Slot::Vote(..), _) = observation {
            *slot = Slot::Proposal(9);
        }
    };
    assert_eq!(broken(sign_twice), [Check::Blame]);
}
