//! Attackers that are programs.

use std::time::Duration;

use vers_chain::{NodeIndex, Reason};
use vers_coding::Element;
use vers_testnet::attacker::{
    Alteration, Attacker, Draft, Fault, Forbidden, Letter, Outcome, Turn,
};
use vers_testnet::{Error, Report, Scenario, unwatched};

const AT_ONCE: Duration = Duration::ZERO;

fn against(attacker: impl Attacker) -> Result<Report, Error> {
    let text =
        "rounds = 2\nnetwork = { nodes = 7, shards = 2 }\nload = { transfers_per_round = 3 }";
    Scenario::parse(text, "test".as_ref())?.simulate_against(attacker, &mut unwatched)
}

struct Idle(u16);

impl Attacker for Idle {
    fn nodes(&self) -> Vec<NodeIndex> {
        vec![NodeIndex(self.0)]
    }
}

#[test]
fn an_attacker_that_changes_nothing_costs_nothing() {
    let report = against(Idle(0)).unwrap();
    assert!(report.passed, "{report}");
    assert!(
        report
            .rounds
            .iter()
            .all(|round| round.groups == [7] && round.traffic.by_kind["report"].messages == 7 * 6)
    );
    assert!(matches!(against(Idle(7)), Err(Error::NotInScenario { .. })));
}

/// It overspends as a leader, and lies in its reports.
struct Cheat;

impl Attacker for Cheat {
    fn nodes(&self) -> Vec<NodeIndex> {
        vec![NodeIndex(0)]
    }

    fn lead(&mut self, turn: &mut Turn, draft: Draft) -> Outcome {
        Ok(turn.send(&draft.invalid(Fault::Overspend).unwrap(), &turn.nodes(), AT_ONCE)?)
    }

    fn send(&mut self, turn: &mut Turn, mut letter: Letter, to: Vec<NodeIndex>) -> Outcome {
        if letter.summary().kind == "report" {
            letter = turn.alter(&letter, Alteration::Values(vec![Element::new(7); 15]))?;
        }
        Ok(turn.send(&letter, &to, AT_ONCE)?)
    }
}

#[test]
fn an_attackers_invalid_block_is_rejected_and_its_lie_is_named() {
    let report = against(Cheat).unwrap();
    assert!(report.passed, "{report}");
    assert_eq!(report.rounds[0].verdicts[0].reason, Some(Reason::WrongBalance));
    assert_eq!(report.rounds[0].liars, [NodeIndex(0)]);
    assert_eq!(against(Cheat).unwrap(), report);
}

/// It tries to change an honest node's vote.
struct Impostor;

impl Attacker for Impostor {
    fn nodes(&self) -> Vec<NodeIndex> {
        vec![NodeIndex(6)]
    }

    fn receive(&mut self, turn: &mut Turn, letter: Letter) -> Outcome {
        if letter.summary().kind == "prevote" {
            turn.alter(&letter, Alteration::Outcome(None))?;
        }
        Ok(())
    }
}

#[test]
fn an_attacker_cannot_sign_for_an_honest_node_and_its_error_ends_the_run() {
    let Err(Error::Attacker(error)) = against(Impostor) else { panic!("it ran") };
    assert!(matches!(
        error.downcast_ref(),
        Some(Forbidden::OthersSignature { node: NodeIndex(6), .. })
    ));
}

/// Node 0 sends neither its block nor its report itself. Node 6 sends that block, and a lie in place of that report.
#[derive(Default)]
struct Accomplices(Vec<Letter>);

impl Attacker for Accomplices {
    fn nodes(&self) -> Vec<NodeIndex> {
        vec![NodeIndex(0), NodeIndex(6)]
    }

    fn lead(&mut self, _: &mut Turn, draft: Draft) -> Outcome {
        self.0.push(draft.honest());
        Ok(())
    }

    fn receive(&mut self, turn: &mut Turn, _: Letter) -> Outcome {
        if turn.node() == NodeIndex(6) {
            for letter in self.0.drain(..) {
                turn.send(&letter, &turn.nodes(), AT_ONCE)?;
            }
        }
        Ok(())
    }

    fn send(&mut self, turn: &mut Turn, letter: Letter, to: Vec<NodeIndex>) -> Outcome {
        if turn.node() == NodeIndex(0) && letter.summary().kind == "report" {
            self.0.push(turn.alter(&letter, Alteration::Values(vec![Element::new(7); 15]))?);
            return Ok(());
        }
        Ok(turn.send(&letter, &to, AT_ONCE)?)
    }
}

#[test]
fn what_one_of_an_attackers_nodes_sends_for_another_is_judged_as_its_signers() {
    let report = against(Accomplices::default()).unwrap();
    assert!(report.passed, "{report}");
    let round = &report.rounds[0];
    assert!(
        round.verdicts[0].leader == NodeIndex(0) && round.verdicts[0].transfers > 0,
        "{report}"
    );
    assert_eq!([&round.liars, &round.lied], [&[NodeIndex(0)]; 2]);
}
