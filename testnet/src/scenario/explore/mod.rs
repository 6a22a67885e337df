//! Looking for bugs: random networks, attacks and faults, all within the tolerance.
//!
//! Within the tolerance no invariant may break and no round may stall, so these scenarios need no
//! expectations. One that fails is cut down to what it takes to fail.

mod amendments;
mod gangs;

use std::ops::Range;
use std::path::Path;

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use vers_chain::Settings;

use crate::progress::tell;
use crate::{Error, Scenario, Watcher, parallel, unwatched};

/// A scenario that failed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// The seed that made it up.
    pub seed: u64,
    /// What went wrong first.
    pub problem: String,
    /// The smallest scenario file found that fails too.
    pub text: String,
}

/// Simulates the scenario of each seed, on all processors, and gives the failures in order.
pub fn run(seeds: Range<u64>, watcher: &mut Watcher) -> Result<Vec<Finding>, Error> {
    let total = seeds.end.saturating_sub(seeds.start);
    let (mut findings, mut done) = (Vec::new(), 0);
    let take = |finding: Option<Finding>| {
        findings.extend(finding);
        done += 1;
        tell(watcher, "scenarios", done, total)
    };
    parallel::for_each(seeds, |seed| examine(seed, Draft::problem), take)?;
    findings.sort_by_key(|finding| finding.seed);
    Ok(findings)
}

/// The scenario file that a seed makes up.
pub fn scenario(seed: u64) -> String {
    Draft::random(seed).text()
}

fn examine(seed: u64, problem_of: impl Fn(&Draft) -> Option<String>) -> Option<Finding> {
    let mut draft = Draft::random(seed);
    let mut problem = problem_of(&draft)?;
    'shrink: loop {
        for smaller in draft.smaller() {
            if let Some(remaining) = problem_of(&smaller) {
                problem = remaining;
                draft = smaller;
                continue 'shrink;
            }
        }
        return Some(Finding { seed, text: format!("# {problem}\n{}", draft.text()), problem });
    }
}

/// A scenario file in parts, any of whose tables can be left out.
#[derive(Clone)]
struct Draft {
    head: String,
    tables: Vec<String>,
}

impl Draft {
    fn text(&self) -> String {
        self.tables.iter().fold(self.head.clone(), |text, table| text + "\n" + table)
    }

    fn problem(&self) -> Option<String> {
        let simulate =
            || Scenario::parse(&self.text(), Path::new("explored"))?.simulate(&mut unwatched);
        match std::panic::catch_unwind(simulate) {
            Ok(Ok(report)) => report.failures.first().map(ToString::to_string),
            Ok(Err(error)) => Some(error.to_string()),
            Err(_) => Some("a node panicked".into()),
        }
    }

    fn smaller(&self) -> impl Iterator<Item = Self> + use<> {
        let whole = self.clone();
        (0..self.tables.len())
            .map(move |left_out| {
                let mut smaller = whole.clone();
                smaller.tables.remove(left_out);
                smaller
            })
            // Other tables may name the nodes and the shards that an amendment adds.
            .filter(|smaller| Scenario::parse(&smaller.text(), Path::new("explored")).is_ok())
    }

    fn random(seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let Shape { most_shards, most_liars, rounds, transfers, max_block_bytes, mbit } =
            Shape::random(&mut rng);
        let shards = rng.random_range(1..=most_shards);
        let liars = rng.random_range(0..=most_liars);
        let nodes = Settings::nodes_needed(shards, liars).max(2) as u16
            + [0, 0, 1, 2, 5][rng.random_range(0..5)];
        let mut dice = Dice { rounds, rng, nodes, shards };
        let jail_rounds = dice.pick([0, 0, 2, 10]);
        let window = dice.pick([1, 2, 4, 128]);
        let mut head = format!(
            "seed = {}\n\n\
             [network]\nnodes = {nodes}\nshards = {shards}\nliars = {liars}\n\
             jail_rounds = {jail_rounds}\nwindow = {window}\nmax_block_bytes = {max_block_bytes}\n",
            seed % (1 << 63),
        );

        let mut tables =
            vec![format!("[load]\ntransfers_per_round = {transfers}\nclients = true\n")];
        let mut links = (mbit.is_some() || dice.rng.random_bool(0.6)).then(|| dice.links(mbit));
        // Any number of leaders may misbehave, and any number of nodes may be away for a while.
        for _ in 0..dice.rng.random_range(0..=3) {
            tables.push(dice.leader_attack());
        }
        if dice.rng.random_bool(0.4) {
            tables.push(dice.transient_fault());
        }
        let mut faulty = dice.shuffled(nodes);
        let count =
            if dice.rng.random_bool(0.7) { liars } else { dice.rng.random_range(0..=liars) };
        faulty.truncate(count.into());
        let amends = dice.rng.random_bool(0.5);
        if dice.rng.random_bool(0.2) {
            let links = links.get_or_insert_with(|| "[links]\n".into());
            *links += &dice.version_1(&faulty, !amends && window == 128);
        }
        tables.extend(links);
        if !faulty.is_empty() && dice.rng.random_bool(0.4) {
            tables.extend(dice.gang(&faulty));
            if dice.rng.random_bool(0.7) {
                faulty.clear();
            }
        }
        while !faulty.is_empty() {
            let gang = faulty.split_off(dice.rng.random_range(0..faulty.len()));
            for _ in 0..dice.pick([1, 1, 2]) {
                tables.push(dice.worker_attack(&gang));
            }
        }
        if dice.rng.random_bool(0.25) {
            let (min_fee, opening_fee) = dice.pick([(3, 0), (0, 40), (3, 40)]);
            head += &format!("min_fee = {min_fee}\nopening_fee = {opening_fee}\n");
            let keys = format!("shards = {:?}\nfault = \"underpay\"", dice.some(shards));
            tables.push(dice.attack("invalid-block", &keys));
        }
        if amends {
            tables.extend(dice.amendments(liars, count));
        }
        let top = format!("version = 3\nname = \"explored {seed}\"\nrounds = {}\n", dice.rounds);
        Self { head: top + &head, tables }
    }
}

