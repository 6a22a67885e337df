//! `vers scenario worst`.

use std::path::PathBuf;

use clap::value_parser;
use serde_json::json;
use vers_chain::NodeIndex;
use vers_testnet::Scenario;
use vers_testnet::worst_case::{self, Cost, Search, WorstCase};

use super::{check_outputs, write_output};
use crate::exit::{Answer, require};
use crate::output::{Out, list, quoted, row, table};
use crate::watch::Interrupt;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A built-in scenario, or a TOML file. Its own discrepancy attacks and its expectations are left out
    name_or_file: PathBuf,
    /// The faulty nodes [default: the scenario's, and the leaders that it has equivocate]
    #[arg(long, value_name = "N,N,...", value_delimiter = ',')]
    nodes: Vec<u16>,
    /// What the attack is to cost
    #[arg(long, default_value = "time")]
    cost: CostName,
    /// The most versions of one block
    #[arg(long, value_name = "V", default_value_t = Search::default().versions, value_parser = value_parser!(u16).range(1..))]
    versions: u16,
    /// How many attacks to simulate
    #[arg(long, value_name = "N", default_value_t = Search::default().tries, value_parser = value_parser!(u32).range(1..))]
    tries: u32,
    /// Use this seed, not the file's
    #[arg(long, value_name = "S", value_parser = value_parser!(u64).range(..1 << 63))]
    seed: Option<u64>,
    /// Where to write the costliest attack, as a scenario
    #[arg(long, value_name = "FILE", default_value = "worst.toml")]
    out: PathBuf,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum CostName {
    Time,
    Traffic,
}

impl Args {
    pub(super) fn run(self, out: Out) -> Answer {
        let mut scenario = Scenario::find(&self.name_or_file)?;
        if let Some(seed) = self.seed {
            scenario = scenario.with_seed(seed);
        }
        check_outputs([&self.out], &self.name_or_file)?;
        let mut search = Search::default();
        search.nodes = self.nodes.iter().copied().map(NodeIndex).collect();
        search.cost = match self.cost {
            CostName::Time => Cost::Time,
            CostName::Traffic => Cost::Traffic,
        };
        (search.versions, search.tries) = (self.versions, self.tries);

        let found = worst_case::run(&scenario, &search, &mut Interrupt::catch()?.watcher())?;
        write_output(Some(&self.out), || found.text.clone())?;
        if !found.within_tolerance {
            out.warn(
                "more nodes are faulty than the chain tolerates, so it promises nothing against this attack; \
                 name fewer with --nodes, or raise network.liars",
            );
        }
        let mut value = json!(found);
        value["file"] = json!(self.out.display().to_string());
        out.print(&value, || self.text(&found))?;
        require(found.failure.is_none())
    }

    fn text(&self, found: &WorstCase) -> String {
        let in_words = |cost: u64| {
            format!(
                "{cost} {}, or {:.2} times",
                found.cost.unit(),
                cost as f64 / found.unattacked.max(1) as f64
            )
        };
        let mut rows = vec![
            row!["faulty nodes", list(&found.nodes)],
            row!["no discrepancy", format!("{} {}", found.unattacked, found.cost.unit())],
            row!["an even split", in_words(found.even_split)],
            row![format!("the worst of {}", self.tries), in_words(found.worst)],
        ];
        rows.extend(found.failure.as_ref().map(|failure| row!["it FAILS", failure]));
        format!("{}\n\nTo see it: vers scenario run --sim {}", table(rows), quoted(&self.out))
    }
}
