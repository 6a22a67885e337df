//! `vers scenario`.

mod sweep;
mod worst;

use std::fs;
use std::io::BufWriter;
use std::path::{Path, PathBuf};

use serde_json::json;
use vers_chain::Round;
use vers_node::home::text::FileError;
use vers_testnet::{Role, Scenario, explore};

use crate::exit::{Answer, require};
use crate::output::{Out, quoted, remark, row, table};
use crate::watch::Interrupt;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// List the built-in scenarios
    List,
    /// Print a built-in scenario's file, to read or to start from
    Show {
        /// Its name
        name: PathBuf,
    },
    /// Run a scenario, and check it against a plain ledger and its own expectations
    Run(Run),
    /// Simulate a scenario for every combination of some of its keys' values
    Sweep(sweep::Args),
    /// Search for the split and the timing with which faulty nodes cost the most time or traffic
    Worst(worst::Args),
    /// Simulate random networks, attacks and faults within the tolerance, in search of a failure
    Explore(Explore),
    /// Run one node of a scenario. The launcher does this
    #[command(hide = true)]
    Node(NodeArgs),
}

#[derive(clap::Args)]
pub(crate) struct Run {
    /// A built-in scenario, or a TOML file
    name_or_file: PathBuf,
    /// Run in the deterministic simulator, not on real processes
    #[arg(long)]
    sim: bool,
    /// Use this seed, not the file's
    #[arg(long, value_name = "S")]
    seed: Option<u64>,
    /// Also write the report as one web page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Also write each message and event as a line of JSON, in the order of time
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(crate) struct Explore {
    /// How many scenarios to try
    #[arg(long, value_name = "N", default_value_t = 200)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    count: u32,
    /// The first scenario's seed. The others count up from it
    #[arg(long, value_name = "S", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u64).range(..1 << 62))]
    seed: u64,
    /// Where to write each failure, as a small scenario file
    #[arg(long, value_name = "DIR", default_value = "vers-failures")]
    out: PathBuf,
}

#[derive(clap::Args)]
pub(crate) struct NodeArgs {
    #[command(flatten)]
    process: crate::node::Process,
    #[arg(long)]
    seed: u64,
    #[arg(long)]
    since: Option<u64>,
    #[arg(long)]
    records: bool,
}

impl Command {
    pub(crate) fn run(self, out: Out) -> Answer {
        match self {
            Self::List => {
                let describe = |name: &str| {
                    Ok(row![name, Scenario::find(name)?.summary().unwrap_or_default()])
                };
                let rows: Vec<[String; 2]> =
                    Scenario::built_in().map(describe).collect::<anyhow::Result<_>>()?;
                let value: Vec<_> = rows
                    .iter()
                    .map(|[name, summary]| json!({ "name": name, "summary": summary }))
                    .collect();
                out.print(&value, || table(rows))
            }
            Self::Show { name } => {
                let scenario = Scenario::find(&name)?;
                out.print(
                    &json!({ "name": name.display().to_string(), "text": scenario.text() }),
                    || scenario.text(),
                )
            }
            Self::Run(run) => run.run(out),
            Self::Sweep(args) => args.run(out),
            Self::Worst(args) => args.run(out),
            Self::Explore(explore) => explore.run(out),
            Self::Node(NodeArgs { process, seed, since, records }) => {
                process.serve(|home, is_cancelled| {
                    Ok(Role { seed, since: since.map(Round), records }.start(home, is_cancelled)?)
                })
            }
        }
    }
}

/// Finds a scenario that is to run on processes.
pub(crate) fn for_processes(name_or_file: &Path) -> anyhow::Result<Scenario> {
    let scenario = Scenario::find(name_or_file)?;
    if scenario.has_links() {
        remark("note: [links] is for the simulator, and is ignored on real processes");
    }
    Ok(scenario)
}

/// Finds out whether the results can be written to these files, and leaves them as they were.
fn check_outputs<'a>(
    paths: impl IntoIterator<Item = &'a PathBuf>,
    scenario: &Path,
) -> Result<(), FileError> {
    let mut taken = Vec::from_iter(scenario.canonicalize());
    for path in paths {
        let is_new = path.symlink_metadata().is_err();
        let opened = fs::File::options().append(true).create(true).open(path);
        let real_path = path.canonicalize().ok().filter(|path| path.is_file());
        let restored = opened.and_then(|_| if is_new { fs::remove_file(path) } else { Ok(()) });
        restored.map_err(|error| FileError::new(path, error))?;
        if real_path.as_ref().is_some_and(|path| taken.contains(path)) {
            return Err(FileError::new(
                path,
                "this is the scenario or another output; choose another file",
            ));
        }
        taken.extend(real_path);
    }
    Ok(())
}

/// Writes a file, if one is wanted.
fn write_output(path: Option<&PathBuf>, text: impl FnOnce() -> String) -> Result<(), FileError> {
    path.map_or(Ok(()), |path| fs::write(path, text()).map_err(|error| FileError::io(path, error)))
}

impl Run {
    fn run(self, out: Out) -> Answer {
        let mut scenario = if self.sim {
            Scenario::find(&self.name_or_file)?
        } else {
            for_processes(&self.name_or_file)?
        };
        if let Some(seed) = self.seed {
            scenario = scenario.with_seed(seed);
        }
        if self.trace.is_some() {
            scenario = scenario.traced();
        }
        check_outputs(self.html.iter().chain(&self.trace), &self.name_or_file)?;
        let mut watcher = Interrupt::catch()?.watcher();
        let report = if self.sim {
            scenario.simulate(&mut watcher)
        } else {
            scenario.run(&std::env::current_exe()?, &mut watcher)
        }?;
        drop(watcher);

        // The report is printed even if a file cannot be written.
        let page = write_output(self.html.as_ref(), || report.to_html());
        let trace = self.trace.map_or(Ok(()), |path| {
            let written =
                fs::File::create(&path).and_then(|file| report.write_trace(BufWriter::new(file)));
            written.map_err(|error| FileError::io(path, error))
        });
        out.print(&report, || &report)?;
        page.and(trace)?;
        require(report.passed)
    }
}

impl Explore {
    fn run(self, out: Out) -> Answer {
        let findings = explore::run(
            self.seed..self.seed + u64::from(self.count),
            &mut Interrupt::catch()?.watcher(),
        )?;
        let mut failures = Vec::new();
        let mut text = String::new();
        for finding in &findings {
            let file = self.out.join(format!("explored-{}.toml", finding.seed));
            fs::create_dir_all(&self.out)
                .and_then(|()| fs::write(&file, &finding.text))
                .map_err(|error| FileError::new(&file, error))?;
            text += &format!("{}\n  vers scenario run --sim {}\n", finding.problem, quoted(&file));
            failures.push(json!({
                "seed": finding.seed,
                "problem": finding.problem,
                "file": file.display().to_string(),
            }));
        }
        let Self { count, seed, .. } = self;
        let value = json!({
            "passed": failures.is_empty(),
            "explored": count,
            "seed": seed,
            "failures": failures,
        });
        out.print(&value, || {
            format!("{text}Explored {count} scenarios from seed {seed}: {} failed.", findings.len())
        })?;
        require(findings.is_empty())
    }
}