/// How much a scenario has to simulate. One that is large in one way is small in the others.
struct Shape {
    most_shards: u16,
    most_liars: u16,
    rounds: u32,
    transfers: u32,
    max_block_bytes: u32,
    mbit: Option<u32>,
}

impl Shape {
    fn random(rng: &mut ChaCha8Rng) -> Self {
        let usual = Self {
            most_shards: 4,
            most_liars: 3,
            rounds: rng.random_range(2..=6),
            transfers: [1, 4, 12][rng.random_range(0..3)],
            max_block_bytes: 1 << 20,
            mbit: None,
        };
        let small = Self { most_shards: 2, most_liars: 1, ..usual };
        match rng.random_range(0..500u32) {
            // A long run.
            0..50 => Self { rounds: rng.random_range(10..=30), transfers: 1, ..small },
            // Blocks that are full, because they are tiny.
            50..75 => Self { transfers: 30, max_block_bytes: 2_048, ..small },
            // Blocks that a flood of requests can spend a budget on.
            75..100 => Self { transfers: 200, most_shards: 1, ..small },
            // Full blocks of which one message holds only one.
            100 => Self { rounds: 3, transfers: 2_700, max_block_bytes: 1 << 18, ..small },
            // Blocks that are large for the links, and go in pieces.
            101..160 => Self { transfers: 70, mbit: Some(1), most_shards: 2, ..usual },
            // Links on which only proposals are large.
            160..190 => Self { mbit: Some(1), ..usual },
            _ => usual,
        }
    }
}

/// Draws the tables of a scenario file at random.
struct Dice {
    rng: ChaCha8Rng,
    nodes: u16,
    shards: u16,
    rounds: u32,
}

impl Dice {
    fn pick<T: Copy + Default, const N: usize>(&mut self, choices: [T; N]) -> T {
        choices.choose(&mut self.rng).copied().unwrap_or_default()
    }

    fn shuffled(&mut self, count: u16) -> Vec<u16> {
        let mut all: Vec<_> = (0..count).collect();
        all.shuffle(&mut self.rng);
        all
    }

    /// At least one of the first `count` numbers.
    fn some(&mut self, count: u16) -> Vec<u16> {
        let mut some = self.shuffled(count);
        some.truncate(self.rng.random_range(1..=count).into());
        some.sort_unstable();
        some
    }

    fn attack(&mut self, kind: &str, keys: &str) -> String {
        let first = self.rng.random_range(1..=self.rounds);
        format!(
            "[[attack]]\nkind = \"{kind}\"\n{keys}\nrounds = \"{first}-{}\"\n",
            self.rng.random_range(first..=self.rounds)
        )
    }

    fn links(&mut self, mbit: Option<u32>) -> String {
        let rate = mbit.map(|mbit| format!("mbit = {mbit}\n")).unwrap_or_default();
        if self.rng.random_ratio(1, 20) {
            // Slower than the deadline allows for, until nodes adapt.
            let delay = self.pick([700, 1_800, 2_600]);
            return format!(
                "[links]\n{rate}delay_ms = {delay}\njitter_ms = {}\n",
                self.pick([0, 100])
            );
        }
        format!(
            "[links]\n{rate}delay_ms = {}\njitter_ms = {}\nloss = {:?}\n\
             duplication = {:?}\nclock_skew_ms = {}\njob_ms = {}\n",
            self.pick([0, 5, 60]),
            self.pick([0, 30, 200, 600]),
            self.pick([0.0, 0.0, 0.02, 0.1]),
            self.pick([0.0, 0.2]),
            self.pick([0, 30_000]),
            self.pick([0, 2, 25, 150]),
        )
    }

