//! Simulating one scenario for every combination of some of its keys' values.
//!
//! ```
//! use vers_testnet::{Scenario, sweep, unwatched};
//!
//! let scenario = Scenario::find("discrepancy")?;
//! let results = sweep::run(&scenario, &["network.nodes=4,12".parse()?], 1, &mut unwatched)?;
//! assert!(results.rows[0].error.is_some(), "four nodes are too few for three shards");
//! assert_eq!(results.rows[1].get("tags_only_decoded"), Some(1.0));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod axis;
mod measure;
mod output;

use std::path::Path;

use toml::{Table, Value};
use vers_node::home::text;

pub use self::axis::{Axis, AxisError};
pub use self::measure::Measure;
use super::file::File;
use crate::progress::tell;
use crate::{Error, Scenario, Watcher, parallel, unwatched};

const MAX_COMBINATIONS: usize = 100_000;

/// The results of a sweep. They serialize to the JSON of `vers scenario sweep --json`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Sweep {
    axes: Vec<Axis>,
    /// One row for each combination. The last key changes fastest.
    pub rows: Vec<Row>,
}

/// One combination of values, and what came of it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Row {
    values: Vec<Value>,
    /// For each of [`Measure::ALL`], the sum and the number of its values.
    sums: Vec<(f64, usize)>,
    /// Why the combination is no valid scenario, if it is not.
    pub error: Option<String>,
    /// The first failure of the first run that did not pass.
    pub failure: Option<String>,
}

impl Row {
    /// The value of the [`Measure`] with this name, unless no run or round counted for it.
    pub fn get(&self, name: &str) -> Option<f64> {
        let place = Measure::ALL.iter().position(|measure| measure.name() == name)?;
        let (sum, count) = self.sums[place];
        (count > 0).then(|| sum / count as f64)
    }
}

/// What one run adds to its row.
struct Run {
    values: Vec<Vec<f64>>,
    failure: Option<String>,
}

/// Why a combination cannot run.
enum Invalid {
    /// The file has a key or a type that no scenario has.
    Malformed(String),
    Impossible(String),
}

impl Scenario {
    /// The file as a table of TOML.
    pub(super) fn to_table(&self) -> Result<Table, Error> {
        let mut table: Table = text::parse_toml(self.text(), Path::new(&self.name))?;
        table.insert("name".into(), self.name.clone().into());
        // TOML has no larger numbers.
        table.insert("seed".into(), Value::Integer((self.seed % (1 << 63)) as i64));
        Ok(table)
    }
}

fn vary(file: &Table, axes: &[Axis], values: &[Value]) -> Result<Scenario, Invalid> {
    let mut file = Value::Table(file.clone());
    for (axis, value) in axes.iter().zip(values) {
        axis.set(&mut file, value).map_err(Invalid::Malformed)?;
    }
    let text = toml::to_string(&file).map_err(|error| Invalid::Malformed(error.to_string()))?;
    // The lines of this text are not those of the user's file, so errors leave them out.
    let path = Path::new("sweep");
    text::parse_toml::<File>(&text, path)
        .map_err(|error| Invalid::Malformed(error.problem().into()))?;
    super::check::scenario(&text, path).map_err(|error| Invalid::Impossible(error.problem().into()))
}

fn combinations(axes: &[Axis]) -> Result<Vec<Vec<Value>>, Error> {
    let mut all = vec![Vec::new()];
    for (place, axis) in axes.iter().enumerate() {
        if axes[..place].iter().any(|earlier| earlier.key == axis.key) {
            return Err(Error::Experiment(format!(
                "{} is varied twice; list all its values once",
                axis.key
            )));
        }
        if all.len() * axis.values.len() > MAX_COMBINATIONS {
            return Err(Error::Experiment(format!(
                "the values give over {MAX_COMBINATIONS} combinations; choose fewer"
            )));
        }
        let extend = |values: &Vec<Value>, value: &Value| {
            [&values[..], std::slice::from_ref(value)].concat()
        };
        all = all
            .iter()
            .flat_map(|values| axis.values.iter().map(move |value| extend(values, value)))
            .collect();
    }
    Ok(all)
}

fn simulate(scenario: Scenario) -> Result<Run, Error> {
    let report = scenario.simulate(&mut unwatched)?;
    let failure = report.failures.first().map(|failure| {
        format!(
            "seed {}, round {}: expected {}, found {}",
            report.seed, failure.round, failure.expected, failure.found
        )
    });
    Ok(Run { values: Measure::ALL.iter().map(|measure| measure.of(&report)).collect(), failure })
}

/// Simulates every combination with so many seeds, from the scenario's own on, on all cores. The results do not depend on the
/// number of cores.
pub fn run(
    scenario: &Scenario,
    axes: &[Axis],
    seeds: u32,
    watcher: &mut Watcher,
) -> Result<Sweep, Error> {
    let file = scenario.to_table()?;
    let (mut rows, mut malformed) = (Vec::new(), Vec::new());
    for values in combinations(axes)? {
        let error = vary(&file, axes, &values).err().map(|invalid| match invalid {
            Invalid::Malformed(problem) => malformed.push_mut(problem).clone(),
            Invalid::Impossible(problem) => problem,
        });
        rows.push(Row { values, sums: vec![(0.0, 0); Measure::ALL.len()], error, failure: None });
    }
    // A misspelt key is a mistake, and no result.
    if malformed.len() == rows.len() {
        return Err(Error::Experiment(malformed.swap_remove(0)));
    }

    let valid: Vec<_> = (0..rows.len()).filter(|&row| rows[row].error.is_none()).collect();
    let total = valid.len() as u64 * u64::from(seeds);
    let runs = valid.into_iter().flat_map(|row| (0..seeds).map(move |run| (row, run)));
    let work = |(row, run): (usize, u32)| {
        let varied = vary(&file, axes, &rows[row].values).ok()?;
        let seed = varied.seed.wrapping_add(run.into());
        Some(((row, run), simulate(varied.with_seed(seed))))
    };
    let mut results = Vec::new();
    parallel::for_each(runs, work, |result| {
        results.extend(result);
        tell(watcher, "runs", results.len() as u64, total)
    })?;

    results.sort_by_key(|&(place, _)| place);
    for ((row, _), result) in results {
        rows[row].add(result);
    }
    Ok(Sweep { axes: axes.to_vec(), rows })
}

impl Row {
    fn add(&mut self, result: Result<Run, Error>) {
        // A run in which a node stops with an error has not passed, and has measured nothing else.
        let Run { values, failure } = result.unwrap_or_else(|error| Run {
            values: vec![vec![0.0]],
            failure: Some(error.to_string()),
        });
        for ((sum, count), values) in self.sums.iter_mut().zip(values) {
            *sum += values.iter().sum::<f64>();
            *count += values.len();
        }
        self.failure = self.failure.take().or(failure);
    }
}
