//! `fork.json`: the fork at which a node has stopped. The node takes no part in the chain for as long as
//! the file is there, so deleting it is how its operator says that the fork is dealt with.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use vers_chain::Outcome;
use vers_consensus::Certificate;

use super::text::{self, FileError};
use super::{Home, check_version, write_json};
use crate::api::Fork;

const VERSION: u32 = 1;
/// An outcome and a certificate of the largest chain fit many times.
const MAX_BYTES: u64 = 16 << 20;

#[derive(Serialize)]
struct Written<'a> {
    version: u32,
    fork: Fork,
    /// The other chain's side, for whoever looks into the cause.
    outcome: &'a Outcome,
    certificate: Option<&'a Certificate>,
}

#[derive(Deserialize)]
struct Read {
    fork: Fork,
}

fn path_in(home: &Home) -> PathBuf {
    home.path().join("fork.json")
}

pub(crate) fn read(home: &Home) -> Result<Option<Fork>, FileError> {
    let path = path_in(home);
    if !path.exists() {
        return Ok(None);
    }
    let text = text::read(&path, MAX_BYTES)?;
    check_version(&path, serde_json::from_str(&text).ok(), VERSION)?;
    text::parse_json(&text, &path).map(|Read { fork }| Some(fork))
}

pub(crate) fn write(
    home: &Home,
    fork: Fork,
    outcome: &Outcome,
    certificate: Option<&Certificate>,
) -> Result<(), FileError> {
    write_json(&path_in(home), &Written { version: VERSION, fork, outcome, certificate })
}
