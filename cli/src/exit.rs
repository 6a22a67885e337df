//! From what a command returns to its exit code.

use std::io;
use std::process::ExitCode;

use serde_json::json;
use vers_chain::store::StoreError;
use vers_chain::{ChangeError, GenesisError};
use vers_coding::ParamsError;
use vers_coding::lab::LabError;
use vers_node::NodeError;
use vers_node::backup::BackupError;
use vers_node::home::HomeError;
use vers_node::home::text::FileError;
use vers_node::signing_log::LogError;
use vers_testnet::Error as TestnetError;

use crate::logs::Format;
use crate::output::remark;

pub(crate) type Answer = anyhow::Result<()>;

/// Flags that parse, but cannot be followed.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Usage(pub(crate) String);

/// The command ran and printed its result, and that result is a failure, such as a scenario that
/// did not pass. It sets the exit code, and no error is printed for it.
#[derive(Debug, thiserror::Error)]
#[error("the answer is no")]
pub(crate) struct No;

pub(crate) fn require(yes: bool) -> Answer {
    if yes { Ok(()) } else { Err(No.into()) }
}

pub(crate) fn code(answer: Answer, is_json: bool, format: Format) -> ExitCode {
    let Err(error) = answer else { return ExitCode::SUCCESS };
    if error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    let code = if is_bad_input(&error) { 2 } else { 1 };
    if !error.is::<No>() {
        match format {
            _ if is_json => remark(json!({ "error": error.to_string(), "code": code })),
            Format::Json => tracing::error!("{error}"),
            Format::Text => remark(format_args!("error: {error}")),
        }
    }
    ExitCode::from(code)
}

/// Reports flags that do not parse, as JSON.
pub(crate) fn bad_flags(error: &clap::Error) -> ExitCode {
    let text = error.to_string();
    let problem = text.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
    remark(json!({ "error": problem.split_whitespace().collect::<Vec<_>>().join(" "), "code": 2 }));
    ExitCode::from(2)
}

fn is_bad_input(error: &anyhow::Error) -> bool {
    // A full or read-only disk is no fault of the file, and a restart may find it mended.
    let is_bad_file = |error: &FileError| !error.is_of_disk();
    let is_bad_home = |error: &HomeError| match error {
        HomeError::File(error) => is_bad_file(error),
        HomeError::InUse(..) | HomeError::Replaced(_) => false,
        _ => true,
    };
    let is_bad_node = |error: &NodeError| match error {
        NodeError::Home(error) => is_bad_home(error),
        // No restart would help.
        NodeError::Epoch(_) | NodeError::Removed { .. } => true,
        NodeError::Store(error) => !matches!(error, StoreError::Read(_) | StoreError::Write(_)),
        NodeError::Log(error) => !matches!(error, LogError::Read(_) | LogError::Write(_)),
        _ => false,
    };
    let is_bad_testnet = |error: &TestnetError| match error {
        TestnetError::Node(error) => is_bad_node(error),
        TestnetError::File(error) => is_bad_file(error),
        TestnetError::Genesis(_)
        | TestnetError::Change(_)
        | TestnetError::UnknownNode(_)
        | TestnetError::Retired(_)
        | TestnetError::NoPort { .. }
        | TestnetError::UnknownScenario { .. }
        | TestnetError::Occupied(_)
        | TestnetError::OtherNetwork(_)
        | TestnetError::NeedsLauncher => true,
        _ => false,
    };
    let is_bad_backup = |error: &BackupError| match error {
        BackupError::Node(error) => is_bad_node(error),
        BackupError::Forked { .. } => true,
        _ => false,
    };
    error.is::<Usage>()
        || error.downcast_ref().is_some_and(is_bad_file)
        || error.downcast_ref().is_some_and(is_bad_backup)
        || error.is::<GenesisError>()
        || error.is::<ChangeError>()
        || error.is::<ParamsError>()
        || error.is::<LabError>()
        || error.downcast_ref().is_some_and(is_bad_home)
        || error.downcast_ref().is_some_and(is_bad_node)
        || error.downcast_ref().is_some_and(is_bad_testnet)
}