    /// The rest of a `[links]` table in which some nodes speak only wire version 1.
    ///
    /// Such a node follows no amendment, and gets no history from a node that fetched it in version 2. If
    /// that may come up, they are not `honest`: the faulty nodes pose as such. The attack that makes them
    /// count as faulty goes with the table, so that cutting a failure down does not part the two.
    fn version_1(&mut self, faulty: &[u16], honest: bool) -> String {
        if honest {
            format!("version_1 = {:?}\n", self.some(self.nodes))
        } else if faulty.is_empty() {
            String::new()
        } else {
            format!(
                "version_1 = {faulty:?}\n\n\
                 [[attack]]\nkind = \"lie\"\nnodes = {faulty:?}\nhow = \"false-tip\"\n"
            )
        }
    }

    fn leader_attack(&mut self) -> String {
        let shards = self.some(self.shards);
        let kind;
        let keys;
        match self.rng.random_range(0..4) {
            0 | 1 => {
                let versions = self.pick([2, 2, 3, self.nodes]).min(self.nodes);
                let split = self.pick(["even", "random"]);
                let via = self.pick(["direct", "direct", "gossip"]);
                kind = "discrepancy";
                keys = format!("versions = {versions}\nsplit = \"{split}\"\nvia = \"{via}\"");
            }
            2 => {
                let fault = self.pick([
                    "overspend",
                    "replay",
                    "theft",
                    "double-spend",
                    "wraparound",
                    "bad-signature",
                    "malformed",
                    "padding",
                ]);
                kind = "invalid-block";
                keys = format!("fault = \"{fault}\"");
            }
            _ => {
                let to = self.some(self.nodes);
                let delay = self.pick([0, 0, 1_000, 2_250, 2_500, 4_000]);
                kind = "withhold";
                keys = format!("to = {to:?}\ndelay_ms = {delay}");
            }
        }
        self.attack(kind, &format!("shards = {shards:?}\n{keys}"))
    }

    /// Trouble that ends by itself, and so may hit any nodes.
    fn transient_fault(&mut self) -> String {
        let nodes = self.some(self.nodes);
        let duration = self.pick([100, 1_500, 6_000]);
        match self.rng.random_range(0..4) {
            0 => {
                self.attack("partition", &format!("groups = [{nodes:?}]\nduration_ms = {duration}"))
            }
            1 => {
                let count = self.pick([1, 3, 10]);
                self.attack("kill", &format!("nodes = {nodes:?}\ncount = {count}"))
            }
            _ => {
                let at = self.pick(["start", "report", "precommit"]);
                let kind = self.pick(["crash", "crash", "pause"]);
                let keys = format!("nodes = {nodes:?}\nat = \"{at}\"\nduration_ms = {duration}");
                self.attack(kind, &keys)
            }
        }
    }

    /// Trouble that counts against the tolerance.
    fn worker_attack(&mut self, nodes: &[u16]) -> String {
        if self.rng.random_bool(0.5) {
            // It goes on all the time, so that it meets the other faults.
            return format!("[[attack]]\nkind = \"garble\"\nnodes = {nodes:?}\n");
        }
        let kind = self.pick([
            "lie",
            "lie",
            "lie",
            "lie",
            "bad-proposal",
            "twins",
            "crash",
            "wipe",
            "corrupt-share",
            "pause",
        ]);
        let mut keys = format!("nodes = {nodes:?}");
        if kind == "lie" {
            keys += &format!(
                "\nhow = \"{}\"",
                self.pick(["noise", "codeword", "other-tag", "new-tag", "false-vouch", "silent"])
            );
        }
        self.attack(kind, &keys)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failure_is_cut_down_to_the_table_that_causes_it() {
        let has_twins = |draft: &Draft| draft.text().contains("twins").then(|| "twins".to_owned());
        let finding = (0..).find_map(|seed| examine(seed, has_twins)).unwrap();
        assert!(Draft::random(finding.seed).tables.len() > 1);
        let scenario = Scenario::parse(&finding.text, Path::new("found")).unwrap();
        assert_eq!(scenario.attacks.len(), 1);
        assert_eq!(scenario.transfers_per_round, 0);
        assert_eq!(scenario.summary(), Some("twins"));
    }
}
