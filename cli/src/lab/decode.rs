//! `vers lab decode`.

use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::json;
use vers_coding::{Decoder, Params, Report, field};
use vers_node::home::text::{self, FileError};

use super::{JSON, decimals};
use crate::exit::Answer;
use crate::output::{Out, remark};

/// Decoding a group of n reports takes time and memory in n². This limit keeps it to seconds.
pub(super) const MAX_REPORTS: usize = 10_000;
pub(super) const MAX_BYTES: u64 = 64 << 20;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct File {
    pub(super) owners: usize,
    pub(super) degree: u32,
    pub(super) liars: u32,
    pub(super) reports: Vec<WrittenReport>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct WrittenReport {
    pub(super) worker: u32,
    pub(super) tag: String,
    pub(super) result: Vec<String>,
}

pub(super) fn run(path: &Path, out: Out) -> Answer {
    let File { owners, degree, liars, reports } =
        text::parse_json(&text::read(path, MAX_BYTES)?, path)?;
    if reports.len() > MAX_REPORTS {
        return Err(FileError::new(
            path,
            format!("found {} reports, expected at most {MAX_REPORTS}", reports.len()),
        )
        .into());
    }
    let lanes = reports.first().map_or(1, |report| report.result.len());
    let mut decoder = Decoder::new(Params::honest(owners, degree, liars), lanes)
        .map_err(|error| FileError::new(path, error))?;
    for (place, WrittenReport { worker, tag, result }) in reports.into_iter().enumerate() {
        let problem = |error: &dyn std::error::Error| {
            FileError::new(path, format!("reports[{place}]: {error}"))
        };
        let result = result
            .iter()
            .map(|text| field::parse(text))
            .collect::<Result<_, _>>()
            .map_err(|error| problem(&error))?;
        decoder.push(Report { worker, tag, result }).map_err(|error| problem(&error))?;
    }

    let decoding = decoder.decode();
    let mut values = Vec::new();
    for owner in 0..owners {
        match decoding.value(owner) {
            Ok(value) => values.push(Some(decimals(&value))),
            Err(why) => {
                if !out.json {
                    remark(format!("owner {owner}: nothing is proven: {why}"));
                }
                values.push(None);
            }
        }
    }
    let margins: Vec<_> = (0..owners).map(|owner| decoding.margin(owner)).collect();
    let result = json!({ "values": values, "liars": decoding.liars(), "floor": decoding.floor(), "margins": margins });
    JSON.print(&result, String::new)
}
