//! `vers scenario sweep`.

use std::path::PathBuf;

use vers_testnet::Scenario;
use vers_testnet::sweep::{self, Axis, Measure};

use super::{check_outputs, write_output};
use crate::exit::Answer;
use crate::output::{Out, table};
use crate::watch::Interrupt;

const USUAL_COLUMNS: &str =
    "passed,polyshard_decoded,tags_only_decoded,latency_ms,bytes_per_node,signatures_per_node";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A built-in scenario, or a TOML file
    name_or_file: PathBuf,
    /// A key of the file and its values, such as network.nodes=7-15 or attack.0.versions=2,3. Give several for all their combinations
    #[arg(long, value_name = "KEY=VALUES", num_args = 1..)]
    vary: Vec<Axis>,
    /// How many seeds to run each combination with, from the file's own on
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    seeds: u32,
    /// What the table and the plot show. JSON and CSV have every column
    #[arg(long, value_name = "NAMES", value_delimiter = ',', default_value = USUAL_COLUMNS)]
    columns: Vec<Measure>,
    /// Also write the rows as CSV
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Also draw a plot, with the first key on the horizontal axis and a line for each combination of the others
    #[arg(long, value_name = "FILE", requires = "vary")]
    svg: Option<PathBuf>,
}

impl Args {
    pub(super) fn run(self, out: Out) -> Answer {
        let scenario = Scenario::find(&self.name_or_file)?;
        check_outputs(self.csv.iter().chain(&self.svg), &self.name_or_file)?;
        let results =
            sweep::run(&scenario, &self.vary, self.seeds, &mut Interrupt::catch()?.watcher())?;

        let csv = write_output(self.csv.as_ref(), || results.to_csv());
        let svg = write_output(self.svg.as_ref(), || results.to_svg(&self.columns));
        out.print(&results, || table(results.cells(&self.columns)))?;
        Ok(csv.and(svg)?)
    }
}
