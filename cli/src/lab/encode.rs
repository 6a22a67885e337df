//! `vers lab encode`.

use std::path::Path;

use serde::Deserialize;
use serde_json::Value;
use vers_coding::field::{self, PrimeCharacteristicRing};
use vers_coding::{Element, Encoder, HashTag, Lagrange, Params, TagFunction};
use vers_node::home::text::{self, FileError};

use super::decode::{self, MAX_BYTES, MAX_REPORTS, WrittenReport};
use super::{JSON, decimals};
use crate::exit::Answer;

/// The most multiplications, which keeps the command to seconds and its output to the size that `lab decode` reads.
const MAX_WORK: usize = 1 << 28;
const MAX_ELEMENTS: usize = 1 << 21;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    inputs: Vec<Vec<Value>>,
    workers: u32,
    degree: Option<u32>,
    #[serde(default)]
    liars: u32,
}

/// An element may be a decimal string, as in the output, or a number.
fn elements(written: &[Value]) -> Result<Vec<Element>, field::ParseElementError> {
    let parse = |value: &Value| {
        field::parse(&value.as_str().map_or_else(|| value.to_string(), str::to_owned))
    };
    written.iter().map(parse).collect()
}

pub(super) fn run(path: &Path) -> Answer {
    let File { inputs, workers, degree, liars } =
        text::parse_json(&text::read(path, MAX_BYTES)?, path)?;
    let (owners, degree) = (inputs.len(), degree.unwrap_or(1));
    Params::honest(owners, degree, liars).check().map_err(|error| FileError::new(path, error))?;
    if !(1..=MAX_REPORTS).contains(&(workers as usize)) {
        return Err(FileError::new(
            path,
            format!("workers is {workers}, expected 1 to {MAX_REPORTS}"),
        )
        .into());
    }
    let results = workers as usize * inputs[0].len();
    if !(1..=MAX_ELEMENTS).contains(&results) || owners * (results + owners) > MAX_WORK {
        let problem = format!(
            "the results would have {results} elements from {owners} inputs; expected 1 to {MAX_ELEMENTS}, and fewer for many inputs"
        );
        return Err(FileError::new(path, problem).into());
    }
    let parse = |(owner, input): (usize, &Vec<Value>)| {
        elements(input).map_err(|error| FileError::new(path, format!("inputs[{owner}]: {error}")))
    };
    let inputs = inputs.iter().enumerate().map(parse).collect::<Result<Vec<_>, _>>()?;

    let (encoder, tag) =
        (Lagrange::new(owners)?, vers_chain::Hash(HashTag.tag(&inputs)).to_string());
    let mut reports = Vec::new();
    for worker in 0..workers {
        let coded = encoder.encode(worker, &inputs).map_err(|error| FileError::new(path, error))?;
        let result: Vec<_> = coded.iter().map(|element| element.exp_u64(degree.into())).collect();
        reports.push(WrittenReport { worker, tag: tag.clone(), result: decimals(&result) });
    }
    JSON.print(&decode::File { owners, degree, liars, reports }, String::new)
}
