//! Drawing faulty nodes that act together on one victim, and timing their moves to a round's events.
//!
//! Faults that are drawn one by one seldom meet. Harm to liveness usually takes several of them, aimed at
//! the one node that a round depends on just then.

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::Dice;

const MOMENTS: [&str; 5] = ["block", "report", "proposal", "prevote", "precommit"];

/// What a gang may keep from a node, or give to it alone.
const KINDS: [&str; 8] = [
    r#"["block"]"#,
    r#"["block"]"#,
    r#"["block", "rounds"]"#,
    r#"["block", "view", "rounds", "history", "share"]"#,
    r#"["proposal"]"#,
    r#"["prevote", "precommit"]"#,
    r#"["proposal", "precommit", "rounds"]"#,
    r#"["report", "view"]"#,
];

impl Dice {
    /// The tables of a gang of these nodes.
    pub(super) fn gang(&mut self, nodes: &[u16]) -> Vec<String> {
        let victim = self.victim(nodes);
        let mut tables = Vec::new();
        for _ in 0..self.pick([1, 2, 3]) {
            tables.push(self.rule(nodes, &victim));
        }
        if self.rng.random_bool(0.5) {
            tables.push(self.leader_attack());
        }
        if self.rng.random_bool(0.25) {
            tables.push(format!(
                "[[attack]]\nkind = \"lie\"\nnodes = {nodes:?}\nhow = \"false-tip\"\n"
            ));
        }
        if self.rng.random_bool(0.4) {
            tables.push(self.power_cut(&victim));
        }
        tables
    }

    /// A part in a round, or an honest node, as a file names it.
    fn victim(&mut self, gang: &[u16]) -> String {
        let honest: Vec<_> = (0..self.nodes).filter(|node| !gang.contains(node)).collect();
        let part = self.pick(["proposer", "proposer", "next-leader", "joiner", ""]);
        match honest.choose(&mut self.rng) {
            Some(node) if part.is_empty() => node.to_string(),
            _ => format!("\"{part}\""),
        }
    }

    fn event(&mut self, victim: &str) -> String {
        let moment = self.pick(MOMENTS);
        let delay = self.pick([0, 0, 10, 300, 700]);
        format!("{{ event = \"{moment}\", node = {victim}, delay_ms = {delay} }}")
    }

    fn rule(&mut self, gang: &[u16], victim: &str) -> String {
        let action = match self.rng.random_range(0..4) {
            0 | 1 => "action = \"drop\"".to_owned(),
            // Just within a node's wait for an answer, or for a share.
            2 => format!("action = \"delay\"\ndelay_ms = {}", self.pick([700, 2_400])),
            _ => format!("action = \"hold\"\nuntil = {}", self.event(victim)),
        };
        let kinds = self.pick(KINDS);
        let side = self.pick(["to", "except"]);
        format!(
            "[[rule]]\n{action}\nkind = {kinds}\nfrom = {gang:?}\n{side} = {victim}\nfaulty = true\n"
        )
    }

    /// A power cut of all nodes or of some, at one of the victim's moments.
    fn power_cut(&mut self, victim: &str) -> String {
        let nodes = if self.rng.random_bool(0.6) {
            (0..self.nodes).collect()
        } else {
            self.some(self.nodes)
        };
        let at = self.event(victim);
        let duration = self.pick([100, 1_500]);
        self.attack("power-cut", &format!("nodes = {nodes:?}\nat = {at}\nduration_ms = {duration}"))
    }
}
