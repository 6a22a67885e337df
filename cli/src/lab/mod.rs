//! `vers lab`.

mod decode;
mod encode;
mod plot;
mod point;
mod sweep;

use std::path::PathBuf;

use serde::Serialize;
use vers_coding::lab::Matrices;
use vers_coding::{BigUint, Element, Params};

use crate::exit::Answer;
use crate::output::{Out, big_number};

/// These results are JSON with or without the flag.
const JSON: Out = Out { json: true };

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Encode the owners' inputs for each worker, and print the workers' reports as `decode` reads them
    Encode {
        /// JSON, or - for standard input: {"inputs": [["…"]], "workers", "degree", "liars"}. Each worker raises its coded elements to the power "degree", which is 1 by default
        file: PathBuf,
    },
    /// Decode tagged reports, and print each owner's value (null where nothing is proven) and margin, and the liars
    Decode {
        /// JSON, or - for standard input: {"owners", "degree", "liars", "reports": [{"worker", "tag", "result": ["…"]}]}
        file: PathBuf,
    },
    /// Measure the fewest results that always decode, beside the formula
    Sweep(sweep::Args),
    /// Build the paper's characteristic and relation matrices for f(x) = x^D
    Matrices(MatrixArgs),
}

#[derive(clap::Args)]
pub(crate) struct MatrixArgs {
    /// The number of owners
    #[arg(long, value_name = "K")]
    shards: usize,
    /// How many of them are adversaries
    #[arg(long, value_name = "B")]
    beta: usize,
    /// How many versions each of those sends
    #[arg(long, value_name = "V")]
    versions: u64,
    /// The degree of f
    #[arg(long, value_name = "D")]
    degree: u32,
    /// Print the matrices too
    #[arg(long)]
    full: bool,
}

#[derive(Serialize)]
struct Shape {
    monomials: usize,
    rows: usize,
    rank: usize,
    #[serde(serialize_with = "big_number")]
    non_effective_permutations: BigUint,
    #[serde(skip_serializing_if = "Option::is_none")]
    characteristic: Option<Vec<Vec<String>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    relations: Option<Vec<Vec<String>>>,
}

fn decimals(elements: &[Element]) -> Vec<String> {
    elements.iter().map(ToString::to_string).collect()
}

impl Command {
    pub(crate) fn run(self, out: Out) -> Answer {
        match self {
            Self::Encode { file } => encode::run(&file),
            Self::Decode { file } => decode::run(&file, out),
            Self::Sweep(args) => args.run(out),
            Self::Matrices(MatrixArgs { shards, beta, versions, degree, full }) => {
                let matrices = Matrices::new(Params {
                    owners: shards,
                    degree,
                    adversaries: beta,
                    versions,
                    liars: 0,
                })?;
                let whole = |matrix: &[Vec<Element>]| {
                    full.then(|| matrix.iter().map(|row| decimals(row)).collect())
                };
                let shape = Shape {
                    monomials: matrices.monomials(),
                    rows: matrices.characteristic().len(),
                    rank: matrices.rank(),
                    non_effective_permutations: matrices.non_effective_permutations()?,
                    characteristic: whole(matrices.characteristic()),
                    relations: whole(matrices.relations()),
                };
                JSON.print(&shape, String::new)
            }
        }
    }
}
