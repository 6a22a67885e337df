//! `vers lab sweep`.

use std::collections::BTreeSet;

use serde_json::json;
use vers_coding::Params;
use vers_coding::lab::fewest_results;

use super::point::Point;
use crate::exit::{Answer, Usage};
use crate::output::{Out, or_dash, row, table};
use crate::watch;

const MAX_POINTS: usize = 2_000;

#[derive(clap::Args)]
#[command(after_help = "Each range is a number, a span such as 2-6, or a list such as 0,2,4.")]
pub(crate) struct Args {
    /// The numbers of owners, K
    #[arg(long, value_name = "RANGE", default_value = "3-8", value_parser = range)]
    shards: Range,
    /// The degrees, d
    #[arg(long, value_name = "RANGE", default_value = "2", value_parser = range)]
    degree: Range,
    /// The numbers of adversarial owners
    #[arg(long, value_name = "RANGE", default_value = "0-2", value_parser = range)]
    beta: Range,
    /// The numbers of versions that each sends, v
    #[arg(long, value_name = "RANGE", default_value = "2", value_parser = range)]
    versions: Range,
    /// The numbers of lying workers, a
    #[arg(long, value_name = "RANGE", default_value = "0,2", value_parser = range)]
    liars: Range,
    /// How often each count of results is tried, with each split and each kind of lie
    #[arg(long, value_name = "N", default_value_t = 10)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=10_000))]
    trials: u32,
    /// The seed of the random data
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
    /// The form of the result
    #[arg(long, default_value = "table")]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Table,
    Csv,
    Svg,
}

#[derive(Clone)]
struct Range(Vec<u16>);

fn range(text: &str) -> Result<Range, &'static str> {
    let span = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        Some(first.trim().parse().ok()?..=last.trim().parse::<u16>().ok()?)
            .filter(|span| !span.is_empty())
    };
    let spans = text
        .split(',')
        .map(span)
        .collect::<Option<Vec<_>>>()
        .ok_or("expected a number, a rising span such as 2-6, or a list such as 0,2,4")?;
    let values: BTreeSet<u16> = spans.into_iter().flatten().collect();
    Ok(Range(values.into_iter().collect()))
}

impl Args {
    /// Every combination that leaves an owner honest, with the shards changing fastest.
    fn grid(&self) -> Result<Vec<Params>, Usage> {
        let ranges = [&self.shards, &self.liars, &self.versions, &self.beta, &self.degree];
        let size = ranges.iter().try_fold(1usize, |size, range| size.checked_mul(range.0.len()));
        let size = size
            .filter(|&size| size <= MAX_POINTS)
            .ok_or(Usage(format!("the ranges give over {MAX_POINTS} combinations; narrow them")))?;
        let mut grid = Vec::new();
        for combination in 0..size {
            // Each range is one digit of the combination's number, and the first is the lowest.
            let mut rest = combination;
            let mut values = [0; 5];
            for (value, Range(range)) in values.iter_mut().zip(ranges) {
                *value = range[rest % range.len()];
                rest /= range.len();
            }
            let [owners, liars, versions, beta, degree] = values;
            if beta < owners {
                grid.push(Params {
                    owners: owners.into(),
                    degree: degree.into(),
                    adversaries: beta.into(),
                    versions: versions.into(),
                    liars: liars.into(),
                });
            }
        }
        if grid.is_empty() {
            Err(Usage("--beta must be below --shards, so that one owner is honest".into()))
        } else {
            Ok(grid)
        }
    }

    pub(super) fn run(self, out: Out) -> Answer {
        let measure = |params: Params| {
            let Params { owners: shards, degree, adversaries: beta, versions, liars } = params;
            let measured = fewest_results(params, self.trials, self.seed)?;
            Ok(Point {
                shards,
                degree,
                beta,
                versions,
                liars,
                formula: params.threshold().try_into()?,
                measured,
            })
        };
        let grid = self.grid()?;
        let bar = watch::bar().with_message("parameters");
        bar.set_length(grid.len() as u64);
        let points: Vec<Point> =
            bar.wrap_iter(grid.into_iter()).map(measure).collect::<anyhow::Result<_>>()?;
        drop(bar);

        let header = row!["shards", "degree", "beta", "versions", "liars", "formula", "measured"];
        let rows = points.iter().map(|p| {
            row![p.shards, p.degree, p.beta, p.versions, p.liars, p.formula, or_dash(p.measured)]
        });
        let rows = [header].into_iter().chain(rows);
        out.print(&json!({ "trials": self.trials, "seed": self.seed, "points": points }), || {
            match self.format {
                Format::Table => table(rows),
                Format::Csv => {
                    rows.map(|row| row.join(",").trim_end_matches('-').to_owned() + "\n").collect()
                }
                Format::Svg => super::plot::svg(&points),
            }
        })
    }
}
